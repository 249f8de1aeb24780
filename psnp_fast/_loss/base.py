"""A Function is all that the layers above may ask of a loss.

A function's *variables* are its features' values side by side, `width` for each: one for each output, or a real
and an imaginary part.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._kernels.forms import Form
from .._utils.status import Status
from .._utils.types import Floats, Indices


@dataclass(slots=True)
class Fit:
    """A function evaluated at a point. It stays valid under `Function.restrict`."""

    value: float
    intercept: Floats  # one for each output


@dataclass(frozen=True, slots=True)
class Traits:
    is_quadratic: bool = False
    is_convex: bool = False
    # A user's own function may be negative, and its gradient may be wrong.
    is_users_own: bool = False
    # Whether only the differences between a feature's variables matter, as in the softmax.
    ignores_sums: bool = False


class Hessian(ABC):
    size: int
    is_exact = True

    @abstractmethod
    def times(self, v: Floats) -> Floats: ...

    def columns(self, chosen: Indices) -> Floats:
        """Return some of its columns, dense."""
        out = np.empty((self.size, len(chosen)))
        for place, column in enumerate(chosen):
            out[:, place] = self.times(np.eye(1, self.size, column)[0])
        out[chosen] = (out[chosen] + out[chosen].T) / 2
        return out

    def cost(self, count: int) -> float:
        """Return how many products cost as much as `count` columns."""
        return count


class MatrixHessian(Hessian):
    def __init__(self, matrix: Any) -> None:
        self.matrix, self.size = matrix, matrix.shape[0]

    def times(self, v: Floats) -> Floats:
        return np.array(self.matrix @ v, np.float64).reshape(len(v))

    def columns(self, chosen: Indices) -> Floats:
        is_dense = isinstance(self.matrix, np.ndarray)
        return np.asarray(self.matrix[:, chosen], np.float64) if is_dense else super().columns(chosen)


class Function(ABC):
    """A smooth function of the variables. An intercept is minimised out, so no layer above has to move it."""

    n_features: int
    # The rows behind a Hessian entry: what the cost of dense algebra is judged by.
    n_rows: int
    width = 1
    traits = Traits()
    # Whether a few columns cost less than all, as they do not with an operator.
    has_cheap_columns = True
    # False if its rows are kept by a cluster.
    is_local = True

    @abstractmethod
    def evaluate(self, values: Floats, near: Fit | None) -> Fit:
        """Return the fit at dense values. `near` is None or the Fit of a point nearby."""

    @abstractmethod
    def derivatives(self, fit: Any) -> tuple[Floats, Floats]:
        """Return the gradient, and the Hessian's diagonal or an estimate of it."""

    @abstractmethod
    def hessian(self, fit: Any) -> Hessian: ...

    @abstractmethod
    def restrict(self, features: Indices) -> Self:
        """Return the function of some sorted features, the others held at 0. A restriction's may be in any order."""

    def reordered(self, order: Indices) -> Self:
        """Return the function of all its features in another order."""
        return self.restrict(np.arange(len(order))).restrict(order)

    def gradient(self, fit: Any) -> Floats:
        return self.derivatives(fit)[0]

    def form(self) -> Form | None:
        """Return the form on which the core works without calling back, or None if there is none."""
        return None

    def gathered(self, features: Indices, size: float) -> "Function | None":
        """Fetch the function of some features from a cluster, if it is there and takes at most `size` bytes."""
        return None

    def fault(self, fit: Any, unbounded: Floats) -> Status | None:
        """Return why a zero gradient here would not mean a minimum. `unbounded` is the part of x free to grow."""
        return None

    def prepared(self, many_passes: bool) -> Self:
        """Return a copy that may cache, so that solves which share this function share no state."""
        return self.copy_with()

    def copy_with(self, **changes: Any) -> Self:
        # A third of the cost of copy.copy, and every iteration makes some.
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, **changes)
        return twin


# For a function that is stationary at 0: given it, the features allowed, whether values must be positive, and a
# source of randomness, features and values to start from, best first.
Starts = Callable[[Any, Indices, bool, np.random.Generator], Iterator[tuple[Indices, Floats]]]
