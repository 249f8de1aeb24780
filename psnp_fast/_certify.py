"""An optimality report on any point (the paper's Definition 3.1 and Theorem 3.2)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from . import _checks
from ._iteration.problem import Point, Problem
from ._loss.base import Hessian, Loss
from ._solve import session
from ._status import EXPLANATIONS
from ._types import Floats, public

# Without tol, the bound on gradient / sqrt(curvature * size of F): well above what `solve` leaves.
RELATIVE_TOL = 1e-6
# Eigenvalues of M, scaled to a unit diagonal, are not told from 0 below this.
EIGENVALUE_NOISE = 1e-9
DIFFERENCE_NOISE = 1e-6
LARGEST_DENSE = 1500


@public
@dataclass(frozen=True, repr=False)
class Certificate:
    """What can be said of a point from its derivatives. Nothing here speaks of the global minimum.

    residual            the largest gradient entry of F on the support
    stationary          whether that is within the tolerance
    alpha_range         (0, a): x is P-stationary for every step 0 < alpha <= a. None if for none
    min_eigenvalue      the least eigenvalue of M, the Hessian of F on the support; inf if that is empty
    n_kinks             rows on the hinge's kink; M is then the least of the generalised Hessians
    second_order        whether M is positive definite
    strict_local_minimiser   P-stationary and `second_order`, which Theorem 3.2 shows is enough
    verdict             all this in a sentence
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
            "objective": f"{self.objective:.10g}, with {self.n_nonzero:,} non-zeros",
            "residual": f"{self.residual:.2e}",
            "P-stationary": steps,
            "least eigenvalue": f"{self.min_eigenvalue:.4g}{kinks}",
        }
        return "\n".join([self.verdict, *(f"  {name:17} {text}" for name, text in rows.items())])


def certify(
    loss: Loss,
    x: ArrayLike,
    lam: float,
    q: float,
    *,
    tol: float | None = None,
    penalty_weight: ArrayLike | None = None,
    positive: bool = False,
) -> Certificate:
    """Report whether x is a strict local minimiser, from x alone. An intercept is fitted to x.

    `tol` bounds the gradient on the support, as in `solve`; None is relative to the problem.
    """
    tol = _checks.optional_positive("tol", tol)
    with session(loss, lam, q, penalty_weight, positive, None) as (problem, _):
        dense = _checks.vector("x", x, loss.n_features, "column")
        if positive and (dense < 0).any():
            raise ValueError("x has negative entries, but positive is True")
        point = problem.evaluate(np.flatnonzero(dense), dense[dense != 0])
        if point.objective == math.inf:
            raise ValueError("the objective is NaN or inf at x; does x use a column whose penalty_weight is inf?")
        return _report(problem, point, tol)


def _report(problem: Problem, point: Point, tol: float | None) -> Certificate:
    penalty, support = problem.penalty, point.support
    gradient, curvature = problem.loss._derivatives(point.fit)
    gradient, curvature = np.array(gradient), np.abs(curvature + problem.loss.ridge)
    gradient[support] = problem.residual(point, gradient[support])
    size = max(problem.scale, abs(point.objective))
    bounds = np.broadcast_to(tol or RELATIVE_TOL * np.sqrt(curvature * size), gradient.shape)

    # An unpenalised column is free to move even from 0, so it counts as part of the support.
    pull = np.maximum(-gradient, 0) if penalty.positive else np.abs(gradient)
    held = penalty.positive & (gradient > bounds)
    free = np.union1d(support, np.flatnonzero((penalty.weights == 0) & ~held))
    pull[support] = np.abs(gradient[support])
    stationary = bool((pull[free] <= bounds[free]).all())
    residual = float(pull[free].max(initial=0))
    pull[free] = 0

    hessian, n_kinks = problem.loss._restrict(free)._lower_hessian(point.fit)
    extra = problem.loss.ridge[free].copy()
    extra[np.searchsorted(free, support)] -= penalty.concavity(point.terms, point.values)
    least, scaled = _least_eigenvalues(hessian, extra, np.maximum(curvature[free], np.abs(extra)))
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
        cause = "it depends on rows at the hinge's kink" if n_kinks else "M is singular or could not be resolved"
        verdict = f"Stationary, but second derivatives cannot decide whether it is a local minimiser: {cause}."
    return Certificate(
        objective=point.objective,
        n_nonzero=len(support),
        residual=residual,
        stationary=stationary,
        alpha_range=(0.0, _longest_step(problem, point, pull)) if stationary else None,
        min_eigenvalue=least,
        n_kinks=n_kinks,
        second_order=second_order,
        strict_local_minimiser=stationary and second_order and fault is None,
        verdict=verdict,
    )


def _longest_step(problem: Problem, point: Point, pull: Floats) -> float:
    """Non-zeros need |x| >= c(alpha lam), and zeros need alpha |gradient| <= kappa(alpha lam)."""
    penalty, q = problem.penalty, problem.penalty.q
    staying = np.abs(point.values) ** (2 - q) / (2 * (1 - q) * penalty.lam * penalty.weights[point.support])
    pulled = pull > 0
    ratios = penalty.weights[pulled] * (penalty.threshold() / pull[pulled]) ** (2 - q)
    return float(min(staying.min(initial=np.inf), ratios.min(initial=np.inf) ** (1 / (1 - q))))


def _least_eigenvalues(hessian: Hessian, extra: Floats, diagonal: Floats) -> tuple[float, float]:
    """Of M = hessian + diag(extra), and of M scaled by `diagonal`, whose sign no rescaling can hide."""
    size, unit = len(extra), 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    if not size:
        return math.inf, math.inf
    if size <= LARGEST_DENSE:
        matrix = hessian.columns(np.arange(size)) + np.diag(extra)
        if not np.isfinite(matrix).all():
            return math.nan, math.nan
        plain, scaled = (eigvalsh(M, subset_by_index=(0, 0))[0] for M in (matrix, matrix * np.outer(unit, unit)))
        return float(plain), float(scaled)

    def lanczos(scale: Floats, shift: float) -> float:
        # ARPACK's tolerance is relative, so the spectrum is moved away from 0.
        def times(v: Floats) -> Floats:
            return scale * (hessian.times(scale * v) + extra * scale * v) + shift * v

        start = np.random.default_rng(0).standard_normal(size)
        operator = LinearOperator((size, size), times, dtype=np.float64)
        try:
            return float(eigsh(operator, 1, which="SA", v0=start, ncv=60, tol=1e-10, maxiter=300)[0][0]) - shift
        except ArpackNoConvergence:
            return math.nan

    return lanczos(np.ones(size), float(np.median(diagonal))), lanczos(unit, 1.0)
