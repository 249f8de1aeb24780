"""The state of one run: its best point, its iterations and why it ended."""

import numpy as np

from .._utils.status import Status
from .._utils.threads.deadline import OutOfTime, check_time, interruptible
from .._utils.types import Floats
from .history import History
from .problem import Point, Problem
from .settings import Settings

GRADIENT_CHECK_INTERVAL = 32


class Stop(Exception):
    """This exception ends a run from any depth, with a status."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Monitor:
    """A monitor keeps a run's best point and counts its iterations.

    The work in its `with` block is cut off at max_iter, at max_time or by the callback, which sets `status`.

    An iteration is one of PSNP, or a stage of the local search that lowers F.
    """

    def __init__(self, problem: Problem, settings: Settings, start: Point, history: History | None = None) -> None:
        self.problem = problem
        self.settings = settings
        self.history = history
        self.best = start
        self.n_iter = 0
        self.status: Status | None = None
        # The largest gradient entry at the end, if PSNP came to its end.
        self.residual: float | None = None
        self.has_search_converged = True
        if history is not None:
            history.begin(problem, start)

    def __enter__(self) -> None:
        self._scope = interruptible()
        self._scope.__enter__()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        self._scope.__exit__(None, None, None)
        if isinstance(error, Stop | OutOfTime):
            self.status = error.status if isinstance(error, Stop) else Status.MAX_TIME
            return True
        return False

    def record(self, point: Point, residual: Floats) -> None:
        """Count an iteration that reached this point, and stop the run if it may not go on."""
        if self.n_iter >= self.settings.max_iter:
            raise Stop(Status.MAX_ITER)
        self.add(point, float(np.abs(residual).max(initial=0)))
        if self.history is not None and self.history.is_stopped_by_callback():
            raise Stop(Status.CALLBACK)
        if self.n_iter % GRADIENT_CHECK_INTERVAL == 0:
            self.check_gradient()
        check_time()

    def add(self, point: Point, residual: float) -> None:
        self.n_iter += 1
        is_best = point.objective <= self.best.objective + self.problem.rounding(self.best)
        if is_best:
            self.best = point
        if self.history is not None:
            self.history.add(self.n_iter, self.best, residual if is_best else self.history.rows[-1][2])

    def end(self, point: Point, status: Status, residual: Floats) -> None:
        """Take what PSNP has returned."""
        self.best = point
        self.status = status
        self.residual = float(np.abs(residual).max(initial=0))

    def check_gradient(self) -> None:
        # A wrong gradient makes a run crawl rather than stop.
        if self.problem.function.traits.is_users_own and self.problem.diagnose(self.best) == Status.GRADIENT_MISMATCH:
            raise Stop(Status.GRADIENT_MISMATCH)
