"""The function of a matrix and a row loss, with the columns centred if their means would cost precision."""

from typing import TYPE_CHECKING, cast

from .._matrix.base import Matrix
from .._utils.types import Floats
from .linear import LinearFunction
from .row_sum import RowSum
from .rowwise import RowLoss

if TYPE_CHECKING:
    from .._dask.matrix import PartitionedMatrix


def centred_function(matrix: Matrix, rows: RowLoss, span: int = 1) -> tuple[RowSum, Floats | None]:
    """And what was taken off the columns, if an intercept must make up for it."""
    means = None
    if rows.ignores_shifts:
        matrix, means = matrix.recentred()
    return function_of(matrix, rows, span), means if rows.has_intercept else None


def function_of(matrix: Matrix, rows: RowLoss, span: int = 1) -> RowSum:
    if matrix.is_local:
        return LinearFunction(matrix, rows, span)
    from .._dask.function import PartitionedFunction  # Dask is optional.

    return PartitionedFunction(cast("PartitionedMatrix", matrix), rows, span)
