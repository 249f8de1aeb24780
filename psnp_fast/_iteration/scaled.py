"""The proximal step with a step length for each column: one over its curvature.

A column's *level* is log2 of (the lam at which it would enter) / lam: above 0 it is over its threshold.
"""

import math

import numpy as np

from .._loss.base import Fit, Loss
from .._types import Floats, Indices, Levels
from .problem import Point, Problem
from .proximal import ProximalStep, Slopes, backtrack
from .settings import Settings

# A value is moved ahead of the Newton step if residual^2 / curvature is over this share of its penalty.
REFINE = 0.3
# Up to this many columns, keeping the derivatives of them all costs little.
FEW_COLUMNS = 1 << 17


class ScaledStep(ProximalStep):
    """Each column proposes its own proximal point; proposals are confirmed on F, best first."""

    def __init__(self, settings: Settings, length: float = 1.0) -> None:
        super().__init__(settings)
        self.length = length
        self._last: tuple[Loss, Fit, Floats, Floats] | None = None
        self._scanned: tuple[Problem, Fit, Levels] | None = None

    def derivatives(self, loss: Loss, fit: Fit) -> tuple[Floats, Floats]:
        # A continuation asks again at the same point with another penalty.
        if self._last is None or self._last[0] is not loss or self._last[1] is not fit:
            self._last = (loss, fit, *loss._derivatives(fit))
        return self._last[2:]

    def slopes(self, problem: Problem, point: Point) -> Slopes:
        gradient, curvature = self.derivatives(problem.loss, point.fit)
        return Slopes.build(problem, point, self.settings, gradient, curvature, curvature[point.support])

    def scan(self, problem: Problem, point: Point) -> Levels:
        """The levels of all columns, from at most one pass. Do not write to them."""
        loss, penalty, seen = problem.loss, problem.penalty, self._scanned
        if seen and seen[0].loss is loss and seen[1] is point.fit and seen[0].penalty.weights is penalty.weights:
            shift = math.log2(seen[0].penalty.lam / penalty.lam)
            return seen[2] + np.float32(shift) if shift else seen[2]
        seen = self._scanned = None
        if problem.n_features <= FEW_COLUMNS:
            levels = penalty.entry_rule(loss.ridge).levels(*self.derivatives(loss, point.fit))
        else:
            levels = loss._levels(point.fit, penalty)
        levels[point.support] = -np.inf
        self._scanned = (problem, point.fit, levels)
        return levels

    def entry_floor(self, problem: Problem) -> float:
        """The level below which a column is not even tried."""
        return -(1 - problem.penalty.q) * math.log2(self.length) - 1e-5

    def take(self, problem: Problem, point: Point, slopes: Slopes) -> Point:
        assert slopes.curvature is not None
        changes = self._support_changes(problem, point, slopes)
        if not problem.loss._can_sweep:
            return self._take_together(problem, point, slopes, changes)
        order = np.concatenate([self._refinements(problem, point, slopes), changes])
        if not len(order):
            return point
        x = point.dense(problem.n_features)
        fit = problem.loss._sweep(point.fit, x, order, problem.penalty, self.length)
        support = x.nonzero()[0]
        return problem.price(support, x[support], fit)

    def _support_changes(self, problem: Problem, point: Point, slopes: Slopes) -> Indices:
        """The columns that would leave, weakest first, then those that would enter, strongest first."""
        assert slopes.curvature is not None
        levels = problem.penalty.entry_rule(problem.loss.ridge).levels(slopes.gradient, slopes.curvature)
        levels[point.support] = -np.inf
        entering = (levels > self.entry_floor(problem)).nonzero()[0]
        support, ridge = point.support, problem.loss.ridge[point.support]
        curvature = np.abs(slopes.curvature[support] + ridge) / self.length
        pull = slopes.gradient[support] + (ridge - curvature) * point.values
        holding = problem.penalty.restrict(support).entry_rule(np.zeros(len(support))).levels(pull, curvature)
        leaving = (holding < 1e-5).nonzero()[0]
        return np.concatenate([
            support[leaving[holding[leaving].argsort(kind="stable")]],
            entering[(-levels[entering]).argsort(kind="stable")],
        ])  # fmt: skip

    def _refinements(self, problem: Problem, point: Point, slopes: Slopes) -> Indices:
        """The non-zeros worth moving by themselves: all, unless a Newton step is sure to follow."""
        assert slopes.curvature is not None
        if slopes.excess <= 1:
            return point.support[:0]
        if self.settings.method != "psnp":
            return point.support
        curvature = np.abs(slopes.curvature[point.support] + problem.loss.ridge[point.support])
        return point.support[slopes.residual**2 > REFINE * curvature * point.terms]

    def _take_together(self, problem: Problem, point: Point, slopes: Slopes, changes: Indices) -> Point:
        """For a loss that can only be evaluated whole: halve the list of changes until F falls."""
        assert slopes.curvature is not None
        metric: Floats = np.abs(slopes.curvature + problem.loss.ridge) / self.length
        metric = np.where(metric > 0, metric, metric.max(initial=0) or 1.0)
        x = point.dense(problem.n_features)
        support, values = problem.penalty.prox(x - (slopes.gradient + problem.loss.ridge * x) / metric, 1 / metric)
        proposal = np.zeros_like(x)
        proposal[support] = values
        while len(changes):
            moved = x.copy()
            moved[changes] = proposal[changes]
            trial = problem.evaluate(np.flatnonzero(moved), moved[moved != 0], point)
            if trial.objective < point.objective - problem.rounding(point):
                return trial
            changes = changes[: len(changes) // 2]
        return backtrack(problem, point, slopes.gradient, metric, 1.0, slopes.excess <= 1, self.settings)
