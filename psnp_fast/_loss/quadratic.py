"""Losses of quadratic measurements (the paper's Example 4.4)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .. import _checks
from .._matrix.base import Block
from .._matrix.columns import ColumnMatrix
from .._matrix.convert import as_matrix
from .._penalty import Penalty
from .._types import Floats, Indices
from .base import Fit, Hessian, Loss
from .linear import GramHessian, LinearLoss
from .rowwise import Kind, RowFit, RowLoss, row_weights
from .spectral import best_scale, sparse_directions


class PhaseRetrieval(LinearLoss):
    """The weighted mean of (z^2 - b)^2 / 4, where z = A x + intercept. Keywords as in LeastSquares.

    x and -x fit alike. Without x0, a solve starts from sparse spectral estimates.
    """

    _zero_is_stationary = True

    def __init__(
        self,
        A: Any,
        b: ArrayLike,
        *,
        ridge: ArrayLike = 0.0,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
    ) -> None:
        matrix = as_matrix("A", A)
        target, weight = _checks.vector("b", b, matrix.shape[0], "row"), row_weights(sample_weight, matrix.shape[0])
        super().__init__(matrix, Kind.QUARTIC, target, weight / weight.sum(), ridge, intercept)

    def _starts(self, penalty: Penalty, rng: np.random.Generator) -> Iterator[tuple[Indices, Floats]]:
        matrix, target, weight = self._matrix, self._rows.target, self._rows.weight
        mean = float(weight @ target)
        # Large measurements have heavy tails; capping them sharpens the estimate.
        capped = np.minimum(target, 4 * abs(mean))
        emphasis = weight * (capped - weight @ capped)
        norms = np.sqrt(matrix.column_sums(weight, weight, 2)[1])
        norms[norms == 0] = 1

        def times(support: Indices, values: Floats) -> Floats:
            return matrix.transpose_times(emphasis * matrix.take(support).times(values / norms[support])) / norms

        diagonal = matrix.column_sums(weight, weight * (target - mean), 2)[1] / norms**2
        for support, values in sparse_directions(diagonal, times, self._n_rows, penalty, rng):
            direction = values / norms[support]
            measured = matrix.take(support).times(direction) ** 2
            yield support, direction * best_scale(measured, target, weight, centred=False)


@dataclass(slots=True)
class QuadraticFit(Fit):
    rows: RowFit
    jacobian: Floats  # of the measurements in every original column: row i is 2 S_i x


class QuadraticHessian(Hessian):
    """J' diag(h) J + 2 sum(u_i S_i)."""

    def __init__(self, loss: "QuadraticSensing", fit: QuadraticFit) -> None:
        self.loss, self.slope = loss, fit.rows.slope
        self.outer = GramHessian(loss._jacobian(fit), fit.rows.curvature, loss._rows.has_intercept)

    def times(self, v: Floats) -> Floats:
        return self.outer.times(v) + self._bend(self.loss._stack, v)

    def columns(self, chosen: Indices) -> Floats:
        out = self.outer.columns(chosen)
        for place in range(len(chosen)):
            out[:, place] += self._bend(self.loss._stack.take(chosen[place : place + 1]), np.ones(1))
        return out

    def _bend(self, block: Block, v: Floats) -> Floats:
        return 2 * (self.slope @ block.times(v).reshape(len(self.slope), -1))[self.loss._columns]


