"""The public solvers. They check their arguments, state a problem, and return its solution in the user's terms."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._loss.loss import Loss
from .._utils import checks
from .._utils.help import SOLVING, documented
from .._utils.progress import Bar, progress_bar
from .._utils.status import EXPLANATIONS, Status, warn_unless_converged
from .._utils.threads.deadline import until_deadline
from .._utils.types import Floats
from .exact.prove import minimise_exactly
from .fixed_size import minimise_at_size
from .history import History
from .layout import checked_structure
from .minimise import minimise
from .path import Batch, SeparateSolves, converged_step, inexact_step, make_batch, path
from .problem import make_problem
from .result import Path, Progress, Result
from .search.local_search import interpolates_noise
from .search.opening import entry_lam, next_lam, working_set_at_null
from .search.working_set import WorkingSet
from .settings import MAX_ITER, Settings, solver_scope
from .solution import Solution, as_path

# The entry threshold on the gradient falls by this factor over n_lams steps.
SPAN = 1e-3
# Where a path only interpolates noise, it takes so many steps at once.
NOISE_STRIDES = 6
# The share of the null model's loss at which the fit is as good as perfect: least squares, others.
EXACT_FIT, SEPARATED = 1e-10, 1e-3


@documented(SOLVING)
def solve(
    loss: Loss,
    lam: float,
    q: float,
    method: str = "psnp",
    search: str = "fast",
    *,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    max_time: float | None = None,
    tau: float | None = None,
    sigma: float | None = None,
    gamma: float = 0.5,
    penalty_weight: ArrayLike | None = None,
    positive: bool = False,
    bounds: Any = None,
    feature_groups: ArrayLike | None = None,
    n_threads: int | None = None,
    callback: Callable[[Progress], object] | None = None,
    verbose: bool = False,
) -> Result:
    """Minimise `loss(x) + lam * sum(|x|**q)`.

    Parameters
    ----------
    lam : float
        The penalty's strength.
    x0 : array, optional
        A start. The result is never worse. Entries that are not allowed are moved to the nearest that are.
    tau : float, optional
        The first trial step of "local". The default is one over the mean curvature on the support.
    sigma : float, optional
        The line searches' sufficient decrease. The default does not depend on the scale.
    gamma : float
        The factor by which a line search shortens its step.
    callback : callable, optional
        Gets the best point after each iteration, with `iteration`, `objective`, `residual`, `seconds`, `support`,
        `values` and `x`. Returning True stops the run.

    Returns
    -------
    Result
        The solution, and how the run went.

    Examples
    --------
    >>> import numpy as np, psnp_fast as pf
    >>> A = np.random.default_rng(0).standard_normal((50, 200))
    >>> loss = pf.LeastSquares(A, 2 * A[:, 3] - A[:, 7])
    >>> result = pf.solve(loss, lam=1.0, q=0)
    >>> print(result.support, result.x[result.support].round(3))
    [3 7] [ 2. -1.]
    """
    settings = Settings.checked(
        may_prove=True,
        verbose=verbose,
        method=method,
        search=search,
        tol=tol,
        max_iter=max_iter,
        tau=tau,
        sigma=sigma,
        gamma=gamma,
    )
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}")
    structure = checked_structure(loss, penalty_weight, positive, bounds, feature_groups)
    history = History(callback, bool(verbose))
    with solver_scope(n_threads, max_time):
        problem = make_problem(loss, structure, lam, q, many_passes=search == "local")
        assert problem.layout is not None
        start = None if x0 is None else problem.layout.from_user("x0", x0)
        solver = minimise_exactly if search == "exact" else minimise
        result = history.result(solver(problem, settings, start, history))
    if verbose:
        print(f"{result.status}: {EXPLANATIONS[result.status]}")
    warn_unless_converged(result.status, gap=result.gap)
    return result


@documented(SOLVING)
def solve_k(
    loss: Loss,
    k: int,
    q: float = 0,
    *,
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
) -> Result:
    """Find a low loss with exactly k non-zeros.

    Parameters
    ----------
    k : int
        The number of non-zeros, or of groups, unpenalised ones included.
    verbose : bool
        Show the progress of the exact search.

    Returns
    -------
    Result
        Stationary on its support at its own `lam`, but perhaps no fixed point of `solve`, since no lam need give k
        features. If fewer than k columns can lower the loss, it has those, with a warning and the status
        "fewer_features".

    Examples
    --------
    >>> import numpy as np, psnp_fast as pf
    >>> A = np.random.default_rng(0).standard_normal((50, 200))
    >>> loss = pf.LeastSquares(A, 2 * A[:, 3] - A[:, 7])
    >>> print(pf.solve_k(loss, 1).support)
    [3]
    """
    k = checks.integer("k", k, least=0)
    settings = Settings.checked(may_prove=True, verbose=verbose, search=search, tol=tol, max_iter=max_iter)
    structure = checked_structure(loss, penalty_weight, positive, bounds, feature_groups)
    noun = "columns" if structure.groups is None else "groups"
    if k > structure.n_groups:
        raise ValueError(f"k must be at most the number of {noun} ({structure.n_groups}), got {k}")
    if k < structure.n_forced:
        raise ValueError(f"k must be at least the number of unpenalised {noun} ({structure.n_forced}), got {k}")
    history = History()
    with solver_scope(n_threads, max_time):
        solver = minimise_exactly if search == "exact" else minimise_at_size
        solution = solver(make_problem(loss, structure, 1.0, q), settings, size=k, history=history)
        result = history.result(solution)
    warn_unless_converged(result.status, f"k={k}, {len(solution.support)} found: ", result.gap)
    return result


@documented(SOLVING)
def lambda_max(
    loss: Loss,
    q: float,
    *,
    penalty_weight: ArrayLike | None = None,
    positive: bool = False,
    bounds: Any = None,
    feature_groups: ArrayLike | None = None,
) -> float:
    """The lam below which the first penalised column enters the default search.

    The intercept and the unpenalised columns are fitted first.

    Returns
    -------
    float
        That lam, or 0 if no column can help.
    """
    structure = checked_structure(loss, penalty_weight, positive, bounds, feature_groups)
    with solver_scope(None):
        problem, zero = make_problem(loss, structure, 1.0, q).with_scale()
        return entry_lam(working_set_at_null(problem, zero, Settings()))


@documented(SOLVING)
def solve_path(
    loss: Loss,
    q: float,
    lams: ArrayLike | None = None,
    max_features: int | None = None,
    *,
    n_lams: int = 100,
    inexact: bool = False,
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
    inexact : bool
        Take the quick steps that cross-validation takes: coordinate descent to a loose tolerance, with no search for
        lower minima. No point then counts as converged.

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
    inexact = checks.flag("inexact", inexact)
    if inexact and not loss._function.traits.is_convex:
        raise ValueError(f"inexact=True is for the losses that the estimators have, and not for {type(loss).__name__}")
    if inexact and search != "fast":
        raise ValueError(f"inexact=True takes no search for lower minima, so it cannot go with search={search!r}")
    grid = None if lams is None else checked_grid("lams", lams)
    count = checks.integer("n_lams", n_lams) if grid is None else len(grid)
    largest = loss._function.n_rows if grid is None else loss.n_features
    largest = largest if max_features is None else checks.integer("max_features", max_features, least=0)
    max_groups = largest + largest // 2 + 10
    solutions: list[Solution] = []
    stop_reason = "max_time"
    with solver_scope(n_threads, max_time), progress_bar("path", count, bool(verbose)) as bar:
        problem = make_problem(loss, structure, 1.0, q, many_passes=search == "local" or inexact)
        with until_deadline():
            if grid is None:
                working_set = working_set_at_null(*problem.with_scale(), settings, many_solves=True)
                working_set.limit_groups(max_groups)
                lone = SeparateSolves([working_set], inexact_step if inexact else converged_step)
                stop_reason = _follow_entries(lone, count, largest, solutions, bar)
            else:
                batch = make_batch([problem.at(grid[0])], settings, inexact, max_groups)
                stop_reason = _follow_grid(batch, grid, largest, solutions, bar)
    if stop_reason == "max_time" or any(each.status == Status.MAX_TIME for each in solutions):
        stop_reason = "max_time"
        warn_unless_converged(Status.MAX_TIME, f"the path ends after {checks.counted(len(solutions), 'point')}: ")
    failed = [each for each in solutions if each.status not in (Status.CONVERGED, Status.MAX_TIME)]
    if failed:
        where = f"at {len(failed)} of {checks.counted(len(solutions), 'point')}, from lam={failed[0].lam:.4g}: "
        warn_unless_converged(failed[0].status, where)
    return as_path(problem, solutions, stop_reason)


def checked_grid(name: str, lams: ArrayLike) -> Floats:
    grid = np.atleast_1d(checks.real_array(name, lams)).astype(np.float64)
    if grid.ndim != 1 or not len(grid) or not ((grid > 0) & (grid < np.inf)).all():
        raise ValueError(f"{name} must be a non-empty sequence of positive, finite numbers")
    return np.unique(grid)[::-1]


def _follow_grid(batch: Batch, grid: Floats, largest: int, solutions: list[Solution], bar: Bar) -> str:
    """Return why the path ended. The solutions go to the caller's list, which an interruption leaves in place."""
    for (solution,) in path(batch, grid):
        if len(solution.support) > largest:
            return "max_features"
        solutions.append(solution)
        bar.advance(note=checks.counted(len(solution.support), "feature"))
    return "grid"


