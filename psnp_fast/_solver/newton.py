"""Semismooth Newton pursuit in the paper's Algorithms 2 and 3: a Newton step on the support, with a line search.

The compiled core solves the linear system.
"""

import math

from .._utils.types import Floats
from .core import core_at
from .line_search import SUFFICIENT_SHARE, is_acceptable
from .problem import Point, Problem
from .settings import Settings

# Multiply-adds up to which an exact solve costs less than the iterations that an inexact one adds to this loop.
EXACT_WORK = 5e6


def newton_step(problem: Problem, point: Point, settings: Settings, settled: bool) -> Point:
    """A point with a lower F and no new groups, or `point`."""
    if not len(point.support):
        return point
    penalty, support = problem.penalty, point.support
    _, own, inside = problem.enclose(point)
    size = len(point.values)
    core = core_at(own, inside, settings)
    direction: Floats = core.newton_direction(settled, size**2 * (own.function.n_rows + size / 3) <= EXACT_WORK)
    predicted = float(problem.residual(point, core.point.support_gradient()) @ direction)
    if not 0 < predicted < math.inf:
        return point

    # F has a cusp where these groups pass through 0, so they stop there.
    stops = (point.terms > 0) & (penalty.q > 0)
    outward = penalty.metric(support) * point.values
    for beta in settings.step_lengths(1.0, 1e-12):
        values = penalty.clip(support, point.values - beta * direction)
        values[penalty.spread(support, stops & (penalty.total(support, outward * values) <= 0))] = 0
        trial = problem.make_point(support, values, own.function.evaluate(values, point.fit))
        if settings.sigma is None:
            required = SUFFICIENT_SHARE * beta * predicted
        else:
            required = settings.sigma / 2 * beta**2 * float(direction @ direction)
        if is_acceptable(problem, point, trial, required):
            return trial
        if beta * predicted < problem.rounding(point) and beta < 0.1:
            break
    return point
