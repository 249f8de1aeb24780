"""The command `predict`. It finds a model's columns in a file by name, and the encoder then reads them."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._estimators.record import Record, linear_predictions, offset_for
from .._estimators.stored import read_model
from .._io.libsvm import IndexBase, Indexing
from .._io.plink import is_bed, load_bed
from .._loss.families import CoxFamily, Family, LogisticFamily
from .._loss.families.base import Observed
from .._loss.families.classes import ClassifierFamily
from .._matrix.cluster import backend, in_memory
from .._matrix.genotypes import Genotypes
from .._matrix.stack import Stack
from .._preprocessing import kinds
from .._preprocessing.convert import Column, convert
from .._preprocessing.reading import NUMBER, STATEMENTS, Reading, Roles
from .._preprocessing.spelling import places_among
from .._preprocessing.table import Cells, Finder, Part, Table, cells_of_objects
from .._preprocessing.totals import find_totals
from .._utils.checks import first_few
from .._utils.printable import as_csv_cell
from .._utils.types import Floats, Indices, Label, Labels
from .inputs import (
    cluster_at,
    is_partitioned_input,
    label_columns,
    libsvm_at,
    match_samples,
    peek,
    require_bed_for_table,
    stated_readings,
    table_at,
)
from .output import check_output, report_notes, say, write_csv
from .split_table import KINDS, are_coded, as_events, as_vector, empty_rows, label_matrix, require_complete


def _without_idle_rows(table: Table, is_all_text: bool, notes: list[str]) -> Table:
    """Drop empty rows and totals. If the table `is_all_text` for the model, an empty row is an empty text."""
    is_row = np.ones(table.n_rows, bool)
    if not is_all_text:
        is_row[empty_rows(table, np.arange(table.n_rows))] = False
    totals = find_totals(table, is_row)
    if len(totals):
        notes.append(f"{table.locate_rows(totals)}: totals of other rows, left out")
        is_row[totals] = False
    return Part(table, range(len(table.names)), table.names, None if is_row.all() else np.flatnonzero(is_row))


class NewRows:
    """A table to predict, with the readings that the user has `stated` for its columns, by their places."""

    def __init__(
        self,
        table: Table,
        feature_names: Sequence[str],
        roles: Roles,
        stated: Mapping[int, Reading],
        notes: list[str],
    ) -> None:
        self.roles, self.stated, self.notes = roles, stated, notes
        self.known_names = {*feature_names, *(name for names in roles.names.values() for name in names)}
        self.table, self.finder = table, Finder(table, self.known_names)

    def has(self, role: str) -> bool:
        names = self.roles.names.get(role, [])
        return bool(names) and all(self.finder.find(name) is not None for name in names)

    def _read(self, name: str, usual: Reading) -> Cells:
        place = self.finder.require(name)
        reading = self.stated.get(place) or self.roles.readings.get(name, usual)
        return convert(Column(self.table, place, reading, is_fitted=True, notes=self.notes))

    def vector(self, role: str) -> Labels:
        """Return the column that has this role. A weight that is missing is 0."""
        name = self.roles.names[role][0]
        cells = self._read(name, STATEMENTS[KINDS[role]])
        if role == "weight":
            return np.nan_to_num(cells.floats)
        require_complete(self.table, self.finder.require(name), cells, "impute them")
        return as_vector(cells)

    def target(self, family: Family) -> Floats:
        """Return y, with NaN where it is not known. A classifier's is each row's class number, or a label matrix."""
        names, event = self.roles.names["target"], self.roles.event
        if isinstance(family, ClassifierFamily) and not family.is_multilabel:
            return class_numbers(self._read(names[0], STATEMENTS["category"]), family.classes)
        if isinstance(family, ClassifierFamily) and len(names) == 1:
            return label_matrix(self._read(names[0], STATEMENTS["text"]), list(map(str, family.classes)))[1]
        if event is None:
            return np.column_stack([self._read(name, NUMBER).floats for name in names])
        events = as_events(self._read(names[-1], STATEMENTS["category"]).with_labels(), event)
        return np.column_stack([*(self._read(name, NUMBER).floats for name in names[:-1]), events.floats])

    def row_names(self) -> tuple[str, list[Label]] | None:
        """Return the first column that tells the rows apart and has no other use, with its name."""
        for place, name in enumerate(self.table.names):
            if name in self.known_names:
                continue
            cells = self.table.cells(place)
            is_candidate = cells.kind == "text" or kinds.is_named_as_identifier(name)
            if is_candidate and kinds.never_repeats(cells, self.table.n_rows):
                return str(name), self.table.labels_by_row(place)
        return None


def class_numbers(cells: Cells, classes: Labels) -> Floats:
    """Return each row's place among the classes: -1 for another label, and NaN for a missing one."""
    cells, known = cells.with_labels(), cells_of_objects(classes).with_labels()
    levels = [known.labels[code] for code in known.values.tolist()]
    places = np.array(places_among(cells.labels, [*levels, None]), np.float64)
    return cells.by_label("number", np.where(places == len(classes), np.nan, places)).floats


