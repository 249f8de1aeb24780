"""The semismooth Newton step on the support, with its line search."""

import math

import numpy as np

from .._types import Floats
from .armijo import SUFFICIENT_SHARE, is_acceptable
from .linear_system import NewtonSystem, newton_direction
from .problem import Point, Problem
from .settings import Settings

# How far an iterative solve must reduce the system's residual while the support is still moving.
LOOSEST = 0.3
FORCING = 10


def newton_step(problem: Problem, point: Point, settings: Settings, settled: bool) -> Point:
    """A point with a lower F and no new columns, or `point`."""
    if not len(point.support):
        return point
    penalty, loss = problem.penalty, problem.loss._restrict(point.support)
    loss_gradient, curvature, hessian = loss._second_order(point.fit)
    gradient, diagonal = problem.residual(point, loss_gradient), positive(curvature + loss.ridge)
    concavity = penalty.concavity(point.terms, point.values)
    # Where F is concave along a column, Newton's step is unbounded. The parabola that lies above the
    # penalty and touches it here sends that value no further than 0.
    bounding = np.where(concavity > 0.9 * diagonal, concavity / (1 - penalty.q), 0.0)
    concavity[bounding > 0] = 0
    system = NewtonSystem(hessian, loss.ridge + bounding, concavity, diagonal + bounding, gradient)

    size = max(problem.scale, abs(point.objective), 1e-300)
    accuracy = LOOSEST
    if settled:
        # An accuracy proportional to the gradient keeps the rate quadratic.
        accuracy = min(accuracy, FORCING * math.sqrt(float(gradient / diagonal @ gradient) / size))
    direction = newton_direction(system, loss._n_rows, accuracy, settings.bounds(diagonal, size) / 2)
    predicted = float(gradient @ direction)
    if not 0 < predicted < math.inf:
        return point

    # F has a cusp or a wall where these values change sign, so they stop at 0.
    keeps_sign = penalty.positive | ((point.terms > 0) & (penalty.q > 0))
    for beta in settings.step_lengths(1.0, 1e-12):
        values = point.values - beta * direction
        values[keeps_sign & ((values > 0) != (point.values > 0))] = 0
        trial = problem.price(point.support, values, loss._evaluate(values, point.fit))
        if settings.sigma is None:
            required = SUFFICIENT_SHARE * beta * predicted
        else:
            required = settings.sigma / 2 * beta**2 * float(direction @ direction)
        if is_acceptable(problem, point, trial, required):
            return trial
        if beta * predicted < problem.rounding(point) and beta < 0.1:
            break
    return point


def positive(diagonal: Floats) -> Floats:
    size = np.abs(diagonal)
    return size if np.count_nonzero(size) == len(size) else np.where(size > 0, size, size.max() or 1.0)
