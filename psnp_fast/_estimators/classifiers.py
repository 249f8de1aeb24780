"""The classification losses as estimators, before it is said how alpha is chosen."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets

from .. import _checks
from .._families.losses import LinearLoss, Logistic, Multinomial, SquaredHinge
from .._matrix.base import Matrix
from .._training.rows import Rows
from .._training.training import Training
from .._types import Floats
from .base import with_arguments
from .families import WithIntercept, as_column, scored

# Balancing counts a smaller class as if it had this many rows.
FEW_ROWS = 10


def _by_rows(function: Callable[..., Any], scores: Any, *arguments: Any) -> Any:
    """Apply a function of each row's scores, lazily if they are."""
    if isinstance(scores, np.ndarray):
        return function(scores, *arguments)
    sample = function(np.zeros((1, scores.shape[1])), *arguments)
    shape = {"drop_axis": 1} if sample.ndim == 1 else {"chunks": (scores.chunks[0], sample.shape[1:])}
    return scores.map_blocks(lambda block: function(block, *arguments), meta=sample[:0], **shape)


def _labels(scores: Floats, classes: Any) -> Any:
    return classes[(scores[:, 0] > 0).astype(int) if scores.shape[1] == 1 else scores.argmax(axis=1)]


def _log_chances(scores: Floats, is_softmax: bool) -> Floats:
    if scores.shape[1] == 1:
        return log_expit(np.column_stack([-scores, scores]))
    return log_softmax(scores if is_softmax else log_expit(scores), axis=1)


def _numbers(labels: Any, classes: Any) -> Floats:
    """A label that only rows of weight 0 have gets any number."""
    return np.minimum(np.searchsorted(classes, labels), len(classes) - 1).astype(np.float64)


def _looked_up(numbers: Floats, table: Floats) -> Floats:
    return table[numbers.astype(np.intp)]


