"""search="exact": a proof that starts from another search's solution."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from ..._utils.status import Status
from ..problem import Point, Problem
from ..proximal import null_step
from ..psnp import psnp
from ..settings import Settings
from .goal import checked_goal
from .search import gap_of, prove

if TYPE_CHECKING:
    from ..minimise import Solution


def solve_and_prove(
    problem: Problem, size: int | None, settings: Settings, solve: Callable[[], "Solution"]
) -> "Solution":
    """Only search="exact" goes on to a proof. Without a size its goal is F, and with one the loss alone."""
    if not settings.proves:
        return solve()
    checked_goal(problem, size)  # Before the search, so that a refusal comes at once.
    solution = solve()
    monitor = solution.monitor
    goal = checked_goal(monitor.problem, size)
    if solution.status == Status.CALLBACK:
        return solution._replace(bound=0.0, gap=gap_of(goal.value(solution.point), 0.0))
    point, bound, status = prove(goal, solution.point, settings.shows_proof)
    if point is not solution.point:
        point = min(_polished(goal.problem, point, settings), point, key=goal.value)
        monitor.adopt(point)
        solution = solution._replace(point=point, residual=monitor.residual)
    if status == Status.CONVERGED and size is not None and len(point.support) < size:
        status = Status.FEWER_FEATURES
    bound = min(bound, goal.value(point))
    return solution._replace(status=status, bound=bound, gap=gap_of(goal.value(point), bound))


def _polished(problem: Problem, point: Point, settings: Settings) -> Point:
    """By the paper's loop on its support."""
    if not len(point.support):
        return point
    units, on_support, start = problem.at(1e-300).enclose(point)  # With next to no price, no unit leaves.
    brief = replace(settings, max_iter=100)
    found, _, _ = psnp(on_support, on_support.recompute(start), brief, lambda *_: None, null_step)
    return problem.recompute(found.renumbered(units[found.support]))
