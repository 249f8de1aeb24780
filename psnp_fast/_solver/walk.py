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
from .search.opening import open_working_set
from .search.working_set import INEXACT, WorkingSet
from .settings import Settings


class Visit(NamedTuple):
    """A point of a path."""

    lam: float
    point: Point
    status: Status


PathStep = Callable[[WorkingSet], Visit]


def open_path(problem: Problem, zero: Point, settings: Settings) -> WorkingSet:
    """A space at the null model, which is ready for many solves."""
    return open_working_set(problem, null_model(problem, zero), settings, looks_ahead=True, many=True)


def walk(working_set: WorkingSet, lams: Iterable[float], step: PathStep) -> Iterator[Visit]:
    """A lam is asked for only when the visit before it has been used, so it may depend on where the space stands."""
    for lam in lams:
        yield visit_at(working_set, lam, step)
        checkpoint()


def visit_at(working_set: WorkingSet, lam: float, step: PathStep) -> Visit:
    working_set.set_lam(float(lam))
    return step(working_set)


def descend_roughly(working_set: WorkingSet) -> Visit:
    """The cheapest step. For a prediction it is enough: a harder search would fit the noise better, not the signal."""
    has_converged = working_set.descend(INEXACT)
    return Visit(working_set.lam, working_set.point(), Status.CONVERGED if has_converged else Status.MAX_ITER)


def search_roughly(working_set: WorkingSet) -> Visit:
    """A step for a caller that wants the right support, and will refit it."""
    Search(working_set).step(working_set.settings.search, has_start=working_set.core.point.n_support > 0)
    return Visit(working_set.lam, working_set.point(), Status.CONVERGED)


def solve_fully(working_set: WorkingSet) -> Visit:
    """A step that converges to the tolerance, by the search that the settings name."""
    problem, settings = working_set.problem, working_set.settings
    start = working_set.point()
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
        solution = finish_search(Search(working_set), start, work)
    if solution.status == Status.MAX_TIME:
        return Visit(working_set.lam, solution.point, solution.status)  # The walk ends here.
    if settings.search == "local" or solution.status != Status.CONVERGED:
        working_set.move_to(solution.point)
    return Visit(working_set.lam, solution.point, solution.status)
