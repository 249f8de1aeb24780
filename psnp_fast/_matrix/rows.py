"""Storage by rows: CSR and C order. Only a small array is ever transposed as a whole."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _threads
from .._kernels import bands, rows
from .._types import Floats, Indices, Levels
from .base import Matrix
from .columns import PANEL_SIZE, ColumnMatrix, recentre_dense
from .gathered import ColumnStore, GatheredMatrix
from .levels import EntryRule

# Columns whose sums fit a core's own cache, and the fewest entries worth a visit to a row.
BAND_WIDTH = 1 << 16
ENTRIES_PER_VISIT = 12
# A column costs a pass about as much as this many entries.
COLUMN_WORK = 2
# Memory delivers shorter runs of entries at a fraction of its speed.
SHORT_PIECE = 128
# Up to this many entries, one copy of all columns costs less than keeping track of those taken.
SMALL_ARRAY = 1 << 20


class Pieces(NamedTuple):
    """Band b of row i holds data[starts[b, i]:ends[b, i]], in the columns listed at the same places."""

    data: NDArray[Any]
    indices: NDArray[Any]
    starts: Indices
    ends: Indices


class CsrMatrix(GatheredMatrix):
    """CSR with sorted, distinct, valid indices."""

    is_dense = False

    def __init__(self, n_columns: int, data: NDArray[Any], indices: NDArray[Any], pointers: Indices) -> None:
        self.shape, self.dtype = (len(pointers) - 1, n_columns), data.dtype
        self.n_entries = len(data)
        shift = max(n_columns.bit_length() - 12, 0)
        self.edges = self._band_edges(indices, shift)
        band_of = np.searchsorted(self.edges[1:-1], np.arange(0, n_columns, 1 << shift), side="right")
        splits = np.empty((len(self.edges), self.shape[0]), np.int64)
        bands.split_rows(indices, pointers, band_of.astype(np.uint8), shift, splits, self._team())
        self.buffers = Pieces(data, indices, splits[:-1], splits[1:])
        self.counts = np.zeros(n_columns, indices.dtype)
        bands.count_columns(*self.buffers, self.counts, self._team())

    def for_many_passes(self) -> "CsrMatrix":
        """A copy that holds each band's entries together, if they now lie in short, scattered pieces."""
        data, indices, starts, ends = self.buffers
        if self.n_entries > SHORT_PIECE * starts.size or self.shape[1] < 2 * BAND_WIDTH:
            return self
        pointers = np.concatenate([[0], np.cumsum(ends - starts)])
        twin, packed = copy.copy(self), (np.empty_like(data), np.empty_like(indices))
        bands.pack(*self.buffers, pointers[:: self.shape[0]], *packed, self._team())
        twin.buffers = Pieces(*packed, pointers[:-1].reshape(starts.shape), pointers[1:].reshape(starts.shape))
        return twin

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        out = np.empty(self.shape[1] * channels)
        bands.sparse_sums(*self.buffers, self.edges, u, h, out, channels, self._team())
        return [out[channel::channels] for channel in range(channels)]

    def levels(self, u: Floats, h: Floats, centred: bool, rule: EntryRule) -> Levels:
        total, team = float(h.sum()) if centred else 0.0, self._team()
        scratch = np.empty(team * int(np.diff(self.edges).max()) * (3 if total > 0 else 2))
        out = np.empty(self.shape[1], np.float32)
        data, indices, starts, ends = self.buffers
        bands.sparse_levels(data, indices, starts, ends, self.edges, u, h, total, *rule, scratch, out, team)
        return out

    def _gather(self, columns: Indices, store: ColumnStore, keep: Indices) -> None:
        cursors = store.reserve(columns, self.counts[columns].astype(np.int64), keep)
        wanted, slots = np.zeros(self.shape[1], np.uint8), np.empty(self.shape[1], np.int32)
        wanted[columns], slots[columns] = 1, np.arange(len(columns))
        bands.extract(*self.buffers, wanted, slots, cursors, store.data, store.rows, self._team())

    def _team(self) -> int:
        return min(_threads.team_for(self.n_entries), len(self.edges) - 1)

    def _band_edges(self, indices: NDArray[Any], shift: int) -> Indices:
        """Bands of about equal work, judged from a sample. They do not affect any sum."""
        (m, n), n_parts = self.shape, _threads.parts(self.n_entries)
        for_cache = min(n // BAND_WIDTH, self.n_entries // (ENTRIES_PER_VISIT * m))
        n_bands = min(n_parts * max(1, for_cache // n_parts), 255)
        # Columns count as work too, or a vocabulary sorted by frequency would end in one very wide band.
        stride = (self.n_entries + COLUMN_WORK * n) // 8192 + 1
        sample = np.sort(np.concatenate([indices[:: stride | 1], np.arange(0, n, stride // COLUMN_WORK + 1)]))
        inner = sample[len(sample) * np.arange(1, n_bands) // n_bands] >> shift << shift
        return np.concatenate([[0], inner, [n]]).astype(np.int64)


class DenseRows(GatheredMatrix):
    """A C-contiguous array."""

    is_dense = True
    _by_columns: ColumnMatrix | None = None

    def __init__(self, array: NDArray[Any]) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        (m, n), n_parts = self.shape, _threads.parts(self.array.size)
        # Cutting the longer side keeps runs of memory long, and partial sums few.
        out = np.empty((n_parts if m > n else 1, channels, n))
        rows.dense_sums(self.array, u, h, out, n_parts, _threads.team(n_parts))
        return list(out.sum(axis=0) if len(out) > 1 else out[0])

    def caching(self) -> GatheredMatrix:
        if self.array.size > SMALL_ARRAY:
            return super().caching()
        twin = copy.copy(self)
        twin._by_columns = self._by_columns or ColumnMatrix.from_fortran(np.asfortranarray(self.array))
        return twin

    def take(self, columns: Indices) -> ColumnMatrix:
        return self._by_columns.take(columns) if self._by_columns else super().take(columns)

    def recentred(self) -> tuple[Matrix, Floats | None]:
        return recentre_dense(self, self.array)

    def _gather(self, columns: Indices, store: ColumnStore, keep: Indices) -> None:
        m, count = self.shape[0], len(columns)
        start = store.reserve(columns, np.full(count, m, np.int64), keep)[0]
        target = store.data[start : start + count * m].reshape(count, m)
        height = max(8, PANEL_SIZE // 16 // count)
        for first in range(0, m, height):
            target[:, first : first + height] = self.array[first : first + height].take(columns, axis=1).T
