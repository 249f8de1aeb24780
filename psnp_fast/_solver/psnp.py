"""PSNP and PCSNP: a proximal step picks the support, and a Newton step solves on it.

They are from section 4 of Zhou, Xiu, Wang and Peng, "Revisiting Lq (0 <= q < 1) Norm Regularized Optimization".

Algorithm 1, ProxLq   src/scalar_prox.pxd, which `Penalty.prox` and the public `prox_lq` call
Algorithm 2, PSNP     `psnp` below
Algorithm 3, PCSNP    the same loop, with the Newton step only where the proximal step kept the support

`proximal_step` is their proximal descent, and `newton_step` their semismooth Newton pursuit, whose system M d = g is
solved in src/core/newton.pyx. docs/method.md lists where they depart from the paper.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._loss.penalty import Penalty
from .._utils.status import Status
from .._utils.threads.deadline import OutOfTime
from .._utils.types import Floats
from .core import core_at
from .problem import Point, Problem
from .settings import ROUNDING_ALLOWANCE, Settings

Step = Callable[[Problem, Point, "Derivatives", Settings], Point]
# Iterations in a row that may lower neither F nor the residual before the run counts as stalled.
PATIENCE = 30
# Multiply-adds up to which an exact solve costs less than the iterations that an inexact one adds to this loop.
EXACT_WORK = 5e6
# The share of the predicted decrease that a step must deliver when sigma is not given.
ARMIJO_C = 1e-4


def psnp(
    problem: Problem,
    point: Point,
    settings: Settings,
    observe: Callable[[Point, Floats], None],
    step: Step,
) -> tuple[Point, Status, Floats]:
    """Return the last point, why the run ended, and F's gradient on its support. `step` is usually `proximal_step`."""
    derivatives = Derivatives.at(problem, point, settings)
    idle, least_excess = 0, derivatives.excess
    # One round more than max_iter confirms convergence; `observe` ends the run if it does not.
    for _ in range(settings.max_iter + 1):
        trial = step(problem, point, derivatives, settings)  # Proximal descent.
        kept_support = trial.has_support_of(point)
        if kept_support and derivatives.excess <= 1:
            return point, Status.CONVERGED, derivatives.residual
        if settings.method == "psnp" or (settings.method == "pcsnp" and kept_support):
            try:
                trial = newton_step(problem, trial, settings, kept_support)  # Semismooth Newton pursuit.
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


@dataclass(slots=True)
class Derivatives:
    """The derivatives at a point, and how far it is from stationary."""

    gradient: Floats  # of the loss, in every variable
    curvature: Floats  # of the loss and the ridge, on the support
    residual: Floats  # the gradient of F on the support
    excess: float  # the residual over its tolerance: at most 1 when converged

    @classmethod
    def at(cls, problem: Problem, point: Point, settings: Settings) -> "Derivatives":
        own = problem.penalty.variables(point.support)
        on_support, curvature = problem.function_on(point.support).derivatives(point.fit)
        gradient = on_support if len(point.support) == problem.n_groups else problem.function.gradient(point.fit)
        residual, curvature = problem.residual(point, on_support), np.abs(curvature + problem.penalty.ridge[own])
        bounds = settings.bounds(curvature, max(problem.scale, abs(point.objective)))
        return cls(gradient, curvature, residual, float((np.abs(residual) / bounds).max(initial=0)))


def proximal_step(
    problem: Problem, point: Point, derivatives: Derivatives, settings: Settings, tau: float | None = None
) -> Point:
    """Return the proximal point at the longest step from tau down that lowers F enough, or else `point` itself."""
    penalty, tau = problem.penalty, tau or settings.tau or _initial_step_size(problem, point, derivatives)
    groups = penalty.shortlist(point.support, derivatives.gradient, tau)
    if problem.function.traits.is_convex and len(groups) > len(point.support):
        among = point.renumbered(np.searchsorted(groups, point.support))
        tau = _first_viable(
            penalty.restrict(groups), among, derivatives.gradient[penalty.variables(groups)], tau, settings
        )
        groups = penalty.shortlist(point.support, derivatives.gradient, tau)
    local = point.renumbered(np.searchsorted(groups, point.support))
    subproblem, gradient = problem.restrict(groups), derivatives.gradient[penalty.variables(groups)]
    x, metric = subproblem.dense(local), penalty.metric(groups)
    for alpha in settings.step_lengths(tau, 1e-30):
        support, values = subproblem.penalty.prox(x - alpha * (gradient + subproblem.penalty.ridge * x) / metric, alpha)
        if derivatives.excess <= 1 and np.array_equal(support, local.support):
            break
        move = -x
        move[subproblem.penalty.variables(support)] += values
        if not move.any():
            break
        sigma = ARMIJO_C / alpha if settings.sigma is None else settings.sigma
        trial = subproblem.evaluate(support, values, local)
        if is_acceptable(subproblem, local, trial, sigma * float(metric * move @ move) / 4):
            return trial.renumbered(groups[trial.support])
    return point


