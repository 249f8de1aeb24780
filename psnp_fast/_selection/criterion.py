"""The extended BIC of a support (Chen and Chen, 2008): its deviance, plus a penalty for each group. Lower is better.

The *deviance* is twice the loss in units of the noise, so that a useless variable lowers it by a chi-square with one
degree of freedom. With N rows and k of n groups, each group's penalty is log N + 2 log C(n, k) / k: the Bayesian
information criterion, with all sizes equally likely beforehand. A group of several variables pays what a chi-square
with that many degrees of freedom is equally unlikely to exceed (Laurent and Massart's bound).

The family (see `Noise`) says what the noise is. Where that falls with the loss, as for a sum of squares, the
deviance is that of Zellner's g-prior, (N - 1) log((1 + g r) / (1 + g)), where r is the share of the null model's loss
that is left, and log(1 + g) stands for log N. g is N, or more if the fit is so close that the data ask for more; a
fixed g would hide small terms in data without noise.

All this takes the noise to be alike in all rows. A group that rests on a few rows, or on noisy ones, gains more by
chance, so `with_sandwich_weights` raises its penalty by a sandwich estimate (White, 1980) of how much more.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._loss.families.base import Noise, Residuals
from .._loss.rowwise import RowSum
from .._matrix.base import Block
from .._solver.problem import Point, Problem
from .._utils.types import Floats, Indices, PerRow, is_one_number, repeated

# Fits that leave less than this share of the null model's loss are equally exact.
EXACT = 1e-13


@dataclass(frozen=True)
class Evidence:
    """How much the rows can tell: their weights, their effective number and their kind of noise."""

    family: Noise
    weight: Any  # as it enters the loss
    n_samples: float  # the independent rows that they are worth
    cases_per_row: PerRow | float = 1.0  # the independent cases that each row stands for
    counts_repeats: bool = False  # If the user has said that repeats count, no dependence among the rows is news.
    total_weight: float = 1.0
    noise: float | None = None  # the standard deviation of a residual, if known
    n_distinct: float = math.inf  # rows that do not repeat another

    def discounted(self, design_effect: float) -> "Evidence":
        """Allow for rows of which so many are worth one independent row."""
        return replace(self, n_samples=self.n_samples / design_effect, cases_per_row=self.cases_per_row / design_effect)

    def dispersion_at(self, derivatives: Floats, curvatures: Floats, n_fitted: float) -> float:
        """Estimate the dispersion of the mean loss, from a fit with `n_fitted` coefficients for each output."""
        if not (self.family.is_estimated or self.family.follows_loss):
            return 1 / self.n_samples
        spare_share = max(self.n_samples - n_fitted - 1, 1) / self.n_samples
        return float((derivatives.T**2 / self.cases_per_row).sum() / max(curvatures.sum(), 1e-300)) / spare_share


@dataclass(frozen=True)
class Criterion:
    problem: Problem
    evidence: Evidence
    weights: Floats  # on each group's penalty: 0 if forced, inf if barred
    n_candidates: int
    null_loss: float
    dispersion: float | None  # the loss that makes a deviance of 2; None for the g-prior
    outputs: float  # how many independent targets the outputs are worth
    least_dispersion: float = 0.0

    @classmethod
    def of(cls, problem: Problem, null: Point, evidence: Evidence, weights: Floats) -> "Criterion":
        is_even = is_one_number(weights)
        open_weights = weights[:1] if is_even else weights
        open_weights = open_weights[(open_weights > 0) & (open_weights < np.inf)]
        middle = float(np.median(open_weights)) if len(open_weights) else 1.0
        relative = repeated(weights[0] / middle, len(weights)) if is_even else weights / middle
        family, per_row = evidence.family, evidence.total_weight / evidence.n_samples
        dispersion = None if family.follows_loss else per_row
        if evidence.noise is not None:
            dispersion = evidence.noise**2 * per_row * (family.square_factor or 1.0)
        outputs = problem.function.rows.outputs if isinstance(problem.function, RowSum) else 1
        count = len(open_weights) * (len(weights) if is_even else 1)
        independent = family.independent_outputs(outputs, None)
        criterion = cls(problem, evidence, relative, count, null.smooth, dispersion, independent)
        criterion = criterion.near(null)
        if not family.is_estimated or criterion.dispersion is None:
            return criterion
        assert isinstance(problem.function, RowSum)
        least = family.least_dispersion(problem.function, criterion.dispersion, evidence.cases_per_row)
        return replace(criterion, least_dispersion=least, dispersion=max(criterion.dispersion, least))

    def near(self, point: Point) -> "Criterion":
        """Return the criterion with the noise as this model's residuals show it, unless the loss fixes it."""
        function, evidence, family = self.problem.function, self.evidence, self.evidence.family
        if evidence.noise is not None or not isinstance(function, RowSum):
            return self
        if not (family.is_estimated or (family.follows_loss and function.rows.outputs > 1)):
            return self
        derivative, curvature = function.row_derivatives(self.problem.complete(point).fit)
        scaled = (derivative.T / np.sqrt(evidence.cases_per_row)).T
        spread, total_curvature = function.matrix.computed(scaled.T @ scaled, curvature.sum())
        residuals = Residuals(spread, float(total_curvature))
        found = replace(self, outputs=family.independent_outputs(function.rows.outputs, residuals))
        if not family.is_estimated or not residuals.dispersion:
            return found
        spare = max(evidence.n_samples - 1 - self._total_freedom(point.support), 1)
        return replace(found, dispersion=max(residuals.dispersion * evidence.n_samples / spare, self.least_dispersion))

    def with_sandwich_weights(self, point: Point, plain: "Criterion") -> "Criterion":
        """Multiply the weight that each of the point's groups has in `plain` by how much noisier its own rows are."""
        function, fit = self.problem.function_on(point.support), self.problem.complete(point).fit
        assert isinstance(function, RowSum) and isinstance(function.matrix, Block)
        matrix, weight, outputs = function.matrix, self.evidence.weight, function.rows.outputs
        derivatives, curvatures = function.row_derivatives(fit)
        shares, values = np.ones_like(weight) / self.evidence.cases_per_row, point.values.reshape(-1, outputs)
        gains, inflations = np.empty((2, *values.shape))
        for output in range(outputs):
            u, h, x = derivatives[:, output].copy(), curvatures[:, output].copy(), values[:, output].copy()
            total, squares = matrix.computed(h.sum(), (shares * u * u).sum())
            _, diagonal, means = matrix.column_sums(u, h, 3)
            means = means * function.rows.ignores_shifts / total
            diagonal = np.maximum(diagonal - total * means**2, 1e-300)
            # Leaving a row out overstates the noise of a lone row, and dropping the group that of a large effect.
            variances = matrix.score_variances(u, h, shares, means, x, diagonal).min(axis=0)
            inflations[:, output] = variances / diagonal / (self.dispersion or squares / total)
            gains[:, output] = diagonal * x * x
        total, groups = self.problem.penalty.total, point.support
        factors = total(groups, gains.ravel()) / total(groups, (gains / np.maximum(inflations, 1)).ravel())
        factors = np.minimum(np.nan_to_num(factors, nan=1.0, posinf=1e100), self._most_inflation(function))
        weights = np.array(self.weights)
        weights[groups] = plain.weights[groups] * factors
        return replace(self, weights=weights)

    def _most_inflation(self, function: RowSum) -> float:
        """Where the family knows each row's variance, only a heavy weight can make a row noisier than the rest.

        The sandwich estimate would overstate it for a rare group that separates its rows, which leaves no residuals.
        """
        if not self.evidence.family.knows_variance or self.dispersion is None:
            return math.inf
        (heaviest,) = function.matrix.computed((self.evidence.weight / self.evidence.cases_per_row).max())
        return max(float(heaviest) / self.dispersion, 1.0)

    def _freedom(self, groups: Indices) -> Floats:
        function = self.problem.function
        outputs = function.rows.outputs if isinstance(function, RowSum) else 1
        return self.problem.penalty.lengths(groups).astype(np.float64) * (self.outputs / outputs)

    def _total_freedom(self, support: Indices) -> float:
        if self.problem.penalty.first is None:
            return len(support) * self.outputs
        return float(self._freedom(support).sum())

    def _terms(self, support: Indices, loss: float) -> tuple[float, float, float, float]:
        """Return the deviance, its derivative in the loss, what stands for log N, and a useless variable's gain."""
        n_samples = max(self.evidence.n_samples, 3.0)
        if self.dispersion is not None:
            return 2 * loss / self.dispersion, 2 / self.dispersion, math.log(n_samples), 1.0
        count, used = (n_samples - 1) * self.outputs, self._total_freedom(support)
        left, spare = min(max(loss / (self.null_loss or 1.0), EXACT), 1.0), max(count - used, 1.0)
        g = max(n_samples, (1 - left) / (used + 1) / (left / spare) - 1)
        derivative = count * g / (1 + g * left) / (self.null_loss or 1.0)
        return count * math.log((1 + g * left) / (1 + g)), derivative, math.log1p(g), count / spare

    def _group_penalties(self, groups: Indices, penalty: float, inflation: float) -> Floats:
        if self.problem.penalty.first is None:
            return self.weights[groups] * penalty
        extra = np.maximum(self._freedom(groups) - 1, 0)
        return self.weights[groups] * (penalty + inflation * (extra + np.sqrt(2 * extra * penalty)))

    def n_chosen(self, support: Indices) -> int:
        """Count the groups that are not forced. A forced one leaves a support while a bound holds it at 0."""
        return int(np.count_nonzero(self.weights[support]))

    def log_choices(self, n_chosen: int) -> float:
        """Return log C(n, k). Past half of the groups it stays level, so that no group becomes free."""
        n, k = self.n_candidates, min(n_chosen, self.n_candidates // 2)
        return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)

    def parts(self, point: Point) -> tuple[float, float]:
        """Return the deviance and the penalty of a refitted point."""
        deviance, _, log_rows, inflation = self._terms(point.support, point.smooth)
        n_chosen = self.n_chosen(point.support)
        penalty = log_rows + 2 * self.log_choices(n_chosen) / max(n_chosen, 1)
        return deviance, float(self._group_penalties(point.support, penalty, inflation).sum())

    def score(self, point: Point) -> float:
        return math.inf if self.is_crowded(point.support) else sum(self.parts(point))

    def is_exact(self, point: Point) -> bool:
        return 0 <= point.smooth <= EXACT * self.null_loss

    def is_crowded(self, support: Indices) -> bool:
        """Say whether so many variables would fit anything, so that the residuals say nothing of the noise."""
        rows = min(self.evidence.n_samples, self.evidence.n_distinct)
        if self.dispersion is not None or self.n_chosen(support) <= 1:
            return False
        is_tall = len(self.problem.penalty.ridge) / self.problem.function.width < rows - 1
        return not is_tall and self._total_freedom(support) > self.outputs * math.ceil(rows / 2)

    def as_l0_penalty(self, point: Point, groups: Indices | None) -> tuple[float, Floats]:
        """Return the lam, and some groups' weights, under which one group more or less costs as in the score."""
        size = self.n_chosen(point.support)
        _, derivative, log_rows, inflation = self._terms(point.support, point.smooth)
        steps = (max(size - 1, 0), size + 1)
        penalty = log_rows + 2 * (self.log_choices(steps[1]) - self.log_choices(steps[0])) / (steps[1] - steps[0])
        if self.problem.penalty.first is None:
            return penalty / derivative, self.weights if groups is None else self.weights[groups]
        groups = np.arange(self.problem.n_groups) if groups is None else groups
        return penalty / derivative, self._group_penalties(groups, penalty, inflation) / penalty
