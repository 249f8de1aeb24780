"""One parsed table as a matrix: dummy coding of categories, mean imputation with missing indicators, and tf-idf."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._matrix.missing import Missing, are_missing
from .._matrix.stack import Stack
from .._utils import checks
from .._utils.threads.jobs import run_jobs
from .._utils.types import Floats, Indices, Label, Mask
from .coding import MISSING_LEVEL, Coding, level_name
from .parse import ParsedTable
from .spelling import places_among
from .table import CellError, Cells, Table
from .terms import LearnedText

# The matrix is sparse unless its indicators are few, or fewer than its numbers, or take little room.
FEW_INDICATORS, MOST_DENSE, MOST_DENSE_ENTRIES = 32, 256, 1 << 20
# The size of a matrix from which threads share the work of writing it.
LEAST_SHARED = 1 << 20

Coded: TypeAlias = NDArray[np.number] | sp.csc_array | sp.csr_array | Stack


def learn_coding(
    table: ParsedTable,
    texts: Mapping[int, LearnedText],
    weight: Floats,
    drop_first: bool,
    missing: Missing,
    warnings: list[str],
) -> Coding:
    """Learn the levels, means and first dates, from the rows that have weight."""
    coding = Coding(len(table.names), table.readings, has_references=drop_first)
    notes, n_missing = [], dict[int, int]()
    is_counted = weight > 0
    _, _, incomplete = _block(table, np.arange(len(table.names)))
    for place, cells in sorted((table.parsed | incomplete).items()):
        if place in texts:
            vocabulary = coding.vocabularies[place] = texts[place].vocabulary
            if not vocabulary.terms:
                notes.append(
                    f"column {table.names[place]!r} has no word that is in enough of its texts and not in too many "
                    f"(min_df={vocabulary.settings['min_df']}, max_df={vocabulary.settings['max_df']})"
                )
            continue
        if cells.kind == "date":
            first_day = np.fmin.reduce(cells.floats, where=is_counted, initial=np.inf)
            coding.origins[place] = int(np.floor(first_day)) if np.isfinite(first_day) else 0
        if cells.has_labels:
            coding.levels[place] = _levels(cells, weight)
        elif np.isfinite(cells.values.sum()):
            continue
        else:
            coding.means[place] = _mean(table, place, cells, weight, missing) - coding.origins.get(place, 0)
        is_missing = cells.is_missing & is_counted
        if is_missing.any():
            if missing == "error":
                raise _missing_value_error(table, place, is_missing)
            n_missing[place] = int(np.count_nonzero(is_missing))
    coding.missing_indicators.extend(place for place in n_missing if place not in coding.levels)
    if n_missing:
        listed = checks.first_few([f"{table.names[place]!r} ({count:,})" for place, count in n_missing.items()], 8)
        notes.append(
            f"missing values were imputed in {listed}: a number by its column's mean, with {MISSING_LEVEL!r} as a "
            "feature or level"
        )
    if not coding.width:
        raise ValueError(f"{table.source.name} has nothing to fit to: {notes[0]}")
    warnings += notes
    return coding


def _block(table: ParsedTable, places: Indices) -> tuple[Indices, NDArray[np.number], dict[int, Cells]]:
    """Return which of these columns were left in the block of numbers, their values, and the incomplete ones."""
    ignored = [place for place, reading in table.readings.items() if reading.kind == "ignored"]
    places = places[~np.isin(places, [*table.parsed, *ignored])]
    block = table.numbers(places) if len(places) else np.empty((table.n_rows, 0))
    incomplete = np.flatnonzero(np.isnan(block.sum(axis=0))).tolist() if block.dtype.kind == "f" else []
    return places, block, {int(places[each]): Cells("number", block[:, each]) for each in incomplete}


def _mean(table: Table, place: int, cells: Cells, weight: Floats, missing: Missing) -> float:
    values = cells.floats
    known = np.where(np.isnan(values), 0, weight)
    if cells.kind == "number" and not isinstance(missing, str):
        known[are_missing(values, missing)] = 0
    values = np.where(known > 0, values, 0)
    require_finite(table, place, values)
    return float(known @ values / known.sum()) if known.any() else 0.0


def require_finite(table: Table, place: int, values: Floats) -> None:
    is_infinite = np.isinf(values)
    if is_infinite.any():
        where = f"column {table.names[place]!r} ({table.name_row(int(np.argmax(is_infinite)))})"
        raise CellError(f"{table.source.name} contains inf in {where}; replace it with a finite value")


def refuse_infinity(table: Table) -> None:
    """Check all numeric columns, as scikit-learn does, whether or not a model uses them."""
    numeric = np.flatnonzero(table.is_numeric)
    if len(numeric):
        block = table.numbers(numeric)
        if block.dtype.kind == "f":
            for each in np.flatnonzero(np.isinf(block).any(axis=0)):
                require_finite(table, int(numeric[each]), block[:, each].astype(np.float64))


def _levels(cells: Cells, weight: Floats) -> list[Label | None]:
    """Return a category's levels: the commonest, then the others in the order of their names, then None for missing."""
    missing_weight, *weights = np.bincount(cells.values.astype(np.intp) + 1, weight, len(cells.labels) + 1).tolist()
    by_label = {label: total for label, total in zip(cells.labels, weights, strict=True) if total > 0}
    by_name = sorted(by_label, key=str)
    commonest = max(by_name, key=by_label.__getitem__, default=None)
    levels: list[Label | None] = [*sorted(by_name, key=lambda label: label != commonest)]
    return [*levels, None] if missing_weight > 0 else levels


