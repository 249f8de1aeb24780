"""The null model, and where the first penalised unit enters."""

import numpy as np

from ..._loss.base import Fit
from ..._utils.threads.deadline import OutOfTime, uninterrupted
from ..problem import Point, Problem
from ..settings import Settings
from .working_set import NEGLIGIBLE, WorkingSet


def null_model(problem: Problem, zero: Point) -> Point:
    """The minimiser over the intercept and the unpenalised units, or as near to it as the time allows."""
    free = problem.penalty.unpenalised()
    if not len(free):
        return zero
    working_set = WorkingSet(problem, problem.restrict(free), free, zero, Settings())
    try:
        working_set.core.descend(0, NEGLIGIBLE)
    except OutOfTime:  # The next checkpoint raises it again, once the caller has this point.
        with uninterrupted():
            return working_set.salvage()
    support, values, intercept = working_set.core.point.state()
    return problem.complete(
        problem.make_point(free[support], values, Fit(0.0, intercept if len(intercept) else zero.fit.intercept))
    )


def next_lam(working_set: WorkingSet) -> float:
    """The lam at which the next penalised unit is tried; 0 if what any would gain is lost in rounding."""
    levels = working_set.core.score_range(1)
    return 0.0 if levels is None else working_set.lam * 2.0 ** float(np.clip(levels[0], -900, 900))


def entry_lam(working_set: WorkingSet) -> float:
    """The least lam at which a sweep admits no unit, found on F itself; 0 if none ever enters."""
    high = 1.01 * next_lam(working_set)
    low = high / 2**16
    if not high or not working_set.core.admits(low):
        return 0.0
    for step in range(60):
        middle = high / 1.02 if step == 0 else np.sqrt(low) * np.sqrt(high)
        low, high = (middle, high) if working_set.core.admits(middle) else (low, middle)
        if high < low * (1 + 1e-10):
            break
    # The margin covers rounding in a solve that sums in another order.
    return float(high * (1 + 1e-9))
