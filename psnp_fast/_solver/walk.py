"""The walk along a path: one problem, solved at falling values of lam, each time from the solution before.

`solve_path`, the default rule and cross-validation all take it. They differ in where the lams come from, in how hard
each *step* searches, and in when they stop. Where many problems share a matrix, together.py may take their rough steps
in compiled code instead.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from .._utils.status import Status
from .._utils.threads.jobs import checkpoint
from .minimise import finish_search, solve_problem
from .monitor import Monitor
from .problem import Point, Problem
from .search.entry import null_model
from .search.local_search import Search
from .search.opening import open_space
from .search.working_set import ROUGH, Space
from .settings import Settings


class Visit(NamedTuple):
    """A point of a path."""

    lam: float
    point: Point
    status: Status


PathStep = Callable[[Space], Visit]


def open_path(problem: Problem, zero: Point, settings: Settings) -> Space:
    """A space at the null model, which is ready for many solves."""
    return open_space(problem, null_model(problem, zero), settings, looks_ahead=True, many=True)


def walk(space: Space, lams: Iterable[float], step: PathStep) -> Iterator[Visit]:
    """A lam is asked for only when the visit before it has been used, so it may depend on where the space stands."""
    for lam in lams:
        yield visit_at(space, lam, step)
        checkpoint()


def visit_at(space: Space, lam: float, step: PathStep) -> Visit:
    space.set_lam(float(lam))
    return step(space)


def descend_roughly(space: Space) -> Visit:
    """The cheapest step. For a prediction it is enough: a harder search would fit the noise better, not the signal."""
    has_converged = space.descend(ROUGH)
    return Visit(space.lam, space.point(), Status.CONVERGED if has_converged else Status.MAX_ITER)


def search_roughly(space: Space) -> Visit:
    """A step for a caller that wants the right support, and will refit it."""
    Search(space).step(space.settings.search, has_start=space.core.point.n_support > 0)
    return Visit(space.lam, space.point(), Status.CONVERGED)


def solve_fully(space: Space) -> Visit:
    """A step that converges to the tolerance, by the search that the settings name."""
    problem, settings = space.problem, space.settings
    start = space.point()
    has_start = len(start.support) > 0

    def work(search: Search) -> None:
        if settings.search == "thorough":
            search.thorough(has_start)
        elif has_start:
            search.follow()
        else:
            search.fast(has_start)

    if settings.search == "local":
        start = problem.complete(start)
        solution = solve_problem(problem, start, start if has_start else None, settings, Monitor(problem, settings))
    else:
        solution = finish_search(Search(space), start, work)
    if solution.status == Status.MAX_TIME:
        return Visit(space.lam, solution.point, solution.status)  # The walk ends here.
    if settings.search == "local" or solution.status != Status.CONVERGED:
        space.move_to(solution.point)
    return Visit(space.lam, solution.point, solution.status)
