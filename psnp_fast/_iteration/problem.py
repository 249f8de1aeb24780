"""The objective F = loss + ridge + penalty on some columns, and its evaluated points."""

import math
from dataclasses import dataclass

import numpy as np

from .._loss.base import Fit, Loss
from .._penalty import Penalty
from .._status import Status
from .._types import NO_INDICES, NO_VALUES, Floats, Indices


@dataclass(slots=True)
class Point:
    support: Indices  # sorted, in the columns of its problem
    values: Floats
    fit: Fit
    smooth: float  # loss plus ridge
    terms: Floats  # the penalty of each value
    objective: float

    def dense(self, n_features: int) -> Floats:
        x = np.zeros(n_features)
        x[self.support] = self.values
        return x

    def renumbered(self, support: Indices) -> "Point":
        return Point(support, self.values, self.fit, self.smooth, self.terms, self.objective)

    def has_support_of(self, other: "Point") -> bool:
        return len(self.support) == len(other.support) and bool((self.support == other.support).all())


@dataclass(frozen=True, slots=True)
class Problem:
    loss: Loss
    penalty: Penalty
    # The size of F's terms, which rounding and relative tolerances are measured against.
    scale: float = 0.0
    # The caller's numbers of these columns; None for all of them.
    columns: Indices | None = None

    @property
    def n_features(self) -> int:
        return self.loss.n_features

    def restrict(self, columns: Indices) -> "Problem":
        loss, penalty = self.loss._restrict(columns), self.penalty.restrict(columns)
        return Problem(loss, penalty, self.scale, self.original(columns))

    def at(self, lam: float, q: float | None = None) -> "Problem":
        return Problem(self.loss, self.penalty.at(lam, q), self.scale, self.columns)

    def original(self, columns: Indices) -> Indices:
        return columns if self.columns is None else self.columns[columns]

    def zero(self) -> Point:
        return self.evaluate(NO_INDICES, NO_VALUES)

    def evaluate(self, support: Indices, values: Floats, near: Point | None = None) -> Point:
        fit = self.loss._restrict(support)._evaluate(values, near.fit if near else None)
        return self.price(support, values, fit)

    def price(self, support: Indices, values: Floats, fit: Fit) -> Point:
        """The point with a known fit. Zeros leave the support, and a non-finite objective becomes inf."""
        if np.count_nonzero(values) < len(values):
            support, values = support[values != 0], values[values != 0]
        smooth = fit.value + float(self.loss.ridge[support] * values @ values) / 2
        terms = self.penalty.terms(support, values)
        objective = smooth + float(terms.sum())
        return Point(support, values, fit, smooth, terms, objective if math.isfinite(objective) else math.inf)

    def reprice(self, point: Point) -> Point:
        """A point of a problem that differs from this one in its penalty."""
        return self.price(point.support, point.values, point.fit)

    def residual(self, point: Point, loss_gradient: Floats) -> Floats:
        """The gradient of F on the support, from the loss's gradient there."""
        ridge = self.loss.ridge[point.support] * point.values
        return loss_gradient + ridge + self.penalty.slope(point.terms, point.values)

    def diagnose(self, point: Point) -> Status | None:
        """A reason, if there is one, why a zero gradient here would not mean a minimum."""
        if not self.loss._is_consistent(point.fit):
            return Status.GRADIENT_MISMATCH
        unbounded = self.loss._lacks_minimiser(point.fit, point.support, point.values, self.penalty)
        return Status.NO_MINIMISER if unbounded else None

    def rounding(self, point: Point) -> float:
        """Changes of F below this mean nothing. Predictions carry the rounding of F's largest terms."""
        size = abs(point.objective)
        return 4e-15 * math.sqrt(size) * math.sqrt(max(size, self.scale))
