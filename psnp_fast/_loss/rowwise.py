"""A loss of the predictions z = A x + intercept, with the intercept minimised out, and its function of x."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._kernels import losses as kernels
from .._matrix.base import Matrix
from .._utils import threads
from .._utils.status import Status
from .._utils.types import NO_VALUES, Floats, Indices, PerRow
from .._utils.upgrades import upgraded
from .base import Fit, Function, Traits
from .risk_sets import NO_STEPS, FollowUp

# A factor on the predictions that takes a perfect order of the rows to a loss of 0.
FAR = 1e9


class Kind(IntEnum):
    """The numbers of src/row_losses.pxd."""

    SQUARED = 0
    LOGISTIC = 1
    HINGE = 2
    QUARTIC = 3
    POISSON = 4
    HUBER = 5
    MULTINOMIAL = 6
    COX = 7
    TWEEDIE = 8


@dataclass(slots=True)
class RowFit(Fit):
    state: kernels.RowState

    @property
    def z(self) -> Floats:
        return np.asarray(self.state.z)

    @property
    def derivative(self) -> Floats:
        return np.asarray(self.state.derivative)

    @property
    def curvature(self) -> Floats:
        return np.asarray(self.state.curvature)

    def row_hessians(self, output: int) -> Floats:
        """Return one column of each row's own Hessian in its outputs. Not for Cox's loss, whose rows are coupled."""
        diagonal, k = self.state.hessian_diagonal(), len(self.intercept)
        if diagonal is not None:
            return diagonal[:, None]
        return self.state.hessian_times(np.tile(np.eye(k)[output], len(self.z) // k), False).reshape(-1, k)


@dataclass(frozen=True)
class RowLoss:
    """A loss with its data. The vectors over rows are kept where the matrix's rows are.

    The target is a sign for two classes, the class's number for many, the logarithm of a count, or whether an
    event happened.
    """

    kind: Kind
    target: Any
    weight: Any
    has_intercept: bool
    outputs: int = 1
    delta: float = 0.0  # Huber's, or Tweedie's power
    follow_up: FollowUp | None = None  # Cox's
    offset: Any = None  # added to z

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded("rows", state))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def to_plain(self) -> dict[str, Any]:
        return self.__getstate__() | {"kind": int(self.kind), "follow_up": self.follow_up and vars(self.follow_up)}

    @classmethod
    def from_plain(cls, kind: int, follow_up: dict[str, Any] | None = None, **others: Any) -> "RowLoss":
        return cls(Kind(kind), follow_up=None if follow_up is None else FollowUp(**follow_up), **others)

    @property
    def traits(self) -> Traits:
        kind = self.kind
        return Traits(kind == Kind.SQUARED, kind != Kind.QUARTIC, ignores_sums=kind == Kind.MULTINOMIAL)

    @property
    def ignores_shifts(self) -> bool:
        return self.has_intercept or self.kind == Kind.COX

    @cached_property
    def kernel(self) -> kernels.PointwiseLoss:
        steps = NO_STEPS if self.follow_up is None else self.follow_up.steps(self.weight > 0)
        vectors = self.target, self.weight, NO_VALUES if self.offset is None else self.offset
        target, weight, offset = map(_flat, vectors)
        ties = (False, 0.0) if self.follow_up is None else (self.follow_up.is_efron, self.follow_up.case_weight)
        return kernels.PointwiseLoss(
            self.kind, target, weight, offset, self.has_intercept, self.outputs, self.delta, *steps[:3], *ties
        )

    def counting_cases(self, case_weight: float) -> "RowLoss":
        """Take the weights for repeats, of which one has this weight. Only Cox's ties depend on that."""
        if self.follow_up is None:
            return self
        return replace(self, follow_up=replace(self.follow_up, case_weight=case_weight))

    def reweighted(self, weight: PerRow, divisor: float) -> "RowLoss":
        """Return the loss with the weights of some of its cases, which have been divided by `divisor`."""
        case_weight = 0.0 if self.follow_up is None else self.follow_up.case_weight / divisor
        return replace(self, weight=weight).counting_cases(case_weight)

    @property
    def vectors(self) -> dict[str, Any]:
        """The fields that have an entry for each row."""
        return {name: vars(self)[name] for name in ("target", "weight", "offset") if vars(self).get(name) is not None}

    @property
    def outcome(self) -> Floats:
        """A number for each row, by which a user may have sorted them."""
        return self.target.reshape(len(self.weight), -1)[:, 0] if self.follow_up is None else self.follow_up.stop

    def some(self, rows: Indices) -> "RowLoss":
        assert self.follow_up is None, "Cox's rows are coupled"
        return replace(self, **{name: each[rows] for name, each in self.vectors.items()})

    def fit(self, product: Floats, near: Fit | None) -> RowFit:
        is_usable = near is not None and self.has_intercept and math.isfinite(near.value)
        return self.at(product, near.intercept if near and is_usable else np.zeros(self.outputs), refit=True)

    def capped_value(self, z: Floats, cap: float) -> float:
        """Return the loss at predictions that have their offsets, if no row's counts for more than `cap`."""
        return self._spare_state.capped_value(z.ravel(), cap)

    @cached_property
    def _spare_state(self) -> kernels.RowState:
        return kernels.RowState(self.kernel)

    def at(self, product: Floats, intercept: Floats, refit: bool = False) -> RowFit:
        state = kernels.RowState(self.kernel)
        state.move_to(product, intercept, refit, *threads.thread_plan(4 * len(product)))
        return RowFit(state.value, np.array(state.intercept), state)


