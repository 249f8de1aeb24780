"""The function of a matrix and a row loss, with the columns centred if their means would cost precision."""

from .._matrix.base import Matrix
from .._matrix.cluster import backend
from .._utils.types import Floats
from .linear import LinearFunction
from .row_sum import RowSum
from .rowwise import RowLoss


def centred_function(matrix: Matrix, rows: RowLoss, span: int = 1) -> tuple[RowSum, Floats | None]:
    """Return the function, and what was taken off the columns if an intercept must make up for it."""
    means = None
    if rows.ignores_shifts:
        matrix, means = matrix.recentred()
    return function_of(matrix, rows, span), means if rows.has_intercept else None


def function_of(matrix: Matrix, rows: RowLoss, span: int = 1) -> RowSum:
    return LinearFunction(matrix, rows, span) if matrix.is_local else backend().function_of(matrix, rows, span)
