"""The public entry points for one problem."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._loss.base import Loss
from .._utils.help import SOLVING, documented
from .._utils.status import EXPLANATIONS, Status, warn_unless_converged
from .._utils.threads.deadline import OutOfTime, uninterrupted
from .._utils.types import Floats
from .exact.prove import solve_and_prove
from .layout import Session, checked_structure, pose, run, working
from .monitor import Monitor
from .problem import Point, Problem
from .psnp import psnp
from .result import Progress, Result, dense
from .search.entry import entry_lam, null_model
from .search.local_search import SEED, Search, finish, spectral_starts
from .search.opening import open_working_set
from .search.working_set import WorkingSet
from .settings import MAX_ITER, Settings


class Solution(NamedTuple):
    """The end of a run, in the problem's own numbers."""

    point: Point
    status: Status
    residual: float
    monitor: Monitor
    # Only from the exact search.
    bound: float | None = None
    gap: float | None = None


@documented(SOLVING)
def solve(
    loss: Loss,
    lam: float,
    q: float,
    method: str = "psnp",
    search: str = "fast",
    *,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    max_time: float | None = None,
    tau: float | None = None,
    sigma: float | None = None,
    gamma: float = 0.5,
    penalty_weight: ArrayLike | None = None,
    positive: bool = False,
    bounds: Any = None,
    feature_groups: ArrayLike | None = None,
    n_threads: int | None = None,
    callback: Callable[[Progress], object] | None = None,
    verbose: bool = False,
) -> Result:
    """Minimise `loss(x) + lam * sum(|x|**q)`.

    Parameters
    ----------
    lam : float
        The penalty's strength.
    x0 : array, optional
        A start. The result is never worse. Entries that are not allowed are moved to the nearest that are.
    tau : float, optional
        The first trial step of "local". The default is one over the mean curvature on the support.
    sigma : float, optional
        The line searches' sufficient decrease. The default does not depend on the scale.
    gamma : float
        The factor by which a line search shortens its step.
    callback : callable, optional
        Gets the best point after each iteration, with `iteration`, `objective`, `residual`, `seconds`, `support`,
        `values` and `x`. Returning True stops the run.

    Returns
    -------
    Result
        The solution, and how the run went.

    Examples
    --------
    >>> import numpy as np, psnp_fast as pf
    >>> A = np.random.default_rng(0).standard_normal((50, 200))
    >>> loss = pf.LeastSquares(A, 2 * A[:, 3] - A[:, 7])
    >>> result = pf.solve(loss, lam=1.0, q=0)
    >>> print(result.support, result.x[result.support].round(3))
    [3 7] [ 2. -1.]
    """
    settings = Settings.checked(
        may_prove=True,
        verbose=verbose,
        method=method,
        search=search,
        tol=tol,
        max_iter=max_iter,
        tau=tau,
        sigma=sigma,
        gamma=gamma,
    )
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}")
    structure = checked_structure(loss, penalty_weight, positive, bounds, feature_groups)

    def tell(iteration: int, best: Point, residual: float, seconds: float) -> object:
        support, values, _ = session.coefficients(best)
        assert callback is not None
        return callback(
            Progress(iteration, best.objective, residual, seconds, support.copy(), values.copy(), loss.n_features)
        )

    with working(n_threads, max_time):
        session = pose(loss, structure, lam, q, many_passes=search == "local")
        problem = session.problem
        start = None if x0 is None else allowed_start(problem, session.variables("x0", x0))
        if (start or session.zero).objective == math.inf:
            raise ValueError(f"the loss is NaN or inf at the start ({'x0' if start else 'x = 0; give x0'})")
        monitor = Monitor(problem, settings, callback and tell, bool(verbose))
        result = as_result(session, solve_problem(problem, session.zero, start, settings, monitor))
    if verbose:
        print(f"{result.status}: {EXPLANATIONS[result.status]}")
    warn_unless_converged(result.status, gap=result.gap)
    return result


