"""The statement of a problem, which is to minimise F = function + penalty, and its evaluated points.

The penalty acts on *groups* of variables, which enter or leave a model as one. Most groups are a single feature.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._loss.base import Fit, Function, Starts
from .._loss.loss import Loss
from .._loss.penalty import Penalty
from .._loss.rowwise import RowSum
from .._utils import checks
from .._utils.status import Status
from .._utils.types import NO_INDICES, NO_VALUES, Floats, Indices
from .layout import Layout, Structure
from .separation import is_separated


@dataclass(slots=True)
class Point:
    """A sparse x, with the value of F there."""

    support: Indices  # the non-zero groups, sorted
    values: Floats  # of their variables
    # From the core this is a bare Fit, with no derivatives, until `Problem.complete` evaluates it.
    fit: Fit
    smooth: float  # loss plus ridge
    terms: Floats  # the penalty of each group
    objective: float

    def renumbered(self, support: Indices) -> "Point":
        return Point(support, self.values, self.fit, self.smooth, self.terms, self.objective)

    def bare(self) -> "Point":
        """Return the point without its vectors over the rows."""
        return replace(self, fit=Fit(self.fit.value, self.fit.intercept))

    def is_at(self, other: "Point") -> bool:
        return self.has_support_of(other) and np.array_equal(self.values, other.values)

    def has_support_of(self, other: "Point") -> bool:
        return len(self.support) == len(other.support) and bool((self.support == other.support).all())


@dataclass(frozen=True, slots=True)
class Problem:
    """A problem is to minimise F = function + penalty."""

    function: Function
    penalty: Penalty
    # The size of F's terms, which rounding and relative tolerances are measured against. `with_scale` sets it.
    scale: float = 0.0
    # Starting points, for a function that is stationary at 0.
    starts: Starts | None = None
    # How the variables map to the user's columns. A restriction to some groups has none.
    layout: Layout | None = None

    @property
    def n_groups(self) -> int:
        return len(self.penalty.weights)

    @property
    def starts_at_zero(self) -> bool:
        return self.starts is None

    def features(self, groups: Indices) -> Indices:
        width = self.function.width
        return self.penalty.variables(groups)[::width] // width if self.penalty.first is not None else groups

    def function_on(self, groups: Indices) -> Function:
        return self.function.restrict(self.features(groups))

    def restrict(self, groups: Indices) -> "Problem":
        return Problem(self.function_on(groups), self.penalty.restrict(groups), self.scale, self.starts)

    def enclose(self, point: Point, others: Indices = NO_INDICES) -> tuple[Indices, "Problem", Point]:
        """Return the union of the support and other groups, the problem restricted to it, and the point in that."""
        groups = np.sort(np.concatenate([point.support, others]), kind="stable") if len(others) else point.support
        return groups, self.restrict(groups), point.renumbered(np.searchsorted(groups, point.support))

    def at(self, lam: float, q: float | None = None, weights: Floats | None = None) -> "Problem":
        return self.under(self.penalty.at(lam, q, weights))

    def under(self, penalty: Penalty) -> "Problem":
        return Problem(self.function, penalty, self.scale, self.starts, self.layout)

    def with_scale(self) -> tuple["Problem", Point]:
        """Return the problem with its scale measured at x = 0, and that point."""
        zero = self.zero()
        scale = abs(zero.objective) if zero.objective < math.inf else 0.0
        return Problem(self.function, self.penalty, scale, self.starts, self.layout), zero

    def dense(self, point: Point) -> Floats:
        x = np.zeros(len(self.penalty.ridge))
        x[self.penalty.variables(point.support)] = point.values
        return x

    def zero(self) -> Point:
        return self.evaluate(NO_INDICES, NO_VALUES)

    def evaluate(self, support: Indices, values: Floats, near: Point | None = None) -> Point:
        fit = self.function_on(support).evaluate(values, near.fit if near else None)
        return self.make_point(support, values, fit)

    def non_zeros(self, x: Floats) -> tuple[Indices, Floats]:
        """Return the support of a dense x, and its values."""
        support = np.flatnonzero(self.penalty.total(np.arange(self.n_groups), np.abs(x)))
        return support, x[self.penalty.variables(support)]

    def evaluate_dense(self, x: Floats) -> Point:
        return self.evaluate(*self.non_zeros(x))

    def project(self, x: Floats) -> Point:
        """Return the nearest point to a dense x that keeps the bounds and uses no barred group."""
        penalty = self.penalty
        is_allowed = penalty.spread(np.arange(self.n_groups), penalty.weights < math.inf)
        return self.evaluate_dense(np.where(is_allowed, penalty.box.clip(x) if penalty.box else x, 0.0))

    def complete(self, point: Point) -> Point:
        """Return the point with the derivatives of its rows."""
        return self.evaluate(point.support, point.values, point) if type(point.fit) is Fit else point

    def make_point(self, support: Indices, values: Floats, fit: Fit) -> Point:
        """Add the penalty to a known fit. Zeros leave the support, and a non-finite objective becomes inf."""
        if np.count_nonzero(values) < len(values):
            kept = self.penalty.sizes(support, values) != 0
            support, values = support[kept], values[self.penalty.spread(support, kept)]
        smooth = fit.value + self.penalty.ridge_value(support, values)
        terms = self.penalty.terms(support, values)
        objective = smooth + float(np.add.reduce(terms))
        return Point(support, values, fit, smooth, terms, objective if math.isfinite(objective) else math.inf)

    def recompute(self, point: Point) -> Point:
        """Return the point of a problem that has another penalty as a point of this one."""
        return self.make_point(point.support, point.values, point.fit)

    def residual(self, point: Point, loss_gradient: Floats) -> Floats:
        """Return the gradient of F on the support, given that of the loss. It is 0 at an active bound."""
        penalty = self.penalty
        gradient = loss_gradient + penalty.gradient(point.support, point.values, point.terms)
        if penalty.box is None:
            return gradient
        return gradient * ~penalty.box.at(penalty.variables(point.support)).holds(point.values, gradient)

    def largest_residual(self, point: Point) -> float:
        if not len(point.support):
            return 0.0
        gradient = self.function_on(point.support).gradient(self.complete(point).fit)
        return float(np.abs(self.residual(point, gradient)).max())

    def diagnose(self, point: Point) -> Status | None:
        """Return the reason, if there is one, why a zero gradient here would not mean a minimum."""
        if self.function.traits.is_quadratic and not self.function.traits.is_users_own:
            return None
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
        """Return the change of F that rounding alone can cause. Predictions carry that of F's largest terms."""
        size = abs(point.objective)
        return 4e-15 * math.sqrt(size) * math.sqrt(max(size, self.scale))


def make_problem(
    loss: Loss, structure: Structure, lam: float, q: float, many_passes: bool = False, compacts: bool = True
) -> Problem:
    """State the problem of a public loss. With `many_passes` it pays to copy the matrix by columns."""
    lam = checks.positive_number("lam", lam)
    q = checks.exponent(q)
    layout = Layout(loss._function, structure, loss._translation, compacts)
    penalty = layout.penalty(lam, q, layout.pick(loss.ridge))
    return Problem(layout.function.prepared(many_passes), penalty, starts=loss._starts, layout=layout)
