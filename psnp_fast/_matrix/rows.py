"""Storage by rows: CSR and C order. Neither is ever transposed as a whole."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _threads
from .._kernels import rows as kernels
from .._types import Floats, Indices
from .base import Matrix, centred_moments
from .columns import PANEL_SIZE, recentre_dense
from .gathered import ColumnStore, GatheredMatrix

# Columns whose sums fit a core's own cache, and the fewest entries worth a visit to a row.
BAND_WIDTH = 1 << 16
ENTRIES_PER_VISIT = 12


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
        return self._band_sums(slice(None), u, h, np.empty(self.shape[1] * channels), channels)

    def moments_in_pieces(self, u: Floats, h: Floats, centred: bool) -> Iterator[tuple[Floats, Floats]]:
        """A few bands at a time, in one buffer that stays in cache."""
        total, stride = float(h.sum()) if centred else 0.0, _threads.parts(len(self.data))
        runs = [slice(first, first + stride + 1) for first in range(0, len(self.edges) - 1, stride)]
        channels = 3 if total > 0 else 2
        out = np.empty(channels * max(int(np.ptp(self.edges[run])) for run in runs))
        for run in runs:
            yield centred_moments(self._band_sums(run, u, h, out, channels), total)

    def _band_sums(self, run: slice, u: Floats, h: Floats, out: Floats, channels: int) -> Sequence[Floats]:
        edges = self.edges[run]
        kernels.sparse_sums(self.data, self.indices, self.splits[run], edges, u, h, out, channels, self._team())
        return [out[channel : (edges[-1] - edges[0]) * channels : channels] for channel in range(channels)]

    def _gather(self, columns: Indices, store: ColumnStore, keep: Indices) -> None:
        cursors = store.reserve(columns, self.counts[columns].astype(np.int64), keep)
        wanted, slots = np.zeros(self.shape[1], np.uint8), np.empty(self.shape[1], np.int32)
        wanted[columns], slots[columns] = 1, np.arange(len(columns))
        source = (self.data, self.indices, self.splits)
        kernels.extract(*source, wanted, slots, cursors, store.data, store.rows, self._team())

    def _team(self) -> int:
        return min(_threads.team_for(len(self.data)), len(self.edges) - 1)

    def _band_edges(self, shift: int) -> Indices:
        """Bands of about equal entry counts, judged from a sample. They do not affect any sum."""
        (m, n), n_parts = self.shape, _threads.parts(len(self.data))
        for_cache = min(n // BAND_WIDTH, len(self.data) // (ENTRIES_PER_VISIT * m))
        n_bands = min(n_parts * max(1, for_cache // n_parts), 255)
        sample = np.sort(self.indices[:: len(self.indices) // 4096 | 1])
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
