"""PSNP and PCSNP: a proximal step picks the support, and a Newton step solves on it.

They are from section 4 of Zhou, Xiu, Wang and Peng, "Revisiting Lq (0 <= q < 1) Norm Regularized Optimization".

Algorithm 1, ProxLq   src/scalar_prox.pxd, which `Penalty.prox` and the public `prox_lq` call
Algorithm 2, PSNP     `psnp` below
Algorithm 3, PCSNP    the same loop, with the Newton step only where the proximal step kept the support

Proximal descent, the line search for alpha, is in proximal.py. Semismooth Newton pursuit, the line search for beta, is
in newton.py, and src/core/newton.pyx solves its system M d = g. docs/method.md lists where they depart from the paper.
"""

from collections.abc import Callable

from .._utils.status import Status
from .._utils.threads.deadline import OutOfTime
from .._utils.types import Floats
from .newton import newton_step
from .problem import Point, Problem
from .proximal import Derivatives, proximal_step
from .settings import ROUNDING_ALLOWANCE, Settings

Step = Callable[[Problem, Point, Derivatives, Settings], Point]
# Iterations in a row that may lower neither F nor the residual before the run counts as stalled.
PATIENCE = 30


def psnp(
    problem: Problem,
    point: Point,
    settings: Settings,
    observe: Callable[[Point, Floats], None],
    step: Step = proximal_step,
) -> tuple[Point, Status, Floats]:
    """Iterate from a point. Returns the last point, why the run ended, and the gradient of F on its support."""
    derivatives = Derivatives.at(problem, point, settings)
    idle, least_excess = 0, derivatives.excess
    # One round more than max_iter confirms convergence; `observe` ends the run if it does not.
    for _ in range(settings.max_iter + 1):
        trial = step(problem, point, derivatives, settings)  # Proximal descent.
        settled = trial.has_support_of(point)
        if settled and derivatives.excess <= 1:
            return point, Status.CONVERGED, derivatives.residual
        if settings.method == "psnp" or (settings.method == "pcsnp" and settled):
            try:
                trial = newton_step(problem, trial, settings, settled)  # Semismooth Newton pursuit.
            except OutOfTime:
                observe(trial, derivatives.residual)  # The proximal step is kept.
                raise
        if trial is point or idle >= PATIENCE:
            at_rounding = settings.tol is None and derivatives.excess <= ROUNDING_ALLOWANCE
            return point, Status.CONVERGED if at_rounding else Status.STALLED, derivatives.residual

        gain = point.objective - trial.objective
        point, derivatives = trial, Derivatives.at(problem, trial, settings)
        observe(point, derivatives.residual)
        idle = 0 if gain > problem.rounding(point) or derivatives.excess < least_excess else idle + 1
        least_excess = derivatives.excess if idle == 0 else least_excess
    return point, Status.MAX_ITER, derivatives.residual
