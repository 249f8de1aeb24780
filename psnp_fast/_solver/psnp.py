"""PSNP and PCSNP: a proximal step picks the support, and a Newton step solves on it."""

from collections.abc import Callable
from typing import NamedTuple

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


class Outcome(NamedTuple):
    point: Point
    status: Status
    residual: Floats  # the gradient of F on the support


def iterate(
    problem: Problem,
    point: Point,
    settings: Settings,
    observe: Callable[[Point, Floats], None],
    step: Step = proximal_step,
) -> Outcome:
    slopes = Derivatives.at(problem, point, settings)
    idle, least_excess = 0, slopes.excess
    # One round more than max_iter confirms convergence; `observe` ends the run if it does not.
    for _ in range(settings.max_iter + 1):
        trial = step(problem, point, slopes, settings)
        settled = trial.has_support_of(point)
        if settled and slopes.excess <= 1:
            return Outcome(point, Status.CONVERGED, slopes.residual)
        if settings.method == "psnp" or (settings.method == "pcsnp" and settled):
            try:
                trial = newton_step(problem, trial, settings, settled)
            except OutOfTime:
                observe(trial, slopes.residual)  # The proximal step is kept.
                raise
        if trial is point or idle >= PATIENCE:
            at_rounding = settings.tol is None and slopes.excess <= ROUNDING_ALLOWANCE
            return Outcome(point, Status.CONVERGED if at_rounding else Status.STALLED, slopes.residual)

        gain = point.objective - trial.objective
        point, slopes = trial, Derivatives.at(problem, trial, settings)
        observe(point, slopes.residual)
        idle = 0 if gain > problem.rounding(point) or slopes.excess < least_excess else idle + 1
        least_excess = slopes.excess if idle == 0 else least_excess
    return Outcome(point, Status.MAX_ITER, slopes.residual)
