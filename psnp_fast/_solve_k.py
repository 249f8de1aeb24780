"""Exactly k features."""

import math

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._iteration.monitor import Monitor
from ._iteration.problem import Point, Problem
from ._iteration.psnp import Landing
from ._iteration.scaled import ScaledStep
from ._loss.base import Loss
from ._result import Result
from ._search.descent import Descent
from ._search.explore import SIDE_LIMIT
from ._search.sized import grow, refit, swap, trim, unshrink
from ._search.strategies import SEARCHES, Search
from ._solve import MAX_ITER, as_result, checked_settings, first_entry, run, session
from ._status import Status, warn_unless_converged

# Rows times features squared that "fast" spends on swaps; "thorough" has a multiple of it.
SWAP_WORK = 2e8
ATTEMPTS = 30


def solve_k(
    loss: Loss,
    k: int,
    q: float = 0,
    *,
    search: str = "fast",
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    penalty_weight: ArrayLike | None = None,
    positive: bool = False,
    n_threads: int | None = None,
) -> Result:
    """A low loss with exactly k non-zeros, unpenalised ones included. Keywords as in `solve`.

    No lam need give k features, so the result is stationary on its support at `result.lam`, a nearby
    one, and may not be a fixed point of `solve`. If fewer than k columns can lower the loss, those
    are returned, with a warning and the status "fewer_features".
    """
    result = sized_result(loss, k, q, search, tol, max_iter, penalty_weight, positive, n_threads)
    warn_unless_converged(result.status, f"k={k}, {len(result.support)} found: ")
    return result


def sized_result(
    loss: Loss,
    k: int,
    q: float,
    search: str,
    tol: float | None,
    max_iter: int,
    penalty_weight: ArrayLike | None,
    positive: bool,
    n_threads: int | None,
) -> Result:
    k, max_iter = _checks.integer("k", k, least=0), _checks.integer("max_iter", max_iter)
    step, search = ScaledStep(checked_settings("psnp", None)), _checks.choice("search", search, SEARCHES)
    tol = _checks.optional_positive("tol", tol)
    with session(loss, 1.0, q, penalty_weight, positive, n_threads) as (problem, _):
        if k > problem.n_features:
            raise ValueError(f"k must be at most the number of columns ({problem.n_features}), got {k}")
        problem, point = _origin(problem, step, k)
        problem, point = _reach(problem, point, k, step, search)
        monitor = Monitor(problem, max_iter)

        def finish() -> Landing:
            point_, status = refit(problem, point, monitor, tol, roughly=False)
            monitor.record(problem, point_)
            return Landing(point_, Status.FEWER_FEATURES if len(point_.support) < k else status)

        return as_result(monitor, run(monitor, point, finish))


def _origin(problem: Problem, step: ScaledStep, k: int) -> tuple[Problem, Point]:
    """A lam high enough to walk down from, and the solution there."""
    if problem.loss._zero_is_stationary:
        # Nothing grows from 0 here. Start from a solve in which k features cost a tenth of f(0).
        problem = problem.at((problem.scale or 1.0) / (10 * max(k, 1)))
        return problem, _searched(problem, None, step, "fast")
    lam, point = first_entry(problem, step, precision=0.01)
    if len(point.support) > k:
        raise ValueError(f"k must be at least the number of unpenalised columns ({len(point.support)}), got {k}")
    problem = problem.at(lam or 1.0)
    return problem, problem.reprice(point)


def _reach(problem: Problem, point: Point, k: int, step: ScaledStep, search: str) -> tuple[Problem, Point]:
    unlimited = Monitor(problem, MAX_ITER)
    descent = Descent(step, SIDE_LIMIT, unlimited.check_time, looks_ahead=True)
    rounds = math.ceil(SWAP_WORK * (20 if search == "thorough" else 1) / (problem.loss._n_rows * (k + 1) ** 2))
    # Trimming can lose a column to its sign bound or its penalty; a lower lam then holds it.
    for attempt in range(ATTEMPTS):
        if attempt:
            problem = problem.at(problem.penalty.lam / 2)
            point = descent.run(problem, problem.reprice(point), rough=True).point
        if len(point.support) < k:
            problem, point = grow(problem, point, k, descent)
        starts = [point]
        if search != "local" and len(point.support) >= k > 0 and (rounds >= SIDE_LIMIT or search == "thorough"):
            starts.append(_searched(problem, point, step, search))
            if len(starts[-1].support) < k:
                starts[-1] = problem.reprice(grow(problem, starts[-1], k, descent)[1])
        ends = [trim(problem, start, k, unlimited) for start in starts]
        if search != "local":
            ends = [swap(problem, end, descent, unlimited, rounds) for end in ends]
        ends = [refit(problem, end, unlimited, None, roughly=False).point for end in ends]
        best = max(ends, key=lambda end: (len(end.support), -np.float32(end.objective / (problem.scale or 1))))
        if len(best.support) == k or len(point.support) < k:
            break
    return unshrink(problem, best, descent, unlimited) if problem.penalty.q > 0 and k else (problem, best)


def _searched(problem: Problem, start: Point | None, step: ScaledStep, search: str) -> Point:
    monitor = Monitor(problem, MAX_ITER)
    return run(monitor, start or problem.zero(), lambda: SEARCHES[search](Search(monitor, step), start)).point
