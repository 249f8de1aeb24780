"""What functions of the predictions z = A x + intercept share, wherever their rows are kept."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from .._matrix.base import Matrix
from .._utils.status import Status
from .._utils.types import Floats, Indices
from .base import Fit, Function
from .rowwise import Kind, RowLoss

# A factor on the predictions that takes a perfect order of the rows to a loss of 0.
FAR = 1e9


class RowSum(Function):
    """A feature is `span` adjacent columns: two for a complex x, else one."""

    # Of each column under the rows' weights, once they are known.
    variances: Floats | None = None

    def __init__(self, matrix: Matrix, rows: RowLoss, span: int = 1) -> None:
        self.matrix, self.rows, self.span, self.traits = matrix, rows, span, rows.traits
        self.n_rows, self.n_features, self.width = matrix.shape[0], matrix.shape[1] // span, span * rows.outputs
        self.has_cheap_columns = matrix.has_entries or not matrix.is_local

    def columns_of(self, features: Indices) -> Indices:
        return features if self.span == 1 else (self.span * features[:, None] + np.arange(self.span)).ravel()

    def with_rows(self, rows: RowLoss) -> Self:
        """Return the function of the same columns with other targets or weights."""
        return type(self)(self.matrix, rows, self.span)

    def fault(self, fit: Fit, unbounded: Floats) -> Status | None:
        """If the part of x that costs nothing to scale up orders the rows perfectly, F has no minimum."""
        rows, features, is_ordered = self.rows, np.arange(self.n_features), False
        if rows.kind == Kind.LOGISTIC and (unbounded.any() or not len(unbounded)):
            z = self.matrix.product(features, unbounded[:, None])
            extremes = np.array(self.matrix.per_block(_class_extremes, z, rows.target, rows.weight))
            lowest, highest = extremes[:, 0].min(), extremes[:, 1].max()
            is_ordered = lowest > highest if rows.has_intercept else lowest > 0 > highest
        elif rows.kind in (Kind.MULTINOMIAL, Kind.COX) and unbounded.any():
            values, intercepts = np.outer([0, 1], unbounded), np.outer([0, 1], fit.intercept)
            is_ordered = self.values_between(features, values, intercepts, np.array([FAR]))[0] <= 1e-12 * fit.value
        return Status.NO_MINIMISER if is_ordered else None

    @abstractmethod
    def sampled_hessian(self, fit: Any, features: Indices | None, stride: int) -> tuple[Floats, Floats]:
        """Return the dense Hessian of one row in every `stride`, and minus the intercept's derivative in x."""

    @abstractmethod
    def values_between(self, features: Indices, values: Floats, intercepts: Floats, shares: Floats) -> Floats:
        """Return the loss at each share of the way from the first row of `values` and `intercepts` to the second."""

    @abstractmethod
    def row_derivatives(self, fit: Any) -> tuple[Any, Any]:
        """Return each row's derivative and curvature, with a column for each output, kept where the rows are."""

    @abstractmethod
    def in_one_block(self, task: Callable[..., Any], features: Indices, values: Floats, intercept: Floats) -> Any:
        """Return task(matrix, rows, the features' columns, a maker of their fit) for the largest block of rows."""


def _class_extremes(z: Floats, target: Floats, weight: Floats) -> tuple[float, float]:
    """Return the lowest prediction in the positive class, and the highest in the negative."""
    signs = (target * (weight > 0))[:, None]
    return float(z.min(where=signs > 0, initial=np.inf)), float(z.max(where=signs < 0, initial=-np.inf))
