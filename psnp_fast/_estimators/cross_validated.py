"""Estimators that choose q, the ridge and alpha by cross-validation."""

from dataclasses import field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed

from .. import _checks
from .._progress import Bar, progress_bar
from .._solvers.path import assembled, checked_grid, path_row
from .._solvers.session import Session
from .._threads import thread_count
from .._threads.jobs import run_jobs
from .._types import Floats, public
from . import candidates, scores
from .base import LqEstimator, warnings_of, with_arguments
from .classifiers import HingeFamily, LogisticFamily
from .families import CoxFamily, HuberFamily, PoissonFamily, SquaredFamily
from .folds import Fold, Unusable, splits
from .rows import Rows
from .single import checked_size
from .traces import Plan, Setting, Trace, finish_walk, merits, trace_alphas, trace_size, walk
from .training import Model, Training, as_model, solved


@with_arguments
class CrossValidated(LqEstimator):
    """Finds the smallest model that predicts as well as any, then fits all rows with its q, ridge and alpha.

    q             a number, a list to choose from, or None for the library's
    ridge         a fixed ridge, as in the estimator without CV; or
    ridges        a list to choose from. With neither, the library's
    alphas        a grid, in any order, which makes the defaults of q and ridge those of the estimator without CV.
                  None gives at most `n_alphas` for each q and ridge, from the first feature's entry down
    n_nonzero     instead of a path, the model of exactly this size that predicts best
    max_features  where paths end at the latest; None is twice the rows
    cv            a number of folds, which are shuffled by `random_state` and keep classes in proportion; or a
                  splitter, such as TimeSeriesSplit() for rows in time order
    scoring       as in scikit-learn; the default score is minus the estimator's own mean loss
    one_se        take the sparsest model within one standard error of the best score
    n_jobs        None shares the cores among threads; a number sends the work through joblib
    The other arguments are those of the estimator without CV.

    Fitted, beyond that estimator's: q_, ridge_, best_score_, path_, and cv_results_, a dict of arrays with an entry for
    each candidate: "q", "ridge", "alpha", "mean_score", "std_error", "mean_n_nonzero", "split0_score" and so on.
    Cells that a path did not reach are NaN.
    """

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

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """`groups` label the rows for a splitter such as GroupKFold."""
        return self._fit_whole(lambda twin: twin._choose(self, X, y, sample_weight, groups=groups))

    def get_metadata_routing(self) -> Any:
        routing = super().get_metadata_routing()
        wanted = get_routing_for_object(self.cv).split.requests.get("groups") if hasattr(self.cv, "split") else None
        if routing.fit.requests.get("groups") is None and wanted:
            routing.fit.add_request(param="groups", alias=wanted)
        return routing

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "cv_results_" in state:  # As the first release stored it.
            table = dict(state["cv_results_"])
            ridge = np.full(len(table["q"]), state["ridge"] if isinstance(state["ridge"], float) else np.nan)
            state = {name: value for name, value in state.items() if name != "cv_results_"} | {"ridge_": state["ridge"]}
            folds = scores.split_columns(table.pop("fold_scores"))
            state["_cv_table"] = table | {"ridge": ridge} | folds
        super().__setstate__(state)

    @property
    def cv_results_(self) -> dict[str, Any]:
        return scores.Results(self._cv_table)

    def _score_name(self) -> str:
        if self.scoring is None:
            return f"score: minus {self._measure_name}".replace("minus minus ", "")
        return self.scoring if isinstance(self.scoring, str) else getattr(self.scoring, "__name__", "score")

    def _choose(self, _: Any, *data: Any, groups: Any = None) -> list[Warning]:
        if self.alphas is not None and self.n_nonzero is not None:
            raise ValueError("give alphas or n_nonzero, not both")
        with progress_bar("cross-validation", 1, bool(self.verbose)) as bar:
            given = self._read(*data)
            rows = given.counted()
            size = None if self.n_nonzero is None else checked_size(self.n_nonzero, self._structure())
            training = self._training(rows, shares_columns=True)
            settings = candidates.settings(self, training)
            made = self._folds(given, rows, training, groups)
            numbers = [number for number, fold in enumerate(made) if isinstance(fold, Fold)]
            folds, traces = [made[number] for number in numbers], []
            if folds:
                plan = Plan(folds, self._largest(training) if size is None else size, self.alphas is not None)
                traces = self._trace_all(plan, training, settings, bar)
            problems = {number: why for number, why in enumerate(made) if isinstance(why, str)}
            problems |= {numbers[place]: why for trace in traces for place, why in trace.problems.items()}
            usable = [place for place, number in enumerate(numbers) if number not in problems]
            if not usable:
                raise ValueError(f"cv gave no fold that can be used: {next(iter(problems.values()), 'it gave none')}")
            self._cv_table = scores.tabulated(traces, numbers, usable, len(made))
            chosen = self._best(training.evidence.n_samples)
            trace, row = [(trace, row) for trace in traces for row in range(len(trace.alphas))][chosen]
            models = self._refit(training, trace, row, size)
            self._report(
                rows, [folds[place] for place in usable], trace, [trace.points[row][place] for place in usable], chosen
            )
            bar.advance()
        is_plain = isinstance(trace.setting.ridge, float)
        self.q_, self.ridge_ = trace.setting.q, trace.setting.ridge if is_plain else self.ridge
        self.alpha_ = models[0].lam if size is None or len(models) == 1 else np.array([model.lam for model in models])
        messages: list[Warning] = [
            UserWarning(f"cross-validation fold {n} is left out: {why}") for n, why in problems.items()
        ]
        messages += warnings_of([status for each in traces for status in each.statuses], "in a cross-validation fold: ")
        return messages + self._store(models, training, is_chosen=size is None)

    def _largest(self, training: Training) -> int:
        structure = self._structure()
        if self.max_features is not None:
            return _checks.integer("max_features", self.max_features) + structure.n_forced
        # A user's own grid is solved to its end.
        return (
            structure.n_units if self.alphas is not None else int(2 * training.evidence.n_samples) + structure.n_forced
        )

    def _folds(self, given: Rows, rows: Rows, training: Training, groups: Any) -> list[Any]:
        """Each is a Fold, or the reason why it cannot be used."""
        scorer = None if self.scoring is None else check_scoring(self, self.scoring)

        def make(split: Any) -> Fold | str:
            try:
                fold = Fold.of(training, split, rows.y if is_classifier(self) else None)
            except Unusable as problem:
                return str(problem)
            return fold if scorer is None else replace(fold, scorer=scores.Scoring(scorer, self, rows, fold.test))

        pairs = splits(self.cv, given, self._strata(given), groups, self.random_state)
        return run_jobs([partial(make, split) for split in pairs], training.is_shareable)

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

    def _best(self, n_samples: float) -> int:
        means, sizes = self._cv_table["mean_score"], self._cv_table["mean_n_nonzero"]
        if np.isnan(means).all():
            raise ValueError("no alpha was reached in every fold; raise max_features or the alphas")
        # Among a user's own alphas the score alone decides, and among a user's own values of q none is favoured.
        qs = self._cv_table["q"] if self.q is None else 0
        values = means if self.one_se or self.alphas is not None else merits(means, sizes, qs, n_samples)
        best = int(np.nanargmax(values))
        # Values that differ by rounding tie, and a tie goes to the sparser model.
        slack = 1e-9 * abs(values[best]) + (self._cv_table["std_error"][best] if self.one_se else 0)
        close = np.flatnonzero(values >= values[best] - slack)
        sparsest = close[sizes[close] == sizes[close].min()]
        equals = sparsest[values[sparsest] >= values[sparsest].max() - 1e-9 * abs(values[best])]
        # Among equals, the middle of the run is the least likely to give another model on all rows.
        equals = equals[equals - equals[0] == np.arange(len(equals))]
        return int(equals[len(equals) // 2])

    def _refit(self, training: Training, trace: Trace, row: int, size: int | None) -> list[Model]:
        if size is not None:
            jobs = [
                partial(training.at_size, target, *trace.setting, size) for target in range(len(training.functions))
            ]
        else:
            sessions = training.sessions(*trace.setting)
            jobs = [partial(self._along, training, session, trace.alphas[: row + 1]) for session in sessions]
        return run_jobs(jobs, training.is_shareable)

    def _along(self, training: Training, session: Session, alphas: Floats) -> Model:
        """The folds' models came along a path, so the last one does too."""
        steps, rows = walk(session, training.settings, alphas, session.problem.n_units, self.alphas is not None), []
        for alpha, (point, _) in zip(alphas, steps, strict=True):
            rows.append(path_row(session, alpha, point, False))
        solution = finish_walk(session, training.settings, alpha, point)
        rows[-1] = path_row(session, alpha, solution.point, solution.status == "converged")
        model = solved(session, solution)
        return replace(
            model,
            n_iter=model.n_iter + len(rows),
            path=assembled(session.loss, rows, "chosen", session.problem.penalty.q),
        )

    def _report(self, rows: Rows, folds: list[Fold], trace: Trace, points: list[Any], chosen: int) -> None:
        self.best_score_, error = (float(self._cv_table[name][chosen]) for name in ("mean_score", "std_error"))
        sessions = [fold.training.sessions(*trace.setting) for fold in folds]
        if self.scoring is not None:
            text = f"{self._score_name()} {self.best_score_:.4g} ± {error:.2g}"
        else:
            null = np.mean(
                [fold.score(own, [each.zero for each in own])[0] for fold, own in zip(folds, sessions, strict=True)]
            )
            name = self._measure_name + " summed over the classes" * (len(sessions[0]) > 1)
            text = f"{name} {-self.best_score_:.4g} ± {error:.2g} ({-null:.4g} with no features)"
        if is_classifier(self):
            models = [
                [as_model(s, 1.0, p) for s, p in zip(*each, strict=True)] for each in zip(sessions, points, strict=True)
            ]
            text = f"accuracy {scores.accuracy(rows, folds, models):.4f}, {text}"
        self._cv_summary = [f"cross-validated on {_checks.counted(len(folds), 'fold')}: {text}"]


def _described(name: str) -> str:
    return f"{name} with cross-validation.\n\n    {CrossValidated.__doc__}"


@public
@with_arguments
class LqRegressionCV(SquaredFamily, CrossValidated):
    __doc__ = _described("LqRegression")


@public
@with_arguments
class LqHuberRegressionCV(HuberFamily, CrossValidated):
    __doc__ = _described("LqHuberRegression")


@public
@with_arguments
class LqPoissonRegressionCV(PoissonFamily, CrossValidated):
    __doc__ = _described("LqPoissonRegression")

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, offset: Any = None) -> Self:
        """`offset` is the logarithm of each row's exposure."""
        return self._fit_whole(lambda twin: twin._choose(self, X, y, sample_weight, offset, groups=groups))


@public
@with_arguments
class LqCoxRegressionCV(CoxFamily, CrossValidated):
    __doc__ = _described("LqCoxRegression")


@public
@with_arguments
class LqLogisticRegressionCV(LogisticFamily, CrossValidated):
    __doc__ = _described("LqLogisticRegression")


@public
@with_arguments
class LqSVCCV(HingeFamily, CrossValidated):
    __doc__ = _described("LqSVC")
