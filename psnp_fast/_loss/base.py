"""A Loss is what users make. Its Function is all that the layers above may ask of it.

A function's *variables* are its features' values side by side, `width` for each: one for each output, or a real
and an imaginary part.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextvars import Context
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._kernels.forms import Form
from .._utils.status import Status
from .._utils.types import Floats, Indices
from .._utils.upgrades import upgraded
from .noise import Noise, Unknown
from .translation import Translation


@dataclass(slots=True)
class Fit:
    """A function evaluated at a point. It stays valid under `Function.restrict`."""

    value: float
    intercept: Floats  # one for each output


@dataclass(frozen=True, slots=True)
class Traits:
    is_quadratic: bool = False
    is_convex: bool = False
    is_nonnegative: bool = True
    # Whether only the differences between a feature's variables matter, as in the softmax.
    ignores_sums: bool = False


class Hessian(ABC):
    """The Hessian of a function in its own variables."""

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


class Function(ABC):
    """A smooth function of the variables. An intercept is minimised out, so no layer above has to move it."""

    n_features: int
    # The rows behind a Hessian entry: what the cost of dense algebra is judged by.
    n_rows: int
    width = 1
    traits = Traits()
    # Whether a few columns cost less than all, as they do not with an operator.
    has_cheap_columns = True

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

    def fault(self, fit: Any, unbounded: Floats) -> Status | None:
        """Return why a zero gradient here would not mean a minimum. `unbounded` is the part of x free to grow."""
        return None

    def prepared(self, many_passes: bool) -> Self:
        """Return a copy that may cache, so that solves which share this function share no state."""
        return self.twin()

    def twin(self, **changes: Any) -> Self:
        # A third of the cost of copy.copy, and every iteration makes some.
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, **changes)
        return twin


class Compiled(ABC):
    """A function that the core can work on without calling back."""

    @abstractmethod
    def form(self) -> Form | None:
        """Return the kernels' form of it, or None if its columns must be taken first, or cannot be."""


class Sampled(ABC):
    """A sum over rows, whose Hessian a sample of them can stand in for."""

    @abstractmethod
    def sampled_hessian(self, fit: Any, features: Indices | None, stride: int) -> tuple[Floats, Floats]:
        """Return the dense Hessian of one row in every `stride`, and minus the intercept's derivative in x."""


# For a function that is stationary at 0: given it, the features allowed, whether values must be positive, and a
# source of randomness, features and values to start from, best first.
Starts = Callable[[Any, Indices, bool, np.random.Generator], Iterator[tuple[Indices, Floats]]]


class Loss:
    """A smooth function of `n_features` coefficients, plus a ridge.

    Its pickle has plain data in place of the Function, so it names no private class.
    """

    n_features: int
    ridge: Floats
    # What an unpickled loss makes its function from.
    _arguments: dict[str, Any]
    _names: list[Any] | None = None
    _starts: Starts | None = None
    _family: Noise = Unknown()
    # For a sum over rows: the sample weights as they enter it.
    _weight: Any = None
    _outputs = 1
    _is_complex = _has_complex_rows = False
    # What was taken off the columns and the target, which the intercept must make up for.
    _offsets: NDArray[Any] | None = None
    _target_offset: Any = 0.0

    def __getstate__(self) -> dict[str, Any]:
        arguments = self._plain_arguments()
        return {name: value for name, value in vars(self).items() if name != "_function"} | {"_arguments": arguments}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded("loss", state))

    @cached_property
    def _function(self) -> Function:
        """A constructor sets it. An unpickled loss makes it on first use, when a user's operator is surely whole."""
        # In a new context, so that a solve that fails does not release what the loss keeps on a cluster.
        return Context().run(self._function_from, **self._arguments)

    def _plain_arguments(self) -> dict[str, Any]:
        """Return the keywords from which `_function_from` makes this loss's function again."""
        raise NotImplementedError

    _function_from: Callable[..., Function]

    @property
    def _translation(self) -> Translation:
        return Translation(
            self.n_features, self._outputs, self._offsets, self._target_offset, 1.0, self._is_complex, self._names
        )
