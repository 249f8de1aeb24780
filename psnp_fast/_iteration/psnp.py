"""PSNP and PCSNP: a proximal step picks the support, and a Newton step solves on it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._status import Status
from .newton import newton_step
from .problem import Point, Problem
from .proximal import ProximalStep, Slopes
from .settings import ROUNDING_ALLOWANCE

Observer = Callable[[Problem, Point, Slopes], None]
# Iterations in a row that may lower neither F nor the residual before the run counts as stalled.
PATIENCE = 30
LOOSE = 0.1


class Outcome(NamedTuple):
    point: Point
    status: Status
    slopes: Slopes


def iterate(
    problem: Problem,
    point: Point,
    step: ProximalStep,
    limit: int,
    observe: Observer,
    enough: float = -math.inf,
) -> Outcome:
    """At most `limit` iterations, and none after one that gains less than `enough`."""
    settings, slopes = step.settings, step.slopes(problem, point)
    idle, least_excess = 0, slopes.excess
    for _ in range(limit):
        trial = step.take(problem, point, slopes)
        settled = trial.has_support_of(point)
        if settled and slopes.excess <= 1:
            return Outcome(point, Status.CONVERGED, slopes)
        if settings.method == "psnp" or (settings.method == "pcsnp" and settled):
            trial = newton_step(problem, trial, settings, LOOSE, settled)
        if trial is point or idle >= PATIENCE:
            at_rounding = settings.tol is None and slopes.excess <= ROUNDING_ALLOWANCE
            return Outcome(point, Status.CONVERGED if at_rounding else Status.STALLED, slopes)

        gain = point.objective - trial.objective
        point, slopes = trial, step.slopes(problem, trial)
        observe(problem, point, slopes)
        idle = 0 if gain > problem.rounding(point) or slopes.excess < least_excess else idle + 1
        least_excess = slopes.excess if idle == 0 else least_excess
        if gain < enough:
            break
    return Outcome(point, Status.MAX_ITER, slopes)
