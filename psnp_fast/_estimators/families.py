"""The regression losses as estimators, before it is said how alpha is chosen."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import mean_tweedie_deviance, r2_score
from sklearn.utils.validation import column_or_1d

from .. import _checks
from .._dask.pairing import together
from .._families import outliers
from .._families.losses import Huber, LeastSquares, LinearLoss, Poisson, Tweedie
from .._loss import targets
from .._matrix.base import Matrix
from .._matrix.convert import is_partitioned
from .._training.rows import Rows
from .._training.training import Training
from .._types import Floats
from .base import LqEstimator, with_arguments


@with_arguments
class WithIntercept(LqEstimator):
    fit_intercept: bool = True

    def _keywords(self, weight: Any) -> dict[str, Any]:
        return {"sample_weight": weight, "intercept": _checks.flag("fit_intercept", self.fit_intercept)}


def as_column(y: Any) -> Any:
    """scikit-learn's checks of a one-dimensional y, without a cast that would hide a missing value or a date."""
    if is_partitioned(y) or (getattr(y, "ndim", 0) == 1 and y.dtype.kind != "c"):
        return y
    column = column_or_1d(y, warn=True)
    return y if isinstance(y, list | tuple) and np.ndim(y) == 1 else column


def scored(X: Any, *others: Any) -> list[Any]:
    """The arguments of `score` in step, with all but X in memory."""
    X, *rest = together(X, *others)
    return [X, *(each.compute() if is_partitioned(each) else each for each in rest)]


class Regressor(RegressorMixin, WithIntercept):
    _score_title = "R^2"

    def predict(self, X: Any, lazy: bool = False, *, offset: Any = None) -> Any:
        """With `lazy`, a Dask input gives a Dask array that is not yet computed."""
        z = self._predictions(X, lazy, offset)
        return z[:, 0] if z.shape[1] == 1 else z

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """R^2: the share of the variance of y, less any offset, that the model explains."""
        X, y, sample_weight, offset = scored(X, y, sample_weight, offset)
        z = self._predictions(X, False, offset)
        known = self._offset_for(z, offset, warns=False)
        y = _checks.vector("y", y, len(z), "row", outputs=z.shape[1]).reshape(z.shape)
        return float(r2_score(y - known, z - known, sample_weight=sample_weight))

    def _read_target(self, matrix: Matrix, y: Any, weight: Any) -> Any:
        return matrix.row_vector("y", as_column(y))


class SquaredFamily(Regressor):
    _loss_name, _measure_name = "squared", "half the mean squared error"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _read_target(self, matrix: Matrix, y: Any, weight: Any) -> Any:
        outputs = targets.count_outputs(y)
        if outputs == 1:
            return super()._read_target(matrix, y, weight)
        if names := _checks.column_names(y):
            self.target_names_ = np.array(names, object)
        return matrix.row_vector("y", y, outputs)

    def _n_outputs(self, y: Any) -> int:
        return targets.count_outputs(y)

    def _losses(self, rows: Rows, weight: Any) -> list[LinearLoss]:
        scales: Any = 1.0
        if rows.y.ndim == 2 and not self._states_objective and self.bounds is None:
            # The target with the largest unit would otherwise choose the features alone.
            y = rows.y if rows.offset is None else rows.y - rows.offset
            (variances,) = rows.matrix.computed(weight @ (y - self.fit_intercept * (weight @ y)) ** 2)
            scales = np.sqrt(np.where(variances > 0, variances / (variances.mean() or 1.0), 1.0))
        loss = LeastSquares(rows.matrix, rows.y / scales, **self._keywords(weight))
        loss._target_scales = scales
        return [loss]


@with_arguments
class HuberFamily(Regressor):
    epsilon: float = 1.345

    _loss_name, _measure_name = "huber", "mean Huber loss"

    def _screened(self, rows: Rows) -> Rows:
        epsilon = _checks.positive_number("epsilon", self.epsilon)
        self.scale_, fitted, is_near = outliers.screened(rows, self.fit_intercept, self._training_at)
        rows = replace(outliers.clipped(rows, fitted, outliers.FAR * self.scale_ * max(epsilon, 1)), pilot=fitted)
        count = int(((rows.weight > 0) & ~is_near).sum())
        if not count or getattr(self, "alpha", None) or getattr(self, "alphas", None) is not None:
            return rows
        # Huber's loss bounds a row's pull, but many that pull one way would still move the fit.
        self._notes.append(f"{_checks.counted(count, 'outlier')} left out, over {outliers.GROSS:g} scales from the fit")
        return replace(rows, weight=rows.weight * is_near)

    def _beside(self, rows: Rows, z: Floats) -> Rows:
        return outliers.clipped(rows, z, outliers.FAR * self.scale_)

    def _judge(self, rows: Rows) -> Training:
        return self._training_at(outliers.clipped(rows, rows.pilot, outliers.CLIPPED * self.scale_), np.inf)

    def _training_at(self, rows: Rows, scale: float) -> Training:
        twin = copy.copy(self)
        twin.scale_ = scale
        return twin._training(rows)

    def _losses(self, rows: Rows, weight: Any) -> list[LinearLoss]:
        if self.scale_ == np.inf:
            return [LeastSquares(rows.matrix, rows.y, **self._keywords(weight))]
        return [Huber(rows.matrix, rows.y, self.epsilon * self.scale_, **self._keywords(weight))]


class LogLinear(Regressor):
    """The mean is exp(z), and the variance grows as the mean to a power."""

    _default_ridge, _score_title = "auto", "deviance explained"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def predict(self, X: Any, offset: Any = None, lazy: bool = False) -> Any:  # type: ignore[override]
        """The expected values. `offset` gives the logarithm of each row's exposure."""
        return np.exp(np.minimum(super().predict(X, lazy, offset=offset), 700))

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the deviance that the model explains. The model without features keeps the offset."""
        X, y, sample_weight, offset = scored(X, y, sample_weight, offset)
        z = self._predictions(X, False, offset)
        known = (self._offset_for(z, offset, warns=False) + 0 * z)[:, 0]
        return explained_deviance(
            _checks.vector("y", y, len(z), "row"), z[:, 0], known, sample_weight, getattr(self, "power", 1.0)
        )

    def _may_repeat(self, y: Any) -> bool:
        """Beside rates, weights are exposures."""
        return bool((y == np.floor(y)).all())


class PoissonFamily(LogLinear):
    _loss_name, _measure_name = "poisson", "half the mean Poisson deviance"

    def _losses(self, rows: Rows, weight: Any) -> list[LinearLoss]:
        return [Poisson(rows.matrix, rows.y, **self._keywords(weight))]


@with_arguments
class TweedieFamily(LogLinear):
    power: float = 1.5

    _loss_name, _measure_name = "tweedie", "half the mean Tweedie deviance"

    def _losses(self, rows: Rows, weight: Any) -> list[LinearLoss]:
        return [Tweedie(rows.matrix, rows.y, self.power, **self._keywords(weight))]


def explained_deviance(y: Floats, z: Floats, offset: Floats, sample_weight: Any, power: float) -> float:
    weight = _checks.weights("sample_weight", 1.0 if sample_weight is None else sample_weight, len(y), "row")
    exposure = np.exp(offset - offset.max())
    null = exposure * (weight * exposure ** (1 - power) @ y) / (weight @ exposure ** (2 - power))
    left, whole = (
        mean_tweedie_deviance(y, np.maximum(mean, 1e-300), sample_weight=weight, power=power)
        for mean in (np.exp(np.minimum(z, 700)), null)
    )
    return float(1 - left / whole) if whole else float(not left)
