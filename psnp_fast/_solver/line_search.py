"""The sufficient decrease (Armijo) test that both line searches apply to a trial point."""

import numpy as np

from .problem import Point, Problem

# The share of the predicted decrease that a step must deliver when sigma is not given.
SUFFICIENT_SHARE = 1e-4


def is_acceptable(problem: Problem, point: Point, trial: Point, required: float) -> bool:
    """Whether F fell by `required`. Once its change sinks into rounding, the gradient judges."""
    decrease, rounding = point.objective - trial.objective, problem.rounding(point)
    if abs(decrease) > rounding or required > rounding or not trial.has_support_of(point):
        return decrease >= required and decrease > 0
    on_support = problem.function_on(point.support)
    gradient, curvature = on_support.derivatives(point.fit)
    weight = 1 / np.maximum(np.abs(curvature + problem.penalty.ridge[problem.penalty.variables(point.support)]), 1e-300)
    before = problem.residual(point, gradient)
    after = problem.residual(trial, on_support.gradient(trial.fit))
    return bool(after * weight @ after < before * weight @ before)
