"""Estimators that choose q, the ridge and alpha by cross-validation."""

import math
from dataclasses import field
from functools import partial
from itertools import islice
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.utils.metadata_routing import get_routing_for_object

from .. import _checks
from .._cross_validation import results
from .._cross_validation.candidates import Request
from .._cross_validation.choose import Winner, cross_validate
from .._cross_validation.folds import FoldMaker, held_out_losses
from .._cross_validation.splits import USUAL_FOLDS, Dealer, Scheme, draws_for, folds_for, splits_of
from .._dask.pairing import together
from .._help import documented
from .._progress import progress_bar
from .._solvers.path import checked_grid
from .._training.rows import Rows
from .._training.training import Ridge, Training
from .._types import public
from .base import LqEstimator, warnings_of, with_arguments
from .classifiers import HingeFamily, LogisticFamily
from .families import HuberFamily, PoissonFamily, SquaredFamily, TweedieFamily
from .glossary import CROSS_VALIDATED, FITTED_BY_FOLDS
from .scoring import Given, Scoring, requests_of
from .single import checked_size
from .survival import CoxFamily


@with_arguments
class CrossValidated(LqEstimator):
    """Chooses q, the ridge and alpha on folds, and then fits all rows with them."""

    q: Any = field(default=None, kw_only=False)
    ridge: Any = None
    ridges: Any = None
    alphas: Any = None
    n_alphas: int = 40
    n_nonzero: int | None = None
    max_features: int | None = None
    standardize: bool | str | None = None
    cv: Any = None
    random_state: Any = 0
    scoring: Any = None
    one_se: bool = False
    n_jobs: int | None = None

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, offset: Any = None, **params: Any
    ) -> Self:
        """Select the features and fit them. A fit that fails leaves the earlier model as it was.

        Parameters
        ----------
        X : matrix or DataFrame
            A row for each case. It may be sparse, or a Dask array or DataFrame.
        y : array
            The target.
        sample_weight : array, optional
            A weight for each row.
        groups : array, optional
            Rows that share a label stay in one fold.
        offset : array, optional
            A known part of each row's prediction, such as the logarithm of its exposure.
        **params
            Metadata that the scorer has requested.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight, groups, offset, params)

    def _fit(self, X: Any, y: Any, sample_weight: Any, groups: Any, offset: Any, params: Any, **more: Any) -> Self:
        if unknown := set(params) - set(requests_of(self.scoring).values()):
            raise TypeError(f"fit() got the argument {min(unknown)!r}, which the scorer has not requested")
        with self._fitting() as twin:
            X, y, sample_weight, offset, groups, *asked = together(
                X, y, sample_weight, offset, groups, *params.values()
            )
            rows = twin._read(X, y, sample_weight, offset, **more)
            metadata = dict(
                [*zip(params, asked, strict=True), *more.items()],
                sample_weight=sample_weight,
                groups=groups,
                offset=offset,
            )
            twin._choose(rows, groups, Given(X, y, metadata, None if rows.X is None else np.flatnonzero(rows.weight)))
        return self

    def get_metadata_routing(self) -> Any:
        routing = super().get_metadata_routing()
        wanted = get_routing_for_object(self.cv).split.requests.get("groups") if hasattr(self.cv, "split") else None
        for name, alias in {"groups": wanted, **dict.fromkeys(requests_of(self.scoring).values(), True)}.items():
            if name and alias and routing.fit.requests.get(name) is None:
                routing.fit.add_request(param=name, alias=alias)
        return routing

    @property
    def _states_objective(self) -> bool:
        return self.alphas is not None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "cv_results_" in state:  # As the first release stored it.
            table = dict(state["cv_results_"])
            ridge = np.full(len(table["q"]), state["ridge"] if isinstance(state["ridge"], float) else np.nan)
            state = {name: value for name, value in state.items() if name != "cv_results_"} | {"ridge_": state["ridge"]}
            folds = results.split_columns(table.pop("fold_scores"))
            state["_cv_table"] = table | {"ridge": ridge} | folds
        if "q_" in state and "standardize_" not in state:  # Earlier releases had no other scales to choose.
            state = state | {"standardize_": state["standardize"]}
        super().__setstate__(state)

    @property
    def cv_results_(self) -> dict[str, Any]:
        return results.Results(self._cv_table)

    def _score_name(self) -> str:
        if self.scoring is None:
            return f"score: minus {self._measure_name}".replace("minus minus ", "")
        return self.scoring if isinstance(self.scoring, str) else getattr(self.scoring, "__name__", "score")

    def _checked_standardize(self) -> bool | str:
        if self.standardize is not None:
            return super()._checked_standardize()
        # A stated alpha or ridge is meant for standardised columns.
        if self.alphas is None and self.ridge is None and self.ridges is None:
            return "auto"
        return True

    def _choose(self, given: Rows, groups: Any = None, raw: Given | None = None) -> None:
        """`raw` is what a scorer gets its rows from."""
        with progress_bar("cross-validation", 0, bool(self.verbose)) as bar:
            rows = self._screened(given.counted())
            training = self._training(rows, self._class_factors(rows), shares_columns=True)
            request = self._request(training, has_groups=groups is not None)
            dealer = Dealer(given, self._strata(given), groups)
            n_samples = min(training.evidence.n_samples, dealer.n_groups)
            scheme = self._scheme(dealer, n_samples)
            make_scorer = None
            if self.scoring is not None:
                make_scorer = partial(Scoring, check_scoring(self, self.scoring), self, raw, rows)
            make_fold = FoldMaker(training, rows.y if is_classifier(self) else None, rows.weight, make_scorer)
            winner = cross_validate(request, make_fold, scheme, n_samples, bar)
            self._keep_winner(winner, scheme)
            if training.least_scales.any() and isinstance(self.ridge_, float):
                # Without these, the alpha in the summary would stand for another objective.
                self._cv_summary.append(f"alpha goes with ridge={self.ridge_:.3g} and standardize='auto'")
        self._store(winner.models, rows, training, is_chosen=request.size is None)

    def _request(self, training: Training, has_groups: bool) -> Request:
        if self.alphas is not None and self.n_nonzero is not None:
            raise ValueError("give alphas or n_nonzero, not both")
        return Request(
            qs=None if self.q is None else [_checks.exponent(q) for q in _as_list("q", self.q)],
            ridges=self._stated_ridges(),
            alphas=None if self.alphas is None else checked_grid("alphas", self.alphas),
            n_alphas=_checks.integer("n_alphas", self.n_alphas),
            size=None if self.n_nonzero is None else checked_size(self.n_nonzero, self._structure()),
            largest=self._largest(training),
            one_se=bool(self.one_se),
            n_jobs=self.n_jobs,
            usual_ridge=self._default_ridge,
            checks_rows=self._counts_folds and not has_groups and self.alphas is None,
        )

    def _stated_ridges(self) -> list[Ridge] | None:
        if self.ridge is not None and self.ridges is not None:
            raise ValueError("give ridge or ridges, not both")
        if self.ridges is not None:
            values = _as_list("ridges", self.ridges)
            return _checks.weights("ridges", values, len(values), "candidate").tolist()
        if self.ridge is None:
            return None
        checked = self._checked_ridge(self.ridge)
        is_number = np.isscalar(self.ridge) and not isinstance(checked, str)
        return [float(checked[0]) if is_number else checked]

    def _largest(self, training: Training) -> int:
        structure = self._structure()
        if self.max_features is not None:
            return _checks.integer("max_features", self.max_features) + structure.n_forced
        if self.alphas is not None:  # A user's own grid is solved to its end.
            return structure.n_units
        return int(2 * training.evidence.n_samples) + structure.n_forced

    @property
    def _counts_folds(self) -> bool:
        return self.cv is None or isinstance(self.cv, Integral)

    def _scheme(self, dealer: Dealer, n_samples: float) -> Scheme:
        if not self._counts_folds:
            y = dealer.rows.y if dealer.strata is None else dealer.strata
            splits = list(splits_of(self.cv, dealer.rows, y, dealer.groups))
            return Scheme(splits, len(splits))
        n_parts = USUAL_FOLDS if self.cv is None else _checks.integer("cv", self.cv, least=2)
        n_draws = 1
        if self.alphas is None and self.n_nonzero is None and n_parts <= n_samples / 2:
            n_draws = draws_for(n_samples)
        n_splits = n_parts * n_draws
        # The score alone decides among a user's alphas, and other rules rest on its standard error.
        if self.cv is None and self.alphas is None and self.scoring is None and not self.one_se:
            n_splits = folds_for(n_samples * dealer.informative_share) * n_draws
        return Scheme(list(islice(dealer.folds(n_parts, n_draws, self.random_state), n_splits)), n_parts, n_draws)

    def _keep_winner(self, winner: Winner, scheme: Scheme) -> None:
        self.q_, ridge = winner.pair
        self.ridge_ = ridge if isinstance(ridge, float) else self.ridge
        self.standardize_ = self._checked_standardize()
        alphas = np.array([model.lam for model in winner.models])
        self.alpha_ = float(alphas[0]) if self.n_nonzero is None or len(alphas) == 1 else alphas
        self.best_score_ = float(winner.table["mean_score"][winner.place])
        self._cv_table = winner.table
        self._cv_summary = [f"cross-validated on {_describe_folds(winner, scheme)}: {self._describe_score(winner)}"]
        for number, why in winner.left_out.items():
            self._warnings.append(UserWarning(f"cross-validation fold {number} is left out: {why}"))
        self._warnings += warnings_of(list(winner.statuses), "in a cross-validation fold: ")

    def _describe_score(self, winner: Winner) -> str:
        error = winner.table["std_error"][winner.place]
        if self.scoring is None:
            null = held_out_losses(winner.folds, [fold.null_standing() for fold in winner.folds]).mean()
            text = f"{self._measure_name} {-self.best_score_:.4g} ± {error:.2g} ({null:.4g} with no features)"
        else:
            text = f"{self._score_name()} {self.best_score_:.4g} ± {error:.2g}"
        return f"accuracy {winner.accuracy:.4f}, {text}" if is_classifier(self) else text


def _describe_folds(winner: Winner, scheme: Scheme) -> str:
    count = math.ceil(len(winner.folds) / scheme.n_draws)
    if scheme.n_folds < scheme.n_parts:
        return f"{count} of {scheme.n_parts} folds"
    if scheme.n_draws > 1:
        return f"{_checks.counted(count, 'fold')}, drawn {scheme.n_draws} times"
    return _checks.counted(count, "fold")


def _as_list(name: str, given: Any) -> list[Any]:
    values = list(given) if np.ndim(given) == 1 else [given]
    if not values:
        raise ValueError(f"{name} must not be an empty list")
    return values


@documented(CROSS_VALIDATED, FITTED_BY_FOLDS)
@public
@with_arguments
class LqRegressionCV(SquaredFamily, CrossValidated):
    """The smallest `LqRegression` that predicts as well as any, found by cross-validation.

    Examples
    --------
    >>> import psnp_fast as pf
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> pf.LqRegressionCV(n_nonzero=2).fit(X, y).selected_features_.tolist()
    ['bmi', 's5']
    """


@documented(CROSS_VALIDATED, FITTED_BY_FOLDS)
@public
@with_arguments
class LqHuberRegressionCV(HuberFamily, CrossValidated):
    """The smallest `LqHuberRegression` that predicts as well as any, found by cross-validation.

    Attributes
    ----------
    scale_ : float
        The estimate of the noise's standard deviation.
    """


@documented(CROSS_VALIDATED, FITTED_BY_FOLDS)
@public
@with_arguments
class LqPoissonRegressionCV(PoissonFamily, CrossValidated):
    """The smallest `LqPoissonRegression` that predicts as well as any, found by cross-validation."""


@documented(CROSS_VALIDATED, FITTED_BY_FOLDS)
@public
@with_arguments
class LqCoxRegressionCV(CoxFamily, CrossValidated):
    """The smallest `LqCoxRegression` that predicts as well as any, found by cross-validation."""

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        offset: Any = None,
        strata: Any = None,
        **params: Any,
    ) -> Self:
        """Rows are compared only with those that share their label in `strata`."""
        return self._fit(X, y, sample_weight, groups, offset, params, strata=strata)


@documented(CROSS_VALIDATED, FITTED_BY_FOLDS)
@public
@with_arguments
class LqTweedieRegressionCV(TweedieFamily, CrossValidated):
    """The smallest `LqTweedieRegression` that predicts as well as any, found by cross-validation."""


@documented(CROSS_VALIDATED, FITTED_BY_FOLDS)
@public
@with_arguments
class LqLogisticRegressionCV(LogisticFamily, CrossValidated):
    """The smallest `LqLogisticRegression` that predicts as well as any, found by cross-validation.

    Attributes
    ----------
    classes_ : array
        The labels.
    """


@documented(CROSS_VALIDATED, FITTED_BY_FOLDS)
@public
@with_arguments
class LqSVCCV(HingeFamily, CrossValidated):
    """The smallest `LqSVC` that predicts as well as any, found by cross-validation.

    Attributes
    ----------
    classes_ : array
        The labels.
    """
