"""search="exact": branch and bound, which starts from the solution of the usual search."""

from dataclasses import replace

from ..._utils.status import Status
from ..._utils.threads.deadline import time_limit
from ..._utils.types import Floats
from ..fixed_size import minimise_at_size
from ..minimise import minimise, refit_without_penalty
from ..monitor import History
from ..problem import Problem
from ..settings import Settings
from ..solution import Solution
from .goal import checked_goal
from .search import gap_of, prove


def minimise_exactly(
    problem: Problem,
    settings: Settings,
    x0: Floats | None = None,
    history: History | None = None,
    size: int | None = None,
) -> Solution:
    """Prove the minimum of F or, with a size, that of the loss among supports of at most that size."""
    checked_goal(problem, size)  # Before the search, so that a refusal comes at once.
    fast = replace(settings, search="fast")
    solution = minimise(problem, fast, x0, history) if size is None else minimise_at_size(problem, fast, size, history)
    goal = checked_goal(solution.problem, size)
    start = goal.problem.complete(solution.point)
    if solution.status == Status.CALLBACK:
        return replace(solution, lower_bound=0.0, gap=gap_of(goal.value(start), 0.0))
    point, bound, status = prove(goal, start, settings.verbose)
    if point is not start:
        with time_limit(None):
            refitted = refit_without_penalty(goal.problem, point, replace(fast, max_iter=100))
        point = min(goal.problem.recompute(refitted.point), point, key=goal.value)
        residual = goal.problem.largest_residual(point)
        solution = replace(Solution.at(goal.problem, point), n_iter=solution.n_iter + 1, residual=residual)
        if history is not None:
            history.add(solution.n_iter, point, residual)
    if status == Status.CONVERGED and size is not None and len(point.support) < size:
        status = Status.FEWER_FEATURES
    bound = min(bound, goal.value(point))
    return replace(solution, status=status, lower_bound=bound, gap=gap_of(goal.value(point), bound))
