"""Estimators that fit one model: at a given alpha, of a given size, or by extended BIC."""

from functools import partial
from typing import Any, Self

import numpy as np

from .. import _checks
from .._progress import ProgressBar
from .._solve import MAX_ITER
from .._types import public
from .base import LqEstimator, warn_of
from .families import HingeFamily, LogisticFamily, SquaredFamily


class SingleFit(LqEstimator):
    """Minimises mean loss + alpha sum(penalty_weight |s w|^q) + ridge sum((s w)^2) / 2 over w.

    s is each column's standard deviation if `standardize`, else 1. `coef_` is in the units of X.

    q               in [0, 1); 0 counts non-zeros
    alpha           the penalty's strength, or
    n_nonzero       the exact number of features (for each class). With neither, extended BIC chooses
    ridge           a number, one per column, or "auto": 0.001 on standardised columns
    penalty_weight  one per column: 0 forces a feature in, inf keeps it out
    warm_start      with `alpha`, start from the last fit if its features and classes match
    class_weight    classifiers only: None, "balanced" or a dict
    verbose         show a progress bar
    positive, search, tol, max_iter and n_threads are as in `solve`.

    Fitted: coef_, intercept_, alpha_, selected_features_, n_iter_, converged_, and classes_.
    """

    def __init__(
        self,
        q: float = 0.5,
        *,
        alpha: float | None = None,
        n_nonzero: int | None = None,
        ridge: Any = 0.0,
        fit_intercept: bool = True,
        standardize: bool = True,
        penalty_weight: Any = None,
        positive: bool = False,
        warm_start: bool = False,
        search: str = "fast",
        tol: float | None = None,
        max_iter: int = MAX_ITER,
        n_threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.q, self.alpha, self.n_nonzero, self.ridge = q, alpha, n_nonzero, ridge
        self.fit_intercept, self.standardize = fit_intercept, standardize
        self.penalty_weight, self.positive, self.warm_start = penalty_weight, positive, warm_start
        self.search, self.tol, self.max_iter = search, tol, max_iter
        self.n_threads, self.verbose = n_threads, verbose

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        if self.alpha is not None and self.n_nonzero is not None:
            raise ValueError("give alpha or n_nonzero, not both")
        alpha, before = _checks.optional_positive("alpha", self.alpha), self._layout()
        rows = self._read(X, y, sample_weight).counted()
        training, targets = self._training(rows, self.n_threads), self._targets(rows.y)
        if alpha is not None:
            warm = self.warm_start and hasattr(self, "coef_") and before == self._layout()
            starts = list(np.atleast_2d(self.coef_)) if warm else [None] * len(targets)
            jobs = [partial(training.at_alpha, t, self.q, alpha, x0) for t, x0 in zip(targets, starts, strict=True)]
        elif self.n_nonzero is not None:
            size, forced = _checks.integer("n_nonzero", self.n_nonzero, least=0), np.sum(training.weights == 0)
            if not forced <= size <= self.n_features_in_:
                raise ValueError(
                    f"n_nonzero must be from {forced} (the forced features) to "
                    f"n_features={self.n_features_in_}, got {size}"
                )
            jobs = [partial(training.at_size, target, self.q, size) for target in targets]
        else:
            largest, shown = self._largest_model(rows), self.verbose and len(targets) == 1
            jobs = [partial(training.by_criterion, target, self.q, largest, shown) for target in targets]
        models = []
        # One path shows a bar of its own.
        has_path = alpha is None and self.n_nonzero is None
        with ProgressBar("models", len(jobs), bool(self.verbose) and (len(jobs) > 1 or not has_path)) as bar:
            for job in jobs:
                models.append(job())
                bar.update(len(models))
        self._store(models)
        self.alpha_ = models[0].lam if len(models) == 1 else np.array([model.lam for model in models])
        warn_of([model.status for model in models])
        return self

    def _layout(self) -> list[Any]:
        """What must be unchanged for old coefficients to mean the same."""
        names = ("n_features_in_", "feature_names_in_", "classes_")
        return [np.asarray(getattr(self, name, None)).tolist() for name in names]


class SingleClassifier(SingleFit):
    def __init__(
        self,
        q: float = 0.5,
        *,
        alpha: float | None = None,
        n_nonzero: int | None = None,
        ridge: Any = "auto",
        fit_intercept: bool = True,
        standardize: bool = True,
        class_weight: Any = None,
        penalty_weight: Any = None,
        positive: bool = False,
        warm_start: bool = False,
        search: str = "fast",
        tol: float | None = None,
        max_iter: int = MAX_ITER,
        n_threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.class_weight = class_weight
        super().__init__(
            q, alpha=alpha, n_nonzero=n_nonzero, ridge=ridge, fit_intercept=fit_intercept,
            standardize=standardize, penalty_weight=penalty_weight, positive=positive, warm_start=warm_start,
            search=search, tol=tol, max_iter=max_iter, n_threads=n_threads, verbose=verbose,
        )  # fmt: skip


@public
class LqRegression(SquaredFamily, SingleFit):
    __doc__ = f"Sparse linear regression, with the loss (y - z)^2 / 2.\n\n    {SingleFit.__doc__}"


@public
class LqLogisticRegression(LogisticFamily, SingleClassifier):
    __doc__ = f"Sparse logistic regression; each class against the rest.\n\n    {SingleFit.__doc__}"


@public
class LqSVC(HingeFamily, SingleClassifier):
    __doc__ = f"A sparse linear SVM, with the loss max(1 - y z, 0)^2 / 2.\n\n    {SingleFit.__doc__}"
