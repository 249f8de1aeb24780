"""An optimality report on any point (the paper's Definition 3.1 and Theorem 3.2)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from .._loss.base import Hessian
from .._loss.linear import LinearFunction
from .._loss.loss import Loss
from .._utils import checks
from .._utils.help import SOLVING, documented
from .._utils.status import EXPLANATIONS
from .._utils.types import Floats, Indices, public
from .layout import checked_structure
from .problem import Point, Problem, make_problem
from .result import Result
from .settings import solver_scope

# Without tol, the bound on gradient / sqrt(curvature * size of F): well above what `solve` leaves.
RELATIVE_TOL = 1e-6
# Eigenvalues of M, scaled to a unit diagonal, are not told from 0 below this.
EIGENVALUE_NOISE = 1e-9
DIFFERENCE_NOISE = 1e-6
LARGEST_DENSE = 1500


@documented()
@public
@dataclass(frozen=True, repr=False)
class Certificate:
    """What can be said of a point from its derivatives. Nothing here speaks of the global minimum.

    Attributes
    ----------
    objective : float
        The loss plus the penalty.
    n_nonzero : int
        The size of the support.
    residual : float
        The largest gradient entry of the objective on the support.
    stationary : bool
        Whether that is within the tolerance.
    alpha_range : tuple or None
        (0, a) if a proximal step of any length up to a leaves x unchanged.
    min_eigenvalue : float
        That of the objective's Hessian on the support; inf if the support is empty.
    n_kinks : int
        The rows on a kink of the loss. The Hessian is then the least of the generalised ones.
    second_order : bool
        Whether the Hessian is positive definite.
    strict_local_minimiser : bool
        Whether there is an `alpha_range` and `second_order` holds, which the paper's Theorem 3.2 shows is enough.
    verdict : str
        All this in a sentence.
    """

    objective: float
    n_nonzero: int
    residual: float
    stationary: bool
    alpha_range: tuple[float, float] | None
    min_eigenvalue: float
    n_kinks: int
    second_order: bool
    strict_local_minimiser: bool
    verdict: str

    def __repr__(self) -> str:
        steps = f"0 < alpha <= {self.alpha_range[1]:.4g}" if self.alpha_range else "for no alpha"
        kinks = f" (least case; {self.n_kinks} rows on a kink)" if self.n_kinks else ""
        rows = {
            "objective": f"{self.objective:.10g}, with {checks.counted(self.n_nonzero, 'non-zero')}",
            "residual": f"{self.residual:.2e}",
            "P-stationary": steps,
            "least eigenvalue": f"{self.min_eigenvalue:.4g}{kinks}",
        }
        return "\n".join([self.verdict, *(f"  {name:17} {text}" for name, text in rows.items())])


@documented(SOLVING)
def certify(
    loss: Loss,
    x: ArrayLike | Result,
    lam: float | None = None,
    q: float | None = None,
    *,
    tol: float | None = None,
    penalty_weight: ArrayLike | None = None,
    positive: bool = False,
    bounds: Any = None,
    feature_groups: ArrayLike | None = None,
) -> Certificate:
    """Report whether x is a strict local minimiser, from x alone.

    Parameters
    ----------
    x : array or Result
        The point. An intercept is fitted to it.
    lam : float, optional
        The penalty's strength. The default is the Result's own.
    q : float, optional
        The penalty's exponent. The default is the Result's own.

    Returns
    -------
    Certificate
        What the derivatives say.

    Examples
    --------
    >>> import numpy as np, psnp_fast as pf
    >>> A = np.random.default_rng(0).standard_normal((50, 200))
    >>> loss = pf.LeastSquares(A, 2 * A[:, 3] - A[:, 7])
    >>> pf.certify(loss, pf.solve(loss, 1.0, 0.5)).strict_local_minimiser
    True
    """
    if isinstance(x, Result):
        lam, q, x = x.lam if lam is None else lam, x.q if q is None else q, x.x
    elif lam is None or q is None:
        raise TypeError("lam and q must be given unless x is a Result")
    tol = checks.optional_positive("tol", tol)
    structure = checked_structure(loss, penalty_weight, positive, bounds, feature_groups)
    with solver_scope(None):
        problem, _ = make_problem(loss, structure, lam, q, compacts=False).with_scale()
        assert problem.layout is not None
        dense = problem.layout.from_user("x", x)
        if (box := problem.penalty.box) and (box.clip(dense) != dense).any():
            raise ValueError(
                "x has negative entries, but positive is True" if bounds is None else "x is outside bounds"
            )
        point = problem.evaluate_dense(dense)
        if point.objective == math.inf:
            raise ValueError("the objective is NaN or inf at x; does x use a column whose penalty_weight is inf?")
        return _report(problem, point, tol)


def _report(problem: Problem, point: Point, tol: float | None) -> Certificate:
    penalty, support = problem.penalty, point.support
    own, (gradient, curvature) = penalty.variables(support), problem.function.derivatives(point.fit)
    gradient, curvature = np.array(gradient), np.abs(curvature + penalty.ridge)
    gradient[own] += penalty.gradient(support, point.values, point.terms)
    size = max(problem.scale, abs(point.objective))
    bounds = np.broadcast_to(tol or RELATIVE_TOL * np.sqrt(curvature * size), gradient.shape)

    # An unpenalised group is free to move even from 0, so it counts as part of the support.
    is_held = penalty.box.holds(problem.dense(point), gradient) if penalty.box else np.zeros(len(gradient), bool)
    magnitude, is_firm = np.abs(gradient) * ~is_held, is_held & (np.abs(gradient) > bounds)
    can_move = penalty.total(np.arange(problem.n_groups), 1.0 * ~is_firm) > 0
    free = np.union1d(support, np.flatnonzero((penalty.weights == 0) & can_move))
    moving = penalty.variables(free)
    stationary = bool((magnitude[moving] <= bounds[moving]).all())
    residual = float(magnitude[moving].max(initial=0))
    magnitude[moving] = 0
    scaled_gradient = np.abs(penalty.scaled_gradient(np.copysign(magnitude, gradient)))

    function = problem.function_on(free)
    hessian, n_kinks = (
        function.least_hessian(point.fit) if isinstance(function, LinearFunction) else (function.hessian(point.fit), 0)  # type: ignore[arg-type]
    )
    extra = _penalty_hessian(problem, point, free, curvature[moving])
    # A value that is pressed against its bound cannot move, so F's curvature along it does not matter.
    loose = np.flatnonzero(~is_firm[moving])
    least, scaled = _least_eigenvalues(hessian, extra, np.maximum(curvature[moving], np.abs(extra.diagonal())), loose)
    noise = EIGENVALUE_NOISE if hessian.is_exact else DIFFERENCE_NOISE
    fault = problem.diagnose(point)
    second_order = bool(scaled > noise)

    if fault is not None:
        verdict = f"Not certified: {EXPLANATIONS[fault]}."
    elif not stationary:
        verdict = "Not a local minimiser: the gradient on the support is not zero."
    elif second_order:
        verdict = "A strict local minimiser. Other local minimisers may be lower."
    elif scaled < -noise and not n_kinks:
        verdict = "Not a local minimiser: it is stationary, but F curves downward (a saddle or a maximum)."
    else:
        cause = "it depends on rows at a kink of the loss" if n_kinks else "M is singular or could not be resolved"
        verdict = f"Stationary, but second derivatives cannot decide whether it is a local minimiser: {cause}."
    return Certificate(
        objective=point.objective,
        n_nonzero=len(support),
        residual=residual,
        stationary=stationary,
        alpha_range=(0.0, _longest_step(problem, point, scaled_gradient)) if stationary else None,
        min_eigenvalue=least,
        n_kinks=n_kinks,
        second_order=second_order,
        strict_local_minimiser=stationary and second_order and fault is None,
        verdict=verdict,
    )


def _penalty_hessian(problem: Problem, point: Point, free: Indices, curvature: Floats) -> sp.csr_array:
    """Return the Hessian of the ridge and the penalty in the free groups' variables."""
    penalty, support = problem.penalty, point.support
    moving, sizes = penalty.variables(free), penalty.sizes(support, point.values)
    own, metric = np.searchsorted(moving, penalty.variables(support)), penalty.metric(support)
    curving = penalty.q * point.terms / sizes / sizes
    diagonal = np.array(penalty.ridge[moving])
    diagonal[own] += penalty.spread(support, curving) * metric
    radial = penalty.spread(support, np.sqrt((2 - penalty.q) * curving) / sizes) * metric * point.values
    rays = sp.csr_array((radial, (own, penalty.spread(support, np.arange(len(support))))), (len(moving), len(support)))
    hessian = sp.diags_array(diagonal) - rays @ rays.T if len(moving) else sp.csr_array((0, 0))
    if problem.function.traits.ignores_sums and penalty.box is None and len(moving):
        # Raising a feature's classes alike changes no prediction, so that direction is left out of the verdict.
        width = problem.function.width
        hessian = hessian + sp.kron(
            sp.diags_array(curvature.reshape(-1, width).mean(axis=1)), np.ones((width, width)) / width
        )
    return sp.csr_array(hessian)


