"""The paper's proximal step: one step length for all columns, found by backtracking."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._penalty import Penalty
from .._types import Floats
from .armijo import SUFFICIENT_SHARE, is_acceptable
from .problem import Point, Problem
from .settings import Settings


@dataclass(slots=True)
class Slopes:
    """Derivatives at a point."""

    gradient: Floats  # of the loss, in every column
    curvature: Floats | None  # of the loss, in every column, if the step needs it
    residual: Floats  # the gradient of F on the support
    excess: float  # the residual over its tolerance: at most 1 when converged

    @classmethod
    def build(
        cls,
        problem: Problem,
        point: Point,
        settings: Settings,
        gradient: Floats,
        curvature: Floats | None,
        on_support: Floats,
    ) -> "Slopes":
        residual = problem.residual(point, gradient[point.support])
        total = on_support + problem.loss.ridge[point.support]
        bounds = settings.bounds(total, max(problem.scale, abs(point.objective)))
        return cls(gradient, curvature, residual, float((np.abs(residual) / bounds).max(initial=0)))


class ProximalStep(ABC):
    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def slopes(self, problem: Problem, point: Point) -> Slopes: ...

    @abstractmethod
    def take(self, problem: Problem, point: Point, slopes: Slopes) -> Point:
        """A point with a lower F, or `point` itself."""


class UniformStep(ProximalStep):
    def slopes(self, problem: Problem, point: Point) -> Slopes:
        gradient = problem.loss._gradient(point.fit)
        on_support = np.zeros(len(point.support))
        if self.settings.tol is None:
            on_support = problem.loss._restrict(point.support)._derivatives(point.fit)[1]
        return Slopes.build(problem, point, self.settings, gradient, None, on_support)

    def take(self, problem: Problem, point: Point, slopes: Slopes) -> Point:
        tau = self.settings.tau or self._natural_length(problem, point, slopes.gradient)
        # The shortlist of a longer step holds the columns that the next iterations are likely to need.
        likely = problem.penalty.shortlist(point.support, slopes.gradient, 2 * tau)
        penalty, gradient = problem.penalty.restrict(likely), slopes.gradient[likely]
        among = point.renumbered(np.searchsorted(likely, point.support))
        if problem.loss._is_convex:
            tau = self._first_viable(penalty, problem.loss.ridge[likely], among, gradient, tau)
        columns = likely[penalty.shortlist(among.support, gradient, tau)]
        problem.loss._expect(columns, lambda: likely[penalty.shortlist(among.support, gradient, 4 * tau)])
        local = point.renumbered(np.searchsorted(columns, point.support))
        trial = backtrack(
            problem.restrict(columns), local, slopes.gradient[columns], 1.0, tau, slopes.excess <= 1,
            self.settings,
        )  # fmt: skip
        return point if trial is local else trial.renumbered(columns[trial.support])

    def _first_viable(self, penalty: Penalty, ridge: Floats, point: Point, gradient: Floats, tau: float) -> float:
        """Skip, without touching the matrix, the steps that fail even if the loss is only its tangent."""
        x = point.dense(len(gradient))
        for alpha in self.settings.step_lengths(tau, 1e-6):
            support, values = penalty.prox(x - alpha * (gradient + ridge * x), alpha)
            tangent = max(point.fit.value + float(gradient[support] @ values - gradient @ x), 0.0)
            least = tangent + ridge[support] * values @ values / 2 + penalty.terms(support, values).sum()
            if least <= point.objective * (1 + 1e-9):
                break
        return alpha

    @staticmethod
    def _natural_length(problem: Problem, point: Point, gradient: Floats) -> float:
        """One over the mean curvature on the support, or at 0 that of the steepest column."""
        columns = point.support
        if not len(columns):
            pull = -gradient if problem.penalty.positive else np.abs(gradient)
            columns = np.argmax(np.where(problem.penalty.weights < np.inf, pull, -np.inf), keepdims=True)
        loss = problem.loss._restrict(columns)
        curvature = float(np.abs(loss._derivatives(point.fit)[1] + loss.ridge).mean())
        return 1 / curvature if curvature > 1e-300 else 1.0


def backtrack(
    problem: Problem,
    point: Point,
    loss_gradient: Floats,
    metric: float | Floats,
    first: float,
    is_stationary: bool,
    settings: Settings,
) -> Point:
    """Armijo's search over proximal steps of length alpha / metric, from alpha = first."""
    x = point.dense(problem.n_features)
    gradient = loss_gradient + problem.loss.ridge * x
    for alpha in settings.step_lengths(first, 1e-30):
        step = alpha / metric
        support, values = problem.penalty.prox(x - step * gradient, step)
        if is_stationary and np.array_equal(support, point.support):
            break
        move = -x
        move[support] += values
        if not move.any():
            break
        sigma = SUFFICIENT_SHARE / step if settings.sigma is None else settings.sigma
        trial = problem.evaluate(support, values, point)
        if is_acceptable(problem, point, trial, float(sigma * move @ move) / 4):
            return trial
    return point