def _missing_value_error(table: Table, place: int, is_missing: Mask) -> CellError:
    return CellError(
        f"{table.locate(place, int(np.argmax(is_missing)))} is NaN, a missing value, in a column that this model does "
        "not impute; drop such rows or impute them, or fit with missing='fill'"
    )


class CodedTable(NamedTuple):
    matrix: Coded
    columns: Indices  # the numbers of its columns among all the coded ones
    warnings: list[str]  # on missing values and categories that the training rows did not have
    unseen: dict[int, Mask]  # by a category's place, the rows that have no indicator set, and count as its average


class Indicators(NamedTuple):
    """Coded columns that lie side by side, of which each row has at most one set."""

    first: int
    width: int
    codes: NDArray[np.integer]  # each row's place among them, or -1


@dataclass
class Parts:
    """The pieces of a matrix."""

    block_columns: Indices
    block: NDArray[np.number]
    measured: dict[int, Floats] = field(default_factory=dict)  # by coded column; these overrule the block
    indicators: list[Indicators] = field(default_factory=list)
    terms: dict[int, sp.csr_array] = field(default_factory=dict)  # by the first of their coded columns

    def among(self, columns: Indices) -> "Parts":
        """Return the pieces in the range of these sorted columns, without the terms."""
        first, last = columns[0], columns[-1]
        in_block = (self.block_columns >= first) & (self.block_columns <= last)
        measured = {column: values for column, values in self.measured.items() if first <= column <= last}
        indicators = [each for each in self.indicators if first <= each.first <= last]
        return Parts(self.block_columns[in_block], self.block[:, in_block], measured, indicators)


def encode(
    coding: Coding, table: ParsedTable, places: Indices, imputes: bool, texts: Mapping[int, LearnedText] | None = None
) -> CodedTable:
    """Return the coded columns of some of the table's. In fitting, those of the `texts` have been made already."""
    warnings = list[str]()
    block_places, block, incomplete = _block(table, places)
    if len(block_places) == len(places) and not incomplete and coding.is_plain:
        return CodedTable(block, places, warnings, {})
    parts = Parts(coding.starts[block_places], block)
    wanted, unseen = set(places.tolist()), {}
    for place, cells in (table.parsed | incomplete).items():
        if place not in wanted:
            continue
        if place in coding.vocabularies:
            terms = texts[place].matrix if texts else coding.vocabularies[place].encode(cells)
            if terms.shape[1]:
                parts.terms[int(coding.starts[place])] = terms
        elif place in coding.levels:
            codes = _level_codes(coding, table, place, cells, imputes, warnings)
            if codes.min(initial=0) < 0:
                unseen[place] = codes < 0
            count = len(coding.indicated(place))
            parts.indicators.append(Indicators(int(coding.starts[place]), count, codes - coding.has_references))
        else:
            _add_measurement(parts, coding, table, place, cells.floats, imputes, warnings)
    columns = np.flatnonzero(np.isin(coding.sources(np.arange(coding.width)), places))
    return CodedTable(_assembled(parts, columns), columns, warnings, unseen)


