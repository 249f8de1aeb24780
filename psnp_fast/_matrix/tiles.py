"""Cutting an array into *tiles*, which are read one at a time into a form that the kernels take."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._kernels import transpose
from .._utils import threads
from .._utils.types import Indices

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
