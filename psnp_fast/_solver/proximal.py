"""Proximal descent in the paper's Algorithms 2 and 3: a proximal gradient step, with Armijo's line search for alpha."""

from dataclasses import dataclass

import numpy as np

from .._loss.penalty import Penalty
from .._utils.types import Floats
from .line_search import SUFFICIENT_SHARE, is_acceptable
from .problem import Point, Problem
from .settings import Settings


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


def proximal_step(problem: Problem, point: Point, derivatives: Derivatives, settings: Settings) -> Point:
    """The proximal point at the longest step that lowers F enough, or else `point` itself."""
    penalty, tau = problem.penalty, settings.tau or _natural_length(problem, point, derivatives)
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
        sigma = SUFFICIENT_SHARE / alpha if settings.sigma is None else settings.sigma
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


def _natural_length(problem: Problem, point: Point, derivatives: Derivatives) -> float:
    """The first step to try: one over the mean curvature on the support, or at 0 that of the steepest group."""
    penalty, groups, curvature = problem.penalty, point.support, derivatives.curvature
    if not len(groups):
        steepness = np.abs(penalty.scaled_gradient(derivatives.gradient))
        groups = np.argmax(np.where(penalty.weights < np.inf, steepness, -np.inf), keepdims=True)
        curvature = problem.function_on(groups).derivatives(point.fit)[1] + penalty.ridge[penalty.variables(groups)]
    mean = float(np.abs(curvature / penalty.metric(groups)).mean())
    return 1 / mean if mean > 1e-300 else 1.0


def null_step(problem: Problem, point: Point, derivatives: Derivatives, settings: Settings) -> Point:
    """The proximal step of length 0. With it, `psnp` is Newton's method on a support that has been chosen."""
    return point