def _longest_step(problem: Problem, point: Point, scaled_gradient: Floats) -> float:
    """Return the largest alpha where non-zeros have |x| >= c(alpha lam), and zeros alpha |g| <= kappa(alpha lam)."""
    penalty, q = problem.penalty, problem.penalty.q
    staying = penalty.sizes(point.support, point.values) ** (2 - q) / (
        2 * (1 - q) * penalty.lam * penalty.weights[point.support]
    )
    is_moving = scaled_gradient > 0
    ratios = penalty.weights[is_moving] * (penalty.threshold() / scaled_gradient[is_moving]) ** (2 - q)
    return float(min(staying.min(initial=np.inf), ratios.min(initial=np.inf) ** (1 / (1 - q))))


def _least_eigenvalues(hessian: Hessian, extra: sp.csr_array, diagonal: Floats, kept: Indices) -> tuple[float, float]:
    """Return the least eigenvalue of M = hessian + extra in the kept variables, and that of M scaled by `diagonal`.

    No rescaling of the columns can hide the sign of the second.
    """
    size, scaling = len(kept), 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))[kept]
    if not size:
        return math.inf, math.inf
    if size <= LARGEST_DENSE:
        matrix = (hessian.columns(kept) + extra[:, kept].toarray())[kept]
        if not np.isfinite(matrix).all():
            return math.nan, math.nan
        plain, scaled = (eigvalsh(M, subset_by_index=(0, 0))[0] for M in (matrix, matrix * np.outer(scaling, scaling)))
        return float(plain), float(scaled)

    def lanczos(scale: Floats, shift: float) -> float:
        # ARPACK's tolerance is relative, so the spectrum is moved away from 0.
        def times(v: Floats) -> Floats:
            whole = np.zeros(len(diagonal))
            whole[kept] = scale * v
            return scale * (hessian.times(whole) + extra @ whole)[kept] + shift * v

        start = np.random.default_rng(0).standard_normal(size)
        operator = LinearOperator((size, size), times, dtype=np.float64)
        try:
            return float(eigsh(operator, 1, which="SA", v0=start, ncv=60, tol=1e-10, maxiter=300)[0][0]) - shift
        except ArpackNoConvergence:
            return math.nan

    return lanczos(np.ones(size), float(np.median(diagonal))), lanczos(scaling, 1.0)
