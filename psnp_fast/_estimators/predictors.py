"""The methods of a fitted estimator, in scikit-learn's terms. What they compute is the family's business."""

from dataclasses import field
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags

from .._loss.families import CoxFamily, LogisticFamily
from .._loss.families.base import Observed
from .._loss.families.classes import in_order_of
from .._matrix.cluster import in_memory, together
from .._matrix.missing import refuse_missing_targets
from .._preprocessing.spelling import places_among
from .._utils import checks
from .._utils.types import Floats, Labels, PerRow
from .base import LqEstimator, with_arguments
from .record import offset_for

Offset = ArrayLike | None
# A NumPy array or, with `lazy`, one of Dask, which is optional.
MaybeLazy = Any


def _in_step(X: object, y: object, *others: Any) -> list[Any]:
    """Return the arguments of `score` with their rows paired, and all but X in memory."""
    checks.require_array_like("y", y)
    X, *paired = together(X, y, *others)
    return [X, *map(in_memory, paired)]


class Predictor(LqEstimator):
    def _predict(self, X: object, lazy: bool, offset: Offset) -> PerRow:
        record = self._fitted_record()
        return record.family.predict(self._linear(record, X, lazy, offset))

    def _score(
        self, X: object, y: ArrayLike, sample_weight: ArrayLike | None, offset: Offset, strata: ArrayLike | None = None
    ) -> float:
        record = self._fitted_record()
        X, y, sample_weight, offset = _in_step(X, y, sample_weight, offset)
        refuse_missing_targets(y, record.encoder.missing, sample_weight)
        z = self._linear(record, X, False, offset)
        return record.family.score(Observed(y, z, offset_for(record, z, offset), sample_weight, strata))


@with_arguments
class WithIntercept(Predictor):
    fit_intercept: bool = True

    @property
    def _has_intercept(self) -> bool:
        return checks.flag("fit_intercept", self.fit_intercept)


class Regressor(RegressorMixin, WithIntercept):
    def predict(self, X: object, lazy: bool = False, *, offset: Offset = None) -> MaybeLazy:
        """With `lazy`, a Dask input gives a Dask array that is not yet computed."""
        return self._predict(X, lazy, offset)

    def score(self, X: object, y: ArrayLike, sample_weight: ArrayLike | None = None, offset: Offset = None) -> float:
        """R^2: the share of the variance of y, less any offset, that the model explains."""
        return self._score(X, y, sample_weight, offset)


class LogLinearRegressor(RegressorMixin, WithIntercept):
    def predict(self, X: object, offset: Offset = None, lazy: bool = False) -> MaybeLazy:
        """The expected values. `offset` gives the logarithm of each row's exposure."""
        return self._predict(X, lazy, offset)

    def score(self, X: object, y: ArrayLike, sample_weight: ArrayLike | None = None, offset: Offset = None) -> float:
        """The share of the deviance that the model explains. The model without features keeps the offset."""
        return self._score(X, y, sample_weight, offset)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


@with_arguments
class Classifier(ClassifierMixin, WithIntercept):
    class_weight: Any = None

    if TYPE_CHECKING:
        classes_: Labels = field(init=False)

    def decision_function(self, X: object, lazy: bool = False, *, offset: Offset = None) -> MaybeLazy:
        """The score of classes_[1] if there are two classes; else one column for each class or label."""
        z = self._linear(self._fitted_record(), X, lazy, offset)
        return z[:, 0] if z.shape[1] == 1 else z

    def predict(self, X: object, lazy: bool = False, *, offset: Offset = None) -> MaybeLazy:
        """With `lazy`, a Dask input gives a Dask array that is not yet computed."""
        return self._predict(X, lazy, offset)

    def score(self, X: object, y: ArrayLike, sample_weight: ArrayLike | None = None, offset: Offset = None) -> float:
        """The share of rows whose class is predicted, or all of whose labels are."""
        X, y, sample_weight, offset = _in_step(X, y, sample_weight, offset)
        record = self._fitted_record()
        refuse_missing_targets(y, record.encoder.missing, sample_weight)
        if record.family.is_multilabel:
            y = in_order_of(self.classes_, y)
        # Through `predict`, to which a subclass may have given a threshold of its own.
        return float(accuracy_score(y, self.predict(X, offset=offset), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = getattr(self, "multi_class", "ovr") == "ovr"
        return tags


class ProbabilisticClassifier(Classifier):
    def predict_log_proba(self, X: object, lazy: bool = False, *, offset: Offset = None) -> MaybeLazy:
        record = self._fitted_record()
        return cast(LogisticFamily, record.family).log_probabilities(self._linear(record, X, lazy, offset))

    def predict_proba(self, X: object, lazy: bool = False, *, offset: Offset = None) -> MaybeLazy:
        """One column for each of classes_: the softmax, or the one-vs-rest probabilities, scaled to sum to 1.

        Labels, of which a row may have several, each have a probability of their own.
        """
        return np.exp(self.predict_log_proba(X, lazy, offset=offset))


class SurvivalModel(Predictor):
    def predict(self, X: object, lazy: bool = False, *, offset: Offset = None) -> MaybeLazy:
        """The logarithm of each row's relative hazard: higher means an earlier event."""
        return self._predict(X, lazy, offset)

    def predict_survival(
        self, X: object, times: ArrayLike, *, strata: ArrayLike | None = None, offset: Offset = None
    ) -> Floats:
        """Each row's probability of no event up to each time, if its columns stay as they are: (rows, times)."""
        record = self._fitted_record()
        return cast(CoxFamily, record.family).survival(
            self._linear(record, X, False, offset), times, strata, places_among
        )

    def score(
        self,
        X: object,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: Offset = None,
        strata: ArrayLike | None = None,
    ) -> float:
        """Harrell's concordance: the share of comparable pairs in which the earlier event has the higher risk."""
        return self._score(X, y, sample_weight, offset, strata)
