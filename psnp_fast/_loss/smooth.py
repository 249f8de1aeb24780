"""Any smooth f, given as Python functions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._utils import checks
from .._utils.help import LOSSES, documented
from .._utils.status import Status
from .._utils.types import Floats, Indices, public
from .base import Fit, Function, Hessian, MatrixHessian, Traits
from .loss import Loss

# Up to this many columns, each one's curvature is measured, once. Beyond it they share a mean.
MEASURED_COLUMNS = 500


@dataclass(slots=True)
class SmoothFit(Fit):
    x: Floats
    gradient: Floats | None = None
    curvature: Floats | None = None


class DifferenceHessian(Hessian):
    is_exact = False

    def __init__(self, loss: "GivenFunction", fit: SmoothFit) -> None:
        self.loss, self.fit, self.size = loss, fit, loss.n_features

    def times(self, v: Floats) -> Floats:
        x, columns, largest = self.fit.x, self.loss._columns, float(np.abs(v).max(initial=0))
        if largest == 0:
            return np.zeros(len(v))
        size = float(np.abs(x[columns][v != 0]).max()) or float(np.abs(x).max()) or 1.0
        # The other side is tried where the first lies outside the function's domain.
        for length in (3e-8 * size / largest, -3e-8 * size / largest):
            moved = x.copy()
            moved[columns] += length * v
            product = (self.loss._call_gradient(moved)[columns] - self.loss.gradient(self.fit)) / length
            if np.isfinite(product).all():
                return product
        return np.zeros(len(v))


class CurvatureEstimate:
    """The Hessian's diagonal, as a profile found at the first point times a factor probed at each."""

    def __init__(self, loss: "GivenFunction") -> None:
        self.loss, self.profile, self.first_probe = loss, np.ones(loss.n_features), 0.0
        self.signs = np.random.default_rng(0).choice([-1.0, 1.0], loss.n_features)

    def at(self, fit: SmoothFit) -> Floats:
        hessian, size = DifferenceHessian(self.loss, fit), self.loss.n_features
        measure = self.first_probe == 0 and size <= MEASURED_COLUMNS
        if measure:
            diagonal = np.abs([hessian.times(np.eye(1, size, j)[0])[j] for j in range(size)])
            self.profile = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
        direction = self.signs / np.sqrt(self.profile)
        probe = abs(float(direction @ hessian.times(direction))) / size or 1.0
        self.first_probe = self.first_probe or (probe if measure else 1.0)
        return self.profile * (probe / self.first_probe)


