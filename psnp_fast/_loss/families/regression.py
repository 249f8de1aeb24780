"""The regressions: least squares of one or several targets, Huber's loss, and those with a log link."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._utils import checks
from ..._utils.types import Floats, Label, PerRow, as_label
from .. import targets
from ..rowwise import Kind, RowLoss, RowSum
from .base import Family, LearnedTarget, Observed, Squares, option


@dataclass(frozen=True, eq=False)
class SquaredFamily(Squares, Family):
    n_targets: int = 1
    target_names: Sequence[Label] | None = None

    name = "squared"
    measure = "half the mean squared error"
    takes_several_targets = True

    def read_target(self, matrix: Matrix, y: ArrayLike, weight: PerRow, strata: ArrayLike | None) -> LearnedTarget:
        n_targets = targets.count_outputs(y)
        if n_targets == 1:
            return super().read_target(matrix, y, weight, strata)
        names = checks.column_names(y)
        labels = None if names is None else [as_label(name) for name in names]
        learned = replace(self, n_targets=n_targets, target_names=labels)
        return LearnedTarget(learned, matrix.row_vector("y", y, n_targets))

    @property
    def n_outputs(self) -> int:
        return self.n_targets

    def target_scales(
        self, matrix: Matrix, y: PerRow, offset: PerRow | None, weight: PerRow, has_intercept: bool
    ) -> Floats | float:
        """The target with the largest unit would otherwise choose the features alone."""
        if self.n_targets == 1:
            return 1.0
        y = y if offset is None else y - offset
        if has_intercept:
            y = y - weight @ y
        (variances,) = matrix.computed(weight @ y**2)
        return np.sqrt(np.where(variances > 0, variances / (variances.mean() or 1.0), 1.0))

    def row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, has_intercept: bool) -> RowLoss:
        outputs = targets.count_outputs(y)
        return RowLoss(Kind.SQUARED, matrix.row_vector("b", y, outputs), weight, has_intercept, outputs)

    def output_labels(self) -> tuple[str, list[object]]:
        if self.n_targets == 1:
            return super().output_labels()
        return "target", list(range(self.n_targets) if self.target_names is None else self.target_names)

    def attributes(self) -> dict[str, object]:
        return {} if self.target_names is None else {"target_names_": np.array(self.target_names, object)}


@dataclass(frozen=True, eq=False)
class HuberFamily(Squares, Family):
    """
    Parameters
    ----------
    epsilon : float
        Residuals beyond this many times the noise's scale count linearly.

    Attributes
    ----------
    scale_ : float
        The estimate of the noise's standard deviation.
    """

    epsilon: float = option(1.345)
    scale: float = 1.0

    name = "huber"
    measure = "mean Huber loss"

    def row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, has_intercept: bool) -> RowLoss:
        delta = checks.positive_number("delta", self.epsilon * self.scale)
        return RowLoss(Kind.HUBER, matrix.row_vector("b", y), weight, has_intercept, delta=delta)

    def attributes(self) -> dict[str, object]:
        return {"scale_": self.scale}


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
