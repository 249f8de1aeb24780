"""Estimators that fit one model: at a given alpha, of a given size, or by the default rule."""

from dataclasses import field
from functools import partial
from typing import Any, Self

import numpy as np

from .. import _checks
from .._dask.pairing import together
from .._help import documented
from .._progress import progress_bar
from .._solvers.session import Structure
from .._threads.jobs import run_jobs
from .._training.rows import Rows
from .._training.training import Model, Training
from .._types import public
from .base import LqEstimator, with_arguments
from .classifiers import HingeFamily, LogisticFamily
from .families import HuberFamily, PoissonFamily, SquaredFamily, TweedieFamily
from .glossary import FITTED, SINGLE
from .survival import CoxFamily


def checked_size(n_nonzero: Any, structure: Structure) -> int:
    size = _checks.integer("n_nonzero", n_nonzero, least=0)
    if not structure.n_forced <= size <= structure.n_units:
        most = "n_features=" if structure.groups is None else "the number of groups, "
        raise ValueError(
            f"n_nonzero must be from {structure.n_forced} (the forced features) to {most}{structure.n_units}, "
            f"got {size}"
        )
    return size


@with_arguments
class SingleFit(LqEstimator):
    """Fits at a stated alpha, at a stated size, or by the default rule."""

    q: float = field(default=0.5, kw_only=False)
    alpha: float | None = None
    n_nonzero: int | None = None
    ridge: Any = 0.0
    standardize: bool | str = True
    warm_start: bool = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Select the features and fit them. A fit that fails leaves the earlier model as it was.

        Parameters
        ----------
        X : matrix or DataFrame
            A row for each case. It may be sparse, or a Dask array or DataFrame.
        y : array
            The target.
        sample_weight : array, optional
            A weight for each row.
        offset : array, optional
            A known part of each row's prediction, such as the logarithm of its exposure.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight, offset)

    def _fit(self, *data: Any, **more: Any) -> Self:
        with self._fitting() as twin:
            twin._choose(twin._read(*together(*data), **more), self)
        return self

    @property
    def _states_objective(self) -> bool:
        return self.alpha is not None or self.n_nonzero is not None

    def _choose(self, rows: Rows, earlier: "SingleFit | None" = None) -> None:
        if self.alpha is not None and self.n_nonzero is not None:
            raise ValueError("give alpha or n_nonzero, not both")
        q, alpha = _checks.exponent(self.q), _checks.optional_positive("alpha", self.alpha)
        ridge = self._checked_ridge(self.ridge)
        size = None if self.n_nonzero is None else checked_size(self.n_nonzero, self._structure())
        with progress_bar("models", 1, bool(self.verbose)) as bar:
            rows = self._screened(rows.counted())
            training = self._training(rows, self._class_factors(rows))
            judge = None if self._states_objective else self._judge(rows)
            count, starts = len(training.functions), self._starts(earlier, training)
            bar.expect(count - 1)

            def fit_one(target: int) -> Model:
                if alpha is not None:
                    model = training.at_alpha(target, q, ridge, alpha, starts[target])
                elif size is not None:
                    model = training.at_size(target, q, ridge, size)
                else:
                    model = training.by_rule(target, q, ridge, judge)
                bar.advance(note=_checks.counted(len(model.features), "feature"))
                return model

            models = run_jobs([partial(fit_one, target) for target in range(count)], training.is_shareable)
        self.alpha_ = models[0].lam if count == 1 else np.array([model.lam for model in models])
        self._store(models, rows, training, is_chosen=not self._states_objective)

    def _starts(self, earlier: "SingleFit | None", training: Training) -> list[Any]:
        """For each target, the coefficients of a warm start, or None."""
        count, outputs = len(training.functions), training.loss._outputs
        is_fitted = earlier is not None and np.size(getattr(earlier, "intercept_", ())) == count * outputs
        if earlier is None or not (self.warm_start and is_fitted and earlier._meaning() == self._meaning()):
            return [None] * count
        return [earlier._sparse_coef()[target * outputs : (target + 1) * outputs] for target in range(count)]

    def _meaning(self) -> list[Any]:
        """What must be unchanged for old coefficients to mean the same."""
        names = ("n_features_in_", "feature_names_in_", "classes_")
        return [
            self._coding.levels,
            self._coding.gaps,
            *(np.asarray(getattr(self, name, None)).tolist() for name in names),
        ]


@documented(SINGLE, FITTED)
@public
@with_arguments
class LqRegression(SquaredFamily, SingleFit):
    """Sparse linear regression, with the loss `(y - z)**2 / 2` of the predictions z.

    The columns of a two-dimensional y share their features.

    Examples
    --------
    >>> import psnp_fast as pf
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> pf.LqRegression().fit(X, y).selected_features_.tolist()
    ['sex', 'bmi', 'bp', 's3', 's5']
    """


@documented(SINGLE, FITTED)
@public
@with_arguments
class LqHuberRegression(HuberFamily, SingleFit):
    """Sparse regression that outliers in y do not sway.

    Attributes
    ----------
    scale_ : float
        The estimate of the noise's standard deviation.
    """


@documented(SINGLE, FITTED)
@public
@with_arguments
class LqPoissonRegression(PoissonFamily, SingleFit):
    """Sparse regression for counts, whose logarithm it predicts linearly."""

    ridge: Any = "auto"


@documented(SINGLE, FITTED)
@public
@with_arguments
class LqCoxRegression(CoxFamily, SingleFit):
    """A sparse proportional hazards model, whose `coef_` is the logarithm of the hazard ratio.

    y has the columns time and event, or start, stop and event.
    """

    ridge: Any = "auto"

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None) -> Self:
        """Rows are compared only with those that share their label in `strata`."""
        return self._fit(X, y, sample_weight, offset, strata=strata)


@documented(SINGLE, FITTED)
@public
@with_arguments
class LqTweedieRegression(TweedieFamily, SingleFit):
    """Sparse regression for amounts, such as costs or claims, whose logarithm it predicts linearly."""

    ridge: Any = "auto"


@documented(SINGLE, FITTED)
@public
@with_arguments
class LqLogisticRegression(LogisticFamily, SingleFit):
    """Sparse logistic regression.

    Attributes
    ----------
    classes_ : array
        The labels.

    Examples
    --------
    >>> import psnp_fast as pf
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> print(pf.LqLogisticRegression(n_nonzero=3).fit(X, y).predict(X[17:21]))
    [0 0 1 1]
    """

    ridge: Any = "auto"


@documented(SINGLE, FITTED)
@public
@with_arguments
class LqSVC(HingeFamily, SingleFit):
    """A sparse linear support vector machine, with the loss `max(1 - y z, 0)**2 / 2` of the predictions z.

    Attributes
    ----------
    classes_ : array
        The labels.
    """

    ridge: Any = "auto"
