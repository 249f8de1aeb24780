"""Losses of the predictions z = A x + intercept."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._kernels import sweep as kernels
from .._matrix.base import Block, Matrix
from .._matrix.convert import as_matrix
from .._penalty import Penalty
from .._types import Floats, Indices, Levels
from .base import Fit, Hessian, Loss
from .rowwise import Kind, RowFit, RowLoss, row_weights, signs

# Rows that one call of the sweep kernel may touch, which bounds the wait for Ctrl-C.
SWEEP_WORK = 1 << 25


class GramHessian(Hessian):
    """B' diag(h) B. An intercept is eliminated from the system by its Schur complement."""

    def __init__(self, block: Block, h: Floats, has_intercept: bool) -> None:
        self.block, self.h = block, h
        self.total = float(h.sum()) if has_intercept else 0.0

    def times(self, v: Floats) -> Floats:
        z = self.block.times(v)
        if self.total > 0:
            z = z - self.h @ z / self.total
        return self.block.transpose_times(self.h * z)

    def columns(self, chosen: Indices) -> Floats:
        gram = self.block.gram(self.h, chosen)
        if self.total > 0:
            sums = self.block.transpose_times(self.h)
            gram -= np.outer(sums, sums[chosen] / self.total)
        return gram


class LinearLoss(Loss):
    _fixed_curvature: Floats | None = None

    def __init__(
        self, matrix: Matrix, kind: Kind, target: Floats, weight: Floats, ridge: ArrayLike, intercept: bool
    ) -> None:
        self._n_rows, self.n_features = matrix.shape
        self.ridge = _checks.weights("ridge", ridge, self.n_features, "column")
        self._rows = RowLoss(kind, target, weight, _checks.flag("intercept", intercept))
        self._matrix, self._offsets = matrix.recentred() if intercept else (matrix, None)
        self._can_sweep, self._is_quadratic = matrix.has_entries, kind == Kind.SQUARED
        self._is_convex = kind != Kind.QUARTIC

    def __repr__(self) -> str:
        shape = f"{self._n_rows} rows, {self.n_features} columns"
        return f"{type(self).__name__}({shape}, intercept={self._rows.has_intercept})"

    @property
    def _block(self) -> Block:
        assert isinstance(self._matrix, Block), "only a restricted loss is multiplied from the right"
        return self._matrix

    def _for_one_solve(self) -> Self:
        twin = super()._for_one_solve()
        twin._matrix = self._matrix.caching()
        return twin

    def _for_many_passes(self) -> Self:
        twin = self._twin()
        twin._matrix = self._matrix.for_many_passes()
        return twin

    def _restrict(self, columns: Indices) -> Self:
        twin = super()._restrict(columns)
        twin._matrix = self._matrix.take(columns)
        if self._fixed_curvature is not None:
            twin._fixed_curvature = self._fixed_curvature[columns]
        return twin

    def _evaluate(self, values: Floats, near: Fit | None) -> RowFit:
        return self._rows.fit(self._block.times(values), near)

    def _gradient(self, fit: RowFit) -> Floats:
        return self._matrix.transpose_times(fit.slope)

    def _derivatives(self, fit: RowFit) -> tuple[Floats, Floats]:
        if self._fixed_curvature is not None:
            return self._gradient(fit), self._fixed_curvature
        gradient, curvature = self._matrix.moments(fit.slope, fit.curvature, self._rows.has_intercept)
        if self._is_quadratic:
            self._fixed_curvature = curvature
        return gradient, curvature

    def _second_order(self, fit: RowFit) -> tuple[Floats, Floats, Hessian]:
        if self._rows.has_intercept or not self._is_convex:
            return super()._second_order(fit)
        # With no intercept to absorb them, the columns' means give the Hessian one huge eigenvalue.
        gradient, curvature, sums = self._matrix.column_sums(fit.slope, fit.curvature, 3)
        hessian = self._hessian(fit)
        hessian.spike = sums / math.sqrt(float(fit.curvature.sum()) or 1.0)
        return gradient, curvature, hessian

    def _levels(self, fit: RowFit, penalty: Penalty) -> Levels:
        return self._matrix.levels(fit.slope, fit.curvature, self._rows.has_intercept, penalty.entry_rule(self.ridge))

    def _expect(self, needed: Indices, likely: Callable[[], Indices]) -> None:
        self._matrix.expect(needed, likely)

    def _hessian(self, fit: RowFit) -> Hessian:
        return GramHessian(self._block, fit.curvature, self._rows.has_intercept)

    def _intercept(self, fit: Fit, support: Indices, values: Floats) -> float:
        return fit.intercept - (0.0 if self._offsets is None else float(self._offsets[support] @ values))

    def _sweep(self, fit: RowFit, x: Floats, order: Indices, penalty: Penalty, step: float) -> RowFit:
        buffers, rows, intercept = self._block.buffers, self._rows, fit.intercept
        state = np.empty((self._n_rows, 4))
        state[:, 0], state[:, 1], state[:, 2], state[:, 3] = (
            fit.slope,
            fit.curvature,
            fit.product + intercept,
            fit.losses,
        )
        scratch = (np.empty_like(state), np.empty(self._n_rows))
        pieces = [order]
        if len(order) * self._n_rows > SWEEP_WORK:
            work = np.cumsum(buffers.ends[order] - buffers.starts[order])
            pieces = np.split(order, np.flatnonzero(np.diff(work // SWEEP_WORK)) + 1)
        for piece in pieces:
            intercept += kernels.sweep(
                *buffers, piece, x, self.ridge, penalty.weights, penalty.lam, penalty.q,
                penalty.positive, step,
                rows.kind, rows.target, rows.weight, rows.has_intercept, state, *scratch,
            )  # fmt: skip
        return rows.fit(state[:, 2] - intercept, Fit(0.0, intercept))


class LeastSquares(LinearLoss):
    """sum(w (z - b)^2) / 2 + sum(ridge x^2) / 2, where z = A x + intercept.

    A is a dense or sparse matrix, a LinearOperator or a Dask array. The loss keeps no copy unless it
    must be converted, so do not change it while the loss is in use. `ridge` is a number or one per column,
    `sample_weight` (w) one per row, and the intercept, if asked for, is never penalised.
    """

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
        target = _checks.vector("b", b, matrix.shape[0], "row")
        weight = row_weights(sample_weight, len(target))
        super().__init__(matrix, Kind.SQUARED, target, weight, ridge, intercept)


class Logistic(LinearLoss):
    """The weighted mean of log(1 + exp(-y z)), for y in {0, 1} or {-1, 1}. Keywords as in LeastSquares."""

    def __init__(
        self,
        A: Any,
        y: ArrayLike,
        *,
        ridge: ArrayLike = 0.0,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
    ) -> None:
        matrix = as_matrix("A", A)
        target, weight = signs(y, matrix.shape[0]), row_weights(sample_weight, matrix.shape[0])
        super().__init__(matrix, Kind.LOGISTIC, target, weight / weight.sum(), ridge, intercept)

    def _lacks_minimiser(self, fit: RowFit, support: Indices, values: Floats, penalty: Penalty) -> bool:
        """If the part of x that costs nothing to scale up separates the classes, F has no minimum."""
        free = (self.ridge[support] == 0) & ((penalty.weights[support] == 0) | (penalty.q == 0))
        counted = self._rows.weight > 0
        z, y = self._matrix.take(support[free]).times(values[free])[counted], self._rows.target[counted]
        lowest, highest = z[y > 0].min(initial=np.inf), z[y < 0].max(initial=-np.inf)
        return bool(lowest > highest if self._rows.has_intercept else lowest > 0 > highest)


class SquaredHinge(LinearLoss):
    """scale times the weighted mean of max(1 - y z, 0)^2 / 2. Labels and keywords as in Logistic."""

    def __init__(
        self,
        A: Any,
        y: ArrayLike,
        scale: float = 1.0,
        *,
        ridge: ArrayLike = 0.0,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
    ) -> None:
        matrix = as_matrix("A", A)
        target, weight = signs(y, matrix.shape[0]), row_weights(sample_weight, matrix.shape[0])
        weight *= _checks.positive_number("scale", scale) / weight.sum()
        super().__init__(matrix, Kind.HINGE, target, weight, ridge, intercept)

    def _lower_hessian(self, fit: RowFit) -> tuple[Hessian, int]:
        # A margin this close to 1 cannot be told from the kink, where the curvature may be 0.
        gap = 1 - self._rows.target * (fit.product + fit.intercept)
        kinks = (np.abs(gap) <= 1e-7) & (self._rows.weight > 0)
        curvature = np.where(kinks, 0.0, fit.curvature)
        return GramHessian(self._block, curvature, self._rows.has_intercept), int(kinks.sum())
