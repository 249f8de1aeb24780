"""The public entry points for one problem."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._iteration.monitor import Monitor, Progress, Stop
from ._iteration.problem import Point, Problem
from ._iteration.psnp import Landing
from ._iteration.scaled import ScaledStep
from ._iteration.settings import METHODS, Settings
from ._loss.base import Loss
from ._penalty import checked_penalty
from ._result import Result
from ._search.entry import entry_lam, null_model
from ._search.strategies import SEARCHES, Search
from ._status import EXPLANATIONS, Status, warn_unless_converged
from ._threads import thread_scope

MAX_ITER = 10_000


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
    n_threads: int | None = None,
    callback: Callable[[Progress], object] | None = None,
    verbose: bool = False,
) -> Result:
    """Minimise loss(x) + lam * sum(penalty_weight * |x|^q), where q = 0 counts non-zeros.

    method          "psnp"; "pcsnp", with Newton steps only once the support holds; or "prox_grad", with none
    search          "fast"; "thorough", which spends more for a lower F; or "local", the paper's iteration
    x0              a start. The result is never worse. Entries that are not allowed are set to 0
    tol             a bound on the largest gradient entry of F on the support; None is relative to the problem
    max_iter        iterations, and max_time seconds, after which the best point is returned with a warning
    tau             the first trial step of "local"; None follows the curvature
    sigma, gamma    the line searches' sufficient decrease (None is scale-free) and backtracking factor
    penalty_weight  one per column: 0 is never penalised, inf is excluded
    positive        keep every coefficient at or above 0
    n_threads       None uses every available core, or OMP_NUM_THREADS
    callback        called with a Progress after each iteration; returning True stops the run
    verbose         print a row for each iteration
    """
    result = solve_quietly(
        loss, lam, q, checked_settings(method, tol, tau, sigma, gamma), search, x0, max_iter, max_time,
        penalty_weight, positive, n_threads, callback, verbose,
    )  # fmt: skip
    warn_unless_converged(result.status)
    return result


def solve_quietly(
    loss: Loss,
    lam: float,
    q: float,
    settings: Settings,
    search: str,
    x0: ArrayLike | None,
    max_iter: int,
    max_time: float | None,
    penalty_weight: ArrayLike | None,
    positive: bool,
    n_threads: int | None,
    callback: Callable[[Progress], object] | None,
    verbose: bool,
) -> Result:
    """`solve` without its warning, for callers that gather many."""
    strategy = SEARCHES[_checks.choice("search", search, SEARCHES)]
    limits = _checks.integer("max_iter", max_iter), _checks.optional_positive("max_time", max_time)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}")
    with session(loss, lam, q, penalty_weight, positive, n_threads, many_passes=search == "local") as (problem, zero):
        start = None if x0 is None else _checked_start(problem, x0)
        first = start or zero
        if first.objective == math.inf:
            raise ValueError(f"the loss is NaN or inf at the start ({'x0' if start else 'x = 0; give x0'})")
        monitor = Monitor(problem, *limits, callback, bool(verbose))
        landing = run(monitor, first, lambda: strategy(Search(monitor, ScaledStep(settings)), start))
        result = as_result(monitor, landing)
    if verbose:
        print(f"{result.status}: {EXPLANATIONS[result.status]}")
    return result


def lambda_max(loss: Loss, q: float, *, penalty_weight: ArrayLike | None = None, positive: bool = False) -> float:
    """The lam below which the first penalised column enters the default search.

    The intercept and the unpenalised columns are fitted first. Returns 0 if no column can help.
    """
    with session(loss, 1.0, q, penalty_weight, positive, None) as (problem, _):
        return first_entry(problem, ScaledStep(Settings()))[0]


def first_entry(problem: Problem, step: ScaledStep, precision: float = 1e-12) -> tuple[float, Point]:
    if problem.loss._zero_is_stationary:
        raise ValueError("loss is stationary at 0 for every lam, so it has no lambda_max; give lam or lams")
    point = null_model(problem, problem.zero())
    return entry_lam(problem, point, step, precision), point


def checked_settings(method: Any, tol: Any, tau: Any = None, sigma: Any = None, gamma: Any = 0.5) -> Settings:
    if not 0 < _checks.number("gamma", gamma) < 1:
        raise ValueError(f"gamma must be in (0, 1), got {gamma}")
    return Settings(
        _checks.choice("method", method, METHODS),
        _checks.optional_positive("tol", tol),
        _checks.optional_positive("tau", tau),
        _checks.optional_positive("sigma", sigma),
        float(gamma),
    )


@contextmanager
def session(
    loss: Loss, lam: Any, q: Any, penalty_weight: Any, positive: Any, n_threads: int | None, many_passes: bool = False
) -> Iterator[tuple[Problem, Point]]:
    """The checked problem and its point at 0, with threads set up for work on it."""
    if not isinstance(loss, Loss):
        raise TypeError(f"loss must be a loss such as LeastSquares(A, b), got {type(loss).__name__}")
    penalty = checked_penalty(loss.n_features, lam, q, penalty_weight, positive)
    # Trial points may overflow; they are priced at inf and rejected.
    with thread_scope(n_threads), np.errstate(all="ignore"):
        problem = Problem((loss._for_many_passes() if many_passes else loss)._for_one_solve(), penalty)
        zero = problem.zero()
        yield replace(problem, scale=abs(zero.objective) if zero.objective < math.inf else 0.0), zero


def run(monitor: Monitor, first: Point, search: Callable[[], Landing]) -> Landing:
    """The end of a search from `first`, or its best point if it was stopped."""
    try:
        monitor.begin(first)
        point, status = search()
    except Stop as stop:
        point, status = monitor.best, stop.status
    if status != Status.CALLBACK:
        status = monitor.problem.diagnose(point) or status
    return Landing(point, status)


def as_result(monitor: Monitor, landing: Landing) -> Result:
    problem, (point, status) = monitor.problem, landing
    return Result(
        x=point.dense(problem.n_features),
        intercept=problem.loss._intercept(point.fit, point.support, point.values),
        support=point.support.copy(),
        objective=point.objective,
        loss=point.smooth,
        residual=monitor.residual_at(point),
        status=status,
        n_iter=monitor.n_iter,
        history=monitor.history(),
        lam=problem.penalty.lam,
        q=problem.penalty.q,
    )


def _checked_start(problem: Problem, x0: ArrayLike) -> Point:
    x = _checks.vector("x0", x0, problem.n_features, "column")
    allowed = (x > 0 if problem.penalty.positive else x != 0) & (problem.penalty.weights < math.inf)
    return problem.evaluate(np.flatnonzero(allowed), x[allowed])