@with_arguments
class Classifier(ClassifierMixin, WithIntercept):
    """Inside a fit, y is each row's place in classes_."""

    class_weight: Any = None

    _default_ridge = "auto"

    def decision_function(self, X: Any, lazy: bool = False, *, offset: Any = None) -> Any:
        """The score of classes_[1] if there are two classes; else one column for each class."""
        scores = self._predictions(X, lazy, offset)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any, lazy: bool = False, *, offset: Any = None) -> Any:
        """With `lazy`, a Dask input gives a Dask array that is not yet computed."""
        return _by_rows(_labels, self._predictions(X, lazy, offset), self.classes_)

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of rows whose class is predicted."""
        X, y, sample_weight, offset = scored(X, y, sample_weight, offset)
        return float(accuracy_score(y, self.predict(X, offset=offset), sample_weight=sample_weight))

    def _n_outputs(self, y: Any) -> int:
        return len(self.classes_) if len(self.classes_) > 2 else 1

    def _subsample(self, rows: Rows, share: Any) -> tuple[Self, Rows]:
        twin, rows = super()._subsample(rows, share)
        present = rows.matrix.distinct(rows.y, rows.weight).astype(np.intp)
        if len(present) == len(self.classes_) or len(present) < 2 or rows.offset is not None:
            return twin, rows
        twin.classes_ = self.classes_[present]
        return twin, replace(rows, y=rows.matrix.map_rows(_numbers, rows.y, present))

    def _read_target(self, matrix: Matrix, y: Any, weight: Any) -> Any:
        labels = matrix.row_labels("y", as_column(y))
        try:
            self.classes_ = matrix.distinct(labels, weight)
        except TypeError:
            raise TypeError("y mixes labels that cannot be ordered, such as numbers and text; use one kind") from None
        if self.classes_.dtype.kind == "f":
            _checks.require_moderate("y", self.classes_)
        if self.classes_.dtype.kind not in "biuUmM":
            # Repeated, so that few classes do not look like a label for every row.
            check_classification_targets(np.tile(self.classes_, 3))
        if len(self.classes_) < 2:
            raise ValueError(f"y must have at least two classes of positive weight, got one class: {self.classes_[0]}")
        return matrix.map_rows(_numbers, labels, self.classes_)

    def _judge(self, rows: Rows) -> Training | None:
        """Class weights say which errors cost most, and would only blur the evidence."""
        return None if self.class_weight is None else self._training(rows, self._class_factors(rows) > 0)

    def _strata(self, rows: Rows) -> Any:
        return rows.y

    def _against_the_rest(self, loss: Callable[..., LinearLoss], rows: Rows, weight: Any) -> list[LinearLoss]:
        numbers = range(len(self.classes_) == 2, len(self.classes_))
        first = loss(rows.matrix, 1.0 * (rows.y == numbers[0]), **self._keywords(weight))
        # The others take the first one's matrix, which has been centred if it needs to be.
        matrix = first._function.matrix
        return [first, *(loss(matrix, 1.0 * (rows.y == each), **self._keywords(weight)) for each in numbers[1:])]

    def _class_factors(self, rows: Rows) -> Any:
        given, classes = self.class_weight, self.classes_
        if given is None:
            return 1.0
        if isinstance(given, str):
            _checks.choice("class_weight", given, ["balanced"])
            totals = np.array(rows.matrix.computed(*((rows.weight * (rows.y == k)).sum() for k in range(len(classes)))))
            least = 0.0
            if len(classes) > 2 and not self._states_objective:
                # A few rows that weigh as much as a whole class would bend every other class's model.
                least = min(FEW_ROWS * totals.sum() / rows.worth(1.0, self.weighting).n_samples, np.median(totals))
            each = np.divide(totals.mean(), np.maximum(totals, least), out=np.zeros(len(totals)), where=totals > 0)
        elif isinstance(given, Mapping):
            matches = np.array([[_is_label(key, label) for label in classes] for key in given]).reshape(
                -1, len(classes)
            )
            if not matches.any(axis=1).all() and not matches.any(axis=0).all():
                unknown = list(given)[int(np.argmin(matches.any(axis=1)))]
                raise ValueError(f"class_weight names {unknown!r}, which is not among the classes {classes.tolist()}")
            values = _checks.weights("class_weight", list(given.values()), len(given), "class")
            each = np.where(matches.any(axis=0), values @ matches, 1.0)
        else:
            raise TypeError(f"class_weight must be None, 'balanced' or a dict, got {given!r}")
        return rows.matrix.map_rows(_looked_up, rows.y, each)


def _is_label(key: Any, label: Any) -> bool:
    # scikit-learn reads the label "1" as the number 1 in class_weight, so both spellings work.
    return bool(key == label) or (isinstance(label, str) and isinstance(key, int) and str(key) == label)


@with_arguments
class LogisticFamily(Classifier):
    multi_class: str = "ovr"

    _loss_name, _measure_name = "logistic", "mean log loss"

    def predict_log_proba(self, X: Any, lazy: bool = False, *, offset: Any = None) -> Any:
        return _by_rows(_log_chances, self._predictions(X, lazy, offset), vars(self).get("_is_softmax", False))

    def predict_proba(self, X: Any, lazy: bool = False, *, offset: Any = None) -> Any:
        """One column for each of classes_: the softmax, or for "ovr" each against the rest, scaled to sum to 1."""
        return np.exp(self.predict_log_proba(X, lazy, offset=offset))

    def _losses(self, rows: Rows, weight: Any) -> list[LinearLoss]:
        kind = _checks.choice("multi_class", self.multi_class, ["ovr", "multinomial"])
        self._is_softmax = kind == "multinomial" and len(self.classes_) > 2
        if not self._is_softmax:
            return self._against_the_rest(Logistic, rows, weight)
        loss = Multinomial(rows.matrix, rows.y, **self._keywords(weight))
        if len(loss.classes) < len(self.classes_):
            raise ValueError("class_weight must not be zero for a class of a multinomial model; drop its rows instead")
        return [loss]


class HingeFamily(Classifier):
    _loss_name, _measure_name = "svm", "mean log loss of the scaled scores"

    def _losses(self, rows: Rows, weight: Any) -> list[LinearLoss]:
        return self._against_the_rest(SquaredHinge, rows, weight)
