"""Storage by rows: CSR and C order. Columns are copied out when they are first needed."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._kernels import bands
from .._kernels import columns as kernels
from .._utils import threads
from .._utils.types import NO_INDICES, EntryScores, Floats, Indices, ranges
from .base import FEW_ENTRIES, LARGE_MEAN, EntryRule, Matrix, mixing_factors, mostly_nonzero, sampled_rows
from .columns import ColumnMatrix, CompiledMatrix, estimated_nonzeros

# Columns whose sums fit a core's own cache, and the fewest entries worth a visit to a row.
BAND_WIDTH = 1 << 16
ENTRIES_PER_VISIT = 12
# A column costs a pass about as much as this many entries.
COLUMN_WORK = 2
# More columns than this, out of an array so many times as wide, are seldom taken twice. Kept, they would add up to a
# copy of the array.
MOST_KEPT, WIDE = 512, 8
# Room for copies of dense columns grows by this factor, since moving them to more takes as long as several passes.
GROWTH = 3


class ColumnStore:
    """This store keeps the columns taken from CSR. Blocks made earlier stay valid when it moves to larger buffers."""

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


class CsrMatrix(Matrix):
    """CSR with sorted, distinct, valid indices. Nothing as long as a row is made before it is needed."""

    _store: ColumnStore | None = None

    def __init__(self, n_columns: int, data: NDArray[Any], indices: NDArray[Any], pointers: Indices) -> None:
        self.shape, self.n_entries = (len(pointers) - 1, n_columns), len(data)
        self.data, self.indices, self.pointers = data, indices, pointers
        # Copies share what is worked out later.
        self._known: dict[str, Any] = {}

    @property
    def pieces(self) -> tuple[NDArray[Any], NDArray[Any], Indices, Indices]:
        """The data, indices, starts and ends. Band b of row i lies from starts[b, i] to ends[b, i]."""
        if "pieces" not in self._known:
            n, shift = self.shape[1], max(self.shape[1].bit_length() - 12, 0)
            edges = self._known["edges"] = self._band_edges(shift)
            splits = np.stack([self.pointers[:-1], self.pointers[1:]])
            if len(edges) > 2:
                band_of = np.searchsorted(edges[1:-1], np.arange(0, n, 1 << shift), side="right").astype(np.uint8)
                splits = np.empty((len(edges), self.shape[0]), np.int64)
                bands.split_rows(self.indices, self.pointers, band_of, shift, splits, threads.team_for(self.n_entries))
            self._known["pieces"] = self.data, self.indices, splits[:-1], splits[1:]
        return self._known["pieces"]

    @property
    def counts(self) -> NDArray[Any]:
        if "counts" not in self._known:
            counts = np.zeros(self.shape[1], self.indices.dtype)
            bands.count_columns(*self.pieces, counts, self._team())
            self._known["counts"] = counts
        return self._known["counts"]

    def caching(self) -> Matrix:
        if self.n_entries <= FEW_ENTRIES and self.shape[1] <= FEW_ENTRIES:
            return self.by_columns()
        return self.copy_with(_store=ColumnStore(self.shape[0], self.data.dtype))

    def by_columns(self) -> ColumnMatrix:
        return self.take(np.arange(self.shape[1]))

    def some_rows(self, rows: Indices) -> "CsrMatrix":
        lengths = self.pointers[rows + 1] - self.pointers[rows]
        places = ranges(self.pointers[rows], lengths)
        return CsrMatrix(self.shape[1], self.data[places], self.indices[places], np.r_[0, np.cumsum(lengths)])

    def full_columns(self, count: int) -> tuple[Indices, Floats]:
        sample = self.some_rows(sampled_rows(self.shape[0], count))
        columns, places, counts = np.unique(sample.indices, return_inverse=True, return_counts=True)
        full = np.flatnonzero(2 * counts > sample.shape[0])
        narrow = sp.csr_array((sample.data, places, sample.pointers), (sample.shape[0], len(columns)))
        return mostly_nonzero(columns[full].astype(np.int64), narrow[:, full].toarray())

    def without_empty_columns(self) -> tuple["CsrMatrix", Indices | None]:
        if self.shape[1] <= 2 * self.n_entries + 1:
            return self, None
        used, indices = np.unique(self.indices, return_inverse=True)
        used = used.astype(np.int64) if len(used) else np.zeros(1, np.int64)
        return CsrMatrix(len(used), self.data, indices.astype(self.indices.dtype), self.pointers), used

    def recentred(self) -> tuple[Matrix, Floats | None]:
        # A column that is nearly full is in most of any few rows, and looking at those spares counting all.
        sample = self.some_rows(np.linspace(0, self.shape[0] - 1, 16).astype(np.int64))
        if np.unique(sample.indices, return_counts=True)[1].max(initial=0) < 12:
            return self, None
        narrow = self.without_empty_columns()[0]
        full = np.flatnonzero(narrow.counts >= LARGE_MEAN * self.shape[0])
        if not len(full) or narrow.take(full).offsets() is None:
            return self, None
        return self.by_columns().recentred()

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        if len(u) > self.shape[0]:
            return self.by_columns().column_sums(u, h, channels)
        out, pieces = np.empty(self.shape[1] * channels), self.pieces
        bands.sparse_sums(*pieces, self._known["edges"], u, h, out, channels, self._team())
        return [out[channel::channels] for channel in range(channels)]

    def entry_scores(self, u: Floats, h: Floats, centred: bool, rule: EntryRule) -> EntryScores:
        total, team, edges = float(h.sum()) if centred else 0.0, self._team(), self._known["edges"]
        scratch = np.empty(team * int(np.diff(edges).max()) * (3 if total > 0 else 2))
        out = np.empty(self.shape[1], np.float32)
        data, indices, starts, ends = self.pieces
        bands.sparse_entry_scores(data, indices, starts, ends, edges, u, h, total, *rule, scratch, out, team)
        return out

    def take(self, columns: Indices) -> ColumnMatrix:
        store = self._store or ColumnStore(self.shape[0], self.data.dtype)
        missing = store.missing(columns)
        if len(missing):
            cursors = store.reserve(missing, self.counts[missing].astype(np.int64), columns)
            wanted, slots = np.zeros(self.shape[1], np.uint8), np.empty(self.shape[1], np.int32)
            wanted[missing], slots[missing] = 1, np.arange(len(missing))
            bands.extract(*self.pieces, wanted, slots, cursors, store.data, store.rows, self._team())
        return store.block(columns)

    def product(self, columns: Indices, values: Floats) -> Floats:
        narrow, used = self.without_empty_columns()
        if used is None:
            return super().product(columns, values)
        is_used = np.isin(columns, used)
        return narrow.product(np.searchsorted(used, columns[is_used]), values[is_used])

    def row_mixtures(self) -> Floats:
        narrow = self.without_empty_columns()[0]
        stored = sp.csr_array((narrow.data, narrow.indices, narrow.pointers), narrow.shape)
        return stored @ mixing_factors(narrow.shape[1])

    def _team(self) -> int:
        *_, starts, _ = self.pieces
        return threads.team(min(threads.parts(self.n_entries), len(starts)))

    def _band_edges(self, shift: int) -> Indices:
        """Return bands of about equal work, judged from a sample. They do not affect any sum."""
        m, n = self.shape
        # Every band visits every row, so short rows bound their number whatever the threads.
        most = self.n_entries // (ENTRIES_PER_VISIT * m)
        n_parts = min(threads.parts(self.n_entries), max(most, 2))
        n_bands = min(n_parts * max(1, min(n // BAND_WIDTH, most) // n_parts), 255)
        # Columns count as work too, or a vocabulary sorted by frequency would end in one very wide band.
        stride = (self.n_entries + COLUMN_WORK * n) // 8192 + 1
        sample = np.sort(np.concatenate([self.indices[:: stride | 1], np.arange(0, n, stride // COLUMN_WORK + 1)]))
        inner = sample[len(sample) * np.arange(1, n_bands, dtype=np.int64) // n_bands] >> shift << shift
        return np.concatenate([[0], inner, [n]]).astype(np.int64)


class DenseRows(CompiledMatrix):
    is_dense = True

    def __init__(self, array: NDArray[Any]) -> None:
        self.array, self.shape, self.n_entries = array, array.shape, array.size
        self.is_private = self.is_complete = False

    @cached_property
    def kernel(self) -> kernels.Columns:
        return kernels.Columns.from_rows(self.array, GROWTH)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"is_private": False}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if state.get("is_complete"):  # Threads will share it, and would race to copy its columns.
            self.is_private = True
            self.take(np.arange(self.shape[1]))

    def caching(self) -> "DenseRows":
        return self if self.is_complete else self.copy_with(is_private=True)

    def some_rows(self, rows: Indices) -> "DenseRows":
        return DenseRows(self.values(rows))

    def values(self, rows: Indices) -> NDArray[Any]:
        return self.array[rows]

    def full_columns(self, count: int) -> tuple[Indices, Floats]:
        return mostly_nonzero(np.arange(self.shape[1]), self.values(sampled_rows(self.shape[0], count)))

    def count_nonzero(self) -> float:
        return estimated_nonzeros(self.array.reshape(-1), self.n_entries)

    def row_mixtures(self) -> Floats:
        # Unlike a product, this makes no copy of single precision in double.
        return np.einsum("ij,j->i", self.array, mixing_factors(self.shape[1]))

    def by_columns(self) -> "DenseRows":
        twin = self.caching()
        twin.take(np.arange(self.shape[1]))
        twin.is_complete = True
        return twin

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        # Several outputs are summed from copied columns, which a shared kernel must not make.
        matrix = self if self.is_private or len(u) == self.shape[0] else self.caching()
        return CompiledMatrix.column_sums(matrix, u, h, channels)

    def take(self, columns: Indices) -> ColumnMatrix:
        is_passing = len(columns) > MOST_KEPT and self.shape[1] > WIDE * len(columns)
        is_kept = self.is_private and (self.is_complete or not is_passing)
        kernel = self.kernel if is_kept else kernels.Columns.from_rows(self.array)
        buffers = kernel.take(columns, *threads.thread_plan(4 * self.shape[0] * len(columns)))
        return ColumnMatrix(self.shape[0], *buffers)

    def recentred(self) -> tuple[Matrix, Floats | None]:
        means, squares = self.plain_moments
        large = np.flatnonzero(means**2 > LARGE_MEAN * squares)
        found = self.take(large).offsets() if len(large) else None
        if found is None:
            return self, None
        offsets = np.zeros(self.shape[1])
        offsets[large] = found
        return DenseRows(self.array - offsets), offsets
