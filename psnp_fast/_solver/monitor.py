"""Counts a run's iterations and time, keeps its best point and history, and tells the caller."""

import time
from collections.abc import Callable

import numpy as np

from .._utils.status import Status
from .._utils.threads.deadline import check_time
from .._utils.types import Floats
from .problem import Point, Problem
from .settings import Settings

GRADIENT_CHECK_INTERVAL = 32
HISTORY_FIELDS = [
    ("iteration", np.int64),
    ("objective", np.float64),
    ("residual", np.float64),
    ("n_nonzero", np.int64),
    ("seconds", np.float64),
]


class Stop(Exception):
    """Unwinds a search from any depth."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Monitor:
    """An iteration is one of the paper's loop, or one call of the core that the search keeps."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        tell: Callable[[int, Point, float, float], object] | None = None,
        verbose: bool = False,
    ) -> None:
        self.problem, self.max_iter, self.tell, self.verbose = problem, settings.max_iter, tell, verbose
        self.started = time.perf_counter()
        self.rows: list[tuple[int, float, float, int, float]] = []
        self.n_iter = 0
        self.best: Point

    def begin(self, point: Point) -> None:
        self.best, self.residual = point, self.residual_at(point)
        if self.verbose:
            print(f"{'iteration':>9} {'objective':>20} {'residual':>10} {'non-zeros':>10} {'seconds':>9}")
        self._add_row()
        self._check_gradient(point)

    def record(self, point: Point, residual: Floats) -> None:
        if self.n_iter >= self.max_iter:
            raise Stop(Status.MAX_ITER)
        self.n_iter += 1
        if point.objective <= self.best.objective + self.problem.rounding(self.best):
            self.best, self.residual = point, float(np.abs(residual).max(initial=0))
        seconds = self._add_row()
        if self.tell is not None:
            answer = self.tell(self.n_iter, self.best, self.residual, seconds)
            if isinstance(answer, bool | np.bool_) and answer:
                raise Stop(Status.CALLBACK)
        if self.n_iter % GRADIENT_CHECK_INTERVAL == 0:
            self._check_gradient(point)
        check_time()

    def record_if_lower(self, point: Point) -> None:
        if point.objective < self.best.objective:
            self.record(point, np.array([self.residual_at(point)]))

    def adopt(self, point: Point) -> None:
        """End at a point that another search has found."""
        self.n_iter += 1
        self.best, self.residual = point, self.residual_at(point)
        self._add_row()

    def residual_at(self, point: Point) -> float:
        if not len(point.support):
            return 0.0
        gradient = self.problem.function_on(point.support).gradient(self.problem.complete(point).fit)
        return float(np.abs(self.problem.residual(point, gradient)).max())

    def history(self, end: Point, residual: float) -> np.recarray:
        """The last row takes the result's own figures, since the core's carry other rounding."""
        history = np.array(self.rows, HISTORY_FIELDS).view(np.recarray)
        if end.has_support_of(self.best):
            history.objective[-1], history.residual[-1] = end.objective, residual
            history.objective[:] = np.maximum(history.objective, end.objective)
        return history

    def _check_gradient(self, point: Point) -> None:
        # A wrong gradient makes a run crawl rather than stop. Only a user's own function can have one.
        is_given = not self.problem.function.traits.is_nonnegative
        if is_given and self.problem.diagnose(point) == Status.GRADIENT_MISMATCH:
            raise Stop(Status.GRADIENT_MISMATCH)

    def _add_row(self) -> float:
        seconds = time.perf_counter() - self.started
        # A step judged by the gradient may raise the computed F by rounding.
        objective = min(self.best.objective, self.rows[-1][1]) if self.rows else self.best.objective
        self.rows.append((self.n_iter, objective, self.residual, len(self.best.support), seconds))
        if self.verbose:
            print("{:9d} {:20.12e} {:10.2e} {:10d} {:9.3f}".format(*self.rows[-1]), flush=True)
        return seconds
