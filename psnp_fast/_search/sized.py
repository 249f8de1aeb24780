"""Supports of a given size: lower lam until there are enough, trim, then swap."""

from itertools import islice

import numpy as np

from .._iteration.monitor import Monitor
from .._iteration.problem import Point, Problem
from .._iteration.proximal import Slopes
from .._iteration.psnp import Landing, iterate
from .._iteration.scaled import ScaledStep
from .._iteration.settings import Settings
from .._types import NO_INDICES
from .descent import STAGE, Descent, enclose, strongest
from .entry import next_level
from .explore import EXTRA_CANDIDATES, SIDE_LIMIT
from .moves import MoveTable

# The largest support whose drops and swaps are priced with the inverse Hessian.
LARGEST_PRICED = 500


class FixedSupport(ScaledStep):
    """Newton's method on the support. A value leaves only if its penalty is dragging it to 0 anyway."""

    def take(self, problem: Problem, point: Point, slopes: Slopes) -> Point:
        assert slopes.curvature is not None
        curvature = np.abs(slopes.curvature + problem.loss.ridge)[point.support]
        concavity = problem.penalty.concavity(point.terms, point.values)
        kept = (concavity <= curvature) | (slopes.residual * point.values <= 0)
        if kept.all():
            return point
        trial = problem.evaluate(point.support[kept], point.values[kept], point)
        return trial if trial.objective <= point.objective + problem.rounding(point) else point


def refit(problem: Problem, point: Point, monitor: Monitor, tol: float | None, roughly: bool) -> Landing:
    columns, own, local = enclose(problem, point, NO_INDICES)
    enough = 1e-3 / max(len(columns), 1) if roughly else None
    local, status = iterate(own, local, FixedSupport(Settings(tol=tol)), 200, monitor.check_time, enough)
    return Landing(local.renumbered(columns[local.support]), status)


def grow(problem: Problem, point: Point, size: int, descent: Descent) -> tuple[Problem, Point]:
    """Lower lam until the support has `size` columns or no more can help."""
    stuck = 0
    for _ in range(400):
        levels, missing = descent.levels(problem, point), max(size - len(point.support), 1)
        top = next_level(problem, point, levels)
        if top is None:
            break
        # Aim at the level of the last column needed. Correlated columns will leave it short, not over.
        aim = float(levels[strongest(levels, -np.inf, 2 * missing)].min())
        level = min(max(aim, min(top, 0) - STAGE), top, 0) - 0.1 * 2 ** min(stuck, 5)
        problem, before = problem.at(problem.penalty.lam * 2.0**level), len(point.support)
        point = descent.run(problem, problem.reprice(point), rough=True).point
        stuck = stuck + 1 if len(point.support) <= before else 0
        if len(point.support) >= size:
            break
    return problem, point


def unshrink(problem: Problem, point: Point, descent: Descent, monitor: Monitor) -> tuple[Problem, Point]:
    """For q > 0, lower lam until another column is about to enter: there this support is shrunk least."""
    for _ in range(3):
        level = next_level(problem, point, descent.levels(problem, point))
        if level is not None and level > -0.5:
            break
        lower = problem.at(problem.penalty.lam * 2.0 ** (-8 if level is None else max(level + 0.1, -8)))
        trial = refit(lower, lower.reprice(point), monitor, None, roughly=False).point
        if not trial.has_support_of(point):
            break
        problem, point = lower, trial
    return problem, point


def trim(problem: Problem, point: Point, size: int, monitor: Monitor) -> Point:
    """Drop the cheapest columns, a third of the excess at a time, refitting in between."""
    point = refit(problem, point, monitor, None, roughly=True).point
    while len(point.support) > size:
        if len(point.support) <= LARGEST_PRICED:
            costs = MoveTable(*enclose(problem, point, NO_INDICES)[1:]).drops
        else:
            loss = problem.loss._restrict(point.support)
            costs = np.abs(loss._derivatives(point.fit)[1] + loss.ridge) * point.values**2 / 2
            costs = np.where(point.terms > 0, costs - (1 - problem.penalty.q) * point.terms, np.inf)
        kept = np.sort(np.argsort(costs, kind="stable")[max((len(costs) - size) // 3, 1) :])
        point = problem.evaluate(point.support[kept], point.values[kept], point)
        point = refit(problem, point, monitor, None, roughly=True).point
    return point


def swap(problem: Problem, point: Point, descent: Descent, monitor: Monitor, rounds: int) -> Point:
    """Exchange columns one for one while that lowers F."""
    size = len(point.support)
    if not 0 < size <= LARGEST_PRICED:
        return point
    candidates = strongest(descent.levels(problem, point), -np.inf, size + EXTRA_CANDIDATES)
    columns, near, point = enclose(problem, point, candidates)
    for _ in range(min(rounds, SIDE_LIMIT)):
        table = MoveTable(near, point)
        for move in islice(table.moves(swaps_only=True), 4):
            trial = refit(near, near.evaluate(*table.apply([move]), point), monitor, None, roughly=True).point
            margin = max(1e-4 * float(point.terms.mean()), near.rounding(point))
            if len(trial.support) == size and trial.objective < point.objective - margin:
                point = trial
                break
        else:
            break
    return point.renumbered(columns[point.support])
