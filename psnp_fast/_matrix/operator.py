"""A matrix known only by its products: SciPy's LinearOperator, PyLops, or anything with both."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._types import Floats, Indices
from .base import Block

PROBES = 32


class OperatorMatrix(Block):
    """Taking columns only notes which they are; no entry is ever stored."""

    has_entries = False

    def __init__(self, name: str, operator: Any) -> None:
        _checks.require_real(name, np.dtype(getattr(operator, "dtype", None)))
        self.name, self.operator = name, operator
        self.shape = self.full_shape = (int(operator.shape[0]), int(operator.shape[1]))
        self.columns: Indices | slice = slice(None)
        self.squares, self.means = self._column_statistics()
        _checks.require_moderate(name, self.times(np.ones(self.shape[1])))

    def take(self, columns: Indices) -> "OperatorMatrix":
        twin = copy.copy(self)
        twin.columns = columns if isinstance(self.columns, slice) else self.columns[columns]
        twin.shape = (self.shape[0], len(columns))
        return twin

    def times(self, v: Floats) -> Floats:
        x = np.zeros(self.full_shape[1])
        x[self.columns] = v
        return self._checked(self.operator.matvec(x), self.shape[0])

    def transpose_times(self, u: Floats) -> Floats:
        return self._checked(self.operator.rmatvec(u.copy()), self.full_shape[1])[self.columns]

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        """The sums with h are estimates, which take h to be even across the rows."""
        sums, means, total = [self.transpose_times(u)], self.means[self.columns], float(h.sum())
        if channels > 1:
            sums += [total * (self.squares[self.columns] + means**2), total * means]
        return sums[:channels]

    def gram(self, h: Floats, columns: Indices) -> Floats:
        out = np.empty((self.shape[1], len(columns)))
        for place in range(len(columns)):
            column = self.take(columns[place : place + 1]).times(np.ones(1))
            out[:, place] = self.transpose_times(h * column)
        return out

    def _checked(self, product: Any, length: int) -> Floats:
        array = _checks.real_array(f"a product with {self.name}", product)
        if array.size != length:
            raise ValueError(f"a product with {self.name} has {array.size} entries, not {length}")
        return np.array(array, np.float64).reshape(length)

    def _column_statistics(self) -> tuple[Floats, Floats]:
        """Each column's variance, estimated from products with seeded random signs, and its mean."""
        m, rng = self.shape[0], np.random.default_rng(0)
        try:
            means = self.transpose_times(np.full(m, 1 / m))
        except NotImplementedError:
            raise TypeError(f"{self.name} must define rmatvec, the product with its transpose") from None
        _checks.require_moderate(self.name, means)
        squares = np.zeros(self.shape[1])
        for _ in range(PROBES):
            probe = rng.choice([-1.0, 1.0], m)
            squares += self.transpose_times(probe - probe.mean()) ** 2 / (PROBES * m)
        # Shrink the logarithms toward their mean by the share of their spread that is sampling noise.
        felt = squares > 1e-24 * means**2
        if np.count_nonzero(felt) > 1:
            logs, noise = np.log(squares[felt]), 2 / (PROBES - 1)
            trust = max(0.0, 1 - 1.2 * noise / max(float(logs.var()), noise))
            squares[felt] = np.exp(logs.mean() + 1 / PROBES + trust * (logs - logs.mean()))
        return squares, means
