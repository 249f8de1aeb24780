"""The rows that an estimator was given, and what their weights are worth."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks
from .._matrix.base import Matrix
from .._matrix.convert import as_matrix

WEIGHTINGS = ("auto", "repeats", "relative")


@dataclass(frozen=True)
class Rows:
    """Checked data. Vectors are kept where the matrix keeps its rows."""

    X: Any  # an array, CSR or CSC; or None if rows cannot be picked from it
    matrix: Matrix
    y: Any
    weight: Any
    offset: Any = None

    def counted(self) -> "Rows":
        """Without the rows of weight 0, so that they cannot affect anything."""
        if self.X is None or self.weight.all():
            return self
        kept = self.only(np.flatnonzero(self.weight))
        return replace(kept, matrix=as_matrix("X", kept.X))

    def only(self, rows: Any) -> "Rows":
        """Everything but the matrix."""
        X, offset = (None if each is None else each[rows] for each in (self.X, self.offset))
        return Rows(X, self.matrix, self.y[rows], self.weight[rows], offset)

    def shares(self, factors: Any, weighting: str) -> tuple[Any, float, float]:
        """The weights times class factors, scaled to sum to 1; the rows that they are worth; and those they stand for.

        Uneven weights that are not repeats add no information, so they are worth less (Kish's formula). Class factors
        are never repeats, but they stand for as many rows as the same sample weights would.
        """
        _checks.choice("weighting", weighting, WEIGHTINGS)
        own, both, computed = self.weight, self.weight * factors, self.matrix.computed
        largest, *are_whole = computed(own.max(), *((each == np.floor(each)).all() for each in (own, both)))
        weight = both / float(largest)
        total, squares, repeated = computed(weight.sum(), (weight * weight).sum(), (weight * factors).sum())
        if not total > 0:
            raise ValueError("class_weight is zero for every class")
        repeats, counts = (weighting == "repeats" or (weighting == "auto" and each) for each in are_whole)
        worth = float(total**2 * largest / repeated if repeats else total**2 / squares)
        return weight / float(total), worth, float(total * largest) if counts else worth