@dataclass(frozen=True)
class NewData:
    X: Any
    n_rows: int
    # With NaN where it is not known. For a classifier it is the number of each row's class, or a matrix of labels.
    y: Floats | None
    offset: Floats | None = None
    weight: Floats | None = None
    strata: Labels | None = None
    rows: NewRows | None = None  # of a table
    genotypes: Genotypes | None = None


def run(options: Namespace) -> None:
    check_output(options.output, options.model, options.data, options.table)
    record = read_model(options.model)
    family = record.family
    if options.probabilities and not isinstance(family, LogisticFamily):
        raise ValueError(f"--probabilities needs a logistic model, and {options.model} is {family.name}")
    if options.times and not isinstance(family, CoxFamily):
        raise ValueError(f"--times needs a survival model, and {options.model} is {family.name}")
    with cluster_at(options.scheduler):
        record, data = _new_data(options, record)
        z = linear_predictions(record, data.X, data.offset) if data.n_rows else np.empty((0, family.n_outputs))
    header, rows = _predictions(options, record, z, data)
    if data.genotypes is not None:
        header = ["FID", "IID", *(header or ["prediction"])]
        samples = zip(data.genotypes.families, data.genotypes.people, rows, strict=True)
        rows = [[fid, iid, *row] for fid, iid, row in samples]
    elif data.rows is not None:
        wants_names = options.probabilities or options.times
        header, rows = _as_in_file(header, rows, data.rows, data.rows.row_names() if wants_names else None)
    write_csv([header, *rows] if header else rows, options.output)
    if verdict := _verdict(record, z, data):
        say(verdict, options.output)


def _new_data(options: Namespace, record: Record) -> tuple[Record, NewData]:
    """Read the rows to predict. The record comes back with any readings that the user has stated."""
    known_base = record.encoder.index_base if options.index_base is None else options.index_base
    zero_based = "auto" if known_base is None else known_base == 0
    width = record.encoder.n_columns
    is_multilabel = record.family.is_multilabel
    require_bed_for_table(options.data, options)
    if is_bed(options.data):
        return _genotype_data(options, record)
    if is_partitioned_input(options.data, options):
        if is_multilabel:
            raise ValueError("a multi-label model reads one file, without --scheduler")
        X, y, base = backend().read_partitioned(options.data, None, zero_based)
        _require_clear_base(options, record, X, base)
        X = backend().map_blocks(lambda block: _resized(block, width), X, width)
        return record, _libsvm_data(record, X, in_memory(y))
    content, is_table = peek(options.data)
    if is_table and record.encoder.names is not None:
        places = np.arange(width)
        return _table_data(options, record, table_at(options.data, options, _wanted(record, places), content), places)
    hint = "This model has no column names, so it cannot read a table" if is_table else None
    X, y, base = libsvm_at(options.data, Indexing.checked(None, zero_based, is_multilabel), content, hint)
    _require_clear_base(options, record, X, base)
    return record, _libsvm_data(record, _resized(X, width), y)


