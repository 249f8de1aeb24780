"""PSNP and PCSNP: a proximal step picks the support, and a Newton step solves on it."""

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


class Landing(NamedTuple):
    point: Point
    status: Status


def iterate(
    problem: Problem,
    point: Point,
    step: ProximalStep,
    limit: int,
    observe: Observer,
    enough: float | None = None,
) -> Landing:
    """At most `limit` iterations, and none after one that gains less than `enough` of the penalty."""
    settings, slopes = step.settings, step.slopes(problem, point)
    idle, least_excess = 0, slopes.excess
    for _ in range(limit):
        trial = step.take(problem, point, slopes)
        settled = trial.has_support_of(point)
        if settled and slopes.excess <= 1:
            return Landing(point, Status.CONVERGED)
        if settings.method == "psnp" or (settings.method == "pcsnp" and settled):
            trial = newton_step(problem, trial, settings, settled)
        if trial is point or idle >= PATIENCE:
            at_rounding = settings.tol is None and slopes.excess <= ROUNDING_ALLOWANCE
            return Landing(point, Status.CONVERGED if at_rounding else Status.STALLED)

        gain = point.objective - trial.objective
        point, slopes = trial, step.slopes(problem, trial)
        observe(problem, point, slopes)
        idle = 0 if gain > problem.rounding(point) or slopes.excess < least_excess else idle + 1
        least_excess = slopes.excess if idle == 0 else least_excess
        if enough is not None and gain < enough * point.terms.sum():
            break
    return Landing(point, Status.MAX_ITER)
