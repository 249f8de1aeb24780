"""A dense array that the kernels cannot read as it is. Each pass converts it a tile at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from .._utils import checks
from .._utils.threads.jobs import checkpoint
from .._utils.types import Floats, Indices, Mask, chain_indices
from .base import FEW_ENTRIES, Block, Matrix, mixing_factors
from .columns import ColumnMatrix
from .imputed import ColumnStatistics, Imputation, ImputedMatrix
from .missing import are_missing
from .packed import PackedColumns
from .rows import DenseRows
from .tiles import Band, Numbers, Sliceable, bands, chunk_shape, read_tile, tile_dtype, tile_shape


class Window(NamedTuple):
    """Some rows and columns of an array, in any order. None stands for all."""

    array: Sliceable
    rows: Indices | None = None
    columns: Indices | None = None

    @property
    def shape(self) -> tuple[int, int]:
        m, n = self.array.shape
        return m if self.rows is None else len(self.rows), n if self.columns is None else len(self.columns)

    def picked(self, rows: Indices | None, columns: Indices | None) -> "Window":
        return Window(self.array, chain_indices(self.rows, rows), chain_indices(self.columns, columns))

    def tiles(self, height: int, width: int) -> Iterator[tuple[Band, Band, Numbers]]:
        m, n = self.array.shape
        row_bands = list(bands(self.rows, m, height))
        for columns in bands(self.columns, n, width):
            for rows in row_bands:
                yield rows, columns, read_tile(self.array, rows, columns)
                checkpoint()

    def stored_code(self, code: float | None) -> float | None:
        """Half precision rounds even -9999."""
        is_half = self.array.dtype.kind == "f" and self.array.dtype.itemsize == 2
        return float(np.float16(code)) if is_half and code is not None and abs(code) < 65504 else code

    def holds(self, code: float | None) -> bool:
        if code is None:
            return False
        code = self.stored_code(code)
        return any(are_missing(tile, code).any() for _, _, tile in self.tiles(*tile_shape(self.array)))

    def copied(self) -> Numbers:
        """Return a copy in Fortran order. Of a file, only the chunks that hold these columns are read."""
        height, width = tile_shape(self.array)
        if not isinstance(self.array, np.ndarray):
            width = chunk_shape(self.array)[1]
        out = np.empty(self.shape, tile_dtype(self.array.dtype), order="F")
        for rows, columns, tile in self.tiles(height, width):
            if isinstance(rows.places, slice) or isinstance(columns.places, slice):
                out[rows.places, columns.places] = tile
            else:
                out[np.ix_(rows.places, columns.places)] = tile
        return out


class Taken(NamedTuple):
    columns: Indices  # sorted
    entries: Numbers
    block: Block


class TiledMatrix(ImputedMatrix):
    """Columns that are taken are copied in the narrowest type that holds them."""

    # Each taking may read a whole file, so a caching twin keeps its last columns. No result depends on them.
    _is_caching = False
    _taken: Taken | None = None

    def __init__(
        self, name: str, window: Window, imputation: Imputation, names: Sequence[object] | None = None
    ) -> None:
        """Messages call it `name`, and its columns `names`."""
        self.name, self.window, self.imputation, self.names = name, window, imputation, names
        self.shape = window.shape
        self.n_entries = self.shape[0] * self.shape[1]
        self.has_approximate_sums = window.array.dtype.itemsize == 1

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_taken": None}

    def caching(self) -> Matrix:
        if self.n_entries <= FEW_ENTRIES:
            return self.take(np.arange(self.shape[1]))
        twin = self._under(self.imputation)
        twin._is_caching = True
        return twin

    def some_rows(self, rows: Indices) -> Self:
        return type(self)(self.name, self.window.picked(rows, None), self.imputation, self.names)

    def reordered(self, order: Indices) -> Matrix:
        return TiledMatrix(self.name, self.window.picked(None, order), self.imputation.at(order))

    def take(self, columns: Indices) -> Block:
        taken = self._taken
        if taken is None or not np.isin(columns, taken.columns).all():
            taken = self._fetch(columns, taken)
            self._taken = taken if self._is_caching else None
        return taken.block.take(np.searchsorted(taken.columns, columns))

    def _fetch(self, columns: Indices, earlier: Taken | None) -> Taken:
        """Read these columns, and keep the earlier ones too unless these are enough to take their place."""
        if earlier is None:
            entries = self._read(columns)
        else:
            is_small_addition = 4 * len(columns) < len(earlier.columns)
            if is_small_addition:
                columns = np.union1d(columns, earlier.columns)
            is_new = ~np.isin(columns, earlier.columns)
            entries = np.empty((self.shape[0], len(columns)), earlier.entries.dtype, order="F")
            entries.T[is_new] = self._read(columns[is_new]).T
            entries.T[~is_new] = earlier.entries.T[np.searchsorted(earlier.columns, columns[~is_new])]
        block = _matrix_of(entries, self.imputation.at(columns))
        assert isinstance(block, Block)
        return Taken(columns, entries, block)

    def _read(self, columns: Indices) -> Numbers:
        entries = self.window.picked(None, columns).copied()
        if not self.has_approximate_sums:
            self._require_moderate(entries, slice(None), columns)
        return entries

    def _require_moderate(self, entries: Numbers, rows: Indices | slice, columns: Indices | slice) -> None:
        is_single = entries.dtype == np.float32  # It cannot hold the limit, and so cannot pass it.
        is_bad = ~np.isfinite(entries) if is_single else ~(np.abs(entries) <= checks.LARGEST_VALUE)
        if is_bad.any() and (is_bad := is_bad & ~are_missing(entries, self.imputation.code)).any():
            row, column = np.argwhere(is_bad)[0]
            place = np.arange(self.shape[0])[rows][row], np.arange(self.shape[1])[columns][column]
            raise checks.bad_value(self.name, entries[row, column], place, self.names)

    def _tiles(self) -> Iterator[tuple[Band, Band, Numbers]]:
        return self.window.tiles(*tile_shape(self.window.array))

    def _summed(self, sums_of: Callable[..., Sequence[Floats]], channels: int, *vectors: Floats) -> Floats:
        """`sums_of` is given each tile as a matrix, and its rows of the vectors."""
        by_row = [vector.reshape(self.shape[0], -1) for vector in vectors]
        out = np.zeros((channels, self.shape[1], by_row[0].shape[1]))
        for rows, columns, tile in self._tiles():
            matrix = _matrix_of(tile, self.imputation.at(columns.places))
            sums = sums_of(matrix, *(vector[rows.places].ravel() for vector in by_row))
            out[:, columns.places] += np.reshape(sums, (channels, tile.shape[1], -1))
        return out.reshape(channels, -1)

    def _exact_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        return list(self._summed(lambda tile, u, h: tile.column_sums(u, h, channels), channels, u, h))

    def _exact_nonzero_weights(self, weight: Floats) -> Floats:
        return self._summed(lambda tile, weight: [tile.nonzero_weights(weight)], 1, weight)[0]

    def approximate_transpose_times(self, u: Floats) -> Floats:
        return self._summed(lambda tile, u: [tile.approximate_transpose_times(u)], 1, u)[0]

    def row_mixtures(self) -> Floats:
        mixture, out = mixing_factors(self.shape[1]), np.zeros(self.shape[0])
        for rows, columns, tile in self._tiles():
            matrix = _matrix_of(tile, self.imputation.at(columns.places))
            out[rows.places] += matrix.product(np.arange(tile.shape[1]), mixture[columns.places, None])[:, 0]
        return out

    def _measure(self, is_counted: Mask) -> ColumnStatistics:
        sums, extremes = np.zeros((4, self.shape[1])), np.full((2, self.shape[1]), [[np.inf], [-np.inf]])
        for rows, columns, tile in self._tiles():
            imputation = self.imputation.at(columns.places)
            if self.has_approximate_sums:
                packed = PackedColumns.from_fortran(tile, imputation)  # type: ignore[arg-type]
                own = packed.statistics(is_counted[rows.places])
            else:
                self._require_moderate(tile, rows.places, columns.places)
                own = _statistics_of_floats(tile[is_counted[rows.places]], imputation)
            sums[:, columns.places] += own[:4]
            extremes[0, columns.places] = np.minimum(extremes[0, columns.places], own.lowest)
            extremes[1, columns.places] = np.maximum(extremes[1, columns.places], own.highest)
        return ColumnStatistics(*sums, *extremes)


def _matrix_of(entries: Numbers, imputation: Imputation) -> Matrix:
    if entries.itemsize == 1:
        return PackedColumns.from_fortran(entries, imputation)  # type: ignore[arg-type]
    if imputation.code is not None:
        entries = np.where(are_missing(entries, imputation.code), imputation.fill_values, entries).astype(
            np.float64, order="K"
        )
    if imputation.shifts.any():
        entries = entries - imputation.shifts
    return ColumnMatrix.from_fortran(entries) if entries.flags.f_contiguous else DenseRows(entries)


def _statistics_of_floats(entries: Numbers, imputation: Imputation) -> ColumnStatistics:
    is_known = ~are_missing(entries, imputation.code)
    values = np.where(is_known, entries - imputation.shifts, 0.0)
    return ColumnStatistics(
        n_known=is_known.sum(axis=0),
        total=values.sum(axis=0),
        squares=np.einsum("ij,ij->j", values, values),
        n_nonzero=np.count_nonzero(values, axis=0),
        lowest=np.where(is_known, values, np.inf).min(axis=0, initial=np.inf),
        highest=np.where(is_known, values, -np.inf).max(axis=0, initial=-np.inf),
    )
