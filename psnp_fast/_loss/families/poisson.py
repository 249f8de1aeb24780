"""Poisson regression with a log link."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._utils.types import Floats, PerRow
from .. import targets
from ..row_sum import RowSum
from ..rowwise import Kind, RowLoss
from .log_linear import LogLinearFamily


@dataclass(frozen=True, eq=False)
class PoissonFamily(LogLinearFamily):
    name = "poisson"
    measure = "half the mean Poisson deviance"

    def row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, has_intercept: bool) -> RowLoss:
        _, logs = targets.nonnegative(matrix, y, weight, has_intercept)
        return RowLoss(Kind.POISSON, logs, weight, has_intercept)

    def loss_size(self, rows: RowLoss) -> float:
        """Return 1 for counts, and less for rates that are all far smaller, such as events for each second."""
        counts = np.exp(rows.target)
        least = float(np.where((counts > 0) & (rows.weight > 0), counts, 1.0).min())
        return min(max(least, float((rows.weight * counts).sum())), 1.0)

    def least_dispersion(self, function: RowSum, at_null: float, copies: PerRow | float) -> float:
        """Counts may vary more than Poisson's law says, but are not trusted to vary less.

        So it is what one event adds to a row's weighted count, whatever unit the counts are in.
        """
        counts = function.rows.weight * np.exp(function.rows.target) / copies
        step = min(function.matrix.per_block(_least_step, counts))
        return max(step, super().least_dispersion(function, at_null, copies))


def _least_step(counts: Floats) -> float:
    values = np.unique(np.r_[0, counts[counts > 0][:10_000]])
    steps = np.diff(values)
    return float(steps[steps > 1e-6 * values[1:]].min(initial=np.inf))
