"""Solutions along a falling sequence of lam, each started from the one before."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from . import _checks
from ._iteration.monitor import Monitor
from ._iteration.problem import Point, Problem
from ._iteration.scaled import ScaledStep
from ._loss.base import Loss
from ._progress import ProgressBar
from ._search.entry import next_level
from ._search.strategies import Search
from ._solve import MAX_ITER, checked_settings, first_entry, run, session
from ._status import Status, warn_unless_converged
from ._types import NO_INDICES, NO_VALUES, Floats, Indices, public

# The entry threshold on the gradient falls by this factor over n_lams steps.
SPAN = 1e-3
# The share of the null model's loss at which the fit is as good as perfect: least squares, others.
EXACT_FIT, SEPARATED = 1e-10, 1e-3
PATH_SEARCHES = {"fast": Search.follow, "thorough": Search.fast, "local": Search.local}


class Model(NamedTuple):
    """One point of a path."""

    lam: float
    support: Indices
    values: Floats
    intercept: float
    objective: float
    loss: float
    data_loss: float  # without the ridge
    n_iter: int
    status: Status


@public
@dataclass(frozen=True, repr=False, eq=False)
class Path:
    """Solutions at falling `lams`. Row i of the sparse `coefs`, and entry i of the arrays, is at lams[i].

    stop_reason is "grid" (every lam was solved), "max_features" (the next model had more),
    "saturated" (the fit is as good as perfect) or "exhausted" (no other column can help).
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
    n_threads: int | None = None,
    verbose: bool = False,
) -> Path:
    """Solve from `lambda_max` down, or at the given `lams`, which are sorted to fall.

    Without `lams` there are at most `n_lams` points, and neighbours differ in their support. The path
    ends before a model of more than `max_features`, which without `lams` defaults to the number of
    rows. `verbose` shows a progress bar; the other keywords are those of `solve`, for each point.
    """
    models, reason = walk(
        loss, q, lams, max_features, n_lams=n_lams, method=method, search=search, tol=tol, max_iter=max_iter,
        penalty_weight=penalty_weight, positive=positive, n_threads=n_threads, verbose=verbose,
    )  # fmt: skip
    failed = [model for model in models if model.status != Status.CONVERGED]
    if failed:
        warn_unless_converged(
            failed[0].status, f"at {len(failed)} of {len(models)} points, from lam={failed[0].lam:.4g}: "
        )
    sizes = np.array([len(model.support) for model in models], np.int64)
    values = np.concatenate([NO_VALUES, *(model.values for model in models)])
    columns = np.concatenate([NO_INDICES, *(model.support for model in models)])
    return Path(
        lams=np.array([model.lam for model in models]),
        coefs=sp.csr_array((values, columns, np.r_[0, np.cumsum(sizes)]), (len(models), loss.n_features)),
        intercepts=np.array([model.intercept for model in models]),
        objectives=np.array([model.objective for model in models]),
        losses=np.array([model.loss for model in models]),
        n_nonzero=sizes,
        converged=np.array([model.status == Status.CONVERGED for model in models], bool),
        stop_reason=reason,
        q=float(q),
    )


def checked_grid(name: str, lams: ArrayLike) -> Floats:
    grid = np.atleast_1d(_checks.real_array(name, lams)).astype(np.float64)
    if grid.ndim != 1 or not len(grid) or not ((grid > 0) & (grid < np.inf)).all():
        raise ValueError(f"{name} must be a non-empty sequence of positive, finite numbers")
    return np.unique(grid)[::-1]


def walk(
    loss: Loss,
    q: float,
    lams: ArrayLike | None,
    max_features: int | None,
    *,
    n_lams: int = 100,
    method: str = "psnp",
    search: str,
    tol: float | None,
    max_iter: int,
    penalty_weight: Any,
    positive: bool,
    n_threads: int | None,
    verbose: bool = False,
    has_enough: Callable[[list[Model]], bool] = lambda _: False,
) -> tuple[list[Model], str]:
    """The models of a path and the reason it ended, without a warning."""
    step = ScaledStep(checked_settings(method, tol))
    strategy = PATH_SEARCHES[_checks.choice("search", search, PATH_SEARCHES)]
    grid = None if lams is None else checked_grid("lams", lams)
    count, max_iter = _checks.integer("n_lams", n_lams), _checks.integer("max_iter", max_iter)
    count = count if grid is None else len(grid)
    models: list[Model] = []
    with (
        session(loss, 1.0, q, penalty_weight, positive, n_threads, many_passes=True) as (problem, zero),
        ProgressBar("path", count, bool(verbose)) as bar,
    ):
        largest = problem.loss._n_rows if grid is None else problem.n_features
        largest = largest if max_features is None else _checks.integer("max_features", max_features, least=0)
        point = zero
        if grid is None:
            lam, point = first_entry(problem, step)
        else:
            lam = grid[0]
        # Steps that repeat a support add no point, so they get a bound of their own.
        for number in range(10 * count):
            problem = problem.at(lam or 1.0)
            monitor, start = Monitor(problem, max_iter), problem.reprice(point)
            if grid is not None and not len(point.support) and search != "local":
                solving = partial(Search(monitor, step).fast, None)
            else:
                solving = partial(
                    strategy, Search(monitor, step), start if len(point.support) or grid is None else None
                )
            point, status = run(monitor, start, solving)
            if len(point.support) > largest:
                return models, "max_features"
            model = _model(problem, point, monitor.n_iter, status)
            if grid is not None or not models or not np.array_equal(model.support, models[-1].support):
                models.append(model)
            elif problem.penalty.q > 0 and len(models) > 1:
                models[-1] = model  # The same features, shrunk less.
            bar.update(len(models), f"{len(point.support)} features")
            if len(models) == count or has_enough(models):
                break
            if grid is not None:
                lam = grid[number + 1]
            elif _is_saturated(problem, models[0], model):
                return models, "saturated"
            elif not (lam := _next_lam(problem, point, step, count, models[0].lam)):
                return models, "exhausted"
    return models, "grid"


def _model(problem: Problem, point: Point, n_iter: int, status: Status) -> Model:
    intercept = problem.loss._intercept(point.fit, point.support, point.values)
    losses = (point.objective, point.smooth, point.fit.value)
    return Model(problem.penalty.lam, point.support, point.values, intercept, *losses, n_iter, status)


def _is_saturated(problem: Problem, null: Model, model: Model) -> bool:
    share = EXACT_FIT if problem.loss._is_quadratic else SEPARATED
    return problem.loss._is_nonnegative and model.data_loss <= share * null.data_loss


def _next_lam(problem: Problem, point: Point, step: ScaledStep, count: int, first: float) -> float:
    """One step down, or further if no column would enter before; 0 if none ever would."""
    lam, q = problem.penalty.lam, problem.penalty.q
    stride = (2 - q) * math.log2(SPAN) / count
    level = next_level(problem, point, step.scan(problem, point))
    if level is None:
        # The last support is shrunk by its penalty, until that no longer matters.
        return lam * SPAN if q > 0 and point.terms.sum() > SPAN * point.fit.value and lam > 1e-20 * first else 0.0
    # For q > 0, stop just short of the entry first: there this support is shrunk least.
    return lam * 2.0 ** min(stride, level + (-stride if q > 0 else stride) / 2)
