"""The base of the public losses. A Loss is what users make, and it holds a Function for the solvers."""

from collections.abc import Callable
from contextvars import Context
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from .._utils.types import Floats
from .._utils.upgrades import upgraded
from .base import Function, Starts
from .noise import Noise, Unknown
from .translation import Translation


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
