"""Functions of the predictions z = A x + intercept, for rows that a cluster keeps.

Each request is one *round*: the driver sends a point's non-zeros, and every worker returns sums over its rows.
Workers hold no state that they could not work out again, so losing one loses nothing.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from .._kernels import columns as kernels
from .._loss.base import Fit, Hessian
from .._loss.linear import LinearFunction, eliminated, values_between
from .._loss.rowwise import Kind, RowFit, RowLoss, RowSum
from .._utils.types import Floats, Indices
from .blocks import RowBlock, aligned, persisted
from .matrix import PartitionedMatrix

# The shares of a failed step in the intercept that are tried next, all in one round.
SHORTER = 0.25 ** np.arange(1, 21)
MOST_STEPS = 200
# The loss is also measured this far to each side of the intercept, if it is smooth and its predictions have no unit.
SIDE, SMOOTH_KINDS = 0.02, (Kind.LOGISTIC, Kind.POISSON, Kind.TWEEDIE)


class RemotePoint(NamedTuple):
    columns: Indices
    values: Floats
    intercept: Floats


@dataclass(slots=True)
class RemoteFit(Fit):
    point: RemotePoint
    # The last derivatives that were asked for, with their sorted columns or None for all, and the last Hessian.
    derivatives: tuple[Indices | None, Floats, Floats] | None = None
    hessian: tuple[Indices, Floats] | None = None


class BlockLoss(NamedTuple):
    """One block's part of the function, whose intercept is the driver's to move."""

    block: RowBlock
    rows: RowLoss

    def at(self, point: RemotePoint) -> RowFit:
        return self.rows.at(
            self.block.product(point.columns, point.values, self.rows.outputs), aligned(point.intercept)
        )

    def along(self, point: RemotePoint, shifts: Floats) -> Sequence[Any]:
        """Return the value at each shift of the intercept, and the intercept's gradient and Hessian at the first."""
        k = self.rows.outputs
        product = self.block.product(point.columns, point.values, k)
        fit = self.rows.at(product.copy(), point.intercept + shifts[0])
        values = [fit.value, *(self.rows.at(product.copy(), point.intercept + each).value for each in shifts[1:])]
        hessian = [fit.row_hessians(output).sum(axis=0) for output in range(k)]
        return np.array(values), fit.derivative.reshape(-1, k).sum(axis=0), np.array(hessian)

    def between(self, columns: Indices, values: Floats, intercepts: Floats, shares: Floats) -> Sequence[Any]:
        products = [self.block.product(columns, each, self.rows.outputs) for each in values]
        return [values_between(self.rows, products, intercepts, shares)]

    def sums(self, point: RemotePoint, columns: Indices | None) -> Sequence[Any]:
        fit = self.at(point)
        sums = self.block.column_sums(fit.derivative, fit.curvature, columns, 3 if self.rows.has_intercept else 2)
        return np.array(sums), fit.curvature.reshape(-1, self.rows.outputs).sum(axis=0)

    def derivative(self, point: RemotePoint, name: str) -> Floats:
        return getattr(self.at(point), name).reshape(-1, self.rows.outputs)

    def hessian(self, point: RemotePoint, columns: Indices, stride: int, is_model: bool) -> Sequence[Any]:
        order = np.argsort(columns)
        function = LinearFunction(self.block.matrix, self.rows)
        inner, mixed, outer = function.hessian_sums(self.at(point), columns[order], stride, is_model)
        rank = (self.rows.outputs * np.argsort(order)[:, None] + np.arange(self.rows.outputs)).ravel()
        return inner[np.ix_(rank, rank)], mixed[:, rank], outer

    def hessian_times(self, point: RemotePoint, columns: Indices, v: Floats, n_shifts: int) -> Sequence[Any]:
        """Return the Hessian's rows for x and for the intercept, times v and then times some intercepts' shifts."""
        taken, k, state = self.block.take(columns), self.rows.outputs, self.at(point).state
        shifts = [np.tile(shift, taken.shape[0]) for shift in np.eye(k)[:n_shifts]]
        changes = [state.hessian_times(move, False) for move in (taken.times(aligned(v), k), *shifts)]
        return np.array([*map(taken.transpose_times, changes)]), np.reshape(changes, (len(changes), -1, k)).sum(axis=1)

    def inspected(self, task: Callable[..., Any], point: RemotePoint) -> Any:
        return task(self.block.matrix, self.rows, np.sort(point.columns), partial(self.at, point))


