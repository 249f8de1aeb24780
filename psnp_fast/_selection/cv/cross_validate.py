"""Cross-validation from the top: score every candidate on the folds, take the best, and fit it to all rows."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from ..._loss.families import Family
from ..._solver.fixed_size import minimise_at_size
from ..._solver.minimise import finish, minimise
from ..._solver.monitor import Monitor
from ..._solver.path import make_batch, path, suits_threads
from ..._solver.problem import Problem
from ..._solver.search.local_search import LocalSearch
from ..._solver.search.opening import open_working_set, steps_on_gram
from ..._solver.search.working_set import WorkingSet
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
from .candidates import Candidate, CVSettings, RidgeGrid, grids_to_search
from .choice import ChoiceRule, sparsest_near_best
from .curves import CurveMaker, ValidationCurve
from .folds import Fold, MakeScorer, make_folds, null_loss
from .ridge_search import search_ridge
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
    rule = _choice_rule(data.family, training, cv, splits)
    maker = CurveMaker(cv, training, folds, rule, null_loss(folds))
    with time_share(FOLDS_TIME):
        curves = _search_each(maker, grids_to_search(cv, training), bar)

    # A fold that could not be scored for one candidate counts for none.
    for curve in curves:
        left_out |= curve.left_out
    usable = maker.usable_folds(curves)
    folds = [folds[place] for place in usable]
    _require_a_fold(folds, left_out)
    curves = [curve.on_folds(usable) for curve in curves]

    table = _tabulate(curves, rule, [fold.number % splits.n_folds for fold in folds], splits.n_folds)
    best_index = _best_index(cv, rule, table, curves, has_scorer=make_scorer is not None)
    curve, row = [(curve, row) for curve in curves for row in range(len(curve.alphas))][best_index]
    if cv.size is None:
        solutions = refit_along_path(cv, training, curve, row, _ran_out_of_time(curves), bar)
    else:
        solutions = refit_at_size(training, curve, cv.size, bar)
    accuracy = _accuracy(folds, curve.hits[row]) if row < curve.n_reached else np.nan
    at_null = maker.null_loss if make_scorer is None else np.nan
    statuses = {status for each in curves for status in each.statuses}
    return solutions, CVReport(table, best_index, curve.candidate, accuracy, at_null, len(folds), left_out, statuses)


def _choice_rule(family: Family, training: TrainingSet, cv: CVSettings, splits: Splits) -> ChoiceRule:
    # N rows cannot tell a classifier's loss from 0 once it is under about 1 / N.
    least_loss = 0.5 / splits.n_samples if family.is_classifier else 0.0
    return ChoiceRule(
        splits.n_samples,
        splits.n_draws,
        n_outputs=len(training.functions) * training.layout.width,
        least_loss=least_loss if family.measure_has_zero else None,
        favours_high_q=cv.qs is None,  # Among a user's own values none is favoured.
    )


def _ran_out_of_time(curves: Sequence[ValidationCurve]) -> bool:
    return any(Status.MAX_TIME in curve.statuses for curve in curves)


def _require_a_fold(folds: Sequence[Fold], left_out: dict[int, str]) -> None:
    if not folds:
        raise ValueError(f"cv gave no fold that can be used: {next(iter(left_out.values()), 'it gave none')}")


def _search_each(maker: CurveMaker, grids: list[RidgeGrid], bar: Bar) -> list[ValidationCurve]:
    n_jobs, functions = maker.cv.n_jobs, maker.training.functions
    # A user's operator, or blocks on a cluster, cannot be shipped to other processes.
    if n_jobs is not None and maker.training.matrix.has_entries and _has_chosen_other_processes():
        n_threads = max(1, thread_count() // min(effective_n_jobs(n_jobs), len(grids)))
        end = time.time() + seconds_left()  # The one clock that processes share.
        found = Parallel(n_jobs)(delayed(_search_elsewhere)(maker, grid, n_threads, end) for grid in grids)
    else:
        # Several classes keep the threads busy within one path, and more evenly.
        in_parallel = len(grids) > 1 and len(functions) == 1 and suits_threads(functions[0], maker.cv.is_inexact)
        found = map_jobs(partial(search_ridge, maker, bar=bar), grids, in_parallel)
    return [curve for curves in found for curve in curves]


def _has_chosen_other_processes() -> bool:
    """Ask joblib for its backend. Otherwise our own threads are better: they copy nothing, and stop at Ctrl-C."""
    backend, _ = get_active_backend(prefer="threads")
    return not getattr(backend, "uses_threads", False)


def _search_elsewhere(maker: CurveMaker, grid: RidgeGrid, n_threads: int, end: float) -> list[ValidationCurve]:
    with solver_scope(n_threads), time_limit(end - time.time()):
        return search_ridge(maker, grid, Bar())


def _tabulate(
    curves: Sequence[ValidationCurve], rule: ChoiceRule, columns: list[int], n_columns: int
) -> dict[str, Floats]:
    """Put the curves' folds in these columns of the table. Folds that are drawn again share one, with their mean."""
    scores = np.vstack([curve.scores for curve in curves])
    lengths = [len(curve.alphas) for curve in curves]
    ridges = [curve.candidate.ridge if isinstance(curve.candidate.ridge, float) else np.nan for curve in curves]
    means = scores.mean(axis=1)
    top = int(np.argmax(np.where(np.isnan(means), -np.inf, means)))
    table = {
        "q": np.repeat([curve.candidate.q for curve in curves], lengths),
        "ridge": np.repeat(ridges, lengths),
        "alpha": np.concatenate([curve.alphas for curve in curves]),
        "mean_score": means,
        "std_error": scores.std(axis=1) / np.sqrt(max(len(set(columns)) - 1, 1)),
        "paired_std_error": rule.paired_errors(scores, top),
        "mean_n_nonzero": np.vstack([curve.n_groups for curve in curves]).mean(axis=1),
    }
    for column in range(n_columns):
        own = scores[:, np.equal(columns, column)]
        table[f"split{column}_score"] = own.mean(axis=1) if column in columns else np.full(len(scores), np.nan)
    return table


