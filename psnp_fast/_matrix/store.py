"""Copies of the sparse columns that have been taken."""

from typing import Any

import numpy as np

from .._utils.types import NO_INDICES, Indices
from .columns import ColumnMatrix


class ColumnStore:
    """Append-only buffers of columns. Blocks made earlier stay valid when it moves to larger ones."""

    def __init__(self, n_rows: int, dtype: np.dtype[Any]) -> None:
        self.n_rows = n_rows
        self.data = np.empty(0, dtype)
        # Narrow row numbers are less to read in every product.
        row_type = np.uint16 if n_rows <= 1 << 16 else np.int32 if n_rows < 1 << 31 else np.int64
        self.rows = np.empty(0, row_type)
        self.used = 0
        self.columns = self.starts = self.ends = NO_INDICES

    def missing(self, columns: Indices) -> Indices:
        if not len(self.columns):
            return columns
        return columns[self.columns.take(np.searchsorted(self.columns, columns), mode="clip") != columns]

    def reserve(self, columns: Indices, lengths: Indices, keep: Indices) -> Indices:
        """Make room for new columns and return their starts. Columns not in `keep` may be forgotten."""
        needed = int(lengths.sum())
        if self.used + needed > len(self.data):
            self._move(np.isin(self.columns, keep, assume_unique=True), needed)
        ends = self.used + np.cumsum(lengths)
        self.used += needed
        if not len(self.columns):
            self.columns, self.starts, self.ends = columns, ends - lengths, ends
            return ends - lengths
        places = np.searchsorted(self.columns, columns)
        self.columns = np.insert(self.columns, places, columns)
        self.starts = np.insert(self.starts, places, ends - lengths)
        self.ends = np.insert(self.ends, places, ends)
        return ends - lengths

    def block(self, columns: Indices) -> ColumnMatrix:
        places = slice(None) if columns is self.columns else np.searchsorted(self.columns, columns)
        return ColumnMatrix(self.n_rows, self.data, self.rows, self.starts[places], self.ends[places])

    def _move(self, kept: Any, needed: int) -> None:
        starts, lengths = self.starts[kept], (self.ends - self.starts)[kept]
        self.columns, self.ends = self.columns[kept], np.cumsum(lengths)
        self.starts, self.used = self.ends - lengths, int(lengths.sum())
        # Spare capacity costs nothing until it is written.
        capacity = 4 * (self.used + needed) // 3
        breaks = np.flatnonzero(starts[1:] != (starts + lengths)[:-1]) + 1
        runs = zip(np.r_[0, breaks], np.r_[breaks, len(starts)] - 1, strict=True) if len(starts) else ()
        old_data, old_rows = self.data, self.rows
        self.data = np.empty(capacity, old_data.dtype)
        self.rows = np.empty(capacity, old_rows.dtype)
        for first, last in runs:
            source = slice(starts[first], starts[last] + lengths[last])
            target = slice(self.starts[first], self.ends[last])
            self.data[target] = old_data[source]
            self.rows[target] = old_rows[source]