def _require_clear_base(options: Namespace, record: Record, X: sp.csr_array, base: int) -> None:
    """Check the base that X was read with. A file shows its own by an index 0, or by ending at the model's width."""
    if options.index_base is not None:
        return
    known = record.encoder.index_base
    fits_one_based = X.shape[1] - 1 + base == record.encoder.n_columns
    is_assumed = known == 0 and fits_one_based and not in_memory(X[:, :1]).nnz
    shown = IndexBase(base, is_assumed, fits_both=base == 1 and not fits_one_based)
    shown.require_agreement(known, options.data, "--index-base 0 or --index-base 1")


def _resized(X: sp.csr_array, width: int) -> sp.csr_array:
    X = X.copy()
    X.resize(X.shape[0], width)
    return X


def _libsvm_data(record: Record, X: Any, y: Floats) -> NewData:
    if record.encoder.coding.needs_table:
        raise ValueError("this model has categories, dates or text, so it needs a table with a header, not LIBSVM rows")
    family, n_rows = record.family, y.shape[0]
    if not isinstance(family, ClassifierFamily):
        return NewData(X, n_rows, None if family.is_survival or family.n_outputs > 1 else y)
    if not family.is_multilabel:
        return NewData(X, n_rows, class_numbers(Cells("number", y), family.classes))
    # Labels whose names are not numbers stand for their places.
    are_numbers = all(str(label).isdecimal() for label in family.classes)
    known = family.classes.astype(np.int64) if are_numbers else np.arange(family.n_outputs)
    return NewData(X, n_rows, label_columns(y, known)[1])


def _genotype_data(options: Namespace, record: Record) -> tuple[Record, NewData]:
    encoder, genotypes = record.encoder, load_bed(options.data)
    if encoder.alleles is None:
        raise ValueError(f"{options.model} was not fitted to a .bed file, so it does not know which alleles to count")
    places = np.setdiff1d(np.arange(encoder.n_columns), np.flatnonzero(encoder.alleles))
    if not options.table:
        needed = [*encoder.names_of(np.intersect1d(places, record.support)), *encoder.roles.names.get("offset", [])]
        if needed:
            raise ValueError(
                f"{options.model} also needs {first_few(list(map(repr, needed)), 8)}; give them in --table"
            )
        return record, NewData(genotypes, len(genotypes), None, genotypes=genotypes)
    genotypes, table, matching = match_samples(genotypes, options.data, options, _wanted(record, places))
    say(matching, options.output)
    record, data = _table_data(options, record, table, places, keeps_all=True)
    return record, replace(data, X=Stack([genotypes, data.X]), genotypes=genotypes)


def _wanted(record: Record, places: Indices) -> list[str]:
    """Return the columns by which a table's header is recognised."""
    return [*record.encoder.names_of(places), *record.encoder.roles.names.get("target", [])]


