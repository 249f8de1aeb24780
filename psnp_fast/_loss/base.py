"""All that the layers above may ask of a loss."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._penalty import Penalty
from .._types import Floats, Indices, Levels


@dataclass(slots=True)
class Fit:
    """A loss evaluated at a point, without its ridge. It stays valid under `Loss.restrict`."""

    value: float
    intercept: float


class Hessian(ABC):
    """The Hessian of a loss, without its ridge, in the loss's own columns."""

    is_exact = True
    # A vector s, if one is known, whose s s' is a large part of this Hessian that its diagonal misses.
    spike: Floats | None = None

    @abstractmethod
    def times(self, v: Floats) -> Floats: ...

    @abstractmethod
    def columns(self, chosen: Indices) -> Floats:
        """Some columns of it, dense."""


class Loss(ABC):
    """A smooth function of `n_features` coefficients, plus a ridge.

    An intercept is minimised out inside `evaluate`, so no layer above sees it.
    """

    n_features: int
    ridge: Floats
    # The rows behind a Hessian entry: what the cost of dense algebra is judged by.
    _n_rows: int
    _can_sweep = False
    _is_quadratic = False
    _is_nonnegative = True
    _is_convex = False
    _zero_is_stationary = False

    @abstractmethod
    def _evaluate(self, values: Floats, near: Any) -> Fit:
        """The fit at dense coefficients. `near` is None or the Fit of a point nearby."""

    @abstractmethod
    def _gradient(self, fit: Any) -> Floats: ...

    @abstractmethod
    def _derivatives(self, fit: Any) -> tuple[Floats, Floats]:
        """The gradient, and the Hessian's diagonal or an estimate of it."""

    @abstractmethod
    def _hessian(self, fit: Any) -> Hessian: ...

    def _second_order(self, fit: Any) -> tuple[Floats, Floats, Hessian]:
        """`_derivatives` and `_hessian`, which may share work."""
        return *self._derivatives(fit), self._hessian(fit)

    def _levels(self, fit: Any, penalty: Penalty) -> Levels:
        """How near each column, if it is at 0, is to its threshold."""
        return penalty.entry_rule(self.ridge).levels(*self._derivatives(fit))

    def _expect(self, needed: Indices, likely: Callable[[], Indices]) -> None:
        """A hint that `needed` columns are about to be used, and the `likely` ones soon after."""
        return None

    def _twin(self) -> Self:
        # A third of the cost of copy.copy, and every iteration makes some.
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def _restrict(self, columns: Indices) -> Self:
        """This loss as a function of some columns, the others held at 0."""
        twin = self._twin()
        twin.n_features, twin.ridge = len(columns), self.ridge[columns]
        return twin

    def _for_one_solve(self) -> Self:
        """A twin that may cache, so that solves which share this loss share no state."""
        return self._twin()

    def _for_many_passes(self) -> Self:
        """The same function, perhaps on a copy of its data that makes passes over all columns cheaper."""
        return self

    def _sweep(self, fit: Any, x: Floats, order: Indices, penalty: Penalty, step: float) -> Fit:
        """Take proximal steps in x one column at a time. Only if `_can_sweep`."""
        raise NotImplementedError

    def _starts(self, penalty: Penalty, rng: np.random.Generator) -> Iterator[tuple[Indices, Floats]]:
        """Points to start from, best first. Only if `_zero_is_stationary`."""
        raise NotImplementedError

    def _lower_hessian(self, fit: Any) -> tuple[Hessian, int]:
        """The least of the generalised Hessians, and at how many kinks they differ."""
        return self._hessian(fit), 0

    def _intercept(self, fit: Fit, support: Indices, values: Floats) -> float:
        return fit.intercept

    def _is_consistent(self, fit: Any) -> bool:
        """False if the gradient is seen not to belong to the value."""
        return True

    def _lacks_minimiser(self, fit: Any, support: Indices, values: Floats, penalty: Penalty) -> bool:
        """True if this point shows that F falls for ever."""
        return False
