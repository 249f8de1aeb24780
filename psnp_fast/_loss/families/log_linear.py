"""Regression with a log link: Poisson's, and what it shares with Tweedie's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._utils import checks
from ..._utils.types import Floats, PerRow
from .. import targets
from ..row_sum import RowSum
from ..rowwise import Kind, RowLoss
from .base import Family, Observed


@dataclass(frozen=True, eq=False)
class LogLinearFamily(Family):
    """The mean is exp(z), and the variance grows as the mean to a power."""

    score_name = "deviance explained"
    default_ridge = "auto"
    largest_offset = 250.0
    is_estimated = True
    power = 1.0  # Poisson's. Tweedie's family makes it an option.

    def may_repeat(self, y: PerRow) -> bool:
        """Beside rates, weights are exposures."""
        return bool((y == np.floor(y)).all())

    def predict(self, z: PerRow) -> PerRow:
        return np.exp(np.minimum(z[:, 0], 700))

    def can_score(self, y: Floats) -> bool:
        return super().can_score(y) and bool(y.min() >= 0)

    def score(self, seen: Observed) -> float:
        """Return the share of deviance explained. The model without features keeps the offset."""
        from sklearn.metrics import mean_tweedie_deviance

        n_rows, power = len(seen.z), self.power
        y = checks.vector("y", seen.y, n_rows, "row")
        weight = checks.weights("sample_weight", 1.0 if seen.weight is None else seen.weight, n_rows, "row")
        offset = np.broadcast_to(seen.offset, seen.z.shape)[:, 0]
        exposure = np.exp(offset - offset.max())
        null = exposure * (weight * exposure ** (1 - power) @ y) / (weight @ exposure ** (2 - power))

        def deviance(mean: Floats) -> float:
            return float(mean_tweedie_deviance(y, np.maximum(mean, 1e-300), sample_weight=weight, power=power))

        left, whole = deviance(self.predict(seen.z)), deviance(null)
        return 1 - left / whole if whole else float(not left)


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