class RowSum(Function):
    """A feature is `span` adjacent columns: two for a complex x, else one."""

    # Of each column under the rows' weights, once they are known.
    variances: Floats | None = None

    def __init__(self, matrix: Matrix, rows: RowLoss, span: int = 1) -> None:
        self.matrix, self.rows, self.span, self.traits = matrix, rows, span, rows.traits
        self.n_rows, self.n_features, self.width = matrix.shape[0], matrix.shape[1] // span, span * rows.outputs
        self.has_cheap_columns = matrix.has_entries or not matrix.is_local

    def columns_of(self, features: Indices) -> Indices:
        return features if self.span == 1 else (self.span * features[:, None] + np.arange(self.span)).ravel()

    def with_rows(self, rows: RowLoss) -> Self:
        """Return the function of the same columns with other targets or weights."""
        return type(self)(self.matrix, rows, self.span)

    def fault(self, fit: Fit, unbounded: Floats) -> Status | None:
        """If the part of x that costs nothing to scale up orders the rows perfectly, F has no minimum."""
        rows, features, is_ordered = self.rows, np.arange(self.n_features), False
        if rows.kind == Kind.LOGISTIC and (unbounded.any() or not len(unbounded)):
            z = self.matrix.product(features, unbounded[:, None])
            extremes = np.array(self.matrix.per_block(_class_extremes, z, rows.target, rows.weight))
            lowest, highest = extremes[:, 0].min(), extremes[:, 1].max()
            is_ordered = lowest > highest if rows.has_intercept else lowest > 0 > highest
        elif rows.kind in (Kind.MULTINOMIAL, Kind.COX) and unbounded.any():
            values, intercepts = np.outer([0, 1], unbounded), np.outer([0, 1], fit.intercept)
            is_ordered = self.values_between(features, values, intercepts, np.array([FAR]))[0] <= 1e-12 * fit.value
        return Status.NO_MINIMISER if is_ordered else None

    @abstractmethod
    def sampled_hessian(self, fit: Any, features: Indices | None, stride: int) -> tuple[Floats, Floats]:
        """Return the dense Hessian of one row in every `stride`, and minus the intercept's derivative in x."""

    @abstractmethod
    def values_between(self, features: Indices, values: Floats, intercepts: Floats, shares: Floats) -> Floats:
        """Return the loss at each share of the way from the first row of `values` and `intercepts` to the second."""

    @abstractmethod
    def row_derivatives(self, fit: Any) -> tuple[Any, Any]:
        """Return each row's derivative and curvature, with a column for each output, kept where the rows are."""

    @abstractmethod
    def in_one_block(self, task: Callable[..., Any], features: Indices, values: Floats, intercept: Floats) -> Any:
        """Return task(matrix, rows, the features' columns, a maker of their fit) for the largest block of rows."""


def _flat(values: Floats) -> Floats:
    """Return a contiguous, aligned vector, as the kernels take it."""
    flat = np.ascontiguousarray(values, np.float64).reshape(-1)
    return flat if flat.flags.aligned else flat.copy()


def _class_extremes(z: Floats, target: Floats, weight: Floats) -> tuple[float, float]:
    """Return the lowest prediction in the positive class, and the highest in the negative."""
    signs = (target * (weight > 0))[:, None]
    return float(z.min(where=signs > 0, initial=np.inf)), float(z.max(where=signs < 0, initial=-np.inf))
