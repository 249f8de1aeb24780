"""Exactly k features."""

from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .._loss.base import Loss
from .._utils import checks
from .._utils.help import SOLVING, documented
from .._utils.status import Status, warn_unless_converged
from .._utils.threads.deadline import OutOfTime, interruptible, uninterrupted
from .._utils.types import Floats
from .exact.prove import solve_and_prove
from .layout import checked_structure, pose, run, working
from .minimise import Solution, as_result, cut_short, working_set_at_null
from .monitor import Monitor
from .problem import Point, Problem
from .proximal import null_step
from .result import Result
from .search.entry import next_lam
from .search.fixed_size import ATTEMPTS, lower_slightly, reach_size, salvage_size
from .search.local_search import Search, finish
from .search.opening import open_working_set
from .search.working_set import INEXACT, WorkingSet
from .settings import MAX_ITER, Settings


@documented(SOLVING)
def solve_k(
    loss: Loss,
    k: int,
    q: float = 0,
    *,
    search: str = "fast",
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    max_time: float | None = None,
    penalty_weight: ArrayLike | None = None,
    positive: bool = False,
    bounds: Any = None,
    feature_groups: ArrayLike | None = None,
    n_threads: int | None = None,
    verbose: bool = False,
) -> Result:
    """Find a low loss with exactly k non-zeros.

    Parameters
    ----------
    k : int
        The number of non-zeros, or of groups, unpenalised ones included.
    verbose : bool
        Show the progress of the exact search.

    Returns
    -------
    Result
        Stationary on its support at its own `lam`, but perhaps no fixed point of `solve`, since no lam need give k
        features. If fewer than k columns can lower the loss, it has those, with a warning and the status
        "fewer_features".

    Examples
    --------
    >>> import numpy as np, psnp_fast as pf
    >>> A = np.random.default_rng(0).standard_normal((50, 200))
    >>> loss = pf.LeastSquares(A, 2 * A[:, 3] - A[:, 7])
    >>> print(pf.solve_k(loss, 1).support)
    [3]
    """
    k = checks.integer("k", k, least=0)
    settings = Settings.checked(may_prove=True, verbose=verbose, search=search, tol=tol, max_iter=max_iter)
    structure = checked_structure(loss, penalty_weight, positive, bounds, feature_groups)
    if k > structure.n_groups:
        raise ValueError(f"k must be at most the number of {structure.group_noun} ({structure.n_groups}), got {k}")
    if k < structure.n_forced:
        raise ValueError(
            f"k must be at least the number of unpenalised {structure.group_noun} ({structure.n_forced}), got {k}"
        )
    with working(n_threads, max_time):
        session = pose(loss, structure, 1.0, q)
        solution = solve_size(session.problem, session.zero, k, settings)
        result = as_result(session, solution)
    warn_unless_converged(result.status, f"k={k}, {len(solution.point.support)} found: ", result.gap)
    return result


def solve_size(problem: Problem, zero: Point, k: int, settings: Settings) -> Solution:
    return solve_and_prove(problem, k, settings, partial(_search_size, problem, zero, k, settings))


def _search_size(problem: Problem, zero: Point, k: int, settings: Settings) -> Solution:
    working_set = None
    try:
        with interruptible():
            working_set = working_set_for_size(problem, zero, k, settings)
            return _reach_and_finish(working_set, k)
    except OutOfTime:
        if working_set is None:
            return cut_short(problem, zero, settings)
        return cut_short(problem.at(working_set.lam), salvage_size(working_set, k), settings)


def _reach_and_finish(working_set: WorkingSet, k: int) -> Solution:
    for attempt in range(ATTEMPTS):
        reach_size(working_set, k, working_set.settings.search)
        had_enough, solution = (
            working_set.core.point.n_support == k,
            finish_support(working_set, working_set.settings, k),
        )
        if not had_enough or solution.status != Status.FEWER_FEATURES:
            break
        # The last digits of convergence let the penalty drag a unit to 0. A lower lam holds it.
        lower_slightly(working_set, k, attempt)
    return solution


def working_set_for_size(problem: Problem, zero: Point, k: int, settings: Settings) -> WorkingSet:
    if problem.starts_at_zero:
        working_set = working_set_at_null(problem, zero, settings)
        with uninterrupted():  # The caller must get the space, which has the forced features.
            working_set.set_lam(next_lam(working_set) or 1.0)
    else:
        # Nothing grows from 0 here. Start from a solve in which k features cost a tenth of f(0).
        working_set = open_working_set(
            problem.at((problem.scale or 1.0) / (10 * max(k, 1))), zero, settings, looks_ahead=True
        )
        Search(working_set).fast(has_start=False, enough=INEXACT)
    return working_set


def finish_support(working_set: WorkingSet, settings: Settings, wanted: int = 0) -> Solution:
    """Converge on the space's support, at its lam."""
    if working_set.is_exact:
        try:
            with interruptible():
                working_set.core.refit(0)
        except OutOfTime:
            with uninterrupted():
                return cut_short(working_set.problem, working_set.salvage(), settings)
    problem, point = working_set.problem, working_set.problem.complete(working_set.point())
    monitor = Monitor(problem, settings)

    def converge() -> tuple[Point, Status, Floats]:
        end, status, residual = finish(problem, point, settings, monitor, null_step, working_set.is_sampled)
        if not monitor.n_iter:
            monitor.record(end, residual)
        return end, Status.FEWER_FEATURES if len(end.support) < wanted else status, residual

    return Solution(*run(monitor, point, converge), monitor)
