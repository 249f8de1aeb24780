"""A record's linear predictions z, with a column for each output. Its family says what they mean."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._loss import targets
from ..._matrix.base import Matrix
from ..._matrix.cluster import backend, in_memory, is_partitioned
from ..._matrix.convert import as_float_matrix, as_matrix
from ..._preprocessing.encoder import Encoder
from ..._preprocessing.frames import as_table
from ..._utils import checks
from ..._utils.types import Floats, PerRow
from .record import Coefficients, Record

FORGOTTEN_OFFSET = "this model was fitted with an offset, but none is given; pass offset=, or offset=0 to leave it out"


class Predicted(NamedTuple):
    """This takes the place of X where z is known already, as for the held-out rows that a scorer asks about."""

    z: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.z.shape


def linear_predictions(record: Record, X: Any, offset: ArrayLike | None, is_lazy: bool = False) -> PerRow:
    """Compute z for a Table or a matrix of the model's width. If `is_lazy`, X is Dask's, and so is z."""
    if offset is None and record.implied_offset is None and record.has_offset:
        raise ValueError(FORGOTTEN_OFFSET)
    if is_partitioned(X):
        z = _partitioned_products(record, X, is_lazy)
    else:
        z = record.encoder.transform(X, record.used, record.stds).times(record.coefficients.by_column)
    z = z + record.intercepts
    return z + offset_for(record, z, offset)


def offset_for(record: Record, z: PerRow, offset: Any) -> PerRow | float:
    """The offset in the shape of z, or as one number."""
    offset = record.implied_offset if offset is None else offset
    if offset is None:
        return 0.0
    if np.isscalar(offset):
        return float(checks.vector("offset", [offset], 1, "row")[0])
    if not is_partitioned(z):
        return targets.offsets(as_matrix("X", np.zeros((len(z), 1))), offset, z.shape[1]).reshape(z.shape)
    offset = backend().as_array(offset) if is_partitioned(offset) else np.asarray(offset, np.float64)
    return offset[:, None] if offset.ndim == 1 else offset


def _partitioned_products(record: Record, X: Any, is_lazy: bool) -> PerRow:
    encoder, values = record.encoder, record.coefficients.by_column.toarray()
    if checks.column_names(X) or not encoder.coding.is_plain or not isinstance(encoder.missing, str):
        predict, outputs = partial(_block_products, encoder, record.coefficients), np.arange(values.shape[1])
        z = backend().lazy_product("X", X, predict, outputs, np.eye(len(outputs)), True)
    else:
        z = backend().lazy_product("X", X, as_float_matrix, record.used, values, False)
    return z if is_lazy else in_memory(z)


def _block_products(encoder: Encoder, coefficients: Coefficients, name: str, block: object) -> Matrix:
    return as_matrix(name, encoder.transform(as_table(block), coefficients.used).times(coefficients.by_column))
