"""Descent on working sets, lowering lam to its target on the way.

A pass over all columns picks those near their threshold, and PSNP runs on these alone. The descent
ends when a proximal step over all columns changes nothing. Gains are measured in shares of the
penalty, the price of the support.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._iteration.problem import Point, Problem
from .._iteration.psnp import Landing, Observer, iterate
from .._iteration.scaled import ScaledStep
from .._status import Status
from .._types import NO_INDICES, Indices, Levels

# Columns this many levels under the threshold join the working set, since others' moves may lift them.
MARGIN = 1.5
# Levels that lam falls in a stage, and may fall under the weakest chosen column before a new pass.
STAGE = 2.0
STALE = 3.0
# Iterations that gain less than this are put off while the working set is still changing.
ROUGH = 3e-2
# Support changes that gain less than this are not chased: a shorter step lets the support settle.
NEGLIGIBLE = 1e-3
SHORT_STEP = 0.5
# A column's level leaves out what it gains as the other values follow. A dip to this share of lam finds that.
DIP = 0.85
# With more columns within the dip than this share of the support, they are noise, and the gain is negligible.
STRAGGLERS = 0.05
# Passes cost more as the matrix widens, so a working set has room for this share of its columns.
ROOM_SHARE = 1 / 64
LEAST_ROOM = 100
# Unpenalised columns have levels near 1000.
HIGHEST_LEVEL = 500
SAMPLE_SIZE = 1 << 13


def strongest(levels: Levels, floor: float, count: int) -> Indices:
    """The sorted positions of the `count` highest levels above the floor. Ties go to the first."""
    above, stride = NO_INDICES, len(levels) // SAMPLE_SIZE | 1
    if len(levels) > 4 * max(count, SAMPLE_SIZE):
        # A sample suggests a higher floor, which spares ranking millions of columns.
        guess = np.sort(levels[::stride])[-16 - 3 * count // (2 * stride)]
        above = np.flatnonzero(levels >= guess) if guess > floor else NO_INDICES
    if len(above) < count:
        above = np.flatnonzero(levels > floor)
    if len(above) <= count:
        return above
    values = levels[above]
    cut = np.partition(values, -count)[-count]
    chosen = values > cut
    chosen[np.flatnonzero(values == cut)[: count - np.count_nonzero(chosen)]] = True
    return above[chosen]


def enclose(problem: Problem, point: Point, others: Indices) -> tuple[Indices, Problem, Point]:
    """The support and other columns: their numbers, the problem on them, and the point in it."""
    columns = np.sort(np.concatenate([point.support, others]), kind="stable")
    return columns, problem.restrict(columns), point.renumbered(np.searchsorted(columns, point.support))


def _entering_outside(levels: Levels, columns: Indices) -> Indices:
    entering = levels > -1e-5
    entering[columns] = False
    return np.flatnonzero(entering)


@dataclass
class Descent:
    step: ScaledStep
    limit: int
    observe: Observer
    # Whether more descents at lower lams will follow, so that taking columns early pays.
    looks_ahead: bool = False
    # Whether to try one dip under lam before the support settles.
    may_dip: bool = False

    def levels(self, problem: Problem, point: Point) -> Levels:
        return self.step.scan(problem, point)

    def run(self, problem: Problem, point: Point, gradual: bool = False, rough: bool = False) -> Landing:
        """Descend to a P-stationary point, or if `rough` only until little is left to gain."""
        columns, status, reached = NO_INDICES, Status.MAX_ITER, False
        room = max(LEAST_ROOM, int(ROOM_SHARE * problem.n_features))
        height = np.inf if gradual else 0.0
        self.step.length = 1.0
        for _ in range(self.limit):
            levels, size = self.levels(problem, point), len(point.support)
            unseen = _entering_outside(levels, columns) if reached else None
            if unseen is not None:
                if rough and len(unseen) <= size // 2:
                    return Landing(point, status)
                # A column one level over its threshold gains about its own penalty.
                gain = np.expm1(np.log(2) * np.minimum(levels[unseen], 30)).sum()
                settled = status != Status.MAX_ITER
                self.step.length = SHORT_STEP if settled and gain < NEGLIGIBLE * size else 1.0
                if settled and not (levels[unseen] > self.step.entry_floor(problem)).any():
                    return Landing(point, status)

            chosen = strongest(levels, -MARGIN, max(room, 2 * size))
            if self.looks_ahead:
                problem.loss._expect(chosen, partial(strongest, levels, -np.inf, 2 * max(room, 2 * size)))
            columns, working, start = enclose(problem, point, chosen)
            local, height = self._lower(working, start, levels[chosen], height)
            del levels
            if height == 0:
                changing = unseen is not None and len(unseen) > size / 2
                local, status = self._solve(working, local, rough or changing)
                reached = True
                room *= 2 if local.has_support_of(start) else 1
            point = local.renumbered(columns[local.support])
        return Landing(point, Status.MAX_ITER)

    def _lower(self, working: Problem, start: Point, levels: Levels, height: float) -> tuple[Point, float]:
        """Lower lam from `height` levels up, until it arrives or this working set is used up."""
        penalised, point = levels[levels < HIGHEST_LEVEL], start
        height = min(height, float(penalised.max(initial=0)))
        while height > STAGE:
            height -= STAGE
            stage = working.at(working.penalty.lam * 2.0**height)
            following = iterate(stage, stage.reprice(point), self.step, 1, self.observe).point
            if len(following.support) or not working.loss._zero_is_stationary:
                point = following
            grown = len(point.support) - len(start.support)
            if len(levels) >= LEAST_ROOM and (grown > len(levels) / 2 or height < penalised.min() - STALE):
                return working.reprice(point), height
        return working.reprice(point), 0.0

    def _solve(self, working: Problem, point: Point, roughly: bool) -> Landing:
        status = Status.MAX_ITER
        if self.step.length == 1:
            share = ROUGH if roughly else NEGLIGIBLE
            point, status = iterate(working, point, self.step, self.limit, self.observe, share)
            if self.may_dip and not roughly:
                self.may_dip = False
                point, status = self._dip(working, Landing(point, status))
        if status == Status.MAX_ITER and not roughly:
            self.step.length = SHORT_STEP
            point, status = iterate(working, point, self.step, self.limit, self.observe)
        return Landing(point, status)

    def _dip(self, working: Problem, landing: Landing) -> Landing:
        """Take one iteration at a lower lam and one back at lam, and keep them if F is then lower."""
        point = landing.point
        if not 0 < np.count_nonzero(self.levels(working, point) > math.log2(DIP)) <= STRAGGLERS * len(point.support):
            return landing
        for stage in (working.at(DIP * working.penalty.lam), working):
            point = iterate(stage, stage.reprice(point), self.step, 1, self.observe).point
        return Landing(point, Status.MAX_ITER) if point.objective < landing.point.objective else landing
