"""Choosing the kind of working set by the shape of the data."""

from typing import TypeGuard

from ..._kernels.working_set import MIN_COPIED_SIZE
from ..._loss.base import Function
from ..._loss.linear import LinearFunction
from ..._loss.row_sum import RowSum
from ..problem import Point, Problem
from ..settings import Settings
from .subsampled import LARGEST_MODEL, ROWS_PER_VARIABLE, SubsampledWorkingSet
from .working_set import ScreenedWorkingSet, WorkingSet

# The most columns whose Gram matrix pays for itself in one solve, and along a path.
GRAM_COLUMNS = {False: 128, True: 2048}
# From this many entries on, a pass costs far more than the core's work on a quadratic approximation.
MANY_ENTRIES = 1 << 23
# A row's loss costs as much as this many entries.
ROW_WORK = 8


def has_gram_form(function: Function, many: bool) -> TypeGuard[LinearFunction]:
    if not isinstance(function, LinearFunction) or not function.traits.is_quadratic or function.rows.outputs > 1:
        return False
    return function.n_features * function.width <= GRAM_COLUMNS[many] and function.is_tall()


def is_worth_screening(function: LinearFunction) -> bool:
    """Whether approximate passes over all columns, and exact work on a few, beat the core's exact passes."""
    matrix = function.matrix
    return (
        matrix.has_approximate_sums and matrix.n_entries > MANY_ENTRIES and function.n_features > 16 * MIN_COPIED_SIZE
    )


def is_worth_subsampling(function: LinearFunction) -> bool:
    """Whether the rows are so many that the core should work with a Hessian from a sample of them."""
    entries = function.matrix.n_entries
    is_large = function.matrix.has_entries and entries + ROW_WORK * function.n_rows > MANY_ENTRIES
    is_tall = function.n_rows > 4 * ROWS_PER_VARIABLE * min(function.n_features * function.width, LARGEST_MODEL)
    return is_large and is_tall and function.is_separable and not is_worth_screening(function)


def open_working_set(
    problem: Problem, point: Point, settings: Settings, follows_path: bool = False, many: bool = False
) -> WorkingSet:
    """The working set that suits the problem's data, at this point.

    `follows_path` says that lam is going to fall, and `many` that a whole path of solves will follow.
    """
    function = problem.function
    if not isinstance(function, LinearFunction):
        if isinstance(function, RowSum):
            return SubsampledWorkingSet(problem, point, settings, follows_path)
        return WorkingSet(problem, problem, None, point, settings)
    if has_gram_form(function, many):
        quadratic = Problem(function.exact_model(), problem.penalty, problem.scale)
        return WorkingSet(problem, quadratic, None, point, settings)
    if is_worth_subsampling(function):
        return SubsampledWorkingSet(problem, point, settings, follows_path)
    if (function.matrix.has_entries and function.matrix.compiled() is None) or is_worth_screening(function):
        return ScreenedWorkingSet(problem, point, settings, follows_path)
    return WorkingSet(problem, problem, None, point, settings)
