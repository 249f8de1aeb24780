"""The paper's proximal step: one step length for all units, found by backtracking."""

from dataclasses import dataclass

import numpy as np

from .._loss.penalty import Penalty
from .._utils.types import Floats
from .line_search import SUFFICIENT_SHARE, is_acceptable
from .problem import Point, Problem
from .settings import Settings


@dataclass(slots=True)
class Derivatives:
    """Derivatives at a point."""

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


def proximal_step(problem: Problem, point: Point, slopes: Derivatives, settings: Settings) -> Point:
    """A point with a lower F, or `point` itself."""
    penalty, tau = problem.penalty, settings.tau or _natural_length(problem, point, slopes)
    units = penalty.shortlist(point.support, slopes.gradient, tau)
    if problem.function.traits.is_convex and len(units) > len(point.support):
        among = point.renumbered(np.searchsorted(units, point.support))
        tau = _first_viable(penalty.restrict(units), among, slopes.gradient[penalty.variables(units)], tau, settings)
        units = penalty.shortlist(point.support, slopes.gradient, tau)
    local = point.renumbered(np.searchsorted(units, point.support))
    near, gradient = problem.restrict(units), slopes.gradient[penalty.variables(units)]
    x, metric = near.dense(local), penalty.metric(units)
    for alpha in settings.step_lengths(tau, 1e-30):
        support, values = near.penalty.prox(x - alpha * (gradient + near.penalty.ridge * x) / metric, alpha)
        if slopes.excess <= 1 and np.array_equal(support, local.support):
            break
        move = -x
        move[near.penalty.variables(support)] += values
        if not move.any():
            break
        sigma = SUFFICIENT_SHARE / alpha if settings.sigma is None else settings.sigma
        trial = near.evaluate(support, values, local)
        if is_acceptable(near, local, trial, sigma * float(metric * move @ move) / 4):
            return trial.renumbered(units[trial.support])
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


def _natural_length(problem: Problem, point: Point, slopes: Derivatives) -> float:
    """One over the mean curvature on the support, or at 0 that of the steepest unit."""
    penalty, units, curvature = problem.penalty, point.support, slopes.curvature
    if not len(units):
        pulls = np.abs(penalty.scaled_gradient(slopes.gradient))
        units = np.argmax(np.where(penalty.weights < np.inf, pulls, -np.inf), keepdims=True)
        curvature = problem.function_on(units).derivatives(point.fit)[1] + penalty.ridge[penalty.variables(units)]
    mean = float(np.abs(curvature / penalty.metric(units)).mean())
    return 1 / mean if mean > 1e-300 else 1.0


def holding_step(problem: Problem, point: Point, slopes: Derivatives, settings: Settings) -> Point:
    """The proximal step as its length goes to 0, for a support that has been chosen."""
    return point
