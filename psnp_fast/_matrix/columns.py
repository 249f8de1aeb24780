"""Storage by columns: CSC, Fortran order, and every block taken from stored data."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._kernels import columns as kernels
from .._utils import threads
from .._utils.types import NO_INDICES, Floats, Indices, ranges
from .base import LARGE_MEAN, Block, Matrix, largest, mostly_nonzero, sampled_rows


class CompiledMatrix(Matrix):
    @cached_property
    def kernel(self) -> kernels.Columns:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}

    def compiled(self) -> kernels.Columns:
        return self.kernel

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        outputs = len(u) // self.shape[0]
        out = np.empty((1 if channels == 1 else 3, self.shape[1] * outputs))
        self.kernel.column_sums(u, h, out, *threads.thread_plan(self.n_entries * outputs))
        return [out[channel] for channel in range(channels)]

    def largest_columns(self, count: int) -> Indices:
        return largest(self.plain_moments[1], count) if self.is_dense else NO_INDICES

    def nonzero_weights(self, weight: Floats) -> Floats:
        return self._size_sums(weight)[0]

    @cached_property
    def absolute_sums(self) -> Floats:
        """Each column's sum of |a|, or a little more."""
        return self._size_sums(np.ones(self.shape[0]))[1]

    def _size_sums(self, weight: Floats) -> Floats:
        out, columns = np.empty((2, self.shape[1])), self.by_columns().compiled()
        assert columns is not None
        columns.size_sums(weight, out, *threads.thread_plan(self.n_entries))
        return out

    @cached_property
    def plain_moments(self) -> Sequence[Floats]:
        """Each column's mean and mean square."""
        even = np.full(self.shape[0], 1 / self.shape[0])
        return self.column_sums(even, even, 2)


