"""Storage by rows: CSR and C order. Neither is ever transposed as a whole."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _threads
from .._kernels import rows as kernels
from .._types import Floats, Indices, Levels
from .base import Matrix
from .columns import PANEL_SIZE, recentre_dense
from .gathered import ColumnStore, GatheredMatrix
from .levels import EntryRule

# Columns whose sums fit a core's own cache, and the fewest entries worth a visit to a row.
BAND_WIDTH = 1 << 16
ENTRIES_PER_VISIT = 12
# A column costs a pass about as much as this many entries.
COLUMN_WORK = 2


class CsrMatrix(GatheredMatrix):
    """CSR with sorted, distinct, valid indices."""

    is_dense = False

    def __init__(self, n_columns: int, data: NDArray[Any], indices: NDArray[Any], pointers: Indices) -> None:
        self.shape, self.dtype = (len(pointers) - 1, n_columns), data.dtype
        self.data, self.indices = data, indices
        shift = max(n_columns.bit_length() - 12, 0)
        self.edges = self._band_edges(shift)
        bands = np.searchsorted(self.edges[1:-1], np.arange(0, n_columns, 1 << shift), side="right")
        self.splits = np.empty((len(self.edges), self.shape[0]), np.int64)
        kernels.split_rows(indices, pointers, bands.astype(np.uint8), shift, self.splits, self._team())
        self.counts = np.zeros(n_columns, indices.dtype)
        kernels.count_columns(data, indices, self.splits, self.counts, self._team())

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        out = np.empty(self.shape[1] * channels)
        kernels.sparse_sums(self.data, self.indices, self.splits, self.edges, u, h, out, channels, self._team())
        return [out[channel::channels] for channel in range(channels)]

    def levels(self, u: Floats, h: Floats, centred: bool, rule: EntryRule) -> Levels:
        total, team = float(h.sum()) if centred else 0.0, self._team()
        scratch = np.empty(team * int(np.diff(self.edges).max()) * (3 if total > 0 else 2))
        out = np.empty(self.shape[1], np.float32)
        kernels.sparse_levels(self.data, self.indices, self.splits, self.edges, u, h, total, *rule, scratch, out, team)
        return out

    def _gather(self, columns: Indices, store: ColumnStore, keep: Indices) -> None:
        cursors = store.reserve(columns, self.counts[columns].astype(np.int64), keep)
        wanted, slots = np.zeros(self.shape[1], np.uint8), np.empty(self.shape[1], np.int32)
        wanted[columns], slots[columns] = 1, np.arange(len(columns))
        source = (self.data, self.indices, self.splits)
        kernels.extract(*source, wanted, slots, cursors, store.data, store.rows, self._team())

    def _team(self) -> int:
        return min(_threads.team_for(len(self.data)), len(self.edges) - 1)

    def _band_edges(self, shift: int) -> Indices:
        """Bands of about equal work, judged from a sample. They do not affect any sum."""
        (m, n), n_parts = self.shape, _threads.parts(len(self.data))
        for_cache = min(n // BAND_WIDTH, len(self.data) // (ENTRIES_PER_VISIT * m))
        n_bands = min(n_parts * max(1, for_cache // n_parts), 255)
        # Columns count as work too, or a vocabulary sorted by frequency would end in one very wide band.
        stride = (len(self.indices) + COLUMN_WORK * n) // 8192 + 1
        sample = np.sort(np.concatenate([self.indices[:: stride | 1], np.arange(0, n, stride // COLUMN_WORK + 1)]))
        inner = sample[len(sample) * np.arange(1, n_bands) // n_bands] >> shift << shift
        return np.concatenate([[0], inner, [n]]).astype(np.int64)


class DenseRows(GatheredMatrix):
    """A C-contiguous array."""

    is_dense = True

    def __init__(self, array: NDArray[Any]) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        out = np.empty((min(_threads.parts(self.array.size), self.shape[0]), channels, self.shape[1]))
        kernels.dense_sums(self.array, u, h, out, _threads.team(len(out)))
        return list(out.sum(axis=0) if len(out) > 1 else out[0])

    def recentred(self) -> tuple[Matrix, Floats | None]:
        return recentre_dense(self, self.array)

    def _gather(self, columns: Indices, store: ColumnStore, keep: Indices) -> None:
        m, count = self.shape[0], len(columns)
        start = store.reserve(columns, np.full(count, m, np.int64), keep)[0]
        target = store.data[start : start + count * m].reshape(count, m)
        height = max(8, PANEL_SIZE // 16 // count)
        for first in range(0, m, height):
            target[:, first : first + height] = self.array[first : first + height].take(columns, axis=1).T