def _table_data(
    options: Namespace, record: Record, table: Table, places: Indices, keeps_all: bool = False
) -> tuple[Record, NewData]:
    """Read these of the model's columns from the table. If it `keeps_all`, no row is taken for empty or a total."""
    encoder, notes = record.encoder, list[str]()
    names = encoder.names_of(places).tolist()
    stated = stated_readings(options.read_as, Finder(table))
    if not keeps_all:
        is_all_text = len(encoder.coding.vocabularies) == encoder.n_columns >= len(table.names)
        table = _without_idle_rows(table, is_all_text, notes)
    rows = NewRows(table, names, encoder.roles, stated, notes)
    found = [-1] * len(names)  # The columns that the model does not use may be absent, and cannot be read.
    for own in np.flatnonzero(np.isin(places, record.support)).tolist():
        found[own] = rows.finder.require(names[own])
    X = Part(table, found, names)
    in_model = zip(places.tolist(), map(rows.finder.find, names), strict=True) if stated else ()
    readings = {place: stated[own] for place, own in in_model if own in stated}
    record = replace(record, encoder=encoder.with_readings(readings))
    y = rows.target(record.family) if rows.has("target") else None
    if y is not None and not isinstance(encoder.missing, str):
        y[are_coded(table, rows.finder.require_all(encoder.roles.names["target"]), encoder.missing)] = np.nan
    needs_strata = bool(options.times) and "strata" in encoder.roles.names
    data = NewData(
        X=X,
        n_rows=X.n_rows,
        y=y,
        offset=rows.vector("offset") if "offset" in encoder.roles.names else None,
        weight=rows.vector("weight") if y is not None and rows.has("weight") else None,
        strata=rows.vector("strata") if needs_strata or rows.has("strata") else None,
        rows=rows,
    )
    report_notes(notes)
    return record, data


def _predictions(
    options: Namespace, record: Record, z: Floats, data: NewData
) -> tuple[list[object], list[list[object]]]:
    """Return the header, which one plain column does without, and the rows."""
    family = record.family
    if isinstance(family, CoxFamily) and options.times:
        curves = family.survival(z, options.times, data.strata, places_among)
        return [f"survival({time:g})" for time in options.times], curves.tolist()
    header, rows = _answers(record, z)
    if not (isinstance(family, LogisticFamily) and options.probabilities):
        return header, rows
    labels = [as_csv_cell(label).removeprefix("'") for label in _plain(family.classes)]
    probabilities = np.exp(family.log_probabilities(z)).tolist()
    header = [*(header or ["prediction"]), *(f"P({label})" for label in labels)]
    return header, [row + own for row, own in zip(rows, probabilities, strict=True)]


def _answers(record: Record, z: Floats) -> tuple[list[object], list[list[object]]]:
    """Labels are listed in one cell, unless they were fitted from a column each."""
    predictions, (_, labels) = record.family.predict(z), record.family.output_labels()
    if predictions.ndim == 1:
        return [], [[each] for each in _plain(predictions)]
    if record.family.is_multilabel and len(record.encoder.roles.names.get("target", ())) < 2:
        return [], [[",".join(map(str, compress(labels, row)))] for row in predictions.tolist()]
    return labels, predictions.tolist()


def _plain(values: Labels) -> list[object]:
    return list(values.astype(str).tolist() if values.dtype.kind in "mM" else values.tolist())


def _as_in_file(
    header: list[object], rows: list[list[object]], new: NewRows, row_names: tuple[str, list[Label]] | None
) -> tuple[list[object], list[list[object]]]:
    """Put each prediction in its row's place in the file, with NaN where that was empty or held totals."""
    blank: list[object] = [np.nan] * max(len(header), 1)
    if row_names is not None:
        title, names = row_names
        header, blank = [title, *header], ["", *blank]
        rows = [[name, *row] for name, row in zip(names, rows, strict=True)]
    if new.table.positions is None:
        return header, rows
    placed = [blank] * new.table.source.n_rows
    for position, row in zip(new.table.positions.tolist(), rows, strict=True):
        placed[position] = row
    return header, placed


def _verdict(record: Record, z: Floats, data: NewData) -> str | None:
    if data.y is None or not len(z):
        return None
    if record.family.is_multilabel and not data.y.any():  # The rows have not been labelled.
        return None
    is_known = ~np.isnan(data.y.reshape(len(z), -1)).any(axis=1)
    offset, weight, strata = (
        None if each is None else each[is_known] for each in (data.offset, data.weight, data.strata)
    )
    if not is_known.any() or (weight is not None and not weight.any()):
        return None
    z = z[is_known]
    return record.family.verdict(Observed(data.y[is_known], z, offset_for(record, z, offset), weight, strata))
