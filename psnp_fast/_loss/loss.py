"""The bases of the public losses. A Loss is what users make, and it holds a Function for the solvers."""

import inspect
from collections.abc import Callable, Hashable
from contextvars import Context
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypedDict, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._matrix.base import Matrix
from .._matrix.cluster import released_on_failure, together
from .._matrix.convert import as_matrix, from_plain, labels_of, to_plain
from .._utils import checks
from .._utils.threads import kernel_threads
from .._utils.types import Floats, Indices, PerRow
from .._utils.upgrades import upgraded
from . import targets
from .base import Function, Starts
from .families import Family
from .families.base import Noise, Unknown
from .linear import centred_function, function_of
from .rowwise import RowLoss, RowSum

CoefficientArray = NDArray[np.inexact]


@dataclass(frozen=True)
class Translation:
    """A translation turns the solver's variables back into the coefficients that the user asked for."""

    n_features: int
    outputs: int = 1
    # What was taken off the columns and the target, which the intercept must make up for.
    column_means: CoefficientArray | None = None
    target_mean: complex | CoefficientArray = 0.0
    # What each target was divided by.
    target_scales: Floats | float = 1.0
    is_complex: bool = False
    names: list[Hashable] | None = None

    def coefficients(self, values: Floats) -> CoefficientArray:
        """Return a row for each feature."""
        found: CoefficientArray = values
        if self.is_complex:
            pairs = values.reshape(-1, 2, self.outputs)
            found = pairs[:, 0] + 1j * pairs[:, 1]
        if self.outputs == 1:
            return found.reshape(-1)
        return found.reshape(-1, self.outputs) * self.target_scales

    def intercept(
        self, fitted: Floats, features: Indices, coefficients: CoefficientArray
    ) -> complex | CoefficientArray:
        intercept = fitted * self.target_scales + self.target_mean
        if self.column_means is not None:
            intercept = intercept - self.column_means[features] @ coefficients
        return intercept if self.outputs > 1 else intercept.item()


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
        """Unless a constructor sets it, it is made on first use, when a user's operator is surely whole."""
        # In a new context, so that a solve that fails does not release what the loss keeps on a cluster.
        return Context().run(self._function_from, **self._arguments)

    def _plain_arguments(self) -> dict[str, Any]:
        """Return the keywords from which `_function_from` makes this loss's function again."""
        return self._arguments

    _function_from: Callable[..., Function]

    @property
    def _translation(self) -> Translation:
        return Translation(
            self.n_features, self._outputs, self._offsets, self._target_offset, 1.0, self._is_complex, self._names
        )


class LossOptions(TypedDict, total=False):
    ridge: ArrayLike
    sample_weight: ArrayLike | None
    intercept: bool
    n_threads: int | None


class LinearLoss(Loss):
    _function: RowSum

    def __init_subclass__(cls) -> None:
        """Spell out a constructor's `**options` in the signature that users see."""
        *own, last = inspect.signature(cls.__init__).parameters.values()
        if last.annotation == Unpack[LossOptions]:
            shared = inspect.signature(cls._build_mean).parameters
            options = [each for each in shared.values() if each.kind == each.KEYWORD_ONLY]
            vars(cls.__init__)["__signature__"] = inspect.Signature(own + options)

    def _read(self, A: Any, n_threads: int | None) -> Matrix:
        self._names = self._names or labels_of(A)
        with kernel_threads(n_threads):
            return as_matrix("A", A, self._names)

    @released_on_failure()
    def _build_mean(
        self,
        row_loss: Callable[[Matrix, Any, PerRow, bool], RowLoss],
        A: Any,
        y: ArrayLike,
        offset: ArrayLike | None = None,
        /,
        *,
        ridge: ArrayLike = 0.0,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
        n_threads: int | None = None,
        **unknown: object,
    ) -> None:
        """Become the weighted mean of a loss of each row, which `row_loss` makes as a family's method does."""
        if unknown:
            raise TypeError(f"{type(self).__name__}() got an unexpected keyword argument {min(unknown)!r}")
        A, y, weight, offset = together(A, y, sample_weight, offset)
        matrix = self._read(A, n_threads)
        rows = row_loss(matrix, y, targets.normalised_weights(matrix, weight), intercept)
        if offset is not None:
            rows = cast(Family, self._family).with_offset(rows, targets.offsets(matrix, offset))
        self._build(matrix, rows, ridge, n_threads)

    def _build(self, matrix: Matrix, rows: RowLoss, ridge: Any, n_threads: int | None, span: int = 1) -> None:
        self.n_features, self._outputs = matrix.shape[1] // span, rows.outputs
        self._weight = rows.weight
        ridge = checks.by_name("ridge", ridge, self._names or range(self.n_features), 0.0)
        self.ridge = checks.weights("ridge", ridge, self.n_features, "column")
        checks.flag("intercept", rows.has_intercept)
        with kernel_threads(n_threads):
            self._function, means = centred_function(matrix, rows, span)
        if means is not None:
            self._offsets = means

    def _plain_arguments(self) -> dict[str, Any]:
        function = self._function
        return {"matrix": to_plain(function.matrix), "rows": function.rows.to_plain(), "span": function.span}

    @staticmethod
    def _function_from(matrix: Any, rows: dict[str, Any], span: int) -> RowSum:
        return function_of(from_plain(matrix), RowLoss.from_plain(**rows), span)

    def __repr__(self) -> str:
        shape = f"{self._function.n_rows} rows, {self.n_features} columns"
        return f"{type(self).__name__}({shape}, intercept={self._function.rows.has_intercept})"