class QuadraticSensing(Loss):
    """The weighted mean of (x' A_i x + intercept - b_i)^2 / 4. Keywords as in LeastSquares.

    `matrices` is an (m, n, n) array or a sequence of m dense or sparse square matrices, symmetric or
    not. x and -x fit alike. Without x0, a solve starts from sparse spectral estimates.
    """

    _zero_is_stationary = True

    def __init__(
        self,
        matrices: Any,
        b: ArrayLike,
        *,
        ridge: ArrayLike = 0.0,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
    ) -> None:
        self._stack, self._diagonals = _symmetric_stack(matrices)
        self._n_rows, self.n_features = self._diagonals.shape
        self._columns = np.arange(self.n_features)
        self.ridge = _checks.weights("ridge", ridge, self.n_features, "column")
        target, weight = _checks.vector("b", b, self._n_rows, "matrix"), row_weights(sample_weight, self._n_rows)
        self._rows = RowLoss(Kind.SQUARED, target, weight / (2 * weight.sum()), _checks.flag("intercept", intercept))

    def __repr__(self) -> str:
        return f"QuadraticSensing({self._n_rows} matrices of size {self.n_features})"

    def _restrict(self, columns: Indices) -> Self:
        twin = super()._restrict(columns)
        twin._stack, twin._columns = self._stack.take(columns), self._columns[columns]
        return twin

    def _evaluate(self, values: Floats, near: Fit | None) -> QuadraticFit:
        jacobian = self._stack.times(2 * values).reshape(self._n_rows, -1)
        rows = self._rows.fit(jacobian[:, self._columns] @ values / 2, near)
        return QuadraticFit(rows.value, rows.intercept, rows, jacobian)

    def _jacobian(self, fit: QuadraticFit) -> ColumnMatrix:
        return ColumnMatrix.from_fortran(np.asfortranarray(fit.jacobian[:, self._columns]))

    def _gradient(self, fit: QuadraticFit) -> Floats:
        return (fit.rows.slope @ fit.jacobian)[self._columns]

    def _derivatives(self, fit: QuadraticFit) -> tuple[Floats, Floats]:
        rows = fit.rows
        gradient, outer = self._jacobian(fit).moments(rows.slope, rows.curvature, self._rows.has_intercept)
        return gradient, outer + 2 * (rows.slope @ self._diagonals)[self._columns]

    def _hessian(self, fit: QuadraticFit) -> Hessian:
        return QuadraticHessian(self, fit)

    def _starts(self, penalty: Penalty, rng: np.random.Generator) -> Iterator[tuple[Indices, Floats]]:
        target, weight = self._rows.target, self._rows.weight
        # Centring removes what all matrices share, unless that would leave nothing.
        centred = target - weight @ target / weight.sum()
        emphasis = weight * (centred if centred.any() else target)

        def times(support: Indices, values: Floats) -> Floats:
            return emphasis @ self._stack.take(support).times(values).reshape(self._n_rows, -1)

        for support, values in sparse_directions(emphasis @ self._diagonals, times, self._n_rows, penalty, rng):
            measured = self._restrict(support)._evaluate(values, None).rows.product
            yield support, values * best_scale(measured, target, weight, self._rows.has_intercept)


def _symmetric_stack(matrices: Any) -> tuple[Block, Floats]:
    """The symmetric parts, which alone x' A x sees, one above the other; and their diagonals."""
    if sp.issparse(matrices) or not hasattr(matrices, "__iter__"):
        raise TypeError("matrices must be an (m, n, n) array or a sequence of square matrices")
    parts = [A if sp.issparse(A) else _checks.real_array("matrices", A) for A in matrices]
    shapes = {A.shape for A in parts}
    if len(shapes) != 1 or len(parts[0].shape) != 2 or not 0 < parts[0].shape[0] == parts[0].shape[1]:
        raise ValueError(f"matrices must be one or more square matrices of one size, got shapes {sorted(shapes)}")
    n = parts[0].shape[0]
    if any(map(sp.issparse, parts)):
        for A in parts:
            as_matrix("matrices", A)  # SciPy's arithmetic trusts the structure.
        parts = [sp.csr_array(A, dtype=np.float64) for A in parts]
        stack = sp.vstack([(A + A.T) / 2 for A in parts], format="csc")
    else:
        stack = np.empty((len(parts) * n, n), order="F")
        for number, A in enumerate(parts):
            stack[number * n : (number + 1) * n] = np.add(A, A.T, dtype=np.float64) / 2
    block = as_matrix("matrices", stack)
    assert isinstance(block, Block)
    return block, np.array([A.diagonal() for A in parts], np.float64)
