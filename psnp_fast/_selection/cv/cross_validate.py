"""Cross-validation from the top: score every candidate on the folds, take the best, and fit it to all rows."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from ..._solver.fixed_size import minimise_at_size
from ..._solver.minimise import finish, minimise
from ..._solver.monitor import Monitor
from ..._solver.path import make_batch, path, suits_threads
from ..._solver.problem import Problem
from ..._solver.search.local_search import LocalSearch
from ..._solver.search.opening import open_working_set, steps_on_gram
from ..._solver.settings import Settings, solver_scope
from ..._solver.solution import Solution, as_path
from ..._utils.progress import Bar
from ..._utils.status import Status
from ..._utils.threads import thread_count
from ..._utils.threads.deadline import check_time, seconds_left, time_limit, time_share, until_deadline
from ..._utils.threads.jobs import map_jobs
from ..._utils.types import Floats
from ..dataset import Dataset
from ..dependence import find_dependence
from ..one_vs_rest import solve_each
from ..training_set import TrainingSet
from .candidates import Candidate, CVSettings, candidates_to_try, candidates_without_ridge
from .choice import ComplexityPenalty, MeanCurve, smoothed, sparsest_near_best
from .curves import CurveMaker, ValidationCurve, has_weaker_ridge_lost
from .folds import Fold, MakeScorer, make_folds, null_loss
from .splits import Splits

# The share of max_time that the folds get. The rest is for fitting their choice to all rows.
FOLDS_TIME = 0.8


@dataclass(frozen=True)
class CVReport:
    """How the folds judged the candidates."""

    table: dict[str, Floats]  # the estimator's `cv_results_`
    best_index: int  # in the table
    best: Candidate
    accuracy: float  # of the best on the test rows, for a classifier
    null_loss: float  # on the test rows, without features; NaN under a user's scorer
    n_folds: int  # that counted
    left_out: dict[int, str]  # by a fold's number, why it did not count
    statuses: set[Status]  # of the solves in the folds


def cross_validate(
    data: Dataset, training: TrainingSet, cv: CVSettings, splits: Splits, make_scorer: MakeScorer | None, bar: Bar
) -> tuple[list[Solution], CVReport]:
    """Return the solution of each target under the best candidate, and how that was chosen."""
    folds, left_out = make_folds(data, training, splits.splits, make_scorer)
    _require_a_fold(folds, left_out)
    # N rows cannot tell a classifier's loss from 0 once it is under about 1 / N.
    least_loss = 0.5 / splits.n_samples if data.family.is_classifier else 0.0
    complexity = ComplexityPenalty(splits.n_samples, len(training.functions), training.layout.width, least_loss)
    maker = CurveMaker(cv, training, folds, complexity)
    with time_share(FOLDS_TIME):
        curves = _make_curves(maker, candidates_to_try(cv, training), [], bar)
        weaker = candidates_without_ridge(cv, training, [curve.candidate for curve in curves])
        # A ridge pulls a rare label's scores under the threshold, so multilabel fits always try the weakest.
        if weaker and not _ran_out_of_time(curves) and (data.family.is_multilabel or not has_weaker_ridge_lost(curves)):
            curves += _make_curves(maker, weaker, curves, bar)

    # A fold that could not be scored for one candidate counts for none.
    for curve in curves:
        left_out |= curve.left_out
    usable = [place for place, fold in enumerate(folds) if fold.number not in left_out]
    folds = [folds[place] for place in usable]
    _require_a_fold(folds, left_out)
    curves = [curve.on_folds(usable) for curve in curves]

    table = _tabulate(curves, [fold.number % splits.n_folds for fold in folds], splits.n_folds)
    best_index = _best_index(cv, complexity, table, curves, has_scorer=make_scorer is not None)
    curve, row = [(curve, row) for curve in curves for row in range(len(curve.alphas))][best_index]
    if cv.size is None:
        solutions = refit_along_path(cv, training, curve, row, _ran_out_of_time(curves), bar)
    else:
        solutions = refit_at_size(training, curve, cv.size, bar)
    accuracy = _accuracy(folds, curve.hits[row]) if row < curve.n_reached else np.nan
    at_null = null_loss(folds) if make_scorer is None else np.nan
    statuses = {status for each in curves for status in each.statuses}
    return solutions, CVReport(table, best_index, curve.candidate, accuracy, at_null, len(folds), left_out, statuses)


def _ran_out_of_time(curves: Sequence[ValidationCurve]) -> bool:
    return any(Status.MAX_TIME in curve.statuses for curve in curves)


def _require_a_fold(folds: Sequence[Fold], left_out: dict[int, str]) -> None:
    if not folds:
        raise ValueError(f"cv gave no fold that can be used: {next(iter(left_out.values()), 'it gave none')}")


def _make_curves(
    maker: CurveMaker, sets: list[list[Candidate]], earlier_curves: list[ValidationCurve], bar: Bar
) -> list[ValidationCurve]:
    """Make a curve for each candidate. The earlier curves have stronger ridges."""
    bar.expect(maker.n_steps * sum(map(len, sets)))
    n_jobs = maker.cv.n_jobs
    # A user's operator, or blocks on a cluster, cannot be shipped to other processes.
    if n_jobs is not None and maker.training.matrix.has_entries and _has_chosen_other_processes():
        n_threads = max(1, thread_count() // min(effective_n_jobs(n_jobs), len(sets)))
        end = time.time() + seconds_left()  # The one clock that processes share.
        made = Parallel(n_jobs)(delayed(_run_elsewhere)(maker, each, earlier_curves, n_threads, end) for each in sets)
        return [curve for curves in made for curve in curves]
    return maker.curves(sets, earlier_curves, bar)


def _has_chosen_other_processes() -> bool:
    """Ask joblib for its backend. Otherwise our own threads are better: they copy nothing, and stop at Ctrl-C."""
    backend, _ = get_active_backend(prefer="threads")
    return not getattr(backend, "uses_threads", False)


def _run_elsewhere(
    maker: CurveMaker, candidates: list[Candidate], earlier_curves: list[ValidationCurve], n_threads: int, end: float
) -> list[ValidationCurve]:
    with solver_scope(n_threads), time_limit(end - time.time()):
        return maker.curves([candidates], earlier_curves, Bar())


def _tabulate(curves: Sequence[ValidationCurve], columns: list[int], n_columns: int) -> dict[str, Floats]:
    """Put the curves' folds in these columns of the table. Folds that are drawn again share one, with their mean."""
    scores = np.vstack([curve.scores for curve in curves])
    lengths = [len(curve.alphas) for curve in curves]
    ridges = [curve.candidate.ridge if isinstance(curve.candidate.ridge, float) else np.nan for curve in curves]
    table = {
        "q": np.repeat([curve.candidate.q for curve in curves], lengths),
        "ridge": np.repeat(ridges, lengths),
        "alpha": np.concatenate([curve.alphas for curve in curves]),
        "mean_score": scores.mean(axis=1),
        "std_error": scores.std(axis=1) / np.sqrt(max(len(set(columns)) - 1, 1)),
        "mean_n_nonzero": np.vstack([curve.n_groups for curve in curves]).mean(axis=1),
    }
    for column in range(n_columns):
        own = scores[:, np.equal(columns, column)]
        table[f"split{column}_score"] = own.mean(axis=1) if column in columns else np.full(len(scores), np.nan)
    return table