class CompiledBlock(CompiledMatrix, Block):
    """A compiled matrix has a kernel that can reach every column where it lies."""

    def times(self, v: Floats, outputs: int = 1) -> Floats:
        out = np.zeros(self.shape[0] * outputs)
        self.kernel.add_product(v, out, *threads.thread_plan(self.n_entries * outputs))
        return out

    def gram(self, h: Floats, columns: Indices) -> Floats:
        n = self.shape[1]
        # The kernel wants the chosen columns first.
        ranks = np.full(n, n)
        ranks[columns] = np.arange(len(columns))
        order, out = ranks.argsort(kind="stable"), np.empty((len(columns), n))
        self.kernel.weighted_gram(order, h, out, *threads.thread_plan(self.n_entries * (1 + len(columns) // 16)))
        return out.T[order.argsort()]

    def score_variances(self, u: Floats, h: Floats, shares: Floats, means: Floats, x: Floats, totals: Floats) -> Floats:
        out = np.empty((2, self.shape[1]))
        self.kernel.score_variances(u, h, shares, means, x, totals, out)
        return out


class ColumnMatrix(CompiledBlock):
    """Column j is data[starts[j]:ends[j]], so taking columns copies no entries."""

    def __init__(self, n_rows: int, data: NDArray[Any], rows: NDArray[Any], starts: Indices, ends: Indices) -> None:
        self.shape = (n_rows, len(starts))
        self.data, self.rows, self.starts, self.ends = data, rows, starts, ends
        self.is_dense = rows.dtype == np.uint8
        self.n_entries = n_rows * len(starts) if self.is_dense else int((ends - starts).sum())

    @classmethod
    def from_fortran(cls, array: NDArray[Any]) -> "ColumnMatrix":
        m, n = array.shape
        starts = np.arange(n, dtype=np.int64) * m
        return cls(m, array.reshape(-1, order="F"), kernels.EVERY_ROW, starts, starts + m)

    @cached_property
    def kernel(self) -> kernels.Columns:
        return kernels.Columns(self.shape[0], self.data, self.rows, self.starts, self.ends)

    def take(self, columns: Indices) -> "ColumnMatrix":
        return ColumnMatrix(self.shape[0], self.data, self.rows, self.starts[columns], self.ends[columns])

    def full_columns(self, count: int) -> tuple[Indices, Floats]:
        columns = np.flatnonzero(3 * (self.ends - self.starts) > self.shape[0])
        rows = sampled_rows(self.shape[0], count)
        full = self.take(columns)
        return mostly_nonzero(columns, full.values(rows) if self.is_dense else full._as_csc()[rows].toarray())

    def some_rows(self, rows: Indices) -> Matrix:
        if self.is_dense:
            return ColumnMatrix.from_fortran(self.values(rows))
        return _from_csc(self._as_csc()[rows])

    def values(self, rows: Indices) -> NDArray[Any]:
        """Return a copy of some rows of dense columns."""
        m = self.shape[0]
        return self.data.reshape(-1, m)[np.ix_(self.starts // m, rows)].T

    def count_nonzero(self) -> float:
        return estimated_nonzeros(self.data, self.n_entries) if self.is_dense else self.n_entries

    def _as_csc(self) -> sp.csc_array:
        lengths = self.ends - self.starts
        places = ranges(self.starts, lengths)
        return sp.csc_array((self.data[places], self.rows[places], np.r_[0, np.cumsum(lengths)]), self.shape)

    def without_empty_columns(self) -> tuple[Matrix, Indices | None]:
        used = np.flatnonzero(self.ends > self.starts)
        return (self.take(used), used) if 0 < len(used) < self.shape[1] / 2 else (self, None)

    def recentred(self) -> tuple[Matrix, Floats | None]:
        offsets = self.offsets()
        return (self, None) if offsets is None else (self.shifted(offsets), offsets)

    def shifted(self, offsets: Floats) -> "ColumnMatrix":
        if not self.is_dense:
            # The shifted columns are nearly full already, so the matrix stays as sparse as it was.
            shifts = sp.csc_array(np.ones((self.shape[0], 1))) @ sp.csc_array(offsets[None])
            return _from_csc(self._as_csc() - shifts)
        return ColumnMatrix.from_fortran(self.copied() - offsets)

    def copied(self) -> Any:
        m = self.shape[0]
        return self.data.reshape(-1, m)[self.starts // m].T if self.is_dense else self._as_csc()

    def as_array(self) -> Any:
        """Return the same as `copied`, but without a copy if the columns fill their buffers in order."""
        if self.n_entries != len(self.data) or (self.starts[1:] != self.ends[:-1]).any():
            return self.copied()
        if self.is_dense:
            return self.data.reshape(self.shape, order="F")
        return compressed(sp.csc_array, self.data, self.rows, np.r_[0, self.ends], self.shape)

    def offsets(self) -> Floats | None:
        """Return the large means of columns, and 0 for the others; or None if only constants have them."""
        m, offsets = self.shape[0], np.zeros(self.shape[1])
        full = np.flatnonzero(self.ends - self.starts >= LARGE_MEAN * m)
        means, squares = (self if len(full) == self.shape[1] else self.take(full)).plain_moments
        varies = False
        for place in np.flatnonzero(means**2 > LARGE_MEAN * squares):
            values = self.data[self.starts[full[place]] : self.ends[full[place]]]
            is_constant = len(values) == m and bool((values == values[0]).all())
            offsets[full[place]], varies = values[0] if is_constant else means[place], varies or not is_constant
        return offsets if varies else None


def compressed(kind: type, data: Floats, indices: NDArray[Any], pointers: Indices, shape: tuple[int, int]) -> Any:
    """Wrap buffers as CSR or CSC. SciPy would copy the indices to widen them to the type of the pointers."""
    is_narrow = indices.dtype != np.int64 and len(data) < 1 << 31
    return kind((data, indices, pointers.astype(np.int32) if is_narrow else pointers), shape)


def _from_csc(stored: Any) -> ColumnMatrix:
    stored = sp.csc_array(stored).sorted_indices()
    pointers = stored.indptr.astype(np.int64)
    return ColumnMatrix(stored.shape[0], stored.data, stored.indices, pointers[:-1], pointers[1:])


def estimated_nonzeros(values: NDArray[Any], size: int) -> float:
    sample = values[:: len(values) // 4096 | 1]
    return size * np.count_nonzero(sample) / max(len(sample), 1)
