"""Estimators that choose q, the ridge and alpha by cross-validation."""

from dataclasses import field, replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed

from .. import _checks
from .._help import documented
from .._matrix.pairing import together
from .._progress import Bar, progress_bar
from .._solvers.path import as_path, checked_grid
from .._solvers.session import Session
from .._solvers.walk import Visit
from .._threads import thread_count
from .._threads.jobs import run_jobs
from .._types import Floats, public
from .base import LqEstimator, warnings_of, with_arguments
from .classifiers import HingeFamily, LogisticFamily
from .cross_validation import candidates, merit, results
from .cross_validation.folds import Fold, Unusable, models_of
from .cross_validation.scoring import Given, Scoring, requests_of
from .cross_validation.splits import Dealer, listed
from .cross_validation.traces import Plan, Setting, Trace, finish_walk, trace_alphas, trace_size, walk
from .dependence import dependence
from .families import HuberFamily, PoissonFamily, SquaredFamily, TweedieFamily
from .glossary import CROSS_VALIDATED, FITTED_BY_FOLDS
from .rows import Rows
from .single import checked_size
from .survival import CoxFamily
from .training import Model, Training, solved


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
    cv: Any = 5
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
        super().__setstate__(state)

    @property
    def cv_results_(self) -> dict[str, Any]:
        return results.Results(self._cv_table)

    def _score_name(self) -> str:
        if self.scoring is None:
            return f"score: minus {self._measure_name}".replace("minus minus ", "")
        return self.scoring if isinstance(self.scoring, str) else getattr(self.scoring, "__name__", "score")

    def _choose(self, given: Rows, groups: Any = None, raw: Given | None = None) -> None:
        """`raw` is what a scorer gets its rows from."""
        if self.alphas is not None and self.n_nonzero is not None:
            raise ValueError("give alphas or n_nonzero, not both")
        size = None if self.n_nonzero is None else checked_size(self.n_nonzero, self._structure())
        with progress_bar("cross-validation", 1, bool(self.verbose)) as bar:
            rows = self._screened(given.counted())
            training = self._training(rows, self._class_factors(rows), shares_columns=True)
            settings, dealer = candidates.settings(self, training), Dealer(given, self._strata(given), groups)
            n_samples = min(training.evidence.n_samples, dealer.n_groups)
            splits, repeats = self._splits(dealer, n_samples)
            made = run_jobs([partial(self._fold, rows, training, raw, each) for each in splits], training.is_shareable)
            folds = [fold for fold in made if isinstance(fold, Fold)]
            plan = Plan(folds, self._largest(training) if size is None else size, self.alphas is not None, n_samples)
            traces = self._trace_all(plan, training, settings, bar) if folds else []
            usable = self._tabulate(made, traces, len(made) // repeats)
            cells = [(trace, row) for trace in traces for row in range(len(trace.alphas))]
            chosen = self._best(plan, cells, traces, usable)
            trace, row = cells[chosen]
            models = self._refit(training, trace, row, size, is_shuffled=groups is None and self._counts_folds)
            self._report(rows, folds, usable, trace, row, chosen, repeats)
            bar.advance()
        self.q_ = trace.setting.q
        self.ridge_ = trace.setting.ridge if isinstance(trace.setting.ridge, float) else self.ridge
        self.alpha_ = models[0].lam if size is None or len(models) == 1 else np.array([model.lam for model in models])
        statuses = [status for each in traces for status in each.statuses]
        self._warnings += warnings_of(statuses, "in a cross-validation fold: ")
        self._store(models, rows, training, is_chosen=size is None)

    def _largest(self, training: Training) -> int:
        structure = self._structure()
        if self.max_features is not None:
            return _checks.integer("max_features", self.max_features) + structure.n_forced
        # A user's own grid is solved to its end.
        return (
            structure.n_units if self.alphas is not None else int(2 * training.evidence.n_samples) + structure.n_forced
        )

    @property
    def _counts_folds(self) -> bool:
        return self.cv is None or isinstance(self.cv, Integral)

    def _splits(self, dealer: Dealer, n_samples: float) -> tuple[list[Any], int]:
        """The splits, and how many times over they cover the rows."""
        if not self._counts_folds:
            y = dealer.rows.y if dealer.strata is None else dealer.strata
            return list(listed(self.cv, dealer.rows, y, dealer.groups)), 1
        count = 5 if self.cv is None else _checks.integer("cv", self.cv, least=2)
        is_stated = self.alphas is not None or self.n_nonzero is not None
        repeats = 1 if is_stated or count > n_samples / 2 else merit.repeats_for(n_samples)
        return list(dealer.folds(count, repeats, self.random_state)), repeats

    def _fold(self, rows: Rows, training: Training, raw: Given | None, split: Any) -> Fold | str:
        """A Fold, or the reason why it cannot be used."""
        try:
            fold = Fold.of(training, split, rows.y if is_classifier(self) else None)
        except Unusable as problem:
            return str(problem)
        if self.scoring is None:
            return fold
        return replace(fold, scorer=Scoring(check_scoring(self, self.scoring), self, raw, rows, fold.test))

    def _tabulate(self, made: list[Fold | str], traces: list[Trace], n_folds: int) -> list[int]:
        """Returns the places, among the folds that were traced, of those that count."""
        numbers = [number for number, fold in enumerate(made) if isinstance(fold, Fold)]
        problems = {number: why for number, why in enumerate(made) if isinstance(why, str)}
        problems |= {numbers[place]: why for trace in traces for place, why in trace.problems.items()}
        usable = [place for place, number in enumerate(numbers) if number not in problems]
        if not usable:
            raise ValueError(f"cv gave no fold that can be used: {next(iter(problems.values()), 'it gave none')}")
        self._warnings += [UserWarning(f"cross-validation fold {n} is left out: {why}") for n, why in problems.items()]
        self._cv_table = results.tabulated(traces, [number % n_folds for number in numbers], usable, n_folds)
        return usable

    def _trace_all(self, plan: Plan, training: Training, settings: list[Setting], bar: Bar) -> list[Trace]:
        if self.n_nonzero is not None:
            jobs = [partial(trace_size, plan, setting) for setting in settings]
            bar.expect(len(jobs))
        else:
            count = _checks.integer("n_alphas", self.n_alphas)
            stated = None if self.alphas is None else checked_grid("alphas", self.alphas)
            grids = [candidates.alphas(training, each, count) if stated is None else stated for each in settings]
            jobs = [partial(trace_alphas, plan, *each) for each in zip(settings, grids, strict=True)]
            bar.expect(sum(map(len, grids)))
        # Blocks on a cluster are already worked on in parallel, and cannot be shipped to other jobs.
        if self.n_jobs is None or not training.functions[0].matrix.n_entries:
            return run_jobs([partial(job, None, bar) for job in jobs], training.is_shareable)
        n_threads = max(1, thread_count() // min(effective_n_jobs(self.n_jobs), len(jobs)))
        return list(Parallel(self.n_jobs)(delayed(job)(n_threads, None) for job in jobs))

    def _best(self, plan: Plan, cells: list[tuple[Trace, int]], traces: list[Trace], usable: list[int]) -> int:
        means, errors, sizes = (self._cv_table[name] for name in ("mean_score", "std_error", "mean_n_nonzero"))
        if np.isnan(means).all():
            raise ValueError("no alpha was reached in every fold; raise max_features or the alphas")
        top = int(np.nanargmax(means))
        if self.alphas is not None:  # Among a user's own alphas the score alone decides.
            return merit.best(means, sizes, errors[top] * self.one_se)
        (trace, row), fold = cells[top], plan.folds[usable[0]]
        only_ranks = isinstance(fold.scorer, Scoring) and fold.scorer.only_ranks(
            models_of(fold.training.sessions(*trace.setting), trace.points[row][usable[0]])
        )
        if self.one_se and not only_ranks:
            return merit.best(means, sizes, errors[top])
        curves = [(-each.losses if only_ranks else each.scores)[:, usable].mean(axis=1) for each in traces]
        # Among a user's own values of q none is favoured.
        qs = self._cv_table["q"] if self.q is None else 0
        smoothed = np.concatenate([*map(merit.smoothed, curves)])
        values = merit.merits(smoothed, sizes / plan.size_unit, qs, plan.n_samples)
        if only_ranks:  # Such a score says which features to take, and the loss how far to shrink them.
            is_close = means >= means[top] - errors[top]
            is_close &= sizes < sizes[is_close].min() + (1 if self.one_se else np.inf)
            values = np.where(is_close, np.nan_to_num(values, nan=-1e300, neginf=-1e300), np.nan)
        return merit.best(values, sizes, 0.0)

    def _refit(self, training: Training, trace: Trace, row: int, size: int | None, is_shuffled: bool) -> list[Model]:
        if size is not None:
            jobs = [
                partial(training.at_size, target, *trace.setting, size) for target in range(len(training.functions))
            ]
        else:
            sessions = training.sessions(*trace.setting)
            jobs = [
                partial(self._along, training, session, trace.alphas[: row + 1], is_shuffled) for session in sessions
            ]
        return run_jobs(jobs, training.is_shareable)

    def _along(self, training: Training, session: Session, alphas: Floats, is_shuffled: bool) -> Model:
        """The folds' models came along a path, so the last one does too."""
        steps, rows = walk(session, training.settings, alphas, session.problem.n_units, self.alphas is not None), []
        for alpha, (point, status) in zip(alphas, steps, strict=True):
            rows.append(Visit(alpha, point, status))
        solution = finish_walk(session, training.settings, alpha, point)
        rows[-1] = Visit(alpha, solution.point, solution.status)
        model = solved(session, solution)
        return replace(
            model,
            n_iter=model.n_iter + len(rows),
            path=as_path(session, rows, [False] * (len(rows) - 1) + [solution.status == "converged"], "chosen"),
            doubt=dependence(session.problem, solution.point) if is_shuffled and self.alphas is None else None,
        )

    def _report(
        self, rows: Rows, folds: list[Fold], usable: list[int], trace: Trace, row: int, chosen: int, repeats: int
    ) -> None:
        self.best_score_, error = (float(self._cv_table[name][chosen]) for name in ("mean_score", "std_error"))
        folds, points = [folds[place] for place in usable], [trace.points[row][place] for place in usable]
        sessions = [fold.training.sessions(*trace.setting) for fold in folds]
        if self.scoring is not None:
            text = f"{self._score_name()} {self.best_score_:.4g} ± {error:.2g}"
        else:
            null = np.mean(
                [fold.loss(own, [each.zero for each in own]) for fold, own in zip(folds, sessions, strict=True)]
            )
            name = self._measure_name + " summed over the classes" * (len(sessions[0]) > 1)
            text = f"{name} {-self.best_score_:.4g} ± {error:.2g} ({null:.4g} with no features)"
        if is_classifier(self):
            text = f"accuracy {results.accuracy(rows, folds, [*map(models_of, sessions, points)]):.4f}, {text}"
        count, drawn = -(-len(folds) // repeats), f", drawn {repeats} times" * (repeats > 1)
        self._cv_summary = [f"cross-validated on {_checks.counted(count, 'fold')}{drawn}: {text}"]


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
