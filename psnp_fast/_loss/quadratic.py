"""Losses of quadratic measurements (the paper's Example 4.4). They are stationary at 0, so they need spectral starts.

With measurements b_i = x' S_i x, the matrix Y = sum(w_i (b_i - mean) S_i) is x x' plus noise. Its
diagonal points at large entries of x, and its column at one of those points at the rest.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self, Unpack, cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._matrix.base import Block, Matrix
from .._matrix.columns import ColumnMatrix
from .._matrix.convert import as_matrix, from_plain, to_plain
from .._matrix.rows import DenseRows
from .._utils import checks
from .._utils.help import LOSSES, documented
from .._utils.types import Floats, Indices, PerRow, public
from . import targets
from .base import Fit, Function, Hessian
from .families.base import HalfSquares
from .linear import GramHessian
from .loss import LinearLoss, Loss, LossOptions
from .rowwise import Kind, RowFit, RowLoss

POWER_STEPS = 4


def sparse_directions(
    diagonal: Floats,
    times: Callable[[Indices, Floats], Floats],
    n_rows: int,
    allowed: Indices,
    positive: bool,
    rng: np.random.Generator,
) -> Iterator[tuple[Indices, Floats]]:
    """Yield endless sparse unit vectors along which Y is large. `times(support, values)` applies Y."""
    anchors = allowed[np.argsort(-diagonal[allowed], kind="stable")]
    # About as many non-zeros as this many measurements can find.
    typical = max(1.0, n_rows / (8 * math.log(len(diagonal) + 1)))
    for attempt in range(10**6 if len(allowed) else 0):
        size = min(len(allowed), math.ceil(typical * (2 ** rng.uniform(-1, 1.5) if attempt else 1)))
        support, values = anchors[attempt % len(anchors) :][:1], np.ones(1)
        for _ in range(1 + attempt % POWER_STEPS):
            image = times(support, values)[allowed]
            if positive:
                image = np.maximum(image, 0)
            largest = np.sort(np.argsort(-np.abs(image), kind="stable")[:size])
            length = float(np.linalg.norm(image[largest]))
            if not 0 < length < math.inf:
                break
            support, values = allowed[largest], image[largest] / length
        yield support, values


def best_scale(measured: Floats, target: Floats, weight: Floats, centred: bool) -> float:
    """Return the t for which t^2 * measured best fits the target; its size alone if they point apart."""
    if centred:
        measured = measured - (weight * measured).sum() / weight.sum()
    norm = float((weight * measured * measured).sum())
    return math.sqrt(abs(float((weight * measured * target).sum())) / norm) if norm > 0 else 0.0


def phase_starts(
    function: Any, allowed: Indices, positive: bool, rng: np.random.Generator
) -> Iterator[tuple[Indices, Floats]]:
    """Yield starts for a function of the predictions whose target is their square."""
    matrix, target, weight = function.matrix, function.rows.target, function.rows.weight
    mean = float((weight * target).sum())
    # Large measurements have heavy tails; capping them sharpens the estimate.
    capped = np.minimum(target, 4 * abs(mean))
    emphasis = weight * (capped - float((weight * capped).sum()))
    norms = np.sqrt(matrix.column_sums(weight, weight, 2)[1])
    norms[norms == 0] = 1

    def times(support: Indices, values: Floats) -> Floats:
        return matrix.transpose_times(emphasis * matrix.take(support).times(values / norms[support])) / norms

    diagonal = matrix.column_sums(weight, weight * (target - mean), 2)[1] / norms**2
    for support, values in sparse_directions(diagonal, times, function.n_rows, allowed, positive, rng):
        direction = values / norms[support]
        measured = matrix.take(support).times(direction) ** 2
        yield support, direction * best_scale(measured, target, weight, centred=False)


@documented(LOSSES)
@public
class PhaseRetrieval(LinearLoss):
    """The loss `mean((z**2 - b)**2) / 4` of the predictions z.

    x and -x fit alike. Without `x0`, a solve starts from sparse spectral estimates.

    Parameters
    ----------
    b : array
        The measurements.
    """

    _family = HalfSquares()
    _starts = staticmethod(phase_starts)

    def __init__(self, A: Any, b: ArrayLike, **options: Unpack[LossOptions]) -> None:
        self._build_mean(self._row_loss, A, b, **options)

    def _row_loss(self, matrix: Matrix, b: ArrayLike, weight: PerRow, intercept: bool) -> RowLoss:
        return RowLoss(Kind.QUARTIC, matrix.row_vector("b", b), weight, intercept)


@dataclass(slots=True)
class QuadraticFit(Fit):
    rows: RowFit
    jacobian: Floats  # of the measurements in every original column: row i is 2 S_i x


class QuadraticHessian(Hessian):
    """J' diag(h) J + 2 sum(u_i S_i)."""

    def __init__(self, loss: "SensingFunction", fit: QuadraticFit) -> None:
        self.loss, self.derivative, self.size = loss, fit.rows.derivative, loss.n_features
        self.outer = GramHessian(loss._jacobian(fit), fit.rows.curvature, loss._rows.has_intercept)

    def times(self, v: Floats) -> Floats:
        return self.outer.times(v) + self._second_term(self.loss._stack, v)

    def columns(self, chosen: Indices) -> Floats:
        out = self.outer.columns(chosen)
        for place in range(len(chosen)):
            out[:, place] += self._second_term(self.loss._stack.take(chosen[place : place + 1]), np.ones(1))
        return out

    def _second_term(self, block: Block, v: Floats) -> Floats:
        return 2 * (self.derivative @ block.times(v).reshape(len(self.derivative), -1))[self.loss._columns]


