"""Matrices whose columns must be copied out before use, and the store that keeps the copies."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import NO_INDICES, Indices
from .base import Matrix
from .columns import EVERY_ROW, ColumnMatrix

LEAST_CAPACITY = 1 << 18


class ColumnStore:
    """Append-only buffers of columns. Blocks made earlier stay valid when it moves to larger ones."""

    def __init__(self, n_rows: int, dtype: np.dtype[Any], is_dense: bool) -> None:
        self.n_rows, self.is_dense = n_rows, is_dense
        self.data = np.empty(0, dtype)
        # Narrow row numbers are less to read in every product.
        row_type = np.uint16 if n_rows <= 1 << 16 else np.int32 if n_rows < 1 << 31 else np.int64
        self.rows = EVERY_ROW if is_dense else np.empty(0, row_type)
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
        places = np.searchsorted(self.columns, columns)
        self.columns = np.insert(self.columns, places, columns)
        self.starts = np.insert(self.starts, places, ends - lengths)
        self.ends = np.insert(self.ends, places, ends)
        return ends - lengths

    def block(self, columns: Indices) -> ColumnMatrix:
        places = np.searchsorted(self.columns, columns)
        return ColumnMatrix(self.n_rows, self.data, self.rows, self.starts[places], self.ends[places])

    def _move(self, kept: Any, needed: int) -> None:
        starts, lengths = self.starts[kept], (self.ends - self.starts)[kept]
        self.columns, self.ends = self.columns[kept], np.cumsum(lengths)
        self.starts, self.used = self.ends - lengths, int(lengths.sum())
        # Spare capacity costs nothing until it is written.
        capacity = max(4 * (self.used + needed) // 3, LEAST_CAPACITY)
        capacity += -capacity % self.n_rows
        breaks = np.flatnonzero(starts[1:] != (starts + lengths)[:-1]) + 1
        runs = zip(np.r_[0, breaks], np.r_[breaks, len(starts)] - 1, strict=True) if len(starts) else ()
        old_data, old_rows = self.data, self.rows
        self.data = np.empty(capacity, old_data.dtype)
        self.rows = old_rows if self.is_dense else np.empty(capacity, old_rows.dtype)
        for first, last in runs:
            source = slice(starts[first], starts[last] + lengths[last])
            target = slice(self.starts[first], self.ends[last])
            self.data[target] = old_data[source]
            if not self.is_dense:
                self.rows[target] = old_rows[source]


class GatheredMatrix(Matrix):
    dtype: np.dtype[Any]
    is_dense: bool
    _store: ColumnStore | None = None

    @abstractmethod
    def _gather(self, columns: Indices, store: ColumnStore, keep: Indices) -> None:
        """Reserve room for the columns in the store, and write them there."""

    def caching(self) -> "GatheredMatrix":
        twin = copy.copy(self)
        twin._store = self._new_store()
        return twin

    def take(self, columns: Indices) -> ColumnMatrix:
        store = self._store or self._new_store()
        missing = store.missing(columns)
        if len(missing):
            self._gather(missing, store, columns)
        return store.block(columns)

    def expect(self, needed: Indices, likely: Callable[[], Indices]) -> None:
        if self._store is not None and len(self._store.missing(needed)):
            both = np.sort(np.concatenate([needed, likely()]), kind="stable")
            self.take(both[np.diff(both, prepend=-1) > 0])

    def _new_store(self) -> ColumnStore:
        return ColumnStore(self.shape[0], self.dtype, self.is_dense)
