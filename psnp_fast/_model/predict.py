"""A record's linear predictions z, with a column for each output. Its family says what they mean."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .. import _checks
from .._loss import targets
from .._matrix.base import Matrix
from .._matrix.convert import as_matrix, is_operator, is_partitioned
from .._table.coding import Coding
from .._table.encode import Coded, encode, require_finite
from .._table.frames import FrameTable
from .._table.read import read_as_fitted
from .._table.table import ArrayTable, Table
from .._types import Floats, Indices, PerRow
from .._warning import warn_user
from .coefficients import Coefficients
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
        warn_user(FORGOTTEN_OFFSET)
    z = _products(record, X, is_lazy) + record.intercepts
    return z + offset_for(record, z, offset)


def offset_for(record: Record, z: PerRow, offset: Any) -> PerRow | float:
    """In the shape of z, or one number."""
    offset = record.implied_offset if offset is None else offset
    if offset is None:
        return 0.0
    if np.isscalar(offset):
        return float(_checks.vector("offset", [offset], 1, "row")[0])
    if not is_partitioned(z):
        return targets.offsets(as_matrix("X", np.zeros((len(z), 1))), offset, z.shape[1]).reshape(z.shape)
    offset = offset.to_dask_array() if hasattr(offset, "to_dask_array") else offset
    offset = offset if is_partitioned(offset) else np.asarray(offset, np.float64)
    return offset[:, None] if offset.ndim == 1 else offset


def _products(record: Record, X: Any, is_lazy: bool) -> PerRow:
    coding, coefficients = record.columns.coding, record.coefficients
    if is_partitioned(X):
        return _partitioned_products(record, X, is_lazy)
    if isinstance(X, Table) or not coding.is_plain or (record.missing == "fill" and isinstance(X, np.ndarray)):
        return _times(_coded_matrix(coding, record.used, record.missing, "X", X), coefficients, record.used)
    return _times(as_matrix("X", X, _checks.column_names(X)), coefficients)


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
    from .._dask.matrix import lazy_product  # Dask is optional.

    coding, used = record.columns.coding, record.used
    _, values = record.coefficients.among(used)
    if _checks.column_names(X) or not coding.is_plain:
        coded = partial(_coded_matrix, coding, used, record.missing)
        z = lazy_product("X", X, coded, np.arange(len(used)), values, True)
    else:
        z = lazy_product("X", X, as_matrix, used, values, False)
    return z if is_lazy else z.compute(optimize_graph=False)  # Fusing loses persisted partitions.


def _coded_matrix(coding: Coding, used: Indices, missing: str, name: str, X: object) -> Matrix:
    """The used columns alone, so that the others may hold anything but infinity."""
    table = _as_table(X)
    _refuse_infinity(table)
    if not len(used):
        return as_matrix(name, np.zeros((table.n_rows, 1)))
    return as_matrix(name, coded_columns(coding, used, missing, table), coding.source_names(table.names, used))


def coded_columns(coding: Coding, used: Indices, missing: str, table: Table) -> Coded:
    places = np.unique(coding.sources(used))
    read = read_as_fitted(table, coding.readings, places)
    is_array_of_numbers = isinstance(table, ArrayTable) and not coding.needs_table
    fills_gaps = missing == "fill" or (missing == "auto" and not is_array_of_numbers)
    matrix, columns, remarks = encode(coding, read, places, fills_gaps)
    if read.notes or remarks:
        warn_user("; ".join([*read.notes, *remarks]))
    return matrix if len(columns) == len(used) else matrix[:, np.searchsorted(columns, used)]


def _as_table(X: Any) -> Table:
    if isinstance(X, Table):
        return X
    if isinstance(X, Matrix) or is_operator(X):
        raise TypeError("X must be a table or an array, since this model has categories or gaps")
    if _checks.column_names(X) is not None:
        return FrameTable(X)
    return ArrayTable(X.toarray() if sp.issparse(X) else X)


def _refuse_infinity(table: Table) -> None:
    numeric = np.flatnonzero(table.is_numeric)
    if len(numeric):
        block = table.numbers(numeric)
        for each in np.flatnonzero(np.isinf(block).any(axis=0)):
            require_finite(table, int(numeric[each]), block[:, each].astype(np.float64))