class GivenFunction(Function):
    traits = Traits(is_users_own=True)
    _curvature: CurvatureEstimate

    def __init__(self, value: Any, gradient: Any, hessian: Any, size: int) -> None:
        self._value_of, self._gradient_of, self._hessian_of = value, gradient, hessian
        self.n_features = self.n_rows = self._size = size
        self._columns = np.arange(size)

    def prepared(self, many_passes: bool) -> Self:
        twin = self.copy_with()
        twin._curvature = CurvatureEstimate(twin)
        return twin

    def restrict(self, features: Indices) -> Self:
        return self.copy_with(n_features=len(features), _columns=self._columns[features])

    def _call_value(self, x: Floats) -> float:
        value = checks.real_array("value(x)", self._value_of(x.copy()))
        if value.size != 1:
            raise ValueError(f"value(x) must return one number, got shape {value.shape}")
        return float(value.item())

    def _call_gradient(self, x: Floats) -> Floats:
        gradient = checks.real_array("gradient(x)", self._gradient_of(x.copy()))
        if gradient.shape not in (x.shape, (len(x), 1)):
            raise ValueError(f"gradient(x) must return shape {x.shape}, got {gradient.shape}")
        return np.array(gradient, np.float64).reshape(len(x))

    def evaluate(self, values: Floats, near: Fit | None) -> SmoothFit:
        x = np.zeros(self._size)
        x[self._columns] = values
        fit = SmoothFit(self._call_value(x) if np.isfinite(values).all() else math.inf, np.zeros(1), x)
        # A point without a gradient is as unusable as one without a value. A higher one is rejected anyway.
        if math.isfinite(fit.value) and (near is None or fit.value <= near.value):
            fit.gradient = self._call_gradient(x)
            fit.value = fit.value if np.isfinite(fit.gradient).all() else math.inf
        return fit

    def gradient(self, fit: SmoothFit) -> Floats:
        if fit.gradient is None:
            fit.gradient = self._call_gradient(fit.x)
        return fit.gradient[self._columns]

    def derivatives(self, fit: SmoothFit) -> tuple[Floats, Floats]:
        if fit.curvature is None:
            fit.curvature = self._curvature.at(fit)
        return self.gradient(fit), fit.curvature[self._columns]

    def hessian(self, fit: SmoothFit) -> Hessian:
        if self._hessian_of is None:
            return DifferenceHessian(self, fit)
        matrix, size = self._hessian_of(fit.x.copy(), self._columns.copy()), self.n_features
        if not (sp.issparse(matrix) or hasattr(matrix, "matvec")):
            matrix = checks.real_array("hessian(x, support)", matrix)
        if matrix.shape != (size, size):
            raise ValueError(f"hessian(x, support) must have shape {(size, size)}, got {matrix.shape}")
        return MatrixHessian(matrix)

    def fault(self, fit: SmoothFit, unbounded: Floats) -> Status | None:
        """Compare the gradient with differences of the value, along itself and along random directions."""
        gradient, rng = self.copy_with(_columns=slice(None)).gradient(fit), np.random.default_rng(0)
        on_support = np.where(fit.x != 0, rng.standard_normal(self._size), 0)
        directions = [d / np.abs(d).max() for d in (gradient, on_support, rng.standard_normal(self._size)) if d.any()]
        return None if all(self._agrees(fit, d, float(gradient @ d)) for d in directions) else Status.GRADIENT_MISMATCH

    def _agrees(self, fit: SmoothFit, direction: Floats, derivative: float) -> bool:
        """Return False only if every step length that can tell says no."""
        verdicts = []
        for length in (float(np.abs(fit.x).max()) or 1.0) * 10.0 ** np.arange(-2, -9, -1):
            ahead, behind = (self._call_value(fit.x + side * length * direction) for side in (1, -1))
            change, curvature = (ahead - behind) / 2, abs(ahead + behind - 2 * fit.value)
            error, claim = abs(change - derivative * length), max(abs(change), abs(derivative * length))
            doubt = 2 * curvature + 1e-13 * abs(fit.value)
            if claim > 10 * doubt:
                verdicts.append(error <= 1e-2 * claim + doubt)
        return any(verdicts) or not verdicts


@documented(LOSSES)
@public
class SmoothFunction(Loss):
    """Any smooth function of a dense vector, as a loss.

    Parameters
    ----------
    value : callable
        `value(x)` is a number. Outside the function's domain it may be inf or NaN.
    gradient : callable
        `gradient(x)` is a vector.
    n_features : int
        The length of x.
    hessian : callable, optional
        `hessian(x, support)` gives those rows and columns of the Hessian, as a matrix or an operator. `support` may
        hold zeros of x. By default differences of gradients are used.
    """

    _function_from = GivenFunction

    def __init__(
        self,
        value: Callable[[Floats], float],
        gradient: Callable[[Floats], ArrayLike],
        n_features: int,
        hessian: Callable[[Floats, Indices], Any] | None = None,
        *,
        ridge: ArrayLike = 0.0,
    ) -> None:
        for name, function in (("value", value), ("gradient", gradient), ("hessian", hessian or value)):
            if not callable(function):
                raise TypeError(f"{name} must be callable, got {type(function).__name__}")
        self.n_features = checks.integer("n_features", n_features)
        self.ridge = checks.weights("ridge", ridge, self.n_features, "column")
        self._arguments = {"value": value, "gradient": gradient, "hessian": hessian, "size": self.n_features}

    def __repr__(self) -> str:
        return f"SmoothFunction({self.n_features} features)"
