"""The public solvers for one problem."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._loss.loss import Loss
from .._utils import checks
from .._utils.help import SOLVING, documented
from .._utils.status import EXPLANATIONS, warn_unless_converged
from .exact.prove import minimise_exactly
from .fixed_size import minimise_at_size
from .history import History
from .layout import checked_structure
from .minimise import minimise
from .problem import make_problem
from .result import Progress, Result
from .search.opening import entry_lam, working_set_at_null
from .settings import MAX_ITER, Settings, solver_scope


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