def _best_index(
    cv: CVSettings,
    complexity: ComplexityPenalty,
    table: dict[str, Floats],
    curves: Sequence[ValidationCurve],
    has_scorer: bool,
) -> int:
    means, sizes = table["mean_score"], table["mean_n_nonzero"]
    if np.isnan(means).all() and _ran_out_of_time(curves):
        return 0
    if np.isnan(means).all():
        raise ValueError("no alpha was reached in every fold; raise max_features or the alphas")

    def penalised(scores: list[Floats]) -> Floats:
        smooth = np.concatenate([smoothed(each.mean(axis=1)) for each in scores])
        curve = MeanCurve(smooth, sizes, np.concatenate([curve.n_terms.mean(axis=1) for curve in curves]))
        if cv.size is not None:  # The user has chosen the size, so it is not penalised.
            curve = MeanCurve(smooth, np.zeros(len(smooth)), np.zeros(len(smooth)))
        # Among a user's own values of q none is favoured.
        return complexity.penalised_scores(curve, table["q"] if cv.qs is None else 0.0)

    top = int(np.nanargmax(means))
    error = table["std_error"][top]
    if cv.alphas is not None:  # Among a user's own alphas the score alone decides.
        return sparsest_near_best(means, sizes, error if cv.one_se else 0.0)
    if has_scorer and not any(curve.has_seen_shrinkage for curve in curves):
        # A score that only ranks says which models are good enough, and the loss chooses among them.
        is_close = means >= means[top] - error
        if cv.one_se:
            is_close &= sizes < sizes[is_close].min() + 1
        by_loss = np.nan_to_num(penalised([-curve.losses for curve in curves]), nan=-1e300, neginf=-1e300)
        return sparsest_near_best(np.where(is_close, by_loss, np.nan), sizes, 0.0)
    if cv.one_se:
        return sparsest_near_best(means, sizes, error)
    return sparsest_near_best(penalised([curve.scores for curve in curves]), sizes, 0.0)


