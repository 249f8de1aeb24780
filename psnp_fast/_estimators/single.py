"""Estimators that fit one model: at a given alpha, of a given size, or by the default rule."""

from dataclasses import field
from functools import partial
from typing import Any, Self

import numpy as np

from .. import _checks
from .._matrix.pairing import together
from .._progress import progress_bar
from .._solvers.session import Structure
from .._threads.jobs import run_jobs
from .._types import public
from .base import LqEstimator, with_arguments
from .classifiers import HingeFamily, LogisticFamily
from .families import HuberFamily, PoissonFamily, SquaredFamily, TweedieFamily
from .rows import Rows
from .survival import CoxFamily
from .training import Model, Training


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
    """Minimises mean loss + alpha sum(penalty_weight |s w|^q) + ridge sum((s w)^2) / 2 over w.

    s is each column's standard deviation if `standardize`, else 1. `coef_` is in the units of X.

    q               in [0, 1); 0 counts non-zeros
    alpha           the penalty's strength, or
    n_nonzero       the exact number of features, or of groups. With neither, the default rule keeps the features that
                    the data give evidence for, which may be none
    ridge           a number, one per column, or "auto": 0.16 / rows on standardised columns
    penalty_weight  one per column: 0 forces a feature in, inf keeps it out
    feature_groups  a label per column; columns that share one enter or leave together. A DataFrame's text and
                    categorical columns become groups of indicators by themselves
    weighting       what `sample_weight` means: "repeats" of a row, or "relative" importance, as in a survey, whose
                    scale does not matter. "auto" takes small whole numbers, and a table of counts, for repeats
    missing         "auto" fills a DataFrame's gaps and refuses NaN in an array; "fill" and "error" treat both alike
    bounds          (lower, upper), each a number or one per column, or {name: (lower, upper)}; in the units of coef_
    warm_start      with `alpha`, start from the last fit if its features and classes match
    class_weight    classifiers only: None, "balanced" or a dict
    verbose         show a progress bar
    positive, search, tol, max_iter and n_threads are as in `solve`. Anything per column may be a dict or a Series,
    which goes by name.

    Fitted: coef_, intercept_, alpha_, selected_features_, n_iter_, converged_, classes_, and by the default rule path_.
    """

    q: float = field(default=0.5, kw_only=False)
    alpha: float | None = None
    n_nonzero: int | None = None
    ridge: Any = 0.0
    warm_start: bool = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """`offset` is a known part of each row's z, such as the logarithm of its exposure."""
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


@public
@with_arguments
class LqRegression(SquaredFamily, SingleFit):
    __doc__ = f"""Sparse linear regression, with the loss (y - z)^2 / 2.

    The columns of a two-dimensional y share their features. {SingleFit.__doc__}"""


@public
@with_arguments
class LqHuberRegression(HuberFamily, SingleFit):
    __doc__ = f"""Sparse regression that outliers in y do not sway.

    Residuals beyond `epsilon` times the noise's scale, which is fitted as scale_, count linearly.

    {SingleFit.__doc__}"""


@public
@with_arguments
class LqPoissonRegression(PoissonFamily, SingleFit):
    __doc__ = f"Sparse regression for counts, whose mean is exp(z).\n\n    {SingleFit.__doc__}"

    ridge: Any = "auto"


@public
@with_arguments
class LqCoxRegression(CoxFamily, SingleFit):
    __doc__ = f"""A sparse proportional hazards model. y has the columns time and event; coef_ is the log hazard ratio.

    {SingleFit.__doc__}"""

    ridge: Any = "auto"

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None) -> Self:
        """Rows are compared only with those that share their label in `strata`."""
        return self._fit(X, y, sample_weight, offset, strata=strata)


@public
@with_arguments
class LqTweedieRegression(TweedieFamily, SingleFit):
    __doc__ = f"Sparse regression for amounts.\n\n    {SingleFit.__doc__}"

    ridge: Any = "auto"


@public
@with_arguments
class LqLogisticRegression(LogisticFamily, SingleFit):
    __doc__ = f"""Sparse logistic regression.

    With several classes, multi_class="ovr" fits each against the rest, with features of its own, and "multinomial"
    fits one softmax whose classes share their features. {SingleFit.__doc__}"""

    ridge: Any = "auto"


@public
@with_arguments
class LqSVC(HingeFamily, SingleFit):
    __doc__ = f"A sparse linear SVM, with the loss max(1 - y z, 0)^2 / 2.\n\n    {SingleFit.__doc__}"

    ridge: Any = "auto"
