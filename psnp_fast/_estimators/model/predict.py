"""A record's linear predictions z, with a column for each output. Its family says what they mean."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._loss import targets
from ..._matrix.base import Matrix
from ..._matrix.convert import as_float_matrix, as_matrix, is_partitioned, is_read_in_place
from ..._matrix.missing import Missing
from ..._matrix.tiles import is_on_disk
from ..._matrix.view import View
from ..._preprocessing.coding import Coding
from ..._preprocessing.table import Table
from ..._utils import checks
from ..._utils.types import Floats, Indices, PerRow
from .coefficients import Coefficients
from .new_columns import coded_matrix, new_columns, refuse_missing_code, unseen_effects
from .record import Record

FORGOTTEN_OFFSET = "this model was fitted with an offset, but none is given; pass offset=, or offset=0 to leave it out"


class Predicted(NamedTuple):
    """Stands in for X where z is known already, as for the held-out rows that a scorer asks about."""

    z: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.z.shape


def linear_predictions(record: Record, X: Any, offset: ArrayLike | None, is_lazy: bool = False) -> PerRow:
    """X is a Table, or a matrix of the model's width. If `is_lazy`, it is Dask's, and z is not yet computed."""
    if offset is None and record.implied_offset is None and record.has_offset:
        raise ValueError(FORGOTTEN_OFFSET)
    z = _products(record, X, is_lazy) + record.intercepts
    return z + offset_for(record, z, offset)


def offset_for(record: Record, z: PerRow, offset: Any) -> PerRow | float:
    """In the shape of z, or one number."""
    offset = record.implied_offset if offset is None else offset
    if offset is None:
        return 0.0
    if np.isscalar(offset):
        return float(checks.vector("offset", [offset], 1, "row")[0])
    if not is_partitioned(z):
        return targets.offsets(as_matrix("X", np.zeros((len(z), 1))), offset, z.shape[1]).reshape(z.shape)
    offset = offset.to_dask_array() if hasattr(offset, "to_dask_array") else offset
    offset = offset if is_partitioned(offset) else np.asarray(offset, np.float64)
    return offset[:, None] if offset.ndim == 1 else offset


def _products(record: Record, X: Any, is_lazy: bool) -> PerRow:
    coding, coefficients = record.columns.coding, record.coefficients
    if is_partitioned(X):
        return _partitioned_products(record, X, is_lazy)
    if _is_read_in_pieces(record, X):
        columns, (_, values) = new_columns(record, X), coefficients.among(record.used)
        return columns.times(values) + unseen_effects(coding, record.used, values, columns.unseen)
    if isinstance(X, Table) or not coding.is_plain:
        matrix, unseen = coded_matrix(coding, record.used, record.missing, "X", X)
        refuse_missing_code(matrix, record, np.arange(len(record.used)), record.used)
        z = _times(matrix, coefficients, record.used)
        return z + unseen_effects(coding, record.used, coefficients.among(record.used)[1], unseen) if unseen else z
    matrix = as_matrix("X", X, checks.column_names(X))
    refuse_missing_code(matrix, record, record.used, record.used)
    return _times(matrix, coefficients)


def _is_read_in_pieces(record: Record, X: object) -> bool:
    """Any other matrix is checked whole, as scikit-learn would."""
    if isinstance(X, View) or is_on_disk(X):
        return True
    if isinstance(X, Table) or not record.columns.coding.is_plain:
        return False
    return not isinstance(record.missing, str) or (isinstance(X, np.ndarray) and is_read_in_place(X))


def _times(matrix: Matrix, coefficients: Coefficients, columns: Indices | None = None) -> Floats:
    """The matrix has these coded columns, or else all. A few sparse rows look up only the columns that they hold."""
    if columns is not None and not len(columns):
        return np.zeros((matrix.shape[0], coefficients.shape[0]))
    narrow, held = matrix.without_empty_columns()
    if held is not None:
        return narrow.product(*coefficients.among(held if columns is None else columns[held]))
    if columns is not None:
        return matrix.product(*coefficients.among(columns))
    return matrix.product(coefficients.used, coefficients.among(coefficients.used)[1])


def _partitioned_products(record: Record, X: Any, is_lazy: bool) -> PerRow:
    from ..._dask.matrix import lazy_product  # Dask is optional.

    coding, used = record.columns.coding, record.used
    _, values = record.coefficients.among(used)
    if checks.column_names(X) or not coding.is_plain or not isinstance(record.missing, str):
        predict, outputs = partial(_block_predictions, coding, used, values, record.missing), np.arange(values.shape[1])
        z = lazy_product("X", X, predict, outputs, np.eye(len(outputs)), True)
    else:
        z = lazy_product("X", X, as_float_matrix, used, values, False)
    return z if is_lazy else z.compute(optimize_graph=False)  # Fusing loses persisted partitions.


def _block_predictions(coding: Coding, used: Indices, values: Floats, missing: Missing, name: str, X: object) -> Matrix:
    """Those of one block of a Dask frame, as the matrix that a worker is to make of it."""
    matrix, unseen = coded_matrix(coding, used, missing, name, X)
    z = matrix.product(np.arange(len(used)), values) + unseen_effects(coding, used, values, unseen)
    return as_matrix(name, z)