def _add_measurement(
    parts: Parts, coding: Coding, table: Table, place: int, values: Floats, imputes: bool, warnings: list[str]
) -> None:
    if place in coding.origins:
        values = values - coding.origins[place]
    if not np.isfinite(values.sum()):
        require_finite(table, place, values)
        is_missing = np.isnan(values)
        if not imputes or place not in coding.means:
            raise _missing_value_error(table, place, is_missing)
        values = np.where(is_missing, coding.means[place], values)
        if place in coding.missing_indicators:
            column = int(coding.starts[-1]) + coding.missing_indicators.index(place)
            parts.indicators.append(Indicators(column, 1, is_missing.astype(np.int8) - 1))
        else:
            count = checks.counted(int(is_missing.sum()), "missing value")
            warnings.append(f"column {table.names[place]!r} has {count}, imputed by its mean in the training rows")
    parts.measured[int(coding.starts[place])] = values


def _level_codes(
    coding: Coding, table: Table, place: int, cells: Cells, imputes: bool, warnings: list[str]
) -> NDArray[np.integer]:
    """Return each row's place among the levels, or -1 for the average one."""
    if not imputes and cells.is_missing.any():
        raise _missing_value_error(table, place, cells.is_missing)
    labels, levels = [*cells.labels, None], coding.levels[place]
    codes = np.array(places_among(labels, levels), np.int32)[cells.values]
    is_unseen = codes < 0
    if is_unseen.any():
        unseen = ", ".join(repr(level_name(labels[each])) for each in np.unique(cells.values[is_unseen])[:3])
        treated = "an average one" if coding.averages_unseen else f"the most common one, {level_name(levels[0])!r}"
        warnings.append(
            f"column {table.names[place]!r} has a category that was not seen in fitting ({unseen}) in "
            f"{checks.counted(int(is_unseen.sum()), 'row')}; it is treated as {treated}"
        )
    return codes if coding.averages_unseen else np.maximum(codes, 0)


def _assembled(parts: Parts, columns: Indices) -> Coded:
    """The terms of each text stay in their own matrix, between those of the other columns."""
    pieces: list[Coded] = []
    for first, terms in sorted(parts.terms.items()):
        before, columns = columns[columns < first], columns[columns >= first + terms.shape[1]]
        if len(before):
            pieces.append(_without_terms(parts.among(before), before))
        pieces.append(terms)
    if len(columns):
        pieces.append(_without_terms(parts.among(columns) if pieces else parts, columns))
    return pieces[0] if len(pieces) == 1 else Stack(pieces)


def _without_terms(parts: Parts, columns: Indices) -> Coded:
    n_measured = len(parts.block_columns) + len(parts.measured)
    n_small = min(MOST_DENSE, MOST_DENSE_ENTRIES // max(len(parts.block), 1))
    is_dense = sum(each.width for each in parts.indicators) <= max(FEW_INDICATORS, n_measured, n_small)
    return _dense(parts, columns) if is_dense else _sparse(parts, columns)


def _dense(parts: Parts, columns: Indices) -> Floats:
    matrix = np.zeros((len(parts.block), len(columns)), order="F")
    matrix[:, np.searchsorted(columns, parts.block_columns)] = parts.block
    slots = np.searchsorted(columns, list(parts.measured))
    jobs = [
        partial(np.copyto, matrix[:, slot], each) for slot, each in zip(slots, parts.measured.values(), strict=True)
    ]
    for each in parts.indicators:
        slot = np.searchsorted(columns, each.first)
        jobs.append(partial(_mark, matrix[:, slot : slot + each.width], each.codes))
    # Most of the time goes into touching new memory, which threads can share.
    run_jobs(jobs, matrix.size > LEAST_SHARED)
    return matrix


def _mark(indicators: Floats, codes: NDArray[np.integer]) -> None:
    for level in range(indicators.shape[1]):
        np.equal(codes, level, out=indicators[:, level])


def _sparse(parts: Parts, columns: Indices) -> sp.csc_array:
    measured = np.union1d(parts.block_columns, list(parts.measured)).astype(np.int64)
    numbers = sp.coo_array(_dense(Parts(parts.block_columns, parts.block, parts.measured), measured))
    rows, coded, values = [numbers.row], [measured[numbers.col]], [numbers.data]
    for each in parts.indicators:
        rows.append(np.flatnonzero(each.codes >= 0))
        coded.append(each.first + each.codes[rows[-1]].astype(np.int64))
        values.append(np.ones(len(rows[-1])))
    positions = np.concatenate(rows), np.searchsorted(columns, np.concatenate(coded))
    return sp.csc_array((np.concatenate(values), positions), (len(parts.block), len(columns)))
