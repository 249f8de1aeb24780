"""The columns that a model uses, as they are found in new rows. No other column is read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._matrix.base import Matrix
from ..._matrix.convert import as_matrix, is_operator
from ..._matrix.genotypes import Genotypes
from ..._matrix.missing import Missing, MissingValues
from ..._matrix.stack import Stackable, names_of, picked, spans_of
from ..._matrix.tiles import is_on_disk
from ..._matrix.view import View, as_dense
from ..._preprocessing.coding import Coding
from ..._preprocessing.encode import encode, require_finite
from ..._preprocessing.frames import FrameTable
from ..._preprocessing.missing_codes import FEWEST_ROWS, N_COLUMNS, refuse_undeclared_code
from ..._preprocessing.parse import parse_as_fitted
from ..._preprocessing.snps import find_snps
from ..._preprocessing.table import ArrayTable, Part, Table
from ..._utils import checks
from ..._utils.types import Floats, Indices, Mask
from ..._utils.warning import warn_user
from .record import InputColumns, Record


class Location(NamedTuple):
    """Some of the model's columns, in one part of X."""

    part: Stackable
    places: Indices  # sorted, among the model's columns
    columns: Indices  # among the part's


class CodedTable(NamedTuple):
    matrix: Matrix
    unseen: dict[int, Mask]  # by a category's place, the rows whose level the model does not know


class NewColumns(NamedTuple):
    """Each used column is `shifts` plus `signs` times its column in one of the pieces. An absent one is in none."""

    n_rows: int
    pieces: list[tuple[Matrix, Indices]]  # each with the ranks of its columns among the used ones
    signs: Floats
    shifts: Floats
    unseen: dict[int, Mask]  # as in a coded table

    def times(self, values: Floats) -> Floats:
        """`values` has a row for each used column."""
        z = np.tile(self.shifts @ values, (self.n_rows, 1))
        for matrix, ranks in self.pieces:
            z += matrix.product(np.arange(len(ranks)), values[ranks] * self.signs[ranks, None])
        return z

    def dense(self) -> Floats:
        out = np.tile(self.shifts, (self.n_rows, 1))
        for matrix, ranks in self.pieces:
            out[:, ranks] += as_dense(matrix) * self.signs[ranks]
        return out


def new_columns(record: Record, X: Stackable) -> NewColumns:
    """X has been accepted for predicting."""
    coding, used = record.columns.coding, record.used
    sources = coding.sources(used)
    if goes_by_snps(record.columns, X):
        locations, swapped = _located_by_snps(record.columns, record.support, X)
        signs = np.where(np.isin(sources, swapped), -1.0, 1.0)
    else:
        locations, signs = _located_in_order(record.support, X), np.ones(len(used))
    # Two copies in all, less those of the other allele.
    shifts = np.where(signs < 0, 2.0, 0.0)
    is_absent, pieces, unseen = np.ones(len(used), bool), [], dict[int, Mask]()
    for location in locations:
        ranks = np.flatnonzero(np.isin(sources, location.places))
        if len(ranks):
            matrix, own_unseen = _piece(record, location, used[ranks], signs[ranks] < 0)
            unseen |= own_unseen
            refuse_missing_code(matrix, record, np.arange(len(ranks)), used[ranks])
            pieces.append((matrix, ranks))
            is_absent[ranks] = False
    shifts[is_absent] = coding.means_of(used[is_absent])
    if np.isnan(shifts).any():
        raise ValueError("X lacks one of the model's SNPs, whose mean the model does not know")
    return NewColumns(X.shape[0], pieces, signs, shifts, unseen)


def goes_by_snps(columns: InputColumns, X: object) -> bool:
    has_snps = isinstance(X, View) and any(isinstance(part, Genotypes) for part, _, _ in spans_of(X))
    return has_snps and columns.alleles is not None and columns.names is not None


def _located_in_order(support: Indices, X: Stackable) -> list[Location]:
    locations = []
    for part, first, last in spans_of(X):
        places = support[(support >= first) & (support < last)]
        locations.append(Location(part, places, places - first))
    return locations


def _located_by_snps(columns: InputColumns, support: Indices, X: Stackable) -> tuple[list[Location], list[int]]:
    """And the places of the SNPs whose alleles are swapped. The other columns come in the order of fitting."""
    parts = [part for part, _, _ in spans_of(X)]
    genotypes = [part for part in parts if isinstance(part, Genotypes)]
    snps = columns.snp_places()
    matches = find_snps(columns, np.intersect1d(support, snps), genotypes)
    locations = []
    for number, part in enumerate(genotypes):
        own = [(place, match.column) for place, match in matches.items() if match.part == number]
        locations.append(Location(part, *np.array(own, np.int64).reshape(-1, 2).T))
    others = [part for part in parts if not isinstance(part, Genotypes)]
    places = np.setdiff1d(np.arange(columns.count), snps, assume_unique=True)
    if others or np.isin(support, places).any():
        locations += _others_in_order(columns, places, support, others)
    return locations, [place for place, match in matches.items() if match.is_swapped]


