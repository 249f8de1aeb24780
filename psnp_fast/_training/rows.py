"""The rows that an estimator was given, and what their weights are worth."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._matrix.base import Matrix
from .._matrix.convert import as_matrix

WEIGHTINGS = ("auto", "repeats", "relative")
# Whole weights whose mean is over this are more likely a survey's than repeats, unless the rows are a table of counts.
MOST_REPEATS = 10


class Worth(NamedTuple):
    weight: Any  # sums to 1
    n_samples: float  # the independent rows that the weights are worth
    n_counted: float  # the rows that they stand for
    copies: Any  # the cases in each row


@dataclass(frozen=True)
class Rows:
    """Checked data. Vectors are kept where the matrix keeps its rows."""

    X: Any  # an array, CSR or CSC; or None if rows cannot be picked from it
    matrix: Matrix
    y: Any
    weight: Any
    offset: Any = None
    # "relative", "repeats", or "cases": repeats that are so many people or things, and may be split between folds.
    meaning: str = "repeats"
    suspects: dict[int, str] = field(default_factory=dict)  # columns that get a warning if they are selected
    pilot: Any = None  # the predictions of a first, robust fit

    def counted(self) -> "Rows":
        """Without the rows of weight 0, so that they cannot affect anything."""
        if self.X is None or self.weight.all():
            return self
        kept = np.flatnonzero(self.weight)
        X, offset = self.X[kept], None if self.offset is None else self.offset[kept]
        return replace(self, X=X, matrix=as_matrix("X", X), y=self.y[kept], weight=self.weight[kept], offset=offset)

    def understood(self, weighting: str, may_repeat: bool) -> "Rows":
        """With the meaning of the weights decided."""
        _checks.choice("weighting", weighting, WEIGHTINGS)
        weight, computed = self.weight, self.matrix.computed
        is_whole, total, count = computed((weight == np.floor(weight)).all(), weight.sum(), (weight > 0).sum())
        if is_whole and total == count:
            meaning = "repeats"
        elif weighting != "auto":
            meaning = "cases" if weighting == "repeats" and is_whole else weighting
        elif not (is_whole and may_repeat):
            meaning = "relative"
        elif self._is_table_of_counts():
            meaning = "cases"
        else:
            meaning = "repeats" if total <= MOST_REPEATS * count else "relative"
        return replace(self, meaning=meaning)

    def _is_table_of_counts(self) -> bool:
        """Whether the rows list each combination of X and a few outcomes, once or equally often."""
        if not self.matrix.is_local or self.y.ndim > 1 or (self.y % 1).any():
            return False
        n = self.matrix.shape[1]
        outcomes = np.unique(self.y, return_inverse=True)[1]
        if 2 * outcomes.max() >= len(outcomes) or n > len(outcomes) * 10:
            return False
        mixture = self.matrix.product(np.arange(n), np.random.default_rng(0).uniform(1, 2, (n, 1)))[:, 0]
        kinds = np.unique(np.round(mixture / (np.ptp(mixture) or 1), 11), return_inverse=True)[1]
        cells, repeats = np.unique(np.c_[kinds, outcomes], axis=0, return_counts=True)
        is_shared = np.bincount(cells[:, 0])[kinds] > 1
        is_even = np.mean(repeats == repeats.max()) > 0.5
        return bool(is_even and 2 * self.weight @ is_shared > self.weight.sum())

    def worth(self, factors: Any, weighting: str) -> Worth:
        """Of the weights times class factors.

        Uneven weights that are not repeats add no information, so they are worth less (Kish's formula). Class factors
        are never repeats, but they stand for as many rows as the same sample weights would.
        """
        both, computed = self.weight * factors, self.matrix.computed
        largest, is_whole = computed(self.weight.max(), (both == np.floor(both)).all())
        weight = both / float(largest)
        total, squares, repeated = computed(weight.sum(), (weight * weight).sum(), (weight * factors).sum())
        if not total > 0:
            raise ValueError("class_weight is zero for every class")
        repeats, counts = self.meaning != "relative", weighting == "repeats" or (weighting == "auto" and is_whole)
        worth = float(total**2 * largest / repeated if repeats else total**2 / squares)
        copies = np.maximum(self.weight, 1) if repeats and largest > 1 else 1.0
        return Worth(weight / float(total), worth, float(total * largest) if counts else worth, copies)
