"""Accelerated soft thresholding (Beck and Teboulle's FISTA) for least squares, at two products a step.

The step's length follows the curvature along the last move, which for a sparse move is far under the largest.
"""

import math

import numpy as np

from .._kernels import shrinkage as kernels
from .._types import NO_INDICES, Floats
from .problem import Problem

# How much longer each step may be than the last, and by how much its curvature may exceed what was assumed.
GROWTH, SLACK = 1.1, 1.25
MOST_TRIALS = 60


class Shrinkage:
    """It takes the ridge, the units and the bounds from the problem's penalty, and the rest from each call."""

    def __init__(self, problem: Problem, curvatures: Floats) -> None:
        """`curvatures` are positive, one for each unit, and need only be right in proportion."""
        self.problem, self.ease = problem, 1 / curvatures
        self.fit = problem.zero().fit
        self.gradient = self._earlier_gradient = np.ascontiguousarray(problem.function.gradient(self.fit))
        self.x = self._earlier = np.zeros(len(self.gradient))
        self.sizes, self._bend, self._pace = np.zeros(problem.n_units), 4.0, 1.0

    def step(self, lam: float, weights: Floats) -> None:
        """Toward the minimum of the loss plus lam * sum(weights * size)."""
        problem, penalty = self.problem, self.problem.penalty
        pace, x = (1 + math.sqrt(1 + 4 * self._pace**2)) / 2, np.empty(len(self.x))
        first = NO_INDICES if penalty.first is None else penalty.first
        for _ in range(MOST_TRIALS):
            squares, tangent, along = kernels.step(
                self.x, self._earlier, self.gradient, self._earlier_gradient, (self._pace - 1) / pace, 1 / self._bend,
                self.ease, penalty.ridge, lam, weights, first, *penalty.sides, x, self.sizes,
            )  # fmt: skip
            if problem.function.has_cheap_columns:
                support = np.flatnonzero(self.sizes)
                fit = problem.function_on(support).evaluate(x[penalty.variables(support)], self.fit)
            else:
                fit = problem.function.evaluate(x, self.fit)
            excess = fit.value - self.fit.value - tangent - 4e-15 * math.sqrt(problem.scale * self.fit.value)
            bend = 2 * excess / squares if squares else 0.0
            if bend <= SLACK * self._bend:
                break
            self._bend = GROWTH * bend if bend < math.inf else 10 * self._bend
        self._bend, self._pace = max(self._bend / GROWTH if bend > 0 else self._bend, bend), pace if along >= 0 else 1.0
        self._earlier, self._earlier_gradient, self.x, self.fit = self.x, self.gradient, x, fit
        self.gradient = np.ascontiguousarray(problem.function.gradient(fit))