def _run(
    method: Callable[..., Any], like: RowLoss, names: list[str], arguments: tuple[Any, ...], block: RowBlock, *rows: Any
) -> Any:
    return method(BlockLoss(block, replace(like, **dict(zip(names, rows, strict=True)))), *arguments)


def _quartic_minimum(values: Floats, derivative: float, curvature: float) -> tuple[float, float] | None:
    """Return the shift and the value at the minimum, from values at 0 and to each side, if it is near enough."""
    if not abs(derivative) < curvature * SIDE / 4 or not np.isfinite(values).all():
        return None
    middle, right, left = values
    third = ((right - left) / 2 - derivative * SIDE) / SIDE**3
    fourth = ((right + left) / 2 - middle - curvature * SIDE**2 / 2) / SIDE**4
    curve, shift = np.polynomial.Polynomial([middle, derivative, curvature / 2, third, fourth]), 0.0
    for _ in range(4):
        shift -= curve.deriv()(shift) / curve.deriv(2)(shift)
    return (shift, curve(shift)) if abs(shift) < SIDE / 2 else None


class RemoteHessian(Hessian):
    def __init__(self, function: "PartitionedFunction", fit: RemoteFit) -> None:
        self.function, self.fit, self.size = function, fit, function.n_features * function.width
        self._mixed: tuple[Floats, Any] | None = None

    def times(self, v: Floats) -> Floats:
        function, rows = self.function, self.function.rows
        count = rows.outputs if rows.has_intercept and self._mixed is None else 0
        columns = function.matrix.numbers()
        products, totals = function.total(self.size, BlockLoss.hessian_times, self.fit.point, columns, v, count)
        if count:
            self._mixed = products[1:], np.linalg.pinv(totals[1:], 1e-12, hermitian=True)
        return products[0] if self._mixed is None else products[0] - totals[0] @ self._mixed[1] @ self._mixed[0]

    def columns(self, chosen: Indices) -> Floats:
        columns, known = self.function.matrix.numbers(), self.fit.hessian
        if known is None or not np.array_equal(known[0], columns):
            known = self.fit.hessian = columns, self.function.sampled_hessian(self.fit, None, 1, False)[0]
        return known[1][:, chosen]

    def cost(self, count: int) -> float:
        """Rounds cost more than arithmetic, and the whole matrix takes one."""
        return 2 + self.size / 200


