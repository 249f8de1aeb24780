"""The regression losses as estimators, before it is said how alpha is chosen."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score
from sklearn.utils.validation import column_or_1d

from .. import _checks
from .._loss import targets
from .._loss.families import Cox, Huber, LeastSquares, LinearLoss, Poisson
from .._matrix.base import Matrix
from .._matrix.convert import is_partitioned
from .._types import Floats
from .base import LqEstimator, with_arguments
from .rows import Rows
from .survival import concordance, time_and_event
from .training import Training

# The median of |r| for a standard normal r.
NORMAL_MEDIAN = 0.6744897501960817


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


class Regressor(RegressorMixin, WithIntercept):
    def predict(self, X: Any, lazy: bool = False) -> Any:
        """With `lazy`, a Dask input gives a Dask array that is not yet computed."""
        z = self._predictions(X, lazy)
        return z[:, 0] if z.shape[1] == 1 else z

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

    def _losses(self, rows: Rows, weight: Any) -> list[LinearLoss]:
        return [LeastSquares(rows.matrix, rows.y, **self._keywords(weight))]


@with_arguments
class HuberFamily(Regressor):
    epsilon: float = 1.345

    _loss_name, _measure_name = "huber", "mean Huber loss"

    def _prepare(self, rows: Rows, weight: Any, prepare: Callable[[Sequence[LinearLoss]], Training]) -> Training:
        """The scale is that of the residuals of the default rule's model, which is refitted until it holds."""
        epsilon, matrix, keywords = (
            _checks.positive_number("epsilon", self.epsilon),
            rows.matrix,
            self._keywords(weight),
        )
        centre = float((weight * rows.y).sum()) * self.fit_intercept
        scale = first = _robust_scale(rows.y - centre, weight) or 1.0
        for step in range(40):
            training = prepare([Huber(matrix, rows.y, epsilon * scale, **keywords)])
            # Outliers drag the mean, so the first fit is of the centre alone.
            model = training.by_rule(0, 0.5, 0.0) if step else training.at_size(0, 0.5, 0.0, self._structure().n_forced)
            fitted = matrix.product(model.features, model.values.T)
            spare = max(1 - (len(model.features) + 1) / training.evidence.n_samples, 0.25)
            found = _robust_scale(rows.y - fitted[:, 0] - model.intercept[0], weight) / np.sqrt(spare)
            found = max(found, 1e-6 * first) if step else found or scale
            first = first if step else found
            if step and found > 0.9 * scale:
                break
            scale = found
        self.scale_ = float(scale)
        return training


def _robust_scale(residuals: Any, weight: Any) -> float:
    """The weighted median of |r|, as a normal standard deviation. A histogram finds it wherever the rows are."""
    sizes = abs(residuals)
    mean = float((weight * sizes).sum())
    if not mean:
        return 0.0
    edges = np.linspace(-48, 8, 56 * 32 + 1)
    logs = np.clip(np.log2(sizes / mean + 1e-300), edges[0], edges[-1])
    shares = np.cumsum(np.asarray(np.histogram(logs, edges, weights=weight)[0]))
    # If most residuals are exactly 0, the others say what an error is.
    half = 0.5 if shares[0] < 0.5 else (shares[0] + 1) / 2
    return float(mean * 2 ** edges[np.searchsorted(shares, half - 1e-9)] / NORMAL_MEDIAN)


class PoissonFamily(Regressor):
    _loss_name, _measure_name, _default_ridge = "poisson", "half the mean Poisson deviance", "auto"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def predict(self, X: Any, offset: Any = None, lazy: bool = False) -> Any:  # type: ignore[override]
        """The expected counts, for an exposure of 1 unless `offset` gives the logarithm of each row's."""
        z = super().predict(X, lazy)
        if offset is not None:
            z = z + (offset if lazy else _checks.vector("offset", offset, len(z), "row"))
        return np.exp(np.minimum(z, 700))

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the Poisson deviance that the model explains."""
        expected = np.maximum(self.predict(X, offset), 1e-300)
        return float(d2_tweedie_score(y, expected, sample_weight=sample_weight, power=1))

    def _losses(self, rows: Rows, weight: Any) -> list[LinearLoss]:
        return [Poisson(rows.matrix, rows.y, rows.offset, **self._keywords(weight))]


class CoxFamily(LqEstimator):
    _loss_name, _measure_name, _default_ridge = "cox", "minus the mean log partial likelihood", "auto"

    def predict(self, X: Any, lazy: bool = False) -> Floats:
        """The logarithm of each row's relative hazard: higher means an earlier event."""
        return self._predictions(X, lazy)[:, 0]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance: the share of comparable pairs in which the earlier event has the higher risk."""
        risk = self.predict(X)
        weight = _checks.weights("sample_weight", 1.0 if sample_weight is None else sample_weight, len(risk), "row")
        time, event = time_and_event(y, len(risk)).T
        return concordance(time, event, risk, weight)

    def _read_features(self, X: Any, reset: bool) -> tuple[Any, Matrix]:
        targets.refuse_partitioned_survival(X)
        return super()._read_features(X, reset)

    def _read_target(self, matrix: Matrix, y: Any, weight: Any) -> Any:
        return time_and_event(y, matrix.shape[0])

    def _losses(self, rows: Rows, weight: Any) -> list[LinearLoss]:
        return [Cox(rows.matrix, rows.y[:, 0], rows.y[:, 1], sample_weight=weight)]

    def _strata(self, rows: Rows) -> Any:
        return rows.y[:, 1]
