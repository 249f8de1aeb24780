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

    def shares(self, factors: Any, weighting: str) -> tuple[Any, float]:
        """The weights times class factors, scaled to sum to 1, and how many rows of equal weight they are worth.

        Uneven weights that are not repeats add no information, so they count for less (Kish's formula).
        """
        _checks.choice("weighting", weighting, WEIGHTINGS)
        own, computed = self.weight, self.matrix.computed
        largest, is_whole = computed(own.max(), (own == np.floor(own)).all())
        unit = own / float(largest)
        weight = unit * factors
        total, squares, repeated = computed(weight.sum(), (weight * weight).sum(), (weight * factors).sum())
        if not total > 0:
            raise ValueError("class_weight is zero for every class")
        repeats = weighting == "repeats" or (weighting == "auto" and is_whole)
        return weight / float(total), float(total**2 * largest / repeated if repeats else total**2 / squares)
