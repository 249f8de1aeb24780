"""Looking for lower minima near a known one: relaxations in q, support moves and kicks."""

from dataclasses import replace
from itertools import islice

import numpy as np

from .._iteration.monitor import Monitor
from .._iteration.problem import Point, Problem
from .._iteration.psnp import iterate
from .._iteration.scaled import ScaledStep
from .._iteration.settings import Settings
from .._penalty import Penalty
from .._types import NO_INDICES
from .descent import Descent, enclose, strongest
from .moves import MoveTable

# Stages of (how far q moves toward 1, the factor on every column's threshold).
Schedule = tuple[tuple[float, float], ...]
# Iterations allowed to any one side run, and to confirm one move.
SIDE_LIMIT = 50
CONFIRM_LIMIT = 3
# A change counts as a gain above this share of one column's penalty.
NOTICEABLE = 1e-4
# Outside columns priced in a move table, beyond as many as the support holds.
EXTRA_CANDIDATES = 100
LARGEST_TABLE = 1500


class Explorer:
    """Side runs on one problem, which share an allowance of effort counted in iterations."""

    def __init__(self, problem: Problem, settings: Settings, monitor: Monitor, effort: float) -> None:
        self.problem, self.monitor, self.effort = problem, monitor, effort
        # Side runs only choose a support, so the caller's tolerance and method do not bind them.
        self.descent = Descent(ScaledStep(replace(settings, method="psnp", tol=None)), SIDE_LIMIT, self._spend)

    def _spend(self, *_: object) -> None:
        self.effort -= 1
        self.monitor.check_time()

    def is_better(self, point: Point, other: Point) -> bool:
        margin = NOTICEABLE * float(other.terms.sum()) / max(len(other.terms), 1)
        return point.objective < other.objective - max(margin, self.problem.rounding(other))

    def relax(self, point: Point, schedule: Schedule) -> Point:
        """Solve afresh through penalties nearer to L1, which share weight out before they commit."""
        problem, penalty = self.problem, self.problem.penalty
        point = point if problem.loss._zero_is_stationary else problem.zero()
        curvature = np.abs(self.descent.step.derivatives(problem.loss, point.fit)[1] + problem.loss.ridge)
        curvature[curvature == 0] = 1
        # Thresholds on gradient / sqrt(curvature): matching these is blind to the columns' scales.
        q = penalty.q
        thresholds = penalty.threshold() * (penalty.weights / curvature ** (q / 2)) ** (1 / (2 - q))
        for number, (share, factor) in enumerate(schedule):
            unit = Penalty(1.0, q + (1 - q) * share, penalty.weights, penalty.positive)
            weights = (factor * thresholds / unit.threshold()) ** (2 - unit.q) * curvature ** (unit.q / 2)
            stage = replace(problem, penalty=replace(unit, weights=weights))
            point = self.descent.run(stage, stage.reprice(point), gradual=number == 0, rough=True).point
        return self.descent.run(problem, problem.reprice(point), rough=True).point

    def kick(self, point: Point, rng: np.random.Generator) -> Point:
        """Bar a random part of the support, let other columns fill in, then lift the bar."""
        problem = self.problem
        penalised = point.support[point.terms > 0]
        count = min(len(penalised), 1 + int(len(penalised) * rng.random() ** 2 / 2) + int(rng.integers(2)))
        weights = problem.penalty.weights * 2.0 ** -(2 * rng.random())
        weights[rng.choice(penalised, count, replace=False)] = np.inf
        barred = replace(problem, penalty=replace(problem.penalty, weights=weights))
        kept = weights[point.support] < np.inf
        start = barred.evaluate(point.support[kept], point.values[kept], point)
        filled = self.descent.run(barred, start, gradual=True, rough=True).point
        return self.descent.run(problem, problem.reprice(filled), rough=True).point

    def restart(self, start: Point) -> Point:
        point = self.descent.run(self.problem, start, gradual=True, rough=True).point
        columns, own, point = enclose(self.problem, point, NO_INDICES)
        point = self._settle(own, point, SIDE_LIMIT)
        return point.renumbered(columns[point.support])

    def polish(self, point: Point, tries: int) -> Point:
        """Take support moves until the `tries` most promising all fail, or effort runs out."""
        levels = self.descent.levels(self.problem, point)
        candidates = strongest(levels, -np.inf, len(point.support) + EXTRA_CANDIDATES)
        columns, near, point = enclose(self.problem, point, candidates)
        point, batch = self._settle(near, point, SIDE_LIMIT), 1
        while self.effort > 0 and len(point.support) <= LARGEST_TABLE:
            self.effort -= 1 + len(point.support) / 10
            table = MoveTable(near, point)
            several = table.compatible(batch)
            singles = [[move] for move in islice(table.moves(), tries)]
            for moves in [several] * (len(several) > 1) + singles:
                trial = self._settle(near, near.evaluate(*table.apply(moves), point), CONFIRM_LIMIT)
                if self.is_better(trial, point):
                    point, batch = trial, max(2 * len(moves), batch // 2)
                    break
            else:
                break
        return point.renumbered(columns[point.support])

    def _settle(self, problem: Problem, point: Point, limit: int) -> Point:
        self._spend()
        if point.objective == np.inf:
            return point
        share = 10 * NOTICEABLE / max(len(point.support), 1)
        return iterate(problem, point, self.descent.step, limit, self._spend, share).point
