"""The default rule's score of a support: its deviance, plus a price for each unit. Lower is better.

The *deviance* is twice the loss in units of the noise, so that a useless variable lowers it by a chi-square with one
degree of freedom. With N rows and k of n units, each unit's price is log N + 2 log C(n, k) / k: the Bayesian
information criterion, with all sizes equally likely beforehand. A unit of several variables pays what a chi-square
with that many degrees of freedom is equally unlikely to exceed (Laurent and Massart's bound).

A sum of squares with unknown noise has the deviance of Zellner's g-prior, (N - 1) log((1 + g r) / (1 + g)), where r is
the share of the null model's loss that is left, and log(1 + g) stands for log N. g is N, or more if the fit is so close
that the data ask for more; a fixed g would hide small terms in data without noise.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._iteration.problem import Point, Problem
from .._loss.row_sum import RowSum
from .._loss.rowwise import Kind
from .._types import Floats, Indices

# Fits that leave less than this share of the null model's loss are equally exact.
EXACT = 1e-13


@dataclass(frozen=True)
class Evidence:
    """What the rows are worth."""

    kind: Kind | None  # None for a function that the user gave
    weight: Any  # as it enters the loss
    total_weight: float
    n_samples: float
    noise: float | None = None  # the standard deviation of a residual, if known
    n_distinct: float = math.inf  # rows that do not repeat another


@dataclass(frozen=True)
class Criterion:
    problem: Problem
    evidence: Evidence
    prices: Floats  # each unit's relative price: 0 if forced, inf if barred
    n_candidates: int
    null_loss: float
    n_forced: int
    unit_loss: float | None  # the loss that makes a deviance of 2; None for the g-prior
    outputs: float  # how many independent targets the outputs are worth

    @classmethod
    def of(cls, problem: Problem, null: Point, evidence: Evidence, weights: Floats) -> "Criterion":
        is_even = weights.strides == (0,)
        open_weights = weights[:1] if is_even else weights
        open_weights = open_weights[(open_weights > 0) & (open_weights < np.inf)]
        middle = float(np.median(open_weights)) if len(open_weights) else 1.0
        prices = np.broadcast_to(weights[0] / middle, len(weights)) if is_even else weights / middle
        kind, per_row = evidence.kind, evidence.total_weight / evidence.n_samples
        if evidence.noise is not None:
            unit_loss: float | None = evidence.noise**2 * per_row / (2 if kind == Kind.QUARTIC else 1)
        elif kind == Kind.HINGE:
            # The hinge is no likelihood. Over the null loss, a useless feature gains a chi-square, as if it were.
            unit_loss = 2 * null.smooth / evidence.n_samples
        else:
            unit_loss = None if kind in (Kind.SQUARED, Kind.QUARTIC) else per_row
        outputs = problem.function.rows.outputs if isinstance(problem.function, RowSum) else 1
        count = len(open_weights) * (len(weights) if is_even else 1)
        outputs -= kind == Kind.MULTINOMIAL
        return cls(problem, evidence, prices, count, null.smooth, len(null.support), unit_loss, outputs).near(null)

    def near(self, point: Point) -> "Criterion":
        """With the noise as this model's residuals show it, where the loss does not fix it."""
        function, evidence = self.problem.function, self.evidence
        if evidence.noise is not None or not isinstance(function, RowSum):
            return self
        has_targets = evidence.kind == Kind.SQUARED and function.rows.outputs > 1
        if not has_targets and evidence.kind not in (Kind.POISSON, Kind.HUBER):
            return self
        slope, curvature = function.row_derivatives(self.problem.complete(point).fit)
        scaled = slope / np.sqrt(np.maximum(evidence.weight, 1e-300))[:, None]
        if evidence.kind == Kind.HUBER:
            curvature = curvature * (curvature >= (1 - 1e-12) * evidence.weight[:, None])
        spread, bend = function.matrix.computed(scaled.T @ scaled, curvature.sum())
        if has_targets:
            # Targets whose noise is shared, or of unequal size, count for fewer.
            return replace(self, outputs=float(np.trace(spread) / (np.linalg.eigvalsh(spread)[-1] or 1.0)) or 1.0)
        spare = max(evidence.n_samples - 1 - self._freedom(point.support).sum(), 1)
        dispersion = float(spread[0, 0]) / max(float(bend), 1e-300) * evidence.n_samples / spare
        # Counts may vary more than Poisson's law says, but are not trusted to vary less.
        dispersion = max(dispersion, 1.0 if evidence.kind == Kind.POISSON else EXACT * self.null_loss)
        return replace(self, unit_loss=dispersion * evidence.total_weight / evidence.n_samples)

    def _freedom(self, units: Indices) -> Floats:
        function = self.problem.function
        outputs = function.rows.outputs if isinstance(function, RowSum) else 1
        return self.problem.penalty.lengths(units).astype(np.float64) * (self.outputs / outputs)

    def _terms(self, support: Indices, loss: float) -> tuple[float, float, float, float]:
        """The deviance; its derivative in the loss; what stands for log N; and how much a useless variable gains."""
        n_samples = max(self.evidence.n_samples, 3.0)
        if self.unit_loss is not None:
            return 2 * loss / self.unit_loss, 2 / self.unit_loss, math.log(n_samples), 1.0
        count, used = (n_samples - 1) * self.outputs, float(self._freedom(support).sum())
        left, spare = min(max(loss / (self.null_loss or 1.0), EXACT), 1.0), max(count - used, 1.0)
        g = max(n_samples, (1 - left) / (used + 1) / (left / spare) - 1)
        slope = count * g / (1 + g * left) / (self.null_loss or 1.0)
        return count * math.log((1 + g * left) / (1 + g)), slope, math.log1p(g), count / spare

    def _unit_prices(self, units: Indices, price: float, inflation: float) -> Floats:
        extra = np.maximum(self._freedom(units) - 1, 0)
        return self.prices[units] * (price + inflation * (extra + np.sqrt(2 * extra * price)))

    def choices(self, size: int) -> float:
        """log C(n, k). Past half of the units it stays level, so that no unit becomes free."""
        n, k = self.n_candidates, min(max(size - self.n_forced, 0), self.n_candidates // 2)
        return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)

    def parts(self, point: Point) -> tuple[float, float]:
        """The deviance and the price of a refitted point."""
        deviance, _, log_rows, inflation = self._terms(point.support, point.smooth)
        price = log_rows + 2 * self.choices(len(point.support)) / max(len(point.support) - self.n_forced, 1)
        return deviance, float(self._unit_prices(point.support, price, inflation).sum())

    def score(self, point: Point) -> float:
        return math.inf if self.is_crowded(point.support) else sum(self.parts(point))

    def is_crowded(self, support: Indices) -> bool:
        """Whether squares would fit anything with so many variables, so that what is left says nothing of the noise."""
        rows = min(self.evidence.n_samples, self.evidence.n_distinct)
        if self.unit_loss is not None or len(support) <= self.n_forced + 1:
            return False
        is_tall = len(self.problem.penalty.ridge) / self.problem.function.width < rows - 1
        return not is_tall and float(self._freedom(support).sum()) > self.outputs * math.ceil(rows / 2)

    def as_weights(self, point: Point, units: Indices | None) -> tuple[float, Floats]:
        """The lam, and the weights of some units, of the L0 penalty that prices one more or less as the score does."""
        size = len(point.support)
        _, slope, log_rows, inflation = self._terms(point.support, point.smooth)
        steps = (max(size - 1, self.n_forced), size + 1)
        price = log_rows + 2 * (self.choices(steps[1]) - self.choices(steps[0])) / (steps[1] - steps[0])
        if self.problem.penalty.first is None:
            return price / slope, self.prices if units is None else self.prices[units]
        units = np.arange(self.problem.n_units) if units is None else units
        return price / slope, self._unit_prices(units, price, inflation) / price
