"""What Poisson and Tweedie regression share."""

from dataclasses import dataclass

import numpy as np

from ..._utils import checks
from ..._utils.types import Floats, PerRow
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