class SensingFunction(Function):
    def __init__(self, stack: Block, diagonals: Floats, rows: RowLoss) -> None:
        self._stack, self._diagonals, self._rows = stack, diagonals, rows
        self.n_rows, self.n_features = diagonals.shape
        self._columns = np.arange(self.n_features)

    def restrict(self, features: Indices) -> Self:
        return self.copy_with(
            n_features=len(features), _stack=self._stack.take(features), _columns=self._columns[features]
        )

    def evaluate(self, values: Floats, near: Fit | None) -> QuadraticFit:
        jacobian = self._stack.times(2 * values).reshape(self.n_rows, -1)
        rows = self._rows.fit(jacobian[:, self._columns] @ values / 2, near)
        return QuadraticFit(rows.value, rows.intercept, rows, jacobian)

    def _jacobian(self, fit: QuadraticFit) -> ColumnMatrix:
        return ColumnMatrix.from_fortran(np.asfortranarray(fit.jacobian[:, self._columns]))

    def gradient(self, fit: QuadraticFit) -> Floats:
        return (fit.rows.derivative @ fit.jacobian)[self._columns]

    def derivatives(self, fit: QuadraticFit) -> tuple[Floats, Floats]:
        rows = fit.rows
        gradient, outer = self._jacobian(fit).moments(rows.derivative, rows.curvature, self._rows.has_intercept)
        return gradient, outer + 2 * (rows.derivative @ self._diagonals)[self._columns]

    def hessian(self, fit: QuadraticFit) -> Hessian:
        return QuadraticHessian(self, fit)

    def starts(self, allowed: Indices, positive: bool, rng: np.random.Generator) -> Iterator[tuple[Indices, Floats]]:
        target, weight = self._rows.target, self._rows.weight
        # Centring removes what all matrices share, unless that would leave nothing.
        centred = target - weight @ target / weight.sum()
        emphasis = weight * (centred if centred.any() else target)

        def times(support: Indices, values: Floats) -> Floats:
            return (emphasis @ self._stack.take(support).times(values).reshape(self.n_rows, -1))[self._columns]

        for support, values in sparse_directions(
            (emphasis @ self._diagonals)[self._columns], times, self.n_rows, allowed, positive, rng
        ):
            measured = (
                self._stack.take(support).times(values).reshape(self.n_rows, -1)[:, self._columns[support]] @ values
            )
            yield support, values * best_scale(measured, target, weight, self._rows.has_intercept)


@documented(LOSSES)
@public
class QuadraticSensing(Loss):
    """The loss `mean((x @ matrices[i] @ x + intercept - b[i])**2) / 4`.

    x and -x fit alike. Without `x0`, a solve starts from sparse spectral estimates.

    Parameters
    ----------
    b : array
        The measurements.
    matrices : array of shape (m, n, n), or list
        Dense or sparse square matrices, symmetric or not.
    """

    _family = HalfSquares()
    _function: SensingFunction
    _starts = staticmethod(SensingFunction.starts)

    def __init__(
        self,
        matrices: Any,
        b: ArrayLike,
        *,
        ridge: ArrayLike = 0.0,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
    ) -> None:
        stack, diagonals = _symmetric_stack(matrices)
        self.n_features = diagonals.shape[1]
        self.ridge = checks.weights("ridge", ridge, self.n_features, "column")
        target = checks.vector("b", b, len(diagonals), "matrix")
        self._weight = targets.normalised_weights(DenseRows(diagonals), sample_weight)
        rows = RowLoss(Kind.SQUARED, target, self._weight / 2, checks.flag("intercept", intercept))
        self._function = SensingFunction(stack, diagonals, rows)
        self._arguments = {"stack": to_plain(stack), "diagonals": diagonals, "rows": rows.to_plain()}

    @staticmethod
    def _function_from(stack: Any, diagonals: Floats, rows: dict[str, Any]) -> SensingFunction:
        return SensingFunction(cast(Block, from_plain(stack)), diagonals, RowLoss.from_plain(**rows))

    def __repr__(self) -> str:
        return f"QuadraticSensing({self._function.n_rows} matrices of size {self.n_features})"


def _symmetric_stack(matrices: Any) -> tuple[Block, Floats]:
    """Return the symmetric parts, which alone x' A x sees, one above the other; and their diagonals."""
    if sp.issparse(matrices) or not hasattr(matrices, "__iter__"):
        raise TypeError("matrices must be an (m, n, n) array or a sequence of square matrices")
    parts = [A if sp.issparse(A) else checks.real_array("matrices", A) for A in matrices]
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
