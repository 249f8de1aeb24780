"""Fitting the chosen candidate to the full training set. Where max_time does not allow that, a fold's model is kept."""

from dataclasses import replace
from functools import partial

from ..._solver.finish import finish
from ..._solver.fixed_size import minimise_at_size
from ..._solver.minimise import minimise
from ..._solver.monitor import Monitor
from ..._solver.path import make_batch, path, suits_threads
from ..._solver.problem import Problem
from ..._solver.search.local_search import LocalSearch
from ..._solver.search.opening import open_working_set
from ..._solver.settings import Settings
from ..._solver.solution import Solution, as_path
from ..._utils.progress import Bar
from ..._utils.status import Status
from ..._utils.threads.deadline import check_time, time_limit, until_deadline
from ..._utils.threads.jobs import run_jobs
from ..dependence import find_dependence
from ..one_vs_rest import solve_each
from ..training_set import TrainingSet
from .candidates import CVSettings
from .curves import ValidationCurve


def refit_along_path(
    cv: CVSettings, training: TrainingSet, curve: ValidationCurve, row: int, is_hurried: bool, bar: Bar
) -> list[Solution]:
    """The folds' models came along a path, so the last one does too, unless the time is short."""
    settings, alphas = training.settings, curve.alphas[: row + 1]
    problems = training.problems(*curve.candidate, alpha=float(alphas[-1]))
    if row >= curve.n_reached:  # No fold came this far.
        return solve_each(training, lambda target: minimise(problems[target], settings), bar)
    bar.expect(len(problems))
    steps: list[list[Solution]] = []
    if not is_hurried:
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
        solution = _converge(problems[target], start, settings)
        solution.n_iter = max(solution.n_iter, 1) + len(earlier) + 1
        solution.path = as_path(problems[target], [*earlier, solution], "chosen")
        # The errors of an unfinished model would make any sorted rows look dependent.
        if cv.checks_dependence and target == 0 and has_arrived:
            dependence = find_dependence(solution, training.evidence)
            solution.warnings = [dependence.warning] if dependence else []
        bar.advance()
        return solution

    jobs = [partial(finish_target, target) for target in range(len(problems))]
    return run_jobs(jobs, suits_threads(training.functions[0]))


def refit_at_size(training: TrainingSet, curve: ValidationCurve, size: int, bar: Bar) -> list[Solution]:
    settings = training.settings
    problems = training.problems(*curve.candidate)
    solutions = solve_each(training, lambda target: minimise_at_size(problems[target], settings, size), bar)
    for target, solution in enumerate(solutions):
        if solution.status == Status.MAX_TIME and curve.fallbacks:
            with time_limit(0):
                of_fold = _converge(problems[target].at(float(curve.alphas[0])), curve.fallbacks[0][target], settings)
            solutions[target] = min(solution, of_fold, key=lambda each: each.fit.value)
    return solutions


def _converge(problem: Problem, start: Solution, settings: Settings) -> Solution:
    """Descend from an inexact solution, with no search for lower minima. A fold's gets its intercept fitted anew."""
    problem, _ = problem.with_scale()
    is_own = start.problem.function is problem.function
    point = start.point if is_own else problem.evaluate(start.support, start.values)
    monitor = Monitor(problem, settings, point)
    working_set = None
    with monitor:
        check_time()
        working_set = open_working_set(problem, point, settings, many=True)
        LocalSearch(working_set, monitor).descend(0)
    return finish(monitor, working_set)