def _first_viable(penalty: Penalty, point: Point, gradient: Floats, tau: float, settings: Settings) -> float:
    """Skip, without touching the matrix, the steps that fail even if the loss is only its tangent."""
    x, metric = np.zeros(len(gradient)), penalty.metric(np.arange(len(penalty.weights)))
    x[penalty.variables(point.support)] = point.values
    for alpha in settings.step_lengths(tau, 1e-6):
        support, values = penalty.prox(x - alpha * (gradient + penalty.ridge * x) / metric, alpha)
        tangent = max(point.fit.value + float(gradient[penalty.variables(support)] @ values - gradient @ x), 0.0)
        least = tangent + penalty.ridge_value(support, values) + penalty.terms(support, values).sum()
        if least <= point.objective * (1 + 1e-9):
            break
    return alpha


def _initial_step_size(problem: Problem, point: Point, derivatives: Derivatives) -> float:
    """Return the first step to try: one over the mean curvature on the support, or at 0 that of the steepest group."""
    penalty, groups, curvature = problem.penalty, point.support, derivatives.curvature
    if not len(groups):
        steepness = np.abs(penalty.scaled_gradient(derivatives.gradient))
        groups = np.argmax(np.where(penalty.weights < np.inf, steepness, -np.inf), keepdims=True)
        curvature = problem.function_on(groups).derivatives(point.fit)[1] + penalty.ridge[penalty.variables(groups)]
    mean = float(np.abs(curvature / penalty.metric(groups)).mean())
    return 1 / mean if mean > 1e-300 else 1.0


def null_step(problem: Problem, point: Point, derivatives: Derivatives, settings: Settings) -> Point:
    """Take the proximal step of length 0. With it, `psnp` is Newton's method on a support that has been chosen."""
    return point


def newton_step(problem: Problem, point: Point, settings: Settings, kept_support: bool) -> Point:
    """Return a point with a lower F and no new groups, or `point`."""
    if not len(point.support):
        return point
    penalty, support = problem.penalty, point.support
    _, own, inside = problem.enclose(point)
    size = len(point.values)
    core = core_at(own, inside, settings)
    direction: Floats = core.newton_direction(kept_support, size**2 * (own.function.n_rows + size / 3) <= EXACT_WORK)
    predicted = float(problem.residual(point, core.point.support_gradient()) @ direction)
    if not 0 < predicted < math.inf:
        return point

    # F has a cusp where these groups pass through 0, so they stop there.
    stops = (point.terms > 0) & (penalty.q > 0)
    outward = penalty.metric(support) * point.values
    for beta in settings.step_lengths(1.0, 1e-12):
        values = penalty.clip(support, point.values - beta * direction)
        values[penalty.spread(support, stops & (penalty.total(support, outward * values) <= 0))] = 0
        trial = problem.make_point(support, values, own.function.evaluate(values, point.fit))
        if settings.sigma is None:
            required = ARMIJO_C * beta * predicted
        else:
            required = settings.sigma / 2 * beta**2 * float(direction @ direction)
        if is_acceptable(problem, point, trial, required):
            return trial
        if beta * predicted < problem.rounding(point) and beta < 0.1:
            break
    return point


def is_acceptable(problem: Problem, point: Point, trial: Point, required: float) -> bool:
    """Say whether F fell by `required`. Once its change sinks into rounding, the gradient judges."""
    decrease, rounding = point.objective - trial.objective, problem.rounding(point)
    if abs(decrease) > rounding or required > rounding or not trial.has_support_of(point):
        return decrease >= required and decrease > 0
    on_support = problem.function_on(point.support)
    gradient, curvature = on_support.derivatives(point.fit)
    weight = 1 / np.maximum(np.abs(curvature + problem.penalty.ridge[problem.penalty.variables(point.support)]), 1e-300)
    before = problem.residual(point, gradient)
    after = problem.residual(trial, on_support.gradient(trial.fit))
    return bool(after * weight @ after < before * weight @ before)
