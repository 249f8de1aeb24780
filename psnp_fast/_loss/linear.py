"""Functions of the predictions z = A x + intercept, for a matrix in this process."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._kernels import forms
from .._matrix.base import Block, EntryRule, Matrix
from .._matrix.cluster import backend
from .._matrix.sampling import sampled_sums
from .._utils.types import EntryScores, Floats, Indices
from .base import Fit, Hessian
from .quadratic_model import QuadraticModel
from .rowwise import Kind, RowFit, RowLoss, RowSum


class GramHessian(Hessian):
    """B' diag(h) B. An intercept is eliminated from the system by its Schur complement."""

    def __init__(self, block: Block, h: Floats, has_intercept: bool) -> None:
        self.block, self.h, self.size = block, h, block.shape[1]
        self.total = float(h.sum()) if has_intercept else 0.0

    def times(self, v: Floats) -> Floats:
        z = self.block.times(v)
        if self.total:
            z = z - self.h @ z / self.total
        return self.block.transpose_times(self.h * z)

    def columns(self, chosen: Indices) -> Floats:
        gram = self.block.gram(self.h, chosen)
        if self.total:
            sums = self.block.transpose_times(self.h)
            gram -= np.outer(sums, sums[chosen] / self.total)
        return gram

    def cost(self, count: int) -> float:
        return min(count, self.block.gram_cost(self.h))


class CoupledHessian(Hessian):
    """B' H B for an H that couples outputs or rows."""

    def __init__(self, block: Block, fit: RowFit, outputs: int) -> None:
        self.block, self.fit, self.outputs, self.size = block, fit, outputs, block.shape[1] * outputs

    def times(self, v: Floats) -> Floats:
        return self.block.transpose_times(self.fit.state.hessian_times(self.block.times(v, self.outputs), True))


