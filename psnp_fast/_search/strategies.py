"""The three searches of `solve`. Each is deterministic: effort is counted, never timed."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from .._iteration.monitor import Monitor
from .._iteration.problem import Point
from .._iteration.proximal import UniformStep
from .._iteration.psnp import Landing, iterate
from .._iteration.scaled import ScaledStep
from .descent import Descent, enclose, strongest
from .entry import null_model
from .explore import Explorer, Schedule

SEED = 0
# Rows times columns of the neighbourhood that "fast" explores, and the fewest columns in it.
NEIGHBOURHOOD_SIZE = 10_000_000
NEIGHBOURHOOD_COLUMNS = 200
# Side iterations of "fast": fewer as each costs more.
EFFORT_WORK = 1e8
EFFORT_RANGE = (40, 90)
PATH_EFFORT = 20
# "thorough" has this many times the neighbourhood and the effort.
THOROUGH_FACTOR = 20
# The most starts tried for a loss that is stationary at 0.
STARTS = 30
SCHEDULES: tuple[Schedule, ...] = (
    ((0.9, 0.5), (0.5, 0.7)),
    ((0.9, 1.0), (0.6, 1.0), (0.3, 1.0)),
    ((0.9, 0.5), (0.7, 0.5), (0.5, 0.5), (0.25, 0.7)),
    ((0.95, 0.25), (0.8, 0.3), (0.6, 0.35), (0.4, 0.4), (0.2, 0.5), (0.0, 0.7)),
    ((0.5, 1.0),),
)


class Search:
    def __init__(self, monitor: Monitor, step: ScaledStep) -> None:
        self.problem, self.settings, self.monitor = monitor.problem, step.settings, monitor
        # The monitor ends a run at max_iter; the spare rounds confirm convergence.
        self.descent = Descent(step, monitor.max_iter + 100, monitor.record)
        self.rng = np.random.default_rng(SEED)
        self.explored = 0.0

    def local(self, start: Point | None) -> Landing:
        if start is None:
            start = self._spectral_starts(1)[0] if self.problem.loss._zero_is_stationary else self.monitor.best
        step = UniformStep(self.settings)
        return iterate(self.problem, start, step, self.descent.limit, self.monitor.record)

    def fast(self, start: Point | None) -> Landing:
        point = self._first_descent(start)
        size, width = len(point.support), self._width(1)
        # Staying at 0 is what lambda_max promises; and exploring needs spare columns to choose from.
        if point.terms.any() and width >= min(3 * size, self.problem.n_features):
            point = self._explore(point, width, self._effort(size), self._relax_briefly)
        else:
            self.descent.may_dip = bool(point.terms.any())
        return self._finish(point)

    def thorough(self, start: Point | None) -> Landing:
        landing = self.fast(start)
        point = landing.point
        if self.problem.loss._zero_is_stationary:
            point = self._best_start(point, 10 * STARTS, stop_on_agreement=False)
        width = max(self._width(THOROUGH_FACTOR), 10 * len(point.support))
        effort = THOROUGH_FACTOR * (self.monitor.n_iter + self.explored + 1)
        return self._finish_if_lower(self._explore(point, width, effort, self._wander), landing)

    def follow(self, start: Point | None) -> Landing:
        """The next point of a path: its neighbour stands in for continuation and relaxation."""
        self.descent.looks_ahead = True
        landing = self.descent.run(self.problem, start or self.monitor.best)
        point = landing.point
        if point.terms.any() and self._effort(len(point.support)) == EFFORT_RANGE[1]:
            point = self._explore(point, self._width(1), PATH_EFFORT, self._polish_once)
        return self._finish_if_lower(point, landing)

    def _first_descent(self, start: Point | None) -> Point:
        problem = self.problem
        zero = self.monitor.best if start is None else problem.zero()
        if start is None and problem.loss._zero_is_stationary:
            return self._best_start(zero, STARTS, stop_on_agreement=True)
        if start is None or (zero.objective < start.objective and not problem.loss._zero_is_stationary):
            start = null_model(problem, zero)
            if start is not zero:
                self.monitor.record(problem, start)
        return self.descent.run(problem, start, gradual=True, rough=True).point

    def _finish(self, point: Point) -> Landing:
        """Converge over all columns, from the lowest point seen."""
        best = self.monitor.best
        is_lower = best.objective < point.objective - self.problem.rounding(point)
        return self.descent.run(self.problem, best if is_lower else point)

    def _finish_if_lower(self, point: Point, landing: Landing) -> Landing:
        return self._finish(point) if point.objective < landing.point.objective else landing

    def _width(self, factor: int) -> int:
        return factor * max(NEIGHBOURHOOD_SIZE // self.problem.loss._n_rows, NEIGHBOURHOOD_COLUMNS)

    def _effort(self, size: int) -> float:
        return float(np.clip(EFFORT_WORK / (self.problem.loss._n_rows * (size + 100)), *EFFORT_RANGE))

    def _explore(self, point: Point, width: int, effort: float, plan: Callable[[Explorer, Point], Point]) -> Point:
        """Run a plan on the `width` columns nearest to entering."""
        near, local = self.problem, point
        if width < near.n_features:
            _, near, local = enclose(near, point, strongest(self.descent.levels(near, point), -np.inf, width))
        explorer = Explorer(near, self.settings, self.monitor, effort)
        best = plan(explorer, local)
        self.explored += effort - explorer.effort
        return best.renumbered(near.original(best.support))

    def _keep(self, explorer: Explorer, point: Point, incumbent: Point) -> Point:
        if not explorer.is_better(point, incumbent):
            return incumbent
        self.monitor.record(explorer.problem, point)
        return point

    def _relax_briefly(self, explorer: Explorer, best: Point) -> Point:
        best = self._keep(explorer, explorer.relax(best, SCHEDULES[0]), best)
        return self._relax(explorer, self._polish_once(explorer, best), SCHEDULES[1:2])

    def _relax(self, explorer: Explorer, best: Point, schedules: tuple[Schedule, ...]) -> Point:
        for schedule in schedules:
            if explorer.effort > 0:
                best = self._keep(explorer, explorer.polish(explorer.relax(best, schedule), tries=2), best)
        return best

    def _polish_once(self, explorer: Explorer, best: Point) -> Point:
        return self._keep(explorer, explorer.polish(best, tries=2), best)

    def _wander(self, explorer: Explorer, best: Point) -> Point:
        best = self._relax(explorer, self._keep(explorer, explorer.polish(best, tries=5), best), SCHEDULES)
        while explorer.effort > 0:
            best = self._keep(explorer, explorer.polish(explorer.kick(best, self.rng), tries=2), best)
        return best

    def _spectral_starts(self, count: int) -> list[Point]:
        problem = self.problem
        starts = islice(problem.loss._starts(problem.penalty, self.rng), count)
        return [problem.evaluate(*start) for start in starts] or [problem.zero()]

    def _best_start(self, best: Point, count: int, stop_on_agreement: bool) -> Point:
        """Descend from many starts. Two that end at the same lowest value suggest that it is the least."""
        explorer = Explorer(self.problem, self.settings, self.monitor, np.inf)
        for start in islice(self.problem.loss._starts(self.problem.penalty, self.rng), count):
            point = explorer.restart(self.problem.evaluate(*start))
            agrees = len(point.support) > 0 and point.has_support_of(best)
            best = self._keep(explorer, point, best)
            if agrees and stop_on_agreement:
                break
        return best


SEARCHES = {"fast": Search.fast, "thorough": Search.thorough, "local": Search.local}