def _accuracy(folds: Sequence[Fold], hits: Sequence[float]) -> float:
    right, tested = folds[0].training.matrix.computed(sum(hits), sum(fold.plain_weight.sum() for fold in folds))
    return float(right / tested)


def refit_along_path(
    cv: CVSettings, training: TrainingSet, curve: ValidationCurve, row: int, ran_out_of_time: bool, bar: Bar
) -> list[Solution]:
    """Fit the full training set along the folds' path. If the time is too short for that, keep a fold's model."""
    settings, alphas = training.settings, curve.alphas[: row + 1]
    problems = training.problems(*curve.candidate, alpha=float(alphas[-1]))
    if row >= curve.n_reached:  # No fold came this far.
        return solve_each(training, lambda target: minimise(problems[target], settings), bar)
    bar.expect(len(problems))
    steps: list[list[Solution]] = []
    if not ran_out_of_time:
        bar.expect(len(alphas))
        with until_deadline():
            batch = make_batch(problems, settings, cv.is_inexact, screening=training.screening(problems[0]))
            for solutions in path(batch, alphas):
                steps.append(solutions)
                bar.advance(note="all rows")
    has_arrived = len(steps) == len(alphas)

    def finish_target(target: int) -> Solution:
        earlier = [replace(solutions[target], residual=None) for solutions in steps]
        start = earlier.pop() if has_arrived else curve.fallbacks[row][target]
        solution = _finish_from(problems[target], start, settings)
        solution.n_iter = max(solution.n_iter, 1) + len(earlier) + 1
        solution.path = as_path(problems[target], [*earlier, solution], "chosen")
        # The errors of an unfinished model would make any sorted rows look dependent.
        if cv.checks_dependence and target == 0 and has_arrived:
            dependence = find_dependence(solution, training.evidence)
            solution.warnings = [dependence.warning] if dependence else []
        bar.advance()
        return solution

    return list(map_jobs(finish_target, range(len(problems)), suits_threads(training.functions[0])))


def refit_at_size(training: TrainingSet, curve: ValidationCurve, size: int, bar: Bar) -> list[Solution]:
    settings = training.settings
    problems = training.problems(*curve.candidate)
    solutions = solve_each(training, lambda target: minimise_at_size(problems[target], settings, size), bar)
    for target, solution in enumerate(solutions):
        if solution.status == Status.MAX_TIME and curve.fallbacks:
            with time_limit(0):
                of_fold = _finish_from(
                    problems[target].at(float(curve.alphas[0])), curve.fallbacks[0][target], settings
                )
            solutions[target] = min(solution, of_fold, key=lambda each: each.fit.value)
    return solutions


def _finish_from(problem: Problem, start: Solution, settings: Settings) -> Solution:
    """Descend from an inexact solution, with no search for lower minima. A fold's gets its intercept fitted anew."""
    problem, _ = problem.with_scale()
    is_own = start.problem.function is problem.function
    point = start.point if is_own else problem.evaluate(start.support, start.values)
    monitor = Monitor(problem, settings, point)
    working_set = None
    with monitor:
        check_time()
        working_set = open_working_set(problem, point, settings, many_solves=steps_on_gram(problem.function))
        LocalSearch(working_set, monitor).descend_and_record(0)
    return finish(monitor, working_set)
