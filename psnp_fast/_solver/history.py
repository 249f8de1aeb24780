"""The history of a public solver's run, from which its `Result` is built."""

import time
from collections.abc import Callable

import numpy as np

from .problem import Point, Problem
from .result import Progress, Result, dense
from .solution import Solution

FIELDS = np.dtype(
    [
        ("iteration", np.int64),
        ("objective", np.float64),
        ("residual", np.float64),
        ("n_nonzero", np.int64),
        ("seconds", np.float64),
    ]
)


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
        table = np.array(self.rows, FIELDS)
        if point.has_support_of(self.best):  # The core's figures carry other rounding than the solution's own.
            table["objective"] = np.maximum(table["objective"], point.objective)
            table["objective"][-1] = point.objective
            table["residual"][-1] = solution.residual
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
            history=table.view(np.recarray),
            lam=solution.lam,
            q=solution.problem.penalty.q,
            lower_bound=solution.lower_bound,
            gap=solution.gap,
        )
