"""Accelerated soft thresholding (Beck and Teboulle's FISTA) for least squares, at two products a step.

The step's length follows the curvature along the last move, which for a sparse move is far under the largest.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._kernels import fista as kernels
from ..._loss.base import Fit
from ..._utils.types import NO_INDICES, Floats
from ..problem import Problem

# How much longer each step may be than the last, and by how much its curvature may exceed what was assumed.
GROWTH, SLACK = 1.1, 1.25
MOST_TRIALS = 60

# Turns the loss and its gradient into those of a loss that weighs the rows otherwise.
Damping = Callable[[float, Floats], tuple[float, Floats]]


class Fista:
    """The state of FISTA. The ridge, groups and bounds are the problem's, and each step is given the L1 penalty."""

    def __init__(self, problem: Problem, curvatures: Floats, damping: Damping | None) -> None:
        """`curvatures` are positive, one for each group, and need only be right in proportion."""
        self.problem, self.damping = problem, damping
        self.scaling = 1 / curvatures
        self.move_to(np.zeros(len(problem.penalty.ridge)))

    def move_to(self, x: Floats) -> None:
        """Start again from x, or from the nearest point within the bounds."""
        problem, groups = self.problem, np.arange(self.problem.n_groups)
        self.x = self._earlier = problem.penalty.clip(groups, x)
        self.fit = problem.evaluate_dense(self.x).fit
        self.value, self.gradient = self._value_and_gradient(self.fit)
        self._earlier_gradient = self.gradient
        self.sizes = np.sqrt(problem.penalty.total(groups, self.x**2))
        self._curvature, self._pace = 4.0, 1.0

    def _value_and_gradient(self, fit: Fit) -> tuple[float, Floats]:
        value, gradient = fit.value, np.ascontiguousarray(self.problem.function.gradient(fit))
        return (value, gradient) if self.damping is None else self.damping(value, gradient)

    def step(self, lam: float, weights: Floats) -> None:
        """Take one step toward the minimum of the loss plus lam * sum(weights * size)."""
        problem, penalty = self.problem, self.problem.penalty
        pace, x = (1 + math.sqrt(1 + 4 * self._pace**2)) / 2, np.empty(len(self.x))
        first = NO_INDICES if penalty.first is None else penalty.first
        for _ in range(MOST_TRIALS):
            squares, tangent, along = kernels.step(
                self.x, self._earlier, self.gradient, self._earlier_gradient, (self._pace - 1) / pace,
                1 / self._curvature, self.scaling, penalty.ridge, lam, weights, first, *penalty.sides, x, self.sizes,
            )  # fmt: skip
            if problem.function.has_cheap_columns:
                support = np.flatnonzero(self.sizes)
                fit = problem.function_on(support).evaluate(x[penalty.variables(support)], self.fit)
            else:
                fit = problem.function.evaluate(x, self.fit)
            # Without damping, a trial that fails needs no gradient.
            damped = None if self.damping is None else self._value_and_gradient(fit)
            rise = (fit.value if damped is None else damped[0]) - self.value
            excess = rise - tangent - 4e-15 * math.sqrt(problem.scale * self.fit.value)
            curvature = 2 * excess / squares if squares else 0.0
            if curvature <= SLACK * self._curvature:
                break
            self._curvature = GROWTH * curvature if curvature < math.inf else 10 * self._curvature
        self._curvature = max(self._curvature / GROWTH if curvature > 0 else self._curvature, curvature)
        self._pace = pace if along >= 0 else 1.0  # Adaptive restart.
        self._earlier, self._earlier_gradient, self.x, self.fit = self.x, self.gradient, x, fit
        self.value, self.gradient = damped or self._value_and_gradient(fit)