def _others_in_order(
    columns: InputColumns, places: Indices, support: Indices, parts: Sequence[Stackable]
) -> list[Location]:
    widths = [part.shape[1] for part in parts]
    if sum(widths) != len(places):
        listed = checks.first_few(list(map(repr, columns.names_of(places[:8]))), 8, len(places))
        raise ValueError(
            f"X has {checks.counted(sum(widths), 'column')} beside its SNPs, but the model was fitted with "
            f"{listed or 'none'}; hstack puts columns beside genotypes"
        )
    locations = []
    for part, own in zip(parts, np.split(places, np.cumsum(widths)[:-1]), strict=True):
        columns.require_names(own, names_of(part))
        is_used = np.isin(own, support)
        locations.append(Location(part, own[is_used], np.flatnonzero(is_used)))
    return locations


def _piece(record: Record, location: Location, coded: Indices, is_swapped: Mask) -> CodedTable:
    coding, (part, places, columns) = record.columns.coding, location
    if isinstance(part, Table) or not coding.are_plain_numbers(places):
        own = np.full(coding.n_columns, -1)
        own[places] = columns
        names = range(coding.n_columns) if record.columns.names is None else record.columns.names.tolist()
        return coded_matrix(coding, coded, record.missing, "X", Part(_as_table(part), own.tolist(), names))
    if is_operator(part):
        return CodedTable(as_matrix("X", part).take(columns), {})
    gaps = coding.gaps_for_new_rows(coded, record.missing)
    assert gaps.fills is not None
    gaps = gaps._replace(fills=np.where(is_swapped, 2 - gaps.fills, gaps.fills))
    names = places if record.columns.names is None else record.columns.names[places]
    return CodedTable(as_matrix("X", picked(part, None, columns), names.tolist(), gaps), {})


def coded_matrix(coding: Coding, used: Indices, missing: Missing, name: str, X: object) -> CodedTable:
    """The used columns of a table alone, so that the others may hold anything but infinity."""
    table = _as_table(X)
    _refuse_infinity(table)
    if not len(used):
        return CodedTable(as_matrix(name, np.zeros((table.n_rows, 1))), {})
    places = np.unique(coding.sources(used))
    read = parse_as_fitted(table, coding.readings, places)
    is_array_of_numbers = isinstance(table, ArrayTable) and not coding.needs_table
    fills_gaps = missing == "fill" or (missing != "error" and not is_array_of_numbers)
    matrix, columns, remarks, unseen = encode(coding, read, places, fills_gaps)
    if read.unstored_warnings or remarks:
        warn_user("; ".join([*read.unstored_warnings, *remarks]))
    if len(columns) > len(used):
        matrix = matrix[:, np.searchsorted(columns, used)]
    gaps = MissingValues() if isinstance(missing, str) else coding.gaps_for_new_rows(used, missing)
    return CodedTable(as_matrix(name, matrix, coding.source_names(table.names, used), gaps), unseen)


def unseen_effects(coding: Coding, used: Indices, values: Floats, unseen: dict[int, Mask]) -> Floats | int:
    """What the levels that were not seen add to each row and output. `values` has a row for each used column."""
    return sum(np.outer(rows, coding.average_level(place, used) @ values) for place, rows in unseen.items())


def refuse_missing_code(matrix: Matrix, record: Record, columns: Indices, coded: Indices) -> None:
    """These columns of the matrix are those coded ones. A few of them are looked at."""
    if not matrix.is_dense or matrix.shape[0] <= FEWEST_ROWS or record.missing == "error":
        return
    coding = record.columns.coding
    ranks = np.flatnonzero(coding.may_hold_missing_code(coded))[:N_COLUMNS]
    names = record.columns.names_of(coding.sources(coded[ranks])).tolist()
    # A few new rows may vary less than the training rows, which ranged over about four standard deviations.
    ranges = 4 * np.array([record.spreads.get(column, 0.0) for column in coded[ranks].tolist()])
    if len(ranks):
        refuse_undeclared_code(matrix.take(columns[ranks]), names, np.arange(len(ranks)), ranges)


def _as_table(X: object) -> Table:
    if isinstance(X, Table):
        return X
    if isinstance(X, Matrix | View) or is_operator(X) or is_on_disk(X):
        raise TypeError("X must be a table or a NumPy array, since this model has categories, or indicators of gaps")
    if checks.column_names(X) is not None:
        return FrameTable(X)
    return ArrayTable(X.toarray() if sp.issparse(X) else X)  # type: ignore[attr-defined, arg-type]


def _refuse_infinity(table: Table) -> None:
    numeric = np.flatnonzero(table.is_numeric)
    if len(numeric):
        block = table.numbers(numeric)
        if block.dtype.kind == "f":
            for each in np.flatnonzero(np.isinf(block).any(axis=0)):
                require_finite(table, int(numeric[each]), block[:, each].astype(np.float64))
