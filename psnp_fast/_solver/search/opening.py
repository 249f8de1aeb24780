"""Opening a working set that suits the data, at a point or at the null model, and finding where a path starts.

That is the lam at which the first penalised group enters, which glmnet calls lambda_max.
"""

from typing import TypeGuard

import numpy as np

from ..._kernels.working_set import MIN_COPIED_SIZE
from ..._loss.base import Fit, Function
from ..._loss.linear import LinearFunction
from ..._loss.rowwise import RowSum
from ..._utils.threads.deadline import OutOfTime, check_time, uninterrupted
from ..._utils.threads.jobs import LEAST_JOB_WORK
from ..problem import Point, Problem
from ..settings import Settings
from .subsampled import LARGEST_QUADRATIC, ROWS_PER_VARIABLE, SubsampledWorkingSet
from .working_set import NEGLIGIBLE, ScreenedWorkingSet, WorkingSet

# The most columns whose Gram matrix pays for itself in one solve, and along a path.
GRAM_COLUMNS = {False: 128, True: 2048}
# With more columns, forming it takes more passes than an inexact path does, unless the rows are far more still.
INEXACT_GRAM_COLUMNS = 1024
# From this many entries on, a pass costs far more than the core's work on a quadratic approximation.
MANY_ENTRIES = 1 << 23
# A row's loss costs as much as this many entries.
ROW_WORK = 8


def has_gram_form(function: Function, many_solves: bool) -> TypeGuard[LinearFunction]:
    if not isinstance(function, LinearFunction) or not function.traits.is_quadratic or function.rows.outputs > 1:
        return False
    return function.n_features * function.width <= GRAM_COLUMNS[many_solves] and function.is_tall()


def steps_on_gram(function: Function) -> TypeGuard[LinearFunction]:
    """Say whether a Gram matrix pays for inexact steps along a path, which are few and which Python must direct."""
    if not has_gram_form(function, many_solves=True) or function.matrix.n_entries <= LEAST_JOB_WORK:
        return False
    return function.n_features <= INEXACT_GRAM_COLUMNS or function.n_rows > 2 * function.n_features


def is_worth_screening(function: LinearFunction) -> bool:
    """Say whether approximate passes over all columns, and exact work on a few, beat the core's exact passes."""
    matrix = function.matrix
    return (
        matrix.has_approximate_sums and matrix.n_entries > MANY_ENTRIES and function.n_features > 16 * MIN_COPIED_SIZE
    )


def is_worth_subsampling(function: LinearFunction) -> bool:
    """Say whether the rows are so many that the core should work with a Hessian from a sample of them."""
    entries = function.matrix.n_entries
    is_large = function.matrix.has_entries and entries + ROW_WORK * function.n_rows > MANY_ENTRIES
    is_tall = function.n_rows > 4 * ROWS_PER_VARIABLE * min(function.n_features * function.width, LARGEST_QUADRATIC)
    return is_large and is_tall and function.is_separable and not is_worth_screening(function)


def open_working_set(
    problem: Problem, point: Point, settings: Settings, follows_path: bool = False, many_solves: bool = False
) -> WorkingSet:
    """Return the working set that suits the problem's data, at this point.

    `follows_path` says that lam is going to fall, and `many_solves` that a whole path of solves will follow.
    """
    function = problem.function
    if has_gram_form(function, many_solves):
        quadratic = Problem(function.gram_form(), problem.penalty, problem.scale)
        return WorkingSet(problem, quadratic, None, point, settings)
    if isinstance(function, LinearFunction):
        if is_worth_subsampling(function):
            return SubsampledWorkingSet(problem, point, settings, follows_path)
        if (function.matrix.has_entries and function.matrix.compiled() is None) or is_worth_screening(function):
            return ScreenedWorkingSet(problem, point, settings, follows_path)
    elif isinstance(function, RowSum):
        return SubsampledWorkingSet(problem, point, settings, follows_path)
    return WorkingSet(problem, problem, None, point, settings)


def give_up_if_late(problem: Problem, settings: Settings) -> None:
    """Check the time before a start, which takes long with many classes. Forced groups are fitted even if late."""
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


def working_set_at_null(problem: Problem, zero: Point, settings: Settings, many_solves: bool = False) -> WorkingSet:
    """Open a working set for a path that starts at the first entry."""
    if not problem.starts_at_zero:
        raise ValueError("loss is stationary at 0 for every lam, so it has no lambda_max; give lam or lams")
    give_up_if_late(problem, settings)
    return open_working_set(problem, null_model(problem, zero), settings, follows_path=True, many_solves=many_solves)


def next_lam(working_set: WorkingSet) -> float:
    """Return the lam at which the next penalised group is tried, or 0 if what any would gain is lost in rounding."""
    scores = working_set.core.score_range(1)
    return 0.0 if scores is None else working_set.lam * 2.0 ** float(np.clip(scores[0], -900, 900))


def entry_lam(working_set: WorkingSet) -> float:
    """Return the least lam at which a pass of coordinate descent admits no group. It is 0 if none ever enters."""
    high = 1.01 * next_lam(working_set)
    # The margin covers rounding in a solve that sums in another order.
    return working_set.core.entry_lam(high) * (1 + 1e-9) if high else 0.0
