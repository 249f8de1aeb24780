"""What all estimators share: reading X and y, storing a model, and predicting."""

import math
import warnings
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
import sklearn.exceptions
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from .. import _checks
from .._loss.rowwise import row_weights
from .._matrix.base import Matrix
from .._matrix.convert import as_matrix, is_operator, is_partitioned, kernel_dtype
from .._path import Model
from .._status import EXPLANATIONS, ConvergenceWarning, Status
from .._threads import thread_scope
from .._types import Floats, Indices
from .training import Family, Options, Training


class FitWarning(ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):
    """Filters on either library's ConvergenceWarning catch it."""


def warn_of(statuses: list[Status], where: str = "") -> None:
    for status in sorted(set(statuses) - {Status.CONVERGED}):
        warnings.warn(where + EXPLANATIONS[status], FitWarning, stacklevel=3)


@dataclass(frozen=True)
class Rows:
    """Checked data. X is an array or CSR or CSC, or else a Matrix, whose rows cannot be picked."""

    X: Any
    y: Any
    weight: Floats

    def only(self, rows: Indices) -> "Rows":
        if isinstance(self.X, Matrix):
            return Rows(self.X, self.y, self.weight * np.bincount(rows, minlength=len(self.weight)))
        return Rows(self.X[rows], self.y[rows], self.weight[rows])

    def counted(self) -> "Rows":
        """Without the rows of weight 0, so that they cannot affect anything."""
        if self.weight.all():
            return self
        as_matrix("X", self.X)  # SciPy's indexing trusts the structure.
        return self.only(np.flatnonzero(self.weight))


class LqEstimator(BaseEstimator):
    _family: Family
    n_threads: int | None
    n_features_in_: int

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def get_support(self, indices: bool = False) -> Any:
        """A mask of the selected features, or their positions. With several classes, those of any class."""
        check_is_fitted(self)
        mask = np.atleast_2d(self.coef_).any(axis=0)
        return np.flatnonzero(mask) if indices else mask

    @property
    def selected_features_(self) -> Any:
        """The names of the selected features: a DataFrame's column names, or else x0, x1 and so on."""
        chosen = self.get_support(indices=True)
        if hasattr(self, "feature_names_in_"):
            return self.feature_names_in_[chosen]
        return np.array([f"x{column}" for column in chosen], object)

    def _read_features(self, X: Any, reset: bool) -> Any:
        if isinstance(X, Matrix) or is_partitioned(X) or is_operator(X):
            return validate_data(self, as_matrix("X", X), reset=reset, skip_check_array=True)
        dtype = None if sp.issparse(X) else [np.float64, np.float32]
        X = validate_data(self, X, reset=reset, accept_sparse=True, dtype=dtype, ensure_all_finite=False)
        if sp.issparse(X) and X.format not in ("csr", "csc"):
            as_matrix("X", X)  # SciPy's converters trust the structure.
            return X.tocsr()
        return X

    def _read(self, X: Any, y: Any, sample_weight: Any) -> Rows:
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        X = self._read_features(X, reset=True)
        y = column_or_1d(np.asarray(y) if is_partitioned(y) else y, warn=True)
        if len(y) != X.shape[0]:
            raise ValueError(f"y must have one entry per row of X ({X.shape[0]}), got {len(y)}")
        weight = row_weights(sample_weight, len(y))
        return Rows(X, self._read_target(y, weight), weight)

    def _training(self, rows: Rows, n_threads: int | None) -> Training:
        options = Options(**{field.name: getattr(self, field.name) for field in fields(Options)})
        factors = self._class_factors(rows)
        weight = rows.weight * factors
        if not weight.any():
            raise ValueError("class_weight is zero for every class")
        # Integer weights count as repeats. Uneven class weights add no information, so they count for less.
        n_samples = max(rows.weight.sum(), np.count_nonzero(rows.weight))
        n_samples *= weight.sum() ** 2 / (rows.weight.sum() * (weight @ factors))
        with thread_scope(n_threads):
            return Training(
                as_matrix("X", rows.X), weight, float(n_samples), self._family, replace(options, n_threads=n_threads)
            )

    def _store(self, models: list[Model]) -> None:
        coef = np.zeros((len(models), self.n_features_in_))
        for row, model in zip(coef, models, strict=True):
            row[model.support] = model.values
        self._set_coefficients(coef, np.array([model.intercept for model in models]))
        self.n_iter_ = sum(model.n_iter for model in models)
        self.converged_ = all(model.status == Status.CONVERGED for model in models)

    def _predictions(self, X: Any) -> Floats:
        """One column for each fitted model."""
        support = self.get_support(indices=True)
        with thread_scope(self.n_threads):
            block = as_matrix("X", self._read_features(X, reset=False)).take(support)
            columns = [block.times(row[support]) for row in np.atleast_2d(self.coef_)]
        return np.column_stack(columns) + self.intercept_

    def _read_target(self, y: Any, weight: Floats) -> Any:
        raise NotImplementedError

    def _targets(self, y: Any) -> list[Floats]:
        raise NotImplementedError

    def _class_factors(self, rows: Rows) -> Floats:
        return np.ones(len(rows.weight))

    def _set_coefficients(self, coef: Floats, intercept: Floats) -> None:
        self.coef_: Any = coef
        self.intercept_: Any = intercept

    def _largest_model(self, rows: Rows) -> int:
        """The most features that the default rule considers."""
        return self.n_features_in_