class LinearFunction(RowSum):
    _fixed_curvature: Floats | None = None
    _model: QuadraticModel | None = None

    @property
    def block(self) -> Block:
        return self.matrix if isinstance(self.matrix, Block) else self.matrix.take(np.arange(self.matrix.shape[1]))

    def prepared(self, many_passes: bool) -> Self:
        by_columns = many_passes or self.rows.outputs > 1
        return self.copy_with(matrix=self.matrix.by_columns() if by_columns else self.matrix.caching())

    def without_empty_features(self) -> tuple[Self, Indices | None]:
        matrix, used = self.matrix.without_empty_columns() if self.span == 1 else (self.matrix, None)
        return self.copy_with(matrix=matrix, n_features=matrix.shape[1] // self.span), used

    def restrict(self, features: Indices) -> Self:
        return self.with_matrix(self.matrix.take(self.columns_of(features)))

    def reordered(self, order: Indices) -> Self:
        return self.with_matrix(self.matrix.reordered(self.columns_of(order)))

    def with_matrix(self, matrix: Matrix) -> Self:
        """Return the function of the same rows with other columns."""
        n_features = matrix.shape[1] // self.span
        return self.copy_with(matrix=matrix, n_features=n_features, variances=None, _fixed_curvature=None, _model=None)

    def values_between(self, features: Indices, values: Floats, intercepts: Floats, shares: Floats) -> Floats:
        block = self.restrict(features).block
        return values_between(self.rows, [block.times(each, self.rows.outputs) for each in values], intercepts, shares)

    def row_derivatives(self, fit: RowFit) -> tuple[Floats, Floats]:
        return fit.derivative.reshape(self.n_rows, -1), fit.curvature.reshape(self.n_rows, -1)

    def in_one_block(self, task: Callable[..., Any], features: Indices, values: Floats, intercept: Floats) -> Any:
        def fit() -> RowFit:
            return self.rows.at(self.restrict(features).block.times(values, self.rows.outputs), intercept)

        return task(self.matrix, self.rows, self.columns_of(features), fit)

    def gram_form(self) -> QuadraticModel:
        """Return least squares in terms of its Gram matrix."""
        if self._model is None:
            fit = self.rows.fit(np.zeros(self.n_rows), None)
            matrix, response = self.sampled_hessian(fit, None, 1)
            self._model = QuadraticModel(self, fit, np.zeros(len(matrix)), self.gradient(fit), matrix, response)
        return self._model

    def form(self) -> forms.Form | None:
        columns = self.matrix.compiled()
        return None if columns is None else forms.ResidualForm(columns, self.rows.kernel)

    def evaluate(self, values: Floats, near: Fit | None) -> RowFit:
        return self.rows.fit(self.block.times(values, self.rows.outputs), near)

    def gradient(self, fit: RowFit) -> Floats:
        return self.matrix.transpose_times(fit.derivative)

    def derivatives(self, fit: RowFit) -> tuple[Floats, Floats]:
        if self._fixed_curvature is not None:
            return self.gradient(fit), self._fixed_curvature
        gradient, curvature = self.matrix.moments(fit.derivative, fit.curvature, self.rows.ignores_shifts)
        if self.traits.is_quadratic:
            self._fixed_curvature = curvature
        return gradient, curvature

    def guessed_diagonal(self, fit: RowFit) -> Floats:
        """Return the Hessian's diagonal, if the rows' curvatures went as their weights. They do in least squares."""
        if self.variances is None:
            weight = self.rows.weight / self.rows.weight.sum()
            self.variances = self.matrix.moments(weight, weight, self.rows.ignores_shifts)[1]
        return np.outer(self.variances, self.row_derivatives(fit)[1].sum(axis=0)).ravel()

    def spike(self, fit: RowFit) -> Floats | None:
        """With no intercept to absorb them, the columns' means s give the Hessian one huge term s s'."""
        rows = self.rows
        if rows.ignores_shifts or rows.outputs > 1 or not self.traits.is_convex or not self.matrix.has_entries:
            return None
        return self.matrix.transpose_times(fit.curvature) / math.sqrt(float(fit.curvature.sum()) or 1.0)

    def entry_scores(self, fit: RowFit, rule: EntryRule) -> EntryScores:
        """Return the entry scores of ungrouped columns, in one pass that may never hold their derivatives."""
        return self.matrix.entry_scores(fit.derivative, fit.curvature, self.rows.ignores_shifts, rule)

    def hessian(self, fit: RowFit) -> Hessian:
        diagonal = fit.state.hessian_diagonal()
        if diagonal is None:
            return CoupledHessian(self.block, fit, self.rows.outputs)
        return GramHessian(self.block, diagonal, self.rows.has_intercept)

    @property
    def is_separable(self) -> bool:
        return self.rows.kind != Kind.COX

    def is_tall(self) -> bool:
        """Return whether the Gram matrix is no larger than the non-zeros, which is judged alike in every storage."""
        return self.matrix.count_nonzero() >= self.matrix.shape[1] ** 2 / 2

    def sampled_hessian(self, fit: RowFit, features: Indices | None, stride: int) -> tuple[Floats, Floats]:
        return eliminated(*self.hessian_sums(fit, features, stride, True), has_intercept=self.rows.has_intercept)

    def _sampled_rows(self, stride: int) -> Indices:
        # Evenly spaced rows could fall in step with a period in the data.
        rows = np.arange(0, self.n_rows, stride, dtype=np.int64)
        return rows + np.random.default_rng(0).integers(np.minimum(stride, self.n_rows - rows))

    def _sampled_sums(self, fit: RowFit, features: Indices | None, stride: int) -> Floats | None:
        if self.rows.outputs > 1 or not self.traits.is_convex:
            return None
        rows = self._sampled_rows(stride)
        columns = self.columns_of(np.arange(self.n_features) if features is None else features)
        return sampled_sums(self.matrix, rows, columns, fit.derivative[rows], fit.curvature[rows])

    def subsampled_quadratic(self, fit: RowFit, stride: int) -> QuadraticModel | None:
        """Return the quadratic approximation at 0 from a sample alone, or None but for dense rows with one output."""
        if (sums := self._sampled_sums(fit, None, stride)) is None:
            return None
        sums *= stride
        matrix, response = eliminated(sums[:-2, :-1], sums[-2:-1, :-1], sums[-2:-1, -1:], self.rows.has_intercept)
        gradient = sums[-1, :-1] - sums[-1, -1] * response[0]
        return QuadraticModel(self, fit, np.zeros(len(gradient)), gradient, matrix, response)

    def hessian_sums(
        self, fit: RowFit, features: Indices | None, stride: int, is_model: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Return the Hessian of one row in every `stride`: in x, between the intercept and x, and in the intercept.

        An approximation must hold over a long step, so for Huber's loss it takes the parabolas above the rows' losses.
        """
        sample, k = self, self.rows.outputs
        if stride > 1:
            if (sums := self._sampled_sums(fit, features, stride)) is not None:
                return sums[:-2, :-1], sums[-2:-1, :-1], sums[-2:-1, -1:]
            if features is not None and isinstance(self.matrix, Block):
                sample, features = self.restrict(features), None
            rows = self._sampled_rows(stride)
            row_loss = replace(self.rows.some(rows), offset=None)
            sample = LinearFunction(sample.matrix.some_rows(rows), row_loss, self.span)
            fit = sample.rows.at(fit.z.reshape(self.n_rows, -1)[rows].ravel(), np.zeros(k))
        block = (sample if features is None else sample.restrict(features)).block
        n = block.shape[1]
        inner, mixed, outer = np.zeros((n, k, n, k)), np.empty((k, n * k)), np.empty((k, k))
        for output in range(k):
            second = fit.curvature[:, None] if is_model and k == 1 else fit.row_hessians(output)
            mixed[output], outer[output] = block.transpose_times(second.ravel()), second.sum(axis=0)
            for other in np.flatnonzero(second[:, : output + 1].any(axis=0)):
                gram = block.gram(np.ascontiguousarray(second[:, other]), np.arange(n))
                inner[:, output, :, other] = inner[:, other, :, output] = gram
        return inner.reshape(n * k, n * k), mixed, outer

    def least_hessian(self, fit: RowFit) -> tuple[Hessian, int]:
        """Return the least of the generalised Hessians, and on how many rows' kinks they differ."""
        rows = self.rows
        if rows.kind not in (Kind.HINGE, Kind.HUBER):
            return self.hessian(fit), 0
        # A row this close to a kink cannot be told from one on it, where the curvature may be 0.
        margin = 1 - rows.target * fit.z if rows.kind == Kind.HINGE else 1 - np.abs(fit.z - rows.target) / rows.delta
        kinks = (np.abs(margin) <= 1e-7) & (rows.weight > 0)
        return GramHessian(self.block, rows.weight * (margin > 1e-7), rows.has_intercept), int(kinks.sum())


def eliminated(inner: Floats, mixed: Floats, outer: Floats, has_intercept: bool) -> tuple[Floats, Floats]:
    """Return the Hessian in x as the intercept follows, made in place; and minus the intercept's derivative in x."""
    if not has_intercept:
        return inner, np.zeros_like(mixed)
    if len(outer) > 1:
        response = np.linalg.pinv(outer, 1e-12, hermitian=True) @ mixed
    else:
        response = mixed / outer if outer[0, 0] else np.zeros_like(mixed)
    inner -= mixed.T @ response
    return inner, response


def values_between(rows: RowLoss, products: list[Floats], intercepts: Floats, shares: Floats) -> Floats:
    start, move = products[0], products[1] - products[0]
    return np.array([rows.at(start + t * move, (1 - t) * intercepts[0] + t * intercepts[1]).value for t in shares])


def centred_function(matrix: Matrix, rows: RowLoss, span: int = 1) -> tuple[RowSum, Floats | None]:
    """Return the function, and what was taken off the columns if an intercept must make up for it."""
    means = None
    if rows.ignores_shifts:
        matrix, means = matrix.recentred()
    return function_of(matrix, rows, span), means if rows.has_intercept else None


def function_of(matrix: Matrix, rows: RowLoss, span: int = 1) -> RowSum:
    return LinearFunction(matrix, rows, span) if matrix.is_local else backend().function_of(matrix, rows, span)