def _best_index(
    cv: CVSettings,
    rule: ChoiceRule,
    table: dict[str, Floats],
    curves: Sequence[ValidationCurve],
    has_scorer: bool,
) -> int:
    means, sizes = table["mean_score"], table["mean_n_nonzero"]
    if np.isnan(means).all() and _ran_out_of_time(curves):
        return 0
    if np.isnan(means).all():
        raise ValueError("no alpha was reached in every fold; raise max_features or the alphas")

    top = int(np.nanargmax(means))
    error = table["std_error"][top]
    if cv.alphas is not None:  # Among a user's own alphas the score alone decides.
        return sparsest_near_best(means, sizes, error if cv.one_se else 0.0)
    only_ranks = has_scorer and not any(curve.has_seen_shrinkage for curve in curves)
    if cv.one_se and not only_ranks:
        return sparsest_near_best(means, sizes, error)
    is_reached = np.concatenate([np.arange(len(curve.alphas)) < curve.n_reached for curve in curves])
    is_allowed = is_reached
    if only_ranks:
        # Such a score says which models are good enough, and the loss chooses among them.
        is_allowed = is_reached & ~(means < means[top] - error)
        if cv.one_se:
            is_allowed &= sizes < sizes[is_allowed].min() + 1
    values = np.full(len(means), np.nan)
    reached = [curve.reached(by_loss=only_ranks) for curve in curves]
    values[is_reached] = rule.penalised_scores(reached, is_allowed[is_reached])
    return sparsest_near_best(values, sizes, 0.0)


def _accuracy(folds: Sequence[Fold], hits: Sequence[float]) -> float:
    right, tested = folds[0].training.matrix.computed(sum(hits), sum(fold.plain_weight.sum() for fold in folds))
    return float(right / tested)


def refit_along_path(
    cv: CVSettings, training: TrainingSet, curve: ValidationCurve, row: int, ran_out_of_time: bool, bar: Bar
) -> list[Solution]:
    """Fit the full training set along the folds' path. If the time is too short for that, keep a fold's model."""
    settings, alphas = training.settings, curve.alphas[: row + 1]
    problems = training.problems(*curve.candidate, alpha=float(alphas[-1]))
    max_groups = cv.largest if cv.caps_models else WorkingSet.max_groups
    if row >= curve.n_reached:  # No fold came this far.
        return solve_each(training, lambda target: minimise(problems[target], settings), bar)
    bar.expect(len(problems))
    steps: list[list[Solution]] = []
    if not ran_out_of_time:
        bar.expect(len(alphas))
        with until_deadline():
            batch = make_batch(problems, settings, cv.is_inexact, max_groups, training.screening(problems[0]))
            for solutions in path(batch, alphas):
                steps.append(solutions)
                bar.advance(note="all rows")
    has_arrived = len(steps) == len(alphas)

    def finish_target(target: int) -> Solution:
        earlier = [replace(solutions[target], residual=None) for solutions in steps]
        start = earlier.pop() if has_arrived else curve.fallbacks[row][target]
        solution = _finish_from(problems[target], start, settings, max_groups)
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


def _finish_from(
    problem: Problem, start: Solution, settings: Settings, max_groups: int = WorkingSet.max_groups
) -> Solution:
    """Descend from an inexact solution, with no search for lower minima. A fold's gets its intercept fitted anew."""
    problem, _ = problem.with_scale()
    is_own = start.problem.function is problem.function
    point = start.point if is_own else problem.evaluate(start.support, start.values)
    monitor = Monitor(problem, settings, point)
    working_set = None
    with monitor:
        check_time()
        working_set = open_working_set(problem, point, settings, many_solves=steps_on_gram(problem.function))
        working_set.limit_groups(max_groups)
        LocalSearch(working_set, monitor).descend_and_record(0)
    return finish(monitor, working_set)
