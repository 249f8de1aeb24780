"""Storage by columns: CSC, Fortran order, and every block taken from stored data."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _threads
from .._kernels import columns as kernels
from .._types import Floats, Indices
from .base import Block, ColumnBuffers, Matrix

# Stands in for the row numbers of dense columns; its dtype selects the kernels' dense loops.
EVERY_ROW = np.zeros(1, np.uint8)
# Entries in a dense panel handed to BLAS, which bounds memory and the wait for Ctrl-C.
PANEL_SIZE = 1 << 21


class ColumnMatrix(Block):
    """Column j is data[starts[j]:ends[j]], so taking columns copies no entries."""

    def __init__(self, n_rows: int, data: NDArray[Any], rows: NDArray[Any], starts: Indices, ends: Indices) -> None:
        self.shape = (n_rows, len(starts))
        self.data, self.rows, self.starts, self.ends = data, rows, starts, ends
        self.buffers = ColumnBuffers(data, rows, starts, ends)
        self.is_dense = rows.dtype == np.uint8
        self.n_entries = n_rows * len(starts) if self.is_dense else int((ends - starts).sum())
        self._cuts = np.array([0, len(starts)], np.int64)

    @classmethod
    def from_fortran(cls, array: NDArray[Any]) -> "ColumnMatrix":
        m, n = array.shape
        starts = np.arange(n, dtype=np.int64) * m
        return cls(m, array.reshape(-1, order="F"), EVERY_ROW, starts, starts + m)

    def take(self, columns: Indices) -> "ColumnMatrix":
        return ColumnMatrix(self.shape[0], self.data, self.rows, self.starts[columns], self.ends[columns])

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        cuts, out = self._balanced_cuts(), np.empty((channels, self.shape[1]))
        if channels > 1 and not self.is_dense:
            pairs = np.empty(2 * len(u))
            pairs[::2], pairs[1::2] = u, h
            u, h = pairs, pairs[1:]
        kernels.column_sums(*self.buffers, u, h, out, cuts, _threads.team(len(cuts) - 1))
        return list(out)

    def times(self, v: Floats) -> Floats:
        cuts = self._balanced_cuts()
        out = np.empty((len(cuts) - 1, self.shape[0]))
        kernels.times(*self.buffers, v, out, cuts, _threads.team(len(out)))
        return out[0]

    def gram(self, h: Floats, columns: Indices) -> Floats:
        out = np.zeros((self.shape[1], len(columns)))
        if self.is_dense:
            for rows, panel in self._panels():
                out += panel @ (panel[columns] * h[rows]).T
            return out
        right = self.take(columns)
        listed = (
            np.zeros(self.shape[0] + 2, np.int64),
            np.empty(right.n_entries, np.int32),
            np.empty(right.n_entries),
        )
        kernels.list_by_row(*right.buffers, h, *listed)
        work = self.n_entries * (1 + right.n_entries // self.shape[0])
        pieces = min(self.shape[1], 1 + work // (64 * PANEL_SIZE))
        for first, last in pairwise(np.linspace(0, self.shape[1], pieces + 1).astype(int)):
            left = (self.data, self.rows, self.starts[first:last], self.ends[first:last])
            kernels.times_listed(*left, *listed, out[first:last], _threads.team_for(work))
        return out

    def recentred(self) -> tuple[Matrix, Floats | None]:
        if not self.is_dense:
            return self, None
        return recentre_dense(self, self.data.reshape(self.shape, order="F"))

    def _panels(self) -> Iterator[tuple[slice, Floats]]:
        """Ranges of rows, each with its entries as a (columns, rows) array."""
        m, n = self.shape
        stored, height = self.data.reshape(-1, m), max(1, PANEL_SIZE // max(n, 1))
        for first in range(0, m, height):
            rows = slice(first, first + height)
            yield rows, stored[self.starts // m, rows].astype(np.float64, copy=False)

    def _balanced_cuts(self) -> Indices:
        cuts, n_parts = self._cuts, _threads.parts(self.n_entries)
        if len(cuts) != n_parts + 1:
            shares = np.arange(1, n_parts) * (self.n_entries // n_parts)
            inner = np.searchsorted(np.cumsum(self.ends - self.starts), shares)
            self._cuts = cuts = np.concatenate([[0], inner, [self.shape[1]]]).astype(np.int64)
        return cuts


def recentre_dense(matrix: Matrix, array: NDArray[Any]) -> tuple[Matrix, Floats | None]:
    """A centred copy if some mean is over 30 spreads: centring inside sums would lose 3 digits or more."""
    m = matrix.shape[0]
    means, squares = matrix.column_sums(np.full(m, 1 / m), np.full(m, 1 / m), 2)
    offset = np.flatnonzero(means**2 > 0.999 * squares)
    constant = (array[:, offset] == array[0, offset]).all(axis=0)
    if constant.all():
        return matrix, None
    means[offset[constant]] = array[0, offset[constant]]
    return ColumnMatrix.from_fortran(np.subtract(array, means, order="F")), means
