"""Small whole numbers stored by columns, in a byte or in two bits each. The kernels read them as they are."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._kernels import columns as kernels
from .._utils import threads
from .._utils.types import Floats, Indices, Mask, chain_indices
from .._utils.upgrades import upgraded
from .columns import CompiledBlock
from .missing import ColumnStatistics, Imputation, ImputedMatrix

Bytes = NDArray[np.int8] | NDArray[np.uint8]


@dataclass(frozen=True)
class Packing:
    """The bytes of some columns, and which of their rows are meant."""

    data: Bytes
    n_stored: int  # the rows of each column
    has_two_bits: bool = False  # in PLINK's code
    rows: Indices | None = None  # the stored row behind each row; None if they are the same

    def __setstate__(self, state: object) -> None:
        vars(self).update(upgraded("packing", state))

    @property
    def n_rows(self) -> int:
        return self.n_stored if self.rows is None else len(self.rows)

    def at(self, rows: Indices | None) -> "Packing":
        return replace(self, rows=chain_indices(self.rows, rows))


class PackedColumns(ImputedMatrix, CompiledBlock):
    """Column j starts at data[starts[j]]. Neither taking columns nor taking rows copies an entry."""

    has_approximate_sums = True

    def __init__(self, packing: Packing, starts: Indices, imputation: Imputation) -> None:
        self.packing, self.starts, self.imputation = packing, starts, imputation
        self.shape = (packing.n_rows, len(starts))
        self.n_entries = packing.n_rows * len(starts)

    @classmethod
    def from_fortran(cls, array: Bytes, imputation: Imputation) -> "PackedColumns":
        m, n = array.shape
        return cls(Packing(array.reshape(-1, order="F"), m), np.arange(n, dtype=np.int64) * m, imputation)

    @cached_property
    def kernel(self) -> kernels.Columns:
        packing = self.packing
        code, fill_values, shifts, *_ = self.imputation
        marker = int(code) if code is not None and float(code).is_integer() and -128 <= code <= 255 else None
        return kernels.Columns.packed(
            packing.data, self.starts, packing.n_stored, packing.rows, packing.has_two_bits, marker, fill_values, shifts
        )

    def take(self, columns: Indices) -> "PackedColumns":
        return PackedColumns(self.packing, self.starts[columns], self.imputation.at(columns))

    def some_rows(self, rows: Indices) -> "PackedColumns":
        return PackedColumns(self.packing.at(rows), self.starts, self.imputation)

    def copied(self) -> Floats:
        return self.kernel.values()

    def approximate_transpose_times(self, u: Floats) -> Floats:
        out = np.empty((self.shape[1], len(u) // self.shape[0]))
        self.kernel.approximate_column_sums(u, out, *threads.thread_plan(self.n_entries))
        return out.ravel()

    @property
    def absolute_sums(self) -> Floats:
        # By Cauchy and Schwarz. The column statistics give this bound far sooner than a pass gives the sums.
        even = np.ones(self.shape[0])
        return np.sqrt(self.shape[0] * self.column_sums(even, even, 2)[1])

    def _measure(self, is_counted: Mask) -> ColumnStatistics:
        rows = self.packing.rows
        has_repeats = rows is not None and len(np.unique(rows)) < len(rows)
        flags = np.ascontiguousarray(is_counted, np.uint8)
        return ColumnStatistics(
            *self.kernel.column_statistics(flags, has_repeats, *threads.thread_plan(self.n_entries))
        )

    _exact_sums = CompiledBlock.column_sums
    _exact_nonzero_weights = CompiledBlock.nonzero_weights
