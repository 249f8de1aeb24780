"""Minimising one problem at one lam: a local search chooses the support, and PSNP converges on it.

`finish` is the one way in which any solve ends, also that of a path, of a fixed size and of a selection.
"""

import math
from dataclasses import replace

import numpy as np

from .._loss.linear import LinearFunction
from .._utils.status import Status
from .._utils.threads.deadline import check_time, uninterrupted
from .._utils.types import NO_VALUES, Floats
from .history import History
from .monitor import Monitor
from .problem import Point, Problem
from .psnp import Derivatives, Step, null_step, proximal_step, psnp
from .search.local_search import SEED, LocalSearch, spectral_starts
from .search.opening import give_up_if_late, has_gram_form, null_model, open_working_set
from .search.working_set import WorkingSet
from .settings import Settings
from .solution import Solution

# A lam that neither shrinks nor drops anything, but under which barred groups stay barred.
NO_PENALTY = 1e-300


def minimise(
    problem: Problem, settings: Settings, x0: Floats | None = None, history: History | None = None
) -> Solution:
    """Search from the dense variables x0, or else from the null model."""
    problem, zero = problem.with_scale()
    start = None if x0 is None else problem.project(x0)
    if (start or zero).objective == math.inf:
        raise ValueError(f"the loss is NaN or inf at the start ({'x0' if start else 'x = 0; give x0'})")
    monitor = Monitor(problem, settings, start or zero, history)
    working_set = None
    with monitor:
        give_up_if_late(problem, settings)
        monitor.check_gradient()
        if settings.search == "local":
            run_psnp_alone(monitor, has_start=start is not None)
        else:
            working_set = open_working_set(problem, _first_point(problem, zero, start), settings)
            LocalSearch(working_set, monitor).run(has_start=start is not None)
    return finish(monitor, working_set)


def run_psnp_alone(monitor: Monitor, has_start: bool) -> None:
    """Run the paper's algorithm on all features, as search="local" asks."""
    problem, start = monitor.problem, monitor.best
    if not has_start and not problem.starts_at_zero:
        start = next(spectral_starts(problem, np.random.default_rng(SEED)), start)
    monitor.end(*psnp(problem, problem.complete(start), monitor.settings, monitor.record, proximal_step))


def _first_point(problem: Problem, zero: Point, start: Point | None) -> Point:
    if problem.starts_at_zero and (start is None or zero.objective < start.objective):
        return null_model(problem, zero)
    return start or zero


def finish(monitor: Monitor, working_set: WorkingSet | None = None, keep_support: bool = False) -> Solution:
    """Converge from the working set's point, or else from the monitor's. A run that was stopped ends at its best.

    With `keep_support` there are only Newton steps, so that no proximal step drops a group.
    """
    if monitor.status is None:
        with monitor:
            check_time()
            _converge(monitor, working_set, keep_support)
    assert monitor.status is not None
    problem, status = monitor.problem, monitor.status
    with uninterrupted():
        if status == Status.MAX_TIME and working_set is not None:
            reached = working_set.interrupted_point()
            if reached.objective < monitor.best.objective:
                monitor.add(reached, problem.largest_residual(reached))
        point = problem.complete(monitor.best)
        residual = problem.largest_residual(point) if monitor.residual is None else monitor.residual
        if status not in (Status.CALLBACK, Status.MAX_TIME):
            status = problem.diagnose(point) or status
    solution = Solution.at(problem, point, status)
    solution.n_iter, solution.residual = monitor.n_iter, residual
    return solution


def refit_without_penalty(problem: Problem, point: Point, settings: Settings) -> Solution:
    """Minimise the loss and the ridge on the point's support, as the relaxed lasso does."""
    free = problem.at(NO_PENALTY, 0.0)
    return finish(Monitor(free, settings, free.evaluate(point.support, point.values, point)), keep_support=True)


def _converge(monitor: Monitor, working_set: WorkingSet | None, keep_support: bool) -> None:
    problem = monitor.problem
    if working_set is not None and working_set.is_exact and keep_support:
        working_set.core.refit(0)
    point = monitor.best if working_set is None else working_set.point()
    step = null_step if keep_support else _short_step
    is_inexact = working_set is None or working_set.is_subsampled
    point, status, residual = _psnp_on_support(monitor, point, step, is_inexact)
    n_held_at_most = len(problem.penalty.unpenalised()) if problem.penalty.box else 0
    for _ in range(2 * n_held_at_most):
        larger = _with_a_forced_group_back(problem, point)
        if larger is None:
            break
        point, status, residual = _psnp_on_support(monitor, larger, step, is_inexact=False)
    if keep_support and not monitor.n_iter:
        monitor.add(point, float(np.abs(residual).max(initial=0)))
    monitor.end(point, status if monitor.has_search_converged else Status.MAX_ITER, residual)


def _psnp_on_support(monitor: Monitor, point: Point, step: Step, is_inexact: bool) -> tuple[Point, Status, Floats]:
    problem, settings = monitor.problem, monitor.settings
    if not len(point.support):
        return problem.complete(point), Status.CONVERGED, NO_VALUES
    groups, restricted, start = problem.enclose(point)
    function = restricted.function
    if is_inexact and isinstance(function, LinearFunction):
        # The core's Newton steps read the rows half as often as those of PSNP, which then only confirm.
        cheapest = function.gram_form() if has_gram_form(function, many_solves=True) else function
        on_support = WorkingSet(restricted, replace(restricted, function=cheapest), None, start, settings)
        on_support.core.refit(0)
        start = on_support.point()

    def record(found: Point, residual: Floats) -> None:
        monitor.record(found.renumbered(groups[found.support]), residual)

    end, status, residual = psnp(restricted, restricted.complete(start), settings, record, step)
    return end.renumbered(groups[end.support]), status, residual


def _short_step(problem: Problem, point: Point, derivatives: Derivatives, settings: Settings) -> Point:
    """Take the proximal step at a length that suits the most curved group, and so any other."""
    curvature = float((derivatives.curvature / problem.penalty.metric(point.support)).max(initial=0))
    tau = 0.5 / curvature if curvature > 1e-300 else 1.0
    return proximal_step(problem, point, derivatives, settings, tau)


def _with_a_forced_group_back(problem: Problem, point: Point) -> Point | None:
    """Return the point with a forced group moved off its bound of 0, or None if that gains nothing."""
    absent = np.setdiff1d(problem.penalty.unpenalised(), point.support)
    if not len(absent):
        return None
    groups, restricted, inside = problem.enclose(point, absent)
    penalty, every = restricted.penalty, np.arange(len(groups))
    gradient, curvature = restricted.function.derivatives(restricted.complete(inside).fit)
    gradient = np.where(penalty.spread(every, np.isin(groups, absent)), penalty.projected_gradient(gradient), 0.0)
    steps = -gradient / (np.abs(curvature + penalty.ridge) + 1e-300)
    best = np.argmax(-steps * gradient)
    x = restricted.dense(inside)
    x[best] += steps[best] / 2  # A whole step could overshoot.
    moved = restricted.evaluate_dense(penalty.clip(every, x))
    if not moved.objective < point.objective - problem.rounding(point):
        return None
    return moved.renumbered(groups[moved.support])