def solve_problem(problem: Problem, zero: Point, start: Point | None, settings: Settings, monitor: Monitor) -> Solution:
    def search() -> tuple[Point, Status, Floats]:
        if settings.search == "local":
            spectral = (
                None if start or problem.starts_at_zero else spectral_starts(problem, np.random.default_rng(SEED))
            )
            return psnp(problem, start or (next(spectral, zero) if spectral else zero), settings, monitor.record)
        first = start
        if first is None or (zero.objective < first.objective and problem.starts_at_zero):
            first = null_model(problem, zero) if problem.starts_at_zero else zero
        strategy = Search.fast if settings.search == "fast" else Search.thorough
        work = partial(strategy, has_start=start is not None)
        return _search_to_the_end(Search(open_working_set(problem, first, settings)), work, monitor)

    return solve_and_prove(problem, None, settings, lambda: Solution(*run(monitor, start or zero, search), monitor))


def _search_to_the_end(
    search: Search, work: Callable[[Search], None], monitor: Monitor
) -> tuple[Point, Status, Floats]:
    working_set, search.monitor = search.working_set, monitor
    try:
        work(search)
    except OutOfTime:
        with uninterrupted():
            monitor.record_if_lower(working_set.salvage())
        raise
    point, status, residual = finish(
        monitor.problem, working_set.point(), working_set.settings, monitor, is_rough=working_set.is_sampled
    )
    return point, status if search.has_converged else Status.MAX_ITER, residual


def finish_search(search: Search, start: Point, work: Callable[[Search], None]) -> Solution:
    """Do some work from a point of the search's space, and finish it."""
    monitor = Monitor(search.working_set.problem, search.working_set.settings)
    return Solution(*run(monitor, start, partial(_search_to_the_end, search, work, monitor)), monitor)


def cut_short(problem: Problem, point: Point, settings: Settings) -> Solution:
    """A point as it stands, since there is no time to finish it."""
    monitor = Monitor(problem, settings)
    monitor.begin(problem.complete(problem.recompute(point)))
    return Solution(monitor.best, Status.MAX_TIME, monitor.residual, monitor)


@documented(SOLVING)
def lambda_max(
    loss: Loss,
    q: float,
    *,
    penalty_weight: ArrayLike | None = None,
    positive: bool = False,
    bounds: Any = None,
    feature_groups: ArrayLike | None = None,
) -> float:
    """The lam below which the first penalised column enters the default search.

    The intercept and the unpenalised columns are fitted first.

    Returns
    -------
    float
        That lam, or 0 if no column can help.
    """
    structure = checked_structure(loss, penalty_weight, positive, bounds, feature_groups)
    with working(None):
        session = pose(loss, structure, 1.0, q)
        return entry_lam(working_set_at_null(session.problem, session.zero, Settings()))


def working_set_at_null(problem: Problem, zero: Point, settings: Settings, many: bool = False) -> WorkingSet:
    """A space for a walk down from the first entry."""
    if not problem.starts_at_zero:
        raise ValueError("loss is stationary at 0 for every lam, so it has no lambda_max; give lam or lams")
    return open_working_set(problem, null_model(problem, zero), settings, looks_ahead=True, many=many)


def as_result(session: Session, solution: Solution) -> Result:
    point, status, residual, monitor, bound, gap = solution
    support, values, intercept = session.coefficients(point)
    return Result(
        x=dense(session.translation.n_features, support, values),
        intercept=intercept,
        support=support.copy(),
        objective=point.objective,
        loss=point.smooth,
        residual=residual,
        status=status,
        n_iter=monitor.n_iter,
        history=monitor.history(point, residual),
        lam=monitor.problem.penalty.lam,
        q=monitor.problem.penalty.q,
        lower_bound=bound,
        gap=gap,
    )


def allowed_start(problem: Problem, x: Any) -> Point:
    penalty = problem.penalty
    is_allowed = penalty.spread(np.arange(problem.n_groups), penalty.weights < math.inf)
    return problem.evaluate_dense(np.where(is_allowed, penalty.box.clip(x) if penalty.box else x, 0.0))
