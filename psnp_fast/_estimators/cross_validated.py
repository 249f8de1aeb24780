"""Choosing q, the ridge and alpha by cross-validation."""

import math
from dataclasses import field, replace
from functools import partial
from itertools import islice
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import check_scoring
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

from .._selection.cv.candidates import Request
from .._selection.cv.cross_validate import Winner, cross_validate
from .._selection.cv.folds import FoldMaker, held_out_losses
from .._selection.cv.splits import Dealer, Scheme, draws_for, folds_for, splits_of
from .._selection.training import Ridge, Training
from .._solver.path import checked_grid
from .._utils import checks, tuning
from .._utils.progress import progress_bar
from .._utils.status import Status
from .base import LqEstimator, with_arguments
from .outcome import Outcome, outcome_of, warnings_of
from .scoring import Scoring, requests_of
from .structure import checked_ridge, checked_size
from .task import Given, Statement, Task


@with_arguments
class CrossValidated(LqEstimator):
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
        self,
        X: object,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        **params: object,
    ) -> Self:
        """Select the features and fit them. A fit that fails leaves the earlier model as it was.

        Parameters
        ----------
        X : matrix or DataFrame
            A row for each case. It may be sparse, on disk, Dask's, or what `load_bed` and `hstack` give.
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
        return self._fit(Given(X, y, sample_weight, offset, groups, requested=self._checked_requests(params)))

    def _checked_requests(self, params: dict[str, object]) -> dict[str, object]:
        if unknown := set(params) - set(requests_of(self.scoring).values()):
            raise TypeError(f"fit() got the argument {min(unknown)!r}, which the scorer has not requested")
        return params

    def get_metadata_routing(self) -> MetadataRequest:
        """`fit` asks for whatever its splitter and its scorer ask for."""
        routing = super().get_metadata_routing()
        wanted = {name: True for name in requests_of(self.scoring).values() if name}
        if hasattr(self.cv, "split"):
            wanted["groups"] = get_routing_for_object(self.cv).split.requests.get("groups")
        for name, alias in wanted.items():
            if alias and routing.fit.requests.get(name) is None:
                routing.fit.add_request(param=name, alias=alias)
        return routing

    @property
    def _statement(self) -> Statement:
        return Statement(has_alpha=self.alphas is not None)

    def _score_name(self) -> str:
        if self.scoring is None:
            measure = self._fitted_record().family.describe_measure()
            negated = measure.removeprefix("minus ") if measure.startswith("minus ") else f"minus {measure}"
            return f"score: {negated}"
        return self.scoring if isinstance(self.scoring, str) else getattr(self.scoring, "__name__", "score")

    def _checked_standardize(self) -> bool | str:
        if self.standardize is not None:
            return super()._checked_standardize()
        # A stated alpha or ridge is meant for standardised columns.
        if self.alphas is None and self.ridge is None and self.ridges is None:
            return "auto"
        return True

    def _choose(self, task: Task) -> Outcome:
        # Splitters count the rows of weight 0 too, so they get the rows as they were given.
        dealer = Dealer(task.rows, task.family.kinds_of_row(task.rows.y), task.groups)
        with progress_bar("cross-validation", 0, task.is_verbose) as bar:
            unscreened, task = task, task.ready_to_fit()
            training = task.prepare(shares_columns=True)
            request = self._request(task, training)
            n_samples = min(training.evidence.n_samples, dealer.n_groups)
            scheme = self._scheme(dealer, n_samples)
            winner = cross_validate(request, self._fold_maker(task, unscreened, training), scheme, n_samples, bar)
            return self._outcome(task, training, winner, scheme)

    def _fold_maker(self, task: Task, unscreened: Task, training: Training) -> FoldMaker:
        make_scorer = None
        if self.scoring is not None:
            make_scorer = partial(Scoring, check_scoring(self, self.scoring), self, task)
        classes = task.rows.y if task.family.is_classifier else None
        make_training = partial(unscreened.prepare_part, training) if task.family.screens_rows else None
        return FoldMaker(training, classes, task.rows.weight, make_scorer, make_training)

    def _request(self, task: Task, training: Training) -> Request:
        if self.alphas is not None and self.n_nonzero is not None:
            raise ValueError("give alphas or n_nonzero, not both")
        return Request(
            qs=None if self.q is None else [checks.exponent(q) for q in _as_list("q", self.q)],
            ridges=self._stated_ridges(task),
            alphas=None if self.alphas is None else checked_grid("alphas", self.alphas),
            n_alphas=checks.integer("n_alphas", self.n_alphas),
            size=None if self.n_nonzero is None else checked_size(self.n_nonzero, task.rules.structure),
            largest=self._largest(task, training),
            one_se=bool(self.one_se),
            n_jobs=self.n_jobs,
            default_ridge=task.family.default_ridge,
            checks_rows=self._counts_folds and task.groups is None and self.alphas is None,
        )

    def _stated_ridges(self, task: Task) -> list[Ridge] | None:
        if self.ridge is not None and self.ridges is not None:
            raise ValueError("give ridge or ridges, not both")
        if self.ridges is not None:
            values = _as_list("ridges", self.ridges)
            return checks.weights("ridges", values, len(values), "candidate").tolist()
        if self.ridge is None:
            return None
        return [checked_ridge(self.ridge, task.columns.coding, task.keys)]

    def _largest(self, task: Task, training: Training) -> int:
        structure = task.rules.structure
        if self.max_features is not None:
            return checks.integer("max_features", self.max_features) + structure.n_forced
        if self.alphas is not None:  # A user's own grid is solved to its end.
            return structure.n_groups
        return int(2 * training.evidence.n_samples) + structure.n_forced

    @property
    def _counts_folds(self) -> bool:
        return self.cv is None or isinstance(self.cv, Integral)

    def _scheme(self, dealer: Dealer, n_samples: float) -> Scheme:
        if not self._counts_folds:
            y = dealer.rows.y if dealer.kinds is None else dealer.kinds
            splits = list(splits_of(self.cv, dealer.rows, y, dealer.groups))
            return Scheme(splits, len(splits))
        n_parts = tuning.USUAL_FOLDS if self.cv is None else checks.integer("cv", self.cv, least=2)
        n_draws = 1
        if self.alphas is None and self.n_nonzero is None and n_parts <= n_samples / 2:
            n_draws = draws_for(n_samples)
        n_splits = n_parts * n_draws
        # The score alone decides among a user's alphas, and other rules rest on its standard error.
        if self.cv is None and self.alphas is None and self.scoring is None and not self.one_se:
            n_splits = folds_for(n_samples * dealer.informative_share) * n_draws
        return Scheme(list(islice(dealer.folds(n_parts, n_draws, self.random_state), n_splits)), n_parts, n_draws)

    def _outcome(self, task: Task, training: Training, winner: Winner, scheme: Scheme) -> Outcome:
        q, ridge = winner.pair
        alphas = np.array([model.lam for model in winner.models])
        # At a given size, each class has an alpha of its own.
        alpha = float(alphas[0]) if self.n_nonzero is None or len(alphas) == 1 else alphas
        if Status.MAX_TIME in winner.statuses:
            task = replace(task, is_hurried=True)
        record, warnings, is_cut_short = outcome_of(
            task, training, winner.models, q, alpha, size_was_chosen=self.n_nonzero is None
        )
        search = {
            "q_": q,
            "ridge_": ridge if isinstance(ridge, float | str) else self.ridge,
            "standardize_": task.rules.standardize,
            "best_score_": float(winner.table["mean_score"][winner.place]),
            "cv_results_": winner.table,
        }
        lines = [f"cross-validated on {_describe_folds(winner, scheme)}: {self._describe_score(task, winner)}"]
        if training.least_scales.any() and isinstance(ridge, float):
            # Without these, the alpha in the summary would stand for another objective.
            lines.append(f"alpha goes with ridge={ridge:.3g} and standardize='auto'")
        for number, why in winner.left_out.items():
            warnings.append(UserWarning(f"cross-validation fold {number} is left out: {why}"))
        warnings += warnings_of(winner.statuses - {Status.MAX_TIME}, "in a cross-validation fold: ")
        return Outcome(replace(record, validation=lines, search={**record.search, **search}), warnings, is_cut_short)

    def _describe_score(self, task: Task, winner: Winner) -> str:
        score, error = winner.table["mean_score"][winner.place], winner.table["std_error"][winner.place]
        if np.isnan(score):
            return "there was no time to score this model"
        if self.scoring is None:
            null = held_out_losses(winner.folds, [fold.null_standing() for fold in winner.folds]).mean()
            text = f"{task.family.describe_measure()} {-score:.4g} ± {error:.2g} ({null:.4g} with no features)"
        else:
            text = f"{self._score_name()} {score:.4g} ± {error:.2g}"
        if not task.family.is_classifier:
            return text
        if task.family.is_multilabel:
            return f"all labels right in {winner.accuracy:.1%}, {text}"
        return f"accuracy {winner.accuracy:.4f}, {text}"


def _describe_folds(winner: Winner, scheme: Scheme) -> str:
    count = math.ceil(len(winner.folds) / scheme.n_draws)
    if scheme.n_folds < scheme.n_parts:
        return f"{count} of {scheme.n_parts} folds"
    if scheme.n_draws > 1:
        return f"{checks.counted(count, 'fold')}, drawn {scheme.n_draws} times"
    return checks.counted(count, "fold")


def _as_list(name: str, given: Any) -> list[Any]:
    values = list(given) if np.ndim(given) == 1 else [given]
    if not values:
        raise ValueError(f"{name} must not be an empty list")
    return values
