"""A dense array that the kernels cannot read as it is. Each pass converts it a *tile* at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from .._kernels import transpose
from .._utils import checks, threads
from .._utils.threads.jobs import checkpoint
from .._utils.types import Floats, Indices, Mask, chain_indices
from .base import FEW_ENTRIES, Block, Matrix, mixing_factors
from .columns import ColumnMatrix
from .missing import ColumnStatistics, Imputation, ImputedMatrix, are_missing
from .packed import PackedColumns
from .rows import DenseRows

# Of a tile, unless a chunk of the file is larger.
TILE_ENTRIES = 1 << 22
# A tile of an array in memory has this many rows at least, since every column of a tile has a fixed cost.
LEAST_HEIGHT = 4096
# What is read of a file without chunks. It lies by rows, and short pieces of a row are slow to read.
PLAIN_FILE_TILE = (256, 1 << 14)
# Copying all columns of a tile takes as long as picking this share of them.
PICKED_SHARE = 1 / 8

Numbers = NDArray[np.number]


class Sliceable(Protocol):
    """An array of NumPy, HDF5 or zarr."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[np.generic]: ...

    def __getitem__(self, key: tuple[slice, slice], /) -> object: ...


class Band(NamedTuple):
    """The rows, or the columns, of one tile."""

    stored: slice
    offsets: Indices | None  # of the wanted ones among those; None if all are
    places: Indices | slice  # of the wanted ones, among all that are wanted


def is_on_disk(A: object) -> bool:
    """Return whether it is read through slices, as HDF5, zarr and partitioned arrays are. Their chunks may be None."""
    return all(hasattr(type(A), name) for name in ("chunks", "__getitem__")) and hasattr(A, "dtype")


def tile_dtype(dtype: np.dtype[np.generic]) -> np.dtype[np.number]:
    """Return the narrowest of the kernels' types that holds every value."""
    if dtype.itemsize == 1:
        return np.dtype(np.int8 if dtype.kind == "i" else np.uint8)
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def chunk_shape(array: Sliceable) -> tuple[int, int]:
    """Return the smallest piece that is worth reading."""
    m, n = array.shape
    if isinstance(array, np.ndarray):
        return min(m, LEAST_HEIGHT), 1
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None)  # The first is a partitioned array's.
    height, width = chunks if np.shape(chunks) == (2,) else PLAIN_FILE_TILE  # type: ignore[arg-type, misc]
    return min(m, height), min(n, width)


def tile_shape(array: Sliceable) -> tuple[int, int]:
    """Return a shape of whole chunks, so that a pass reads each once."""
    (m, n), (height, width) = array.shape, chunk_shape(array)
    # It grows down to the least height, then across until it is full, and then down again if it is still not.
    height *= max(min(m, LEAST_HEIGHT, TILE_ENTRIES // width) // height, 1)
    width = min(n, width * max(TILE_ENTRIES // (height * width), 1))
    return height * max(TILE_ENTRIES // (height * width), 1), width


def bands(wanted: Indices | None, size: int, step: int) -> Iterator[Band]:
    """Yield the bands that hold any of the wanted rows or columns, which may be in any order. None wants all."""
    if wanted is None:
        for first in range(0, size, step):
            own = slice(first, min(first + step, size))
            yield Band(own, None, own)
        return
    order = np.argsort(wanted, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(wanted[order] // step)) + 1):
        if len(places):
            stored = wanted[places]
            offsets = None if _are_adjacent(stored) else stored - stored[0]
            own = slice(int(places[0]), int(places[-1]) + 1)
            yield Band(slice(int(stored[0]), int(stored[-1]) + 1), offsets, own if _are_adjacent(places) else places)


def _are_adjacent(numbers: Indices) -> bool:
    return bool((np.diff(numbers) == 1).all())


def has_noncanonical_bools(array: NDArray[np.generic]) -> bool:
    """NumPy takes any byte but 0 for True, as in Pillow's black-and-white pictures. The kernels read the byte."""
    return array.dtype == bool and bool(array.view(np.uint8).max(initial=0) > 1)


def read_tile(array: Sliceable, rows: Band, columns: Band) -> Numbers:
    """Bytes come in Fortran order, and floats in either."""
    tile, dtype = np.asarray(array[rows.stored, columns.stored]), tile_dtype(array.dtype)
    if has_noncanonical_bools(tile):
        tile = tile.view(np.uint8) > 0
    if dtype.itemsize == 1 and tile.strides[1] == 1 and tile.shape[1] > 1:
        if columns.offsets is None:  # Whole rows are the quickest to pick.
            tile = tile if rows.offsets is None else tile[rows.offsets]
            return _by_columns(tile.view(np.uint8), None).view(dtype)
        tile = _by_columns(tile.view(np.uint8), columns.offsets).view(dtype)
    elif columns.offsets is not None:
        tile = tile[:, columns.offsets]
    tile = tile if rows.offsets is None else tile[rows.offsets]
    is_by_columns = dtype.itemsize == 1 or abs(tile.strides[0]) < abs(tile.strides[1])
    return np.require(tile, dtype, ["F" if is_by_columns else "C", "A"])


def _by_columns(tile: NDArray[np.uint8], columns: Indices | None) -> NDArray[np.uint8]:
    """Copy some columns, or all, to Fortran order. NumPy would take several times as long."""
    team = threads.team_for(tile.size)
    if columns is not None and len(columns) < PICKED_SHARE * tile.shape[1]:
        some = np.empty((len(tile), len(columns)), np.uint8, order="F")
        transpose.copy_some(tile, columns.astype(np.int64, copy=False), some, team)
        return some
    out = np.empty(tile.shape, np.uint8, order="F")
    transpose.copy_all(tile, out, team)
    return out if columns is None else out.T[columns].T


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

    # Each taking may read a whole file, so a caching copy keeps its last columns. No result depends on them.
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
        return self.copy_with(_is_caching=True)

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