class PartitionedFunction(RowSum):
    is_local = False
    matrix: PartitionedMatrix

    def __init__(self, matrix: PartitionedMatrix, rows: RowLoss, span: int = 1) -> None:
        kept = dict(zip(rows.vectors, persisted(*rows.vectors.values()), strict=True))
        super().__init__(matrix, replace(rows, **kept), span)
        self._vectors = [matrix.pieces(each) for each in kept.values()]
        self._like = replace(rows, **dict.fromkeys(kept)), list(kept)  # type: ignore[arg-type]

    def total(self, size: int, method: Callable[..., Any], *arguments: Any) -> list[Floats]:
        return self.matrix.total(size, partial(_run, method, *self._like, arguments), *self._vectors)

    def _tasks(self, method: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self.matrix.tasks(partial(_run, method, *self._like, arguments), *self._vectors)

    def in_one_block(self, task: Callable[..., Any], features: Indices, values: Floats, intercept: Floats) -> Any:
        point = RemotePoint(self.matrix.numbers(self.columns_of(features)), values, intercept)
        tasks = self._tasks(BlockLoss.inspected, task, point)
        return self.matrix.round([tasks[int(np.argmax(self.matrix.lengths))]])[0]

    def restrict(self, features: Indices) -> Self:
        return self.copy_with(matrix=self.matrix.take(self.columns_of(features)), n_features=len(features))

    def gathered(self, features: Indices, size: float) -> LinearFunction | None:
        matrix = self.matrix.take(self.columns_of(features))
        if not matrix.is_within(size):
            return None
        vectors = dict(zip(self.rows.vectors, self.matrix.computed(*self.rows.vectors.values()), strict=True))
        return LinearFunction(matrix.gathered(), replace(self.rows, **vectors), self.span)

    def evaluate(self, values: Floats, near: Fit | None) -> RemoteFit:
        """Minimise the intercept out by Newton's iteration, as RowState does. Its last, tiny step needs no round."""
        rows, k = self.rows, self.rows.outputs
        is_usable = near is not None and rows.has_intercept and math.isfinite(near.value)
        intercept = near.intercept if near and is_usable else np.zeros(k)
        point = RemotePoint(self.matrix.numbers(), np.array(values), intercept)
        sides = np.array([0, SIDE, -SIDE] if rows.has_intercept and rows.kind in SMOOTH_KINDS else [0.0])[:, None]
        losses, derivative, hessian = self.total(k * k, BlockLoss.along, point, np.zeros(k) + sides)
        value, reach = losses[0], math.inf if rows.kind in (Kind.SQUARED, Kind.HUBER) else 4.0
        for _ in range(MOST_STEPS if rows.has_intercept and math.isfinite(value + hessian.sum()) else 0):
            if len(losses) > 1 and (least := _quartic_minimum(losses, derivative[0], hessian[0, 0])):
                point, value = point._replace(intercept=point.intercept + least[0]), least[1]
                break
            shift = -np.linalg.pinv(hessian if k > 1 else np.abs(hessian), 1e-12, hermitian=True) @ derivative
            predicted = -float(shift @ derivative)
            if predicted <= (0.5 if self.traits.is_quadratic else 1e-11) * value:
                point, value = point._replace(intercept=point.intercept + shift), value - predicted / 2
                break
            share = min(1.0, reach / np.abs(shift).max())
            shift, reach = share * shift, reach * (4 if share < 1 else 1)
            found = self.total(k * k, BlockLoss.along, point, shift + sides)
            if not found[0][0] < value:
                shorter = np.outer(SHORTER, shift)
                shift = shorter[np.argmin(self.total(k * k, BlockLoss.along, point, shorter)[0])]
                found = self.total(k * k, BlockLoss.along, point, shift + sides)
            if not found[0][0] < value:
                break
            point, (losses, derivative, hessian) = point._replace(intercept=point.intercept + shift), found
            value = losses[0]
        return RemoteFit(float(value), point.intercept, point)

    def values_between(self, features: Indices, values: Floats, intercepts: Floats, shares: Floats) -> Floats:
        columns = self.matrix.numbers(self.columns_of(features))
        return self.total(len(shares), BlockLoss.between, columns, values, intercepts, shares)[0]

    def derivatives(self, fit: RemoteFit) -> tuple[Floats, Floats]:
        known, wanted, k = fit.derivatives, self.matrix.columns, self.rows.outputs
        if wanted is not None and not len(wanted):
            return np.empty(0), np.empty(0)
        if known is None or not (known[0] is None or (wanted is not None and np.isin(wanted, known[0]).all())):
            columns = self.matrix.summed_columns()[0]
            columns, known, fit.derivatives = None if columns is None else np.sort(columns), None, None
            sums, totals = self.total(3 * self.n_features * self.width, BlockLoss.sums, fit.point, columns)
            if self.rows.has_intercept:
                kernels.centre_squares(sums[1], sums[2], totals)
            known = fit.derivatives = columns, sums[0].copy(), sums[1].copy()
        if wanted is None:
            return known[1], known[2]
        places = wanted if known[0] is None else np.searchsorted(known[0], wanted)
        return known[1].reshape(-1, k)[places].ravel(), known[2].reshape(-1, k)[places].ravel()

    def row_derivatives(self, fit: RemoteFit) -> tuple[Any, Any]:
        first, second = (self._tasks(BlockLoss.derivative, fit.point, name) for name in ("derivative", "curvature"))
        return self.matrix.by_rows(first, self.rows.outputs), self.matrix.by_rows(second, self.rows.outputs)

    def hessian(self, fit: RemoteFit) -> Hessian:
        return RemoteHessian(self, fit)

    def sampled_hessian(
        self, fit: RemoteFit, features: Indices | None, stride: int, is_model: bool = True
    ) -> tuple[Floats, Floats]:
        columns = self.matrix.numbers(None if features is None else self.columns_of(features))
        size = (len(columns) * self.rows.outputs) ** 2
        inner, mixed, outer = self.total(size, BlockLoss.hessian, fit.point, columns, stride, is_model)
        return eliminated(inner, mixed, outer, self.rows.has_intercept)