def _follow_entries(batch: SeparateSolves, count: int, largest: int, solutions: list[Solution], bar: Bar) -> str:
    """Collect up to `count` solutions whose neighbours differ in support, and return why the path ended."""
    (working_set,) = batch.working_sets
    traits = working_set.problem.function.traits
    saturated = (EXACT_FIT if traits.is_quadratic else SEPARATED) * working_set.point().fit.value
    for n_steps, (solution,) in enumerate(path(batch, _lams_between_entries(working_set, count)), 1):
        if len(solution.support) > largest:
            return "max_features"
        is_new = not solutions or not np.array_equal(solution.support, solutions[-1].support)
        if is_new or solution.status == Status.MAX_TIME:
            solutions.append(solution)
            bar.advance(note=checks.counted(len(solution.support), "feature"))
        elif working_set.problem.penalty.q > 0 and len(solutions) > 1:
            solutions[-1] = solution  # The same features are now shrunk less.
        # Steps that repeat a support add no point, so they get a bound of their own.
        if len(solutions) == count or n_steps == 10 * count:
            return "grid"
        if not traits.is_users_own and solution.fit.value <= saturated:
            return "saturated"
    return "exhausted"


def _lams_between_entries(working_set: WorkingSet, count: int) -> Iterator[float]:
    """Yield lams from the first entry down, for as long as a lower lam would change the solution."""
    q = working_set.problem.penalty.q
    first = lam = entry_lam(working_set) or 1.0
    stride = 2.0 ** ((2 - q) * math.log2(SPAN) / count)
    while True:
        yield lam
        point = working_set.point()
        entry = next_lam(working_set)
        if entry and interpolates_noise(working_set):
            lam = min(lam, entry) * stride**NOISE_STRIDES
        elif entry:
            # One step down, or further if no group would enter before. For q > 0, stop just short of the entry.
            lam = min(lam * stride, entry * stride ** (-0.5 if q > 0 else 0.5))
        elif q > 0 and point.terms.sum() > SPAN * point.fit.value and lam > 1e-20 * first:
            lam *= SPAN  # The last support is shrunk by its penalty, until that no longer matters.
        else:
            return
