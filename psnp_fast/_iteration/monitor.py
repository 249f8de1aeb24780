"""Counts a run's iterations and time, keeps its best point and history, and tells the caller."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._status import Status
from .._types import Floats, Indices
from .problem import Point, Problem
from .proximal import Slopes

GRADIENT_CHECK_INTERVAL = 32
HISTORY_FIELDS = [
    ("iteration", np.int64),
    ("objective", np.float64),
    ("residual", np.float64),
    ("n_nonzero", np.int64),
    ("seconds", np.float64),
]


@dataclass(frozen=True)
class Progress:
    """What a callback receives: the best point so far, at the requested lam and q."""

    iteration: int
    objective: float
    residual: float
    seconds: float
    support: Indices
    values: Floats
    n_features: int = field(repr=False)

    @property
    def x(self) -> Floats:
        x = np.zeros(self.n_features)
        x[self.support] = self.values
        return x


class Stop(Exception):
    """Unwinds a search from any depth."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Monitor:
    def __init__(
        self,
        problem: Problem,
        max_iter: int,
        max_time: float | None = None,
        callback: Callable[[Progress], object] | None = None,
        verbose: bool = False,
    ) -> None:
        self.problem, self.max_iter, self.callback, self.verbose = problem, max_iter, callback, verbose
        self.started = time.perf_counter()
        self.deadline = self.started + (math.inf if max_time is None else max_time)
        self.rows: list[tuple[int, float, float, int, float]] = []
        self.n_iter = 0
        self.best: Point

    def begin(self, point: Point) -> None:
        self.best, self._residual = point, self.residual_at(point)
        if self.verbose:
            print(f"{'iteration':>9} {'objective':>20} {'residual':>10} {'non-zeros':>10} {'seconds':>9}")
        self._add_row()
        self._check_gradient(point)

    def check_time(self, *_: object) -> None:
        """The observer of side runs, whose iterations do not count."""
        if time.perf_counter() > self.deadline:
            raise Stop(Status.MAX_TIME)

    def record(self, problem: Problem, point: Point, slopes: Slopes | None = None) -> None:
        """Count an iteration. `problem` may have fewer columns, or another penalty, than the requested one."""
        if self.n_iter >= self.max_iter:
            raise Stop(Status.MAX_ITER)
        self.n_iter += 1
        priced = self.problem.price(problem.original(point.support), point.values, point.fit)
        if priced.objective <= self.best.objective + self.problem.rounding(self.best):
            self.best = priced
            self._residual = self.residual_at(priced, slopes.gradient[point.support] if slopes else None)
        seconds = self._add_row()
        if self.callback is not None:
            best, n_features = self.best, self.problem.n_features
            arrays = (best.support.copy(), best.values.copy())
            answer = self.callback(Progress(self.n_iter, best.objective, self._residual, seconds, *arrays, n_features))
            if isinstance(answer, bool | np.bool_) and answer:
                raise Stop(Status.CALLBACK)
        if self.n_iter % GRADIENT_CHECK_INTERVAL == 0:
            self._check_gradient(point)
        self.check_time()

    def residual_at(self, point: Point, loss_gradient: Floats | None = None) -> float:
        if loss_gradient is None:
            loss_gradient = self.problem.loss._restrict(point.support)._gradient(point.fit)
        return float(np.abs(self.problem.residual(point, loss_gradient)).max(initial=0))

    def history(self) -> np.recarray:
        return np.array(self.rows, HISTORY_FIELDS).view(np.recarray)

    def _check_gradient(self, point: Point) -> None:
        # A wrong gradient makes a run crawl rather than stop.
        if not self.problem.loss._is_consistent(point.fit):
            raise Stop(Status.GRADIENT_MISMATCH)

    def _add_row(self) -> float:
        seconds = time.perf_counter() - self.started
        # A step judged by the gradient may raise the computed F by rounding.
        objective = min(self.best.objective, self.rows[-1][1]) if self.rows else self.best.objective
        self.rows.append((self.n_iter, objective, self._residual, len(self.best.support), seconds))
        if self.verbose:
            print("{:9d} {:20.12e} {:10.2e} {:10d} {:9.3f}".format(*self.rows[-1]), flush=True)
        return seconds
