"""The state of one run: its best point, its iterations and why it ended; and the history that public solvers keep."""

import time
from collections.abc import Callable

import numpy as np

from .._utils.status import Status
from .._utils.threads.deadline import OutOfTime, check_time, interruptible
from .._utils.types import Floats
from .problem import Point, Problem
from .result import Progress, Result, dense
from .settings import Settings
from .solution import Solution

FIELDS = [
    ("iteration", np.int64),
    ("objective", np.float64),
    ("residual", np.float64),
    ("n_nonzero", np.int64),
    ("seconds", np.float64),
]
GRADIENT_CHECK_INTERVAL = 32


class History:
    """A history keeps a row for each iteration, calls the callback, and builds the public `Result`."""

    def __init__(self, callback: Callable[[Progress], object] | None = None, verbose: bool = False) -> None:
        self.callback = callback
        self.verbose = verbose

    def begin(self, problem: Problem, start: Point) -> None:
        self.problem = problem
        self.started = time.perf_counter()
        self.rows: list[tuple[int, float, float, int, float]] = []
        if self.verbose:
            print(f"{'iteration':>9} {'objective':>20} {'residual':>10} {'non-zeros':>10} {'seconds':>9}")
        self.add(0, start, problem.largest_residual(start))

    def add(self, iteration: int, best: Point, residual: float) -> None:
        self.best = best
        # A step judged by the gradient may raise the computed F by rounding.
        objective = min(best.objective, self.rows[-1][1]) if self.rows else best.objective
        self.rows.append((iteration, objective, residual, len(best.support), time.perf_counter() - self.started))
        if self.verbose:
            print("{:9d} {:20.12e} {:10.2e} {:10d} {:9.3f}".format(*self.rows[-1]), flush=True)

    def is_stopped_by_callback(self) -> bool:
        if self.callback is None:
            return False
        assert self.problem.layout is not None
        iteration, _, residual, _, seconds = self.rows[-1]
        support, values, _ = Solution.at(self.problem, self.best).coefficients()
        n_features = self.problem.layout.translation.n_features
        progress = Progress(
            iteration, self.best.objective, residual, seconds, support.copy(), values.copy(), n_features
        )
        answer = self.callback(progress)
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def result(self, solution: Solution) -> Result:
        """Return the run's solution in the user's columns and units."""
        assert solution.problem.layout is not None and solution.residual is not None
        point = solution.point
        table = np.array(self.rows, FIELDS).view(np.recarray)
        if point.has_support_of(self.best):  # The core's figures carry other rounding than the solution's own.
            table.objective[-1] = point.objective
            table.residual[-1] = solution.residual
            table.objective[:] = np.maximum(table.objective, point.objective)
        support, values, intercept = solution.coefficients()
        return Result(
            x=dense(solution.problem.layout.translation.n_features, support, values),
            intercept=intercept,
            support=support.copy(),
            objective=point.objective,
            loss=point.smooth,
            residual=solution.residual,
            status=solution.status,
            n_iter=solution.n_iter,
            history=table,
            lam=solution.lam,
            q=solution.problem.penalty.q,
            lower_bound=solution.lower_bound,
            gap=solution.gap,
        )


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
        # A wrong gradient makes a run crawl rather than stop. Only a user's own function can have one.
        is_users_own = not self.problem.function.traits.is_nonnegative
        if is_users_own and self.problem.diagnose(self.best) == Status.GRADIENT_MISMATCH:
            raise Stop(Status.GRADIENT_MISMATCH)
