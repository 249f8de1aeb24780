"""Where the first penalised column enters."""

import math
from dataclasses import replace

import numpy as np

from .._iteration.problem import Point, Problem
from .._iteration.psnp import iterate
from .._iteration.scaled import ScaledStep
from .._iteration.settings import Settings
from .._types import Levels
from .descent import HIGHEST_LEVEL, enclose, strongest

# The columns whose entry is worked out on F itself; the rest are ruled out by their parabolas.
CONTENDERS = 64


def null_model(problem: Problem, zero: Point) -> Point:
    """The minimiser over the intercept and the unpenalised columns."""
    free = problem.penalty.unpenalised()
    if not len(free):
        return zero
    part = problem.restrict(free)
    point = iterate(part, zero, ScaledStep(Settings()), 200, lambda *_: None).point
    return point.renumbered(free[point.support])


def entry_lam(problem: Problem, point: Point, step: ScaledStep, precision: float = 1e-12) -> float:
    """The least lam at which a proximal step from the null model admits no column; 0 if none ever does."""
    step.length = 1.0
    levels = step.scan(problem, point).copy()
    levels[problem.penalty.unpenalised()] = -np.inf
    chosen = strongest(levels, -np.inf, CONTENDERS)
    if not len(chosen):
        return 0.0
    _, near, point = enclose(problem, point, chosen)

    def admits(level: float) -> bool:
        trial = near.at(2.0**level)
        start = trial.reprice(point)
        return bool(step.take(trial, start, replace(step.slopes(trial, start), excess=0.0)).terms.any())

    high = min(math.log2(problem.penalty.lam) + float(levels[chosen].max()) + 1, 1000.0)
    low = max(high - 16, -1000.0)
    if not admits(low):
        return 0.0
    while high - low > precision:
        middle = (low + high) / 2
        low, high = (middle, high) if admits(middle) else (low, middle)
    # The margin covers rounding in a solve that sums in another order.
    return 2.0**high * (1 + 1e-9)


def next_level(problem: Problem, point: Point, levels: Levels) -> float | None:
    """The level of the next penalised column to enter; None if what it would gain is lost in rounding."""
    column = int(np.argmax(levels))
    if levels[column] >= HIGHEST_LEVEL:
        column = int(np.argmax(np.where(levels < HIGHEST_LEVEL, levels, -np.inf)))
    if not -np.inf < levels[column] < HIGHEST_LEVEL:
        return None
    loss = problem.loss._restrict(np.array([column]))
    gradient, curvature = loss._derivatives(point.fit)
    gain = gradient[0] ** 2 / abs(curvature[0] + loss.ridge[0])
    return float(levels[column]) if gain > 100 * problem.rounding(point) + 1e-20 * problem.scale else None