class Regressor(RegressorMixin, LqEstimator):
    def predict(self, X: Any) -> Floats:
        return self._predictions(X)[:, 0]

    def _read_target(self, y: Any, weight: Floats) -> Floats:
        return _checks.vector("y", y, len(y), "row")

    def _targets(self, y: Floats) -> list[Floats]:
        return [y]

    def _set_coefficients(self, coef: Floats, intercept: Floats) -> None:
        self.coef_, self.intercept_ = coef[0], float(intercept[0])

    def _largest_model(self, rows: Rows) -> int:
        """Near as many features as distinct rows anything fits, and log(error) loses its meaning."""
        n, distinct = self.n_features_in_, int(np.count_nonzero(rows.weight))
        if not isinstance(rows.X, Matrix):
            mixture = np.random.default_rng(0).uniform(1, 2, n).astype(kernel_dtype(rows.X.dtype))
            fingerprints = rows.X @ mixture
            rounded = np.frexp(fingerprints)[0].astype(np.float32)
            distinct = len(np.unique(rounded + 1j * rows.y))
        return n if n < distinct - 1 else math.ceil(distinct / 2)


class Classifier(ClassifierMixin, LqEstimator):
    class_weight: Any

    def decision_function(self, X: Any) -> Floats:
        """The score of classes_[1] if there are two classes; else one column for each class."""
        scores = self._predictions(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Any:
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]

    def _read_target(self, y: Any, weight: Floats) -> Any:
        if y.dtype.kind == "f":
            _checks.require_moderate("y", y)
        check_classification_targets(y)
        self.classes_ = np.unique(y[weight > 0])
        if len(self.classes_) < 2:
            raise ValueError(f"y must have at least two classes of positive weight, got one class: {self.classes_[0]}")
        return y

    def _targets(self, y: Any) -> list[Floats]:
        labels = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        return [np.where(y == label, 1.0, -1.0) for label in labels]

    def _class_factors(self, rows: Rows) -> Floats:
        counted = rows.weight > 0
        labels, codes = np.unique(rows.y[counted], return_inverse=True)
        factors = np.ones(len(rows.y))
        if isinstance(self.class_weight, str):
            _checks.choice("class_weight", self.class_weight, ["balanced"])
            factors[counted] = 1 / np.bincount(codes, rows.weight[counted])[codes]
        elif isinstance(self.class_weight, dict):
            each = compute_class_weight(self.class_weight, classes=self.classes_, y=self.classes_)
            each = _checks.weights("class_weight", each, len(each), "class")
            factors[counted] = each[np.searchsorted(self.classes_, labels)][codes]
        elif self.class_weight is not None:
            raise TypeError(f"class_weight must be None, 'balanced' or a dict, got {self.class_weight!r}")
        return factors
