"""Some rows of a matrix that cannot be sliced, such as an operator or a Dask array."""

from collections.abc import Sequence

import numpy as np

from .._types import Floats, Indices
from .base import Block, Matrix


class RowSubset(Block):
    has_entries = False

    def __init__(self, whole: Matrix, rows: Indices) -> None:
        self.whole, self.rows, self.shape = whole, rows, (len(rows), whole.shape[1])

    def take(self, columns: Indices) -> "RowSubset":
        return RowSubset(self.whole.take(columns), self.rows)

    def times(self, v: Floats) -> Floats:
        return self.whole.take(np.arange(len(v))).times(v)[self.rows]

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        return self.whole.column_sums(self._spread(u), self._spread(h), channels)

    def gram(self, h: Floats, columns: Indices) -> Floats:
        return self.whole.take(np.arange(self.shape[1])).gram(self._spread(h), columns)

    def _spread(self, values: Floats) -> Floats:
        return np.bincount(self.rows, values, self.whole.shape[0]).astype(np.float64)
