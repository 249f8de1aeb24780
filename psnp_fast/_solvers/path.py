"""Solutions along a falling sequence of lam, each started from the one before."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._help import SOLVING, documented
from .._iteration.monitor import Monitor
from .._iteration.problem import Point, Problem
from .._iteration.settings import MAX_ITER, Settings
from .._loss.base import Loss
from .._progress import progress_bar
from .._search.entry import entry_lam, next_lam, null_model
from .._search.opening import open_space
from .._search.space import Space
from .._search.strategies import Search
from .._status import Status, warn_unless_converged
from .._types import NO_INDICES, Floats, Indices, public
from .session import Session, checked_structure, pose, working
from .single import Solution, finish_search, solve_problem, space_at_null

# The entry threshold on the gradient falls by this factor over n_lams steps.
SPAN = 1e-3
# The share of the null model's loss at which the fit is as good as perfect: least squares, others.
EXACT_FIT, SEPARATED = 1e-10, 1e-3


@documented()
@public
@dataclass(frozen=True, repr=False, eq=False)
class Path:
    """Solutions at falling values of lam. Each array has an entry for each.

    Attributes
    ----------
    lams : array
        The penalty's strengths.
    q : float
        Its exponent.
    coefs : sparse array
        A row for each solution. With several outputs a row is x flattened, feature after feature.
    intercepts : array
        The constants, with a column for each output.
    objectives : array
        The losses plus the penalties.
    losses : array
        The smooth parts.
    n_nonzero : array
        The numbers of features, or of groups.
    converged : array
        Which solves converged. On an estimator's `path_`, only the chosen model is solved to the tolerance.
    stop_reason : str
        "grid" if every lam was solved, "max_features" if the next model had more, "saturated" if the fit is as good as
        perfect, or "exhausted" if no other column can help. An estimator's ends by "rule", or at the alpha "chosen".
    """

    lams: Floats
    coefs: sp.csr_array
    intercepts: Floats
    objectives: Floats
    losses: Floats
    n_nonzero: Indices
    converged: NDArray[np.bool_]
    stop_reason: str
    q: float

    def __len__(self) -> int:
        return len(self.lams)

    def __repr__(self) -> str:
        if not len(self):
            return f"Path(no points, ended by {self.stop_reason})"
        return (
            f"Path({len(self)} points, q {self.q:.4g}, lam {self.lams[0]:.4g} to {self.lams[-1]:.4g}, "
            f"{self.n_nonzero[0]} to {self.n_nonzero[-1]} features, ended by {self.stop_reason})"
        )


@documented(SOLVING)
def solve_path(
    loss: Loss,
    q: float,
    lams: ArrayLike | None = None,
    max_features: int | None = None,
    *,
    n_lams: int = 100,
    method: str = "psnp",
    search: str = "fast",
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    penalty_weight: ArrayLike | None = None,
    positive: bool = False,
    bounds: Any = None,
    feature_groups: ArrayLike | None = None,
    n_threads: int | None = None,
    verbose: bool = False,
) -> Path:
    """Solve at many values of lam, each from the solution before.

    While the problem is small, "fast" searches around each point as `solve` does. "thorough" always does.

    Parameters
    ----------
    lams : array, optional
        The values, which are sorted to fall. By default they start at `lambda_max`, and neighbours differ in their
        support.
    max_features : int, optional
        The path ends before a larger model. Without `lams`, the default is the number of rows.
    n_lams : int
        Without `lams`, the most points.

    Returns
    -------
    Path
        The solutions.

    Examples
    --------
    >>> import numpy as np, psnp_fast as pf
    >>> A = np.random.default_rng(0).standard_normal((50, 200))
    >>> loss = pf.LeastSquares(A, 2 * A[:, 3] - A[:, 7])
    >>> print(pf.solve_path(loss, q=0).n_nonzero)
    [0 1 2]
    """
    settings = Settings.checked(method=method, search=search, tol=tol, max_iter=max_iter)
    structure = checked_structure(loss, penalty_weight, positive, bounds, feature_groups)
    grid = None if lams is None else checked_grid("lams", lams)
    count = _checks.integer("n_lams", n_lams) if grid is None else len(grid)
    largest = loss._function.n_rows if grid is None else loss.n_features
    largest = largest if max_features is None else _checks.integer("max_features", max_features, least=0)
    with working(n_threads), progress_bar("path", count, bool(verbose)) as bar:
        session = pose(loss, structure, 1.0 if grid is None else grid[0], q, many_passes=search == "local")
        walk = Walk(session.problem, session.zero, settings, largest)
        rows: list[dict[str, Any]] = []
        for is_new, solution in walk.along(grid) if grid is not None else walk.down(count):
            lam, status = solution.monitor.problem.penalty.lam, solution.status
            row = path_row(session, lam, solution.point, status == Status.CONVERGED) | {"status": status}
            rows[len(rows) - (not is_new) :] = [row]
            bar.advance(is_new, _checks.counted(len(solution.point.support), "feature"))
    failed = [row for row in rows if row["status"] != Status.CONVERGED]
    if failed:
        where = f"at {len(failed)} of {_checks.counted(len(rows), 'point')}, from lam={failed[0]['lam']:.4g}: "
        warn_unless_converged(failed[0]["status"], where)
    return assembled(loss, rows, walk.stop_reason, float(q))


def checked_grid(name: str, lams: ArrayLike) -> Floats:
    grid = np.atleast_1d(_checks.real_array(name, lams)).astype(np.float64)
    if grid.ndim != 1 or not len(grid) or not ((grid > 0) & (grid < np.inf)).all():
        raise ValueError(f"{name} must be a non-empty sequence of positive, finite numbers")
    return np.unique(grid)[::-1]


def path_row(session: Session, lam: float, point: Point, converged: bool) -> dict[str, Any]:
    features, values, intercept = session.coefficients(point)
    outputs = session.loss._outputs
    return {
        "lam": lam, "converged": converged, "size": len(point.support),
        "columns": (features[:, None] * outputs + np.arange(outputs)).ravel(), "values": values.ravel(),
        "intercept": intercept, "objective": point.objective, "loss": point.smooth,
    }  # fmt: skip


def assembled(loss: Loss, rows: list[dict[str, Any]], stop_reason: str, q: float) -> Path:
    def column(name: str, dtype: Any = None) -> NDArray[Any]:
        return np.array([row[name] for row in rows], dtype)

    values = np.concatenate([np.empty(0), *(row["values"] for row in rows)])
    columns = np.concatenate([NO_INDICES, *(row["columns"] for row in rows)])
    pointers = np.cumsum([0, *(len(row["columns"]) for row in rows)])
    return Path(
        lams=column("lam"),
        coefs=sp.csr_array((values, columns, pointers), (len(rows), loss.n_features * loss._outputs)),
        intercepts=column("intercept"),
        objectives=column("objective"),
        losses=column("loss"),
        n_nonzero=column("size", np.int64),
        converged=column("converged", bool),
        stop_reason=stop_reason,
        q=q,
    )


def is_saturated(problem: Problem, null_loss: float, loss: float) -> bool:
    traits = problem.function.traits
    return traits.is_nonnegative and loss <= (EXACT_FIT if traits.is_quadratic else SEPARATED) * null_loss


class Walk:
    """Yields (whether it is a new point, or else replaces the last; its solution), and then sets `stop_reason`."""

    def __init__(self, problem: Problem, zero: Point, settings: Settings, largest: int) -> None:
        self.problem, self.zero, self.settings, self.largest = problem, zero, settings, largest
        self.point, self.stop_reason = zero, "grid"
        self.space: Space | None = None

    def along(self, grid: Floats) -> Iterator[tuple[bool, Solution]]:
        for lam in grid:
            solution = self._solve(float(lam), afresh=not len(self.point.support))
            if len(self.point.support) > self.largest:
                self.stop_reason = "max_features"
                return
            yield True, solution

    def down(self, count: int) -> Iterator[tuple[bool, Solution]]:
        space = self.space = space_at_null(self.problem, self.zero, self.settings, many=True)
        self.point, n_points, q = self.problem.complete(space.point()), 0, self.problem.penalty.q
        first = lam = entry_lam(space) or 1.0
        null_loss, stride = self.point.fit.value, 2.0 ** ((2 - q) * math.log2(SPAN) / count)
        # Steps that repeat a support add no point, so they get a bound of their own.
        for _ in range(10 * count):
            before, solution = self.point, self._solve(lam, afresh=False)
            point, is_new = self.point, not n_points or not self.point.has_support_of(before)
            if len(point.support) > self.largest:
                self.stop_reason = "max_features"
                return
            # For q > 0 the same features are now shrunk less.
            if is_new or (q > 0 and n_points > 1):
                n_points += is_new
                yield is_new, solution
            if n_points == count:
                return
            if is_saturated(self.problem, null_loss, point.fit.value):
                self.stop_reason = "saturated"
                return
            if self.settings.search == "local":
                space.move_to(point)
            if entry := next_lam(space):
                # One step down, or further if no unit would enter before. For q > 0, stop just short of the entry.
                lam = min(lam * stride, entry * stride ** (-0.5 if q > 0 else 0.5))
            elif q > 0 and point.terms.sum() > SPAN * point.fit.value and lam > 1e-20 * first:
                lam *= SPAN  # The last support is shrunk by its penalty, until that no longer matters.
            else:
                self.stop_reason = "exhausted"
                return

    def _solve(self, lam: float, afresh: bool) -> Solution:
        problem, settings = self.problem.at(lam), self.settings
        start = problem.reprice(self.point)
        if self.space is not None:
            self.space.set_lam(lam)
        if settings.search == "local":
            solution = solve_problem(
                problem, self.zero, None if afresh else start, settings, Monitor(problem, settings)
            )
        else:
            self.space = self.space or open_space(
                problem, null_model(problem, self.zero), settings, looks_ahead=True, many=True
            )
            self.space.limit_units(self.largest + self.largest // 2 + 10)
            whole = Search.thorough if settings.search == "thorough" else Search.fast
            work = partial(whole, has_start=not afresh) if afresh or settings.search == "thorough" else Search.follow
            solution = finish_search(Search(self.space), start, work)
            if solution.status != Status.CONVERGED:
                self.space.move_to(solution.point)
        self.point = solution.point
        return solution
