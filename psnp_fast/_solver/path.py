"""Solutions along a falling sequence of lam, each started from the one before."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from .._loss.base import Loss
from .._utils import checks
from .._utils.help import SOLVING, documented
from .._utils.progress import Bar, progress_bar
from .._utils.status import Status, warn_unless_converged
from .._utils.threads.deadline import OutOfTime, interruptible
from .._utils.types import NO_INDICES, NO_VALUES, Floats, Indices, public
from .layout import Session, checked_structure, pose, working
from .minimise import working_set_at_null
from .problem import Problem
from .search.entry import entry_lam, next_lam
from .search.working_set import WorkingSet
from .settings import MAX_ITER, Settings
from .walk import Visit, open_path, solve_fully, walk

# The entry threshold on the gradient falls by this factor over n_lams steps.
SPAN = 1e-3
# The share of the null model's loss at which the fit is as good as perfect: least squares, others.
EXACT_FIT, SEPARATED = 1e-10, 1e-3

ENDINGS = {
    "grid": "until the last lam",
    "max_features": "until max_features",
    "saturated": "until the fit was perfect",
    "exhausted": "until no other column could help",
    "max_time": "until the time ran out",
    "rule": "until no larger model could score better",
    "chosen": "until the chosen alpha",
}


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
        perfect, "exhausted" if no other column can help, or "max_time". An estimator's ends by "rule", or at the alpha
        "chosen".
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
            return f"Path(no points, {ENDINGS[self.stop_reason]})"
        return (
            f"Path({len(self)} points, q {self.q:.4g}, lam {self.lams[0]:.4g} to {self.lams[-1]:.4g}, "
            f"{self.n_nonzero[0]} to {self.n_nonzero[-1]} features, {ENDINGS[self.stop_reason]})"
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
    max_time: float | None = None,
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
    count = checks.integer("n_lams", n_lams) if grid is None else len(grid)
    largest = loss._function.n_rows if grid is None else loss.n_features
    largest = largest if max_features is None else checks.integer("max_features", max_features, least=0)
    with working(n_threads, max_time), progress_bar("path", count, bool(verbose)) as bar:
        session = pose(loss, structure, 1.0 if grid is None else grid[0], q, many_passes=search == "local")
        visits: list[Visit] = []
        try:
            with interruptible():
                stop_reason = _visit(session, settings, grid, count, largest, visits, bar)
        except OutOfTime:
            stop_reason = "max_time"
    if any(visit.status == Status.MAX_TIME for visit in visits):
        stop_reason = "max_time"
    if stop_reason == "max_time":
        warn_unless_converged(Status.MAX_TIME, f"the path ends after {checks.counted(len(visits), 'point')}: ")
    failed = [visit for visit in visits if visit.status not in (Status.CONVERGED, Status.MAX_TIME)]
    if failed:
        where = f"at {len(failed)} of {checks.counted(len(visits), 'point')}, from lam={failed[0].lam:.4g}: "
        warn_unless_converged(failed[0].status, where)
    return as_path(session, visits, [visit.status == Status.CONVERGED for visit in visits], stop_reason)


def checked_grid(name: str, lams: ArrayLike) -> Floats:
    grid = np.atleast_1d(checks.real_array(name, lams)).astype(np.float64)
    if grid.ndim != 1 or not len(grid) or not ((grid > 0) & (grid < np.inf)).all():
        raise ValueError(f"{name} must be a non-empty sequence of positive, finite numbers")
    return np.unique(grid)[::-1]


def _visit(
    session: Session, settings: Settings, grid: Floats | None, count: int, largest: int, visits: list[Visit], bar: Bar
) -> str:
    """Returns why the path ended. The visits go to the caller's list, which an interruption leaves in place."""
    if grid is None:
        working_set = working_set_at_null(session.problem, session.zero, settings, many=True)
    else:
        working_set = open_path(session.problem, session.zero, settings)
    working_set.limit_groups(largest + largest // 2 + 10)
    if grid is None:
        return _visit_supports(working_set, count, largest, visits, bar)
    return _visit_grid(working_set, grid, largest, visits, bar)


def _visit_grid(working_set: WorkingSet, grid: Floats, largest: int, visits: list[Visit], bar: Bar) -> str:
    for visit in walk(working_set, grid, solve_fully):
        if len(visit.point.support) > largest:
            return "max_features"
        visits.append(visit._replace(point=visit.point.bare()))
        bar.advance(note=checks.counted(len(visit.point.support), "feature"))
    return "grid"


def _visit_supports(working_set: WorkingSet, count: int, largest: int, visits: list[Visit], bar: Bar) -> str:
    """Up to `count` visits, of which neighbours differ in their support."""
    null_loss = working_set.point().fit.value
    for n_steps, visit in enumerate(walk(working_set, _lams_between_entries(working_set, count), solve_fully), 1):
        point = visit.point.bare()
        if len(point.support) > largest:
            return "max_features"
        if visit.status == Status.MAX_TIME or not visits or not point.has_support_of(visits[-1].point):
            visits.append(visit._replace(point=point))
            bar.advance(note=checks.counted(len(point.support), "feature"))
        elif working_set.problem.penalty.q > 0 and len(visits) > 1:
            visits[-1] = visit._replace(point=point)  # The same features are now shrunk less.
        # Steps that repeat a support add no point, so they get a bound of their own.
        if len(visits) == count or n_steps == 10 * count:
            return "grid"
        if _is_saturated(working_set.problem, null_loss, point.fit.value):
            return "saturated"
    return "exhausted"


def _lams_between_entries(working_set: WorkingSet, count: int) -> Iterator[float]:
    """From the first entry down, for as long as a lower lam would change the solution."""
    q = working_set.problem.penalty.q
    first = lam = entry_lam(working_set) or 1.0
    stride = 2.0 ** ((2 - q) * math.log2(SPAN) / count)
    while True:
        yield lam
        point = working_set.point()
        if entry := next_lam(working_set):
            # One step down, or further if no unit would enter before. For q > 0, stop just short of the entry.
            lam = min(lam * stride, entry * stride ** (-0.5 if q > 0 else 0.5))
        elif q > 0 and point.terms.sum() > SPAN * point.fit.value and lam > 1e-20 * first:
            lam *= SPAN  # The last support is shrunk by its penalty, until that no longer matters.
        else:
            return


def _is_saturated(problem: Problem, null_loss: float, loss: float) -> bool:
    traits = problem.function.traits
    return traits.is_nonnegative and loss <= (EXACT_FIT if traits.is_quadratic else SEPARATED) * null_loss


def as_path(session: Session, visits: Sequence[Visit], converged: Sequence[bool], stop_reason: str) -> Path:
    """The visits in the user's columns and units."""
    outputs = session.translation.outputs
    columns, values, intercepts = [NO_INDICES], [NO_VALUES], []
    for visit in visits:
        features, coefficients, intercept = session.coefficients(visit.point)
        columns.append((features[:, None] * outputs + np.arange(outputs)).ravel())
        values.append(coefficients.ravel())
        intercepts.append(intercept)
    pointers = np.cumsum([len(each) for each in columns])
    shape = (len(visits), session.translation.n_features * outputs)
    return Path(
        lams=np.array([visit.lam for visit in visits]),
        coefs=sp.csr_array((np.concatenate(values), np.concatenate(columns), pointers), shape),
        intercepts=np.array(intercepts),
        objectives=np.array([visit.point.objective for visit in visits]),
        losses=np.array([visit.point.smooth for visit in visits]),
        n_nonzero=np.array([len(visit.point.support) for visit in visits], np.int64),
        converged=np.array(converged, bool),
        stop_reason=stop_reason,
        q=float(session.problem.penalty.q),
    )
