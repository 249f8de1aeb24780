"""The command `predict`."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._dask.libsvm import read_partitioned
from .._families import CoxFamily, Family, LogisticFamily
from .._families.base import Observed
from .._families.classes import ClassifierFamily
from .._files.libsvm.reader import Indexing, read_libsvm
from .._model.predict import linear_predictions, offset_for
from .._model.record import Record
from .._model.stored import read_model
from .._printable import as_csv_cell
from .._table.names import Finder
from .._table.new_rows import NewRows, class_numbers
from .._table.table import Cells, Label
from .._threads import thread_scope
from .._types import Floats, Labels
from .inputs import cluster_at, is_partitioned_input, label_columns, peek, stated_readings, table_at
from .output import check_output, report_notes, say, write_csv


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


def run(options: Namespace) -> None:
    check_output(options.output, options.model, options.data)
    record = read_model(options.model)
    family = record.family
    if options.probabilities and not isinstance(family, LogisticFamily):
        raise ValueError(f"--probabilities needs a logistic model, and {options.model} is {family.name}")
    if options.times and not isinstance(family, CoxFamily):
        raise ValueError(f"--times needs a survival model, and {options.model} is {family.name}")
    with cluster_at(options.scheduler), thread_scope(None):
        record, data = _new_data(options, record)
        z = linear_predictions(record, data.X, data.offset) if data.n_rows else np.empty((0, family.n_outputs))
    header, rows = _predictions(options, record, z, data)
    if data.rows is not None:
        wants_names = options.probabilities or options.times
        header, rows = _as_in_file(header, rows, data.rows, data.rows.row_names() if wants_names else None)
    write_csv([header, *rows] if header else rows, options.output)
    if verdict := _verdict(record, z, data):
        say(verdict, options.output)


def _new_data(options: Namespace, record: Record) -> tuple[Record, NewData]:
    """And the record, with any readings that the user has stated."""
    zero_based, width = record.columns.index_base == 0, record.columns.count
    is_multilabel = record.family.is_multilabel
    if is_partitioned_input(options.data, options):
        if is_multilabel:
            raise ValueError("a multi-label model reads one file, without --scheduler")
        X, y, _ = read_partitioned(options.data, None, zero_based)
        X = X.map_blocks(_resized, width, chunks=(X.chunks[0], (width,)), meta=X._meta)
        return record, _libsvm_data(record, X, y.compute())
    content, is_table = peek(options.data)
    if is_table and record.columns.names is not None:
        return _table_data(options, record, content)
    try:
        X, y, _ = read_libsvm(options.data, Indexing.checked(None, zero_based, is_multilabel), content)
    except ValueError as error:
        if not is_table:
            raise
        raise ValueError(f"{error}. This model has no column names, so it cannot read a table") from None
    return record, _libsvm_data(record, _resized(X, width), y)


def _resized(X: sp.csr_array, width: int) -> sp.csr_array:
    X = X.copy()
    X.resize(X.shape[0], width)
    return X


def _libsvm_data(record: Record, X: Any, y: Floats) -> NewData:
    if record.columns.coding.needs_table:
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


def _table_data(options: Namespace, record: Record, content: Iterator[bytes]) -> tuple[Record, NewData]:
    columns, notes = record.columns, list[str]()
    names = columns.names_of(range(columns.count)).tolist()
    table = table_at(options.data, options, [*names, *columns.roles.names.get("target", [])], content)
    stated = stated_readings(options, Finder(table))
    rows = NewRows(table, names, columns.roles, stated, notes, len(columns.coding.vocabularies) == columns.count)
    X = rows.features(record.support)
    record = record.with_statements(rows.stated_for_features())
    y = _target_in(rows, record.family) if rows.has("target") else None
    needs_strata = bool(options.times) and "strata" in columns.roles.names
    data = NewData(
        X=X,
        n_rows=X.n_rows,
        y=y,
        offset=rows.vector("offset") if "offset" in columns.roles.names else None,
        weight=rows.vector("weight") if y is not None and rows.has("weight") else None,
        strata=rows.vector("strata") if needs_strata or rows.has("strata") else None,
        rows=rows,
    )
    report_notes(notes)
    return record, data


def _target_in(rows: NewRows, family: Family) -> Floats:
    if not isinstance(family, ClassifierFamily):
        return rows.targets()
    return rows.labels(family.classes) if family.is_multilabel else rows.class_numbers(family.classes)


def _predictions(
    options: Namespace, record: Record, z: Floats, data: NewData
) -> tuple[list[object], list[list[object]]]:
    """The header, which one plain column does without, and the rows."""
    family = record.family
    if isinstance(family, CoxFamily) and options.times:
        curves = family.survival(z, options.times, data.strata)
        return [f"survival({time:g})" for time in options.times], curves.tolist()
    header, rows = _answers(record, z)
    if not (isinstance(family, LogisticFamily) and options.probabilities):
        return header, rows
    labels = [as_csv_cell(label).removeprefix("'") for label in _plain(family.classes)]
    chances = np.exp(family.log_chances(z)).tolist()
    header = [*(header or ["prediction"]), *(f"P({label})" for label in labels)]
    return header, [row + own for row, own in zip(rows, chances, strict=True)]


def _answers(record: Record, z: Floats) -> tuple[list[object], list[list[object]]]:
    """Labels are listed in one cell, unless they were fitted from a column each."""
    predictions, (_, labels) = record.family.predict(z), record.family.output_labels()
    if predictions.ndim == 1:
        return [], [[each] for each in _plain(predictions)]
    if record.family.is_multilabel and len(record.columns.roles.names.get("target", ())) < 2:
        return [], [[",".join(map(str, compress(labels, row)))] for row in predictions.tolist()]
    return labels, predictions.tolist()


def _plain(values: Labels) -> list[object]:
    return list(values.astype(str).tolist() if values.dtype.kind in "mM" else values.tolist())


def _as_in_file(
    header: list[object], rows: list[list[object]], new: NewRows, row_names: tuple[str, list[Label]] | None
) -> tuple[list[object], list[list[object]]]:
    """Each row of the file keeps its place, even if it was empty or held totals."""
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
