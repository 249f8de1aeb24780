"""The null model, and the lam at which the next penalised group enters, which glmnet calls lambda_max."""

import numpy as np

from ..._loss.base import Fit
from ..._utils.threads.deadline import OutOfTime, check_time, uninterrupted
from ..problem import Point, Problem
from ..settings import Settings
from .opening import open_working_set
from .working_set import NEGLIGIBLE, WorkingSet


def give_up_if_late(problem: Problem, settings: Settings) -> None:
    """With many classes even setting out would take long, and only forced groups are worth that."""
    if not settings.starts_when_late and not len(problem.penalty.unpenalised()):
        check_time()


def null_model(problem: Problem, zero: Point) -> Point:
    """Return the minimiser over the intercept and the unpenalised groups, or as near to it as the time allows."""
    forced = problem.penalty.unpenalised()
    if not len(forced):
        return zero
    working_set = WorkingSet(problem, problem.restrict(forced), forced, zero, Settings())
    try:
        working_set.core.descend(0, NEGLIGIBLE)
    except OutOfTime:  # The next checkpoint raises it again, once the caller has this point.
        with uninterrupted():
            return working_set.interrupted_point()
    support, values, intercept = working_set.core.point.state()
    fit = Fit(0.0, intercept if len(intercept) else zero.fit.intercept)
    return problem.complete(problem.make_point(forced[support], values, fit))


def working_set_at_null(problem: Problem, zero: Point, settings: Settings, many: bool = False) -> WorkingSet:
    """Open a working set for a path that starts at the first entry."""
    if not problem.starts_at_zero:
        raise ValueError("loss is stationary at 0 for every lam, so it has no lambda_max; give lam or lams")
    give_up_if_late(problem, settings)
    return open_working_set(problem, null_model(problem, zero), settings, follows_path=True, many=many)


def next_lam(working_set: WorkingSet) -> float:
    """Return the lam at which the next penalised group is tried, or 0 if what any would gain is lost in rounding."""
    scores = working_set.core.score_range(1)
    return 0.0 if scores is None else working_set.lam * 2.0 ** float(np.clip(scores[0], -900, 900))


def entry_lam(working_set: WorkingSet) -> float:
    """Bisect for the least lam at which a pass of coordinate descent admits no group. It is 0 if none ever enters."""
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
