"""The objective F = function + penalty on some units, and its evaluated points."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._loss.base import Fit, Function, Starts
from .._loss.penalty import Penalty
from .._loss.row_sum import RowSum
from .._utils.status import Status
from .._utils.types import NO_INDICES, NO_VALUES, Floats, Indices
from .separation import is_separated


@dataclass(slots=True)
class Point:
    support: Indices  # sorted, in the units of its problem
    values: Floats
    # From the core this is a bare Fit, with no derivatives, until `Problem.complete` evaluates it.
    fit: Fit
    smooth: float  # loss plus ridge
    terms: Floats  # the penalty of each unit
    objective: float

    def renumbered(self, support: Indices) -> "Point":
        return Point(support, self.values, self.fit, self.smooth, self.terms, self.objective)

    def bare(self) -> "Point":
        """Without what it keeps for each row."""
        return replace(self, fit=Fit(self.fit.value, self.fit.intercept))

    def is_at(self, other: "Point") -> bool:
        return self.has_support_of(other) and np.array_equal(self.values, other.values)

    def has_support_of(self, other: "Point") -> bool:
        return len(self.support) == len(other.support) and bool((self.support == other.support).all())


@dataclass(frozen=True, slots=True)
class Problem:
    function: Function
    penalty: Penalty
    # The size of F's terms, which rounding and relative tolerances are measured against.
    scale: float = 0.0
    # Only for a function that is stationary at 0, so that nothing grows from there.
    starts: Starts | None = None

    @property
    def n_groups(self) -> int:
        return len(self.penalty.weights)

    @property
    def starts_at_zero(self) -> bool:
        return self.starts is None

    def features(self, units: Indices) -> Indices:
        width = self.function.width
        return self.penalty.variables(units)[::width] // width if self.penalty.first is not None else units

    def function_on(self, units: Indices) -> Function:
        return self.function.restrict(self.features(units))

    def restrict(self, units: Indices) -> "Problem":
        return Problem(self.function_on(units), self.penalty.restrict(units), self.scale, self.starts)

    def enclose(self, point: Point, others: Indices = NO_INDICES) -> tuple[Indices, "Problem", Point]:
        """The support and other units: their numbers, the problem on them, and the point in it."""
        units = np.sort(np.concatenate([point.support, others]), kind="stable") if len(others) else point.support
        return units, self.restrict(units), point.renumbered(np.searchsorted(units, point.support))

    def at(self, lam: float, q: float | None = None, weights: Floats | None = None) -> "Problem":
        return Problem(self.function, self.penalty.at(lam, q, weights), self.scale, self.starts)

    def under(self, penalty: Penalty) -> "Problem":
        return Problem(self.function, penalty, self.scale, self.starts)

    def dense(self, point: Point) -> Floats:
        x = np.zeros(len(self.penalty.ridge))
        x[self.penalty.variables(point.support)] = point.values
        return x

    def zero(self) -> Point:
        return self.evaluate(NO_INDICES, NO_VALUES)

    def evaluate(self, support: Indices, values: Floats, near: Point | None = None) -> Point:
        return self.make_point(support, values, self.function_on(support).evaluate(values, near.fit if near else None))

    def non_zeros(self, x: Floats) -> tuple[Indices, Floats]:
        """The support of a dense x, and its values."""
        support = np.flatnonzero(self.penalty.total(np.arange(self.n_groups), np.abs(x)))
        return support, x[self.penalty.variables(support)]

    def evaluate_dense(self, x: Floats) -> Point:
        return self.evaluate(*self.non_zeros(x))

    def complete(self, point: Point) -> Point:
        return self.evaluate(point.support, point.values, point) if type(point.fit) is Fit else point

    def make_point(self, support: Indices, values: Floats, fit: Fit) -> Point:
        """The point with a known fit. Zeros leave the support, and a non-finite objective becomes inf."""
        if np.count_nonzero(values) < len(values):
            kept = self.penalty.sizes(support, values) != 0
            support, values = support[kept], values[self.penalty.spread(support, kept)]
        smooth, terms = fit.value + self.penalty.ridge_value(support, values), self.penalty.terms(support, values)
        objective = smooth + float(terms.sum())
        return Point(support, values, fit, smooth, terms, objective if math.isfinite(objective) else math.inf)

    def recompute(self, point: Point) -> Point:
        """A point of a problem that differs from this one in its penalty."""
        return self.make_point(point.support, point.values, point.fit)

    def residual(self, point: Point, loss_gradient: Floats) -> Floats:
        """The gradient of F on the support, from the loss's gradient there; 0 where a bound holds a value back."""
        penalty = self.penalty
        slopes = loss_gradient + penalty.gradient(point.support, point.values, point.terms)
        return (
            slopes * ~penalty.box.at(penalty.variables(point.support)).holds(point.values, slopes)
            if penalty.box
            else slopes
        )

    def diagnose(self, point: Point) -> Status | None:
        """A reason, if there is one, why a zero gradient here would not mean a minimum."""
        penalty, point = self.penalty, self.complete(point)
        function = self.function_on(point.support)
        is_flat = penalty.spread(point.support, (point.terms == 0) | (penalty.q == 0))
        is_flat = is_flat & np.isinf(penalty.clip(point.support, np.copysign(np.inf, point.values)))
        is_free = is_flat & (penalty.ridge[penalty.variables(point.support)] == 0)
        fault = function.fault(point.fit, point.values * is_free)
        if fault is None and isinstance(function, RowSum) and is_separated(function, point.fit, point.values, is_free):
            return Status.NO_MINIMISER
        return fault

    def rounding(self, point: Point) -> float:
        """Changes of F below this mean nothing. Predictions carry the rounding of F's largest terms."""
        size = abs(point.objective)
        return 4e-15 * math.sqrt(size) * math.sqrt(max(size, self.scale))
