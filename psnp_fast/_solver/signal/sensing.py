"""The sensing matrix, with its columns' lengths, and with any directions damped that dwarf all others.

A large mean in the matrix is such a direction. It makes all columns look alike, so that no threshold can tell them
apart. Damping weighs that one combination of the rows less, which leaves an exact solution exact.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import polygamma

from ..._loss.base import Fit
from ..._loss.row_sum import RowSum
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import Floats
from ..problem import Problem

# An unusual one, since a matrix that was drawn with the same seed would have the random vectors as its rows.
SEED = 738_214_905
# Directions are looked for only if the strongest has this share of the sum of all squares.
LEAST_SHARE = 0.03
# Up to so many are damped, if each is this many times as strong as the next.
MOST_DIRECTIONS, DOMINANCE = 4, 4.0
FIRST_POWER_STEPS, POWER_STEPS = 2, 6
# The products that show whether an operator's columns differ in length, and those that then measure them.
FIRST_PROBES, PROBES = 6, 32
# Columns differ in length if the logarithms of their squares have this variance.
UNLIKE = 0.2


class DominantDirection(NamedTuple):
    """A dominant direction v of the Hessian H, scaled so that v'Hv is 1."""

    v: Floats
    image: Floats  # H v
    kept: float = 0.0  # the share of its square that damping leaves

    @property
    def strength(self) -> float:
        return float(self.image @ self.image)


class SensingMatrix:
    def __init__(self, problem: Problem) -> None:
        function = problem.function
        assert isinstance(function, RowSum)
        self.problem, self.function, rows = problem, function, function.rows
        self.n_rows = float((rows.weight > 0).sum()) * rows.outputs
        self.zero = problem.zero().fit
        self.hessian = function.hessian(self.zero)
        self.rng = np.random.default_rng(SEED)
        self.plain_squares = function.matrix.approximate_squares(rows.weight, rows.has_intercept)
        self.directions = self._dominant_directions()

    def value_and_gradient(self, fit: Fit) -> tuple[float, Floats]:
        """Return the damped loss and its gradient."""
        return self._damped(fit.value, np.ascontiguousarray(self.function.gradient(fit)))

    def _damped(self, value: float, gradient: Floats) -> tuple[float, Floats]:
        by_column = gradient.reshape(len(self.plain_squares), -1)
        for direction in self.directions:
            along = direction.v @ by_column
            value -= (1 - direction.kept) * float(along @ along) / 2
            gradient = gradient - (1 - direction.kept) * np.outer(direction.image, along).ravel()
        return value, gradient

    def damped_hessian_times(self, move: Floats) -> Floats:
        return self._damped(0.0, self.hessian.times(move))[1]

    def _dominant_directions(self) -> list[DominantDirection]:
        found = [self._strongest([], FIRST_POWER_STEPS)]
        if not found[0].strength > LEAST_SHARE * self.plain_squares.sum():
            return []
        found = []
        for _ in range(min(MOST_DIRECTIONS + 1, len(self.plain_squares) // 4, int(self.n_rows) // 4)):
            found.append(self._strongest(found, POWER_STEPS))
        strengths = np.array([direction.strength for direction in found])
        # What is left of a matrix of low rank is only rounding.
        gaps = np.flatnonzero((strengths[:-1] > DOMINANCE * strengths[1:]) & (strengths[1:] > 1e-13 * strengths[:1]))
        if not len(gaps):
            return []
        count = gaps[-1] + 1
        return [direction._replace(kept=strengths[count] / direction.strength) for direction in found[:count]]

    def _strongest(self, earlier: list[DominantDirection], n_steps: int) -> DominantDirection:
        """The dominant direction by the power method, once the earlier ones are taken out."""
        outputs = self.function.rows.outputs
        image = self.rng.standard_normal(len(self.plain_squares))
        for _ in range(n_steps):
            v = image / (np.abs(image).max() or 1.0)
            for other in earlier:
                v = v - (other.image @ v) * other.v
            image = self.hessian.times(v.repeat(outputs))[::outputs]
            checkpoint()
        length = math.sqrt(abs(v @ image)) or 1.0
        return DominantDirection(v / length, image / length)

    @cached_property
    def approximate_squares(self) -> Floats:
        """For each group, the mean of its columns' squared lengths. An operator's are taken to be all alike."""
        squares = self.plain_squares
        if self.function.has_cheap_columns:
            for direction in self.directions:
                squares = np.maximum(squares - (1 - direction.kept) * direction.image**2, 1e-14 * squares)
        elif self.directions:
            squares = np.full(len(squares), self._probed(FIRST_PROBES).mean())
        return self._by_group(squares)

    @cached_property
    def own_squares(self) -> Floats | None:
        """Each group's squared length, measured even for an operator, or None if all are much alike."""
        if self.function.has_cheap_columns:
            squares = self.approximate_squares
            return squares if _variance_of_logs(squares) > UNLIKE else None
        squares = self._probed(FIRST_PROBES)
        if _variance_of_logs(squares) - polygamma(1, FIRST_PROBES / 2) <= UNLIKE:
            return None
        rest = PROBES - FIRST_PROBES
        return self._by_group((FIRST_PROBES * squares + rest * self._probed(rest)) / PROBES)

    @property
    def squares(self) -> Floats:
        """The best that is known of each group's squared length."""
        return self.approximate_squares if self.own_squares is None else self.own_squares

    def _probed(self, count: int) -> Floats:
        """An estimate of each column's square, from its products with random rows."""
        rows, squares = self.function.rows, np.zeros(len(self.plain_squares))
        for _ in range(count):
            probe = self.rng.standard_normal(len(rows.weight)) * np.sqrt(rows.weight)
            if rows.has_intercept:
                probe -= rows.weight * probe.sum() / rows.weight.sum()
            products = self.function.matrix.transpose_times(probe)
            for direction in self.directions:
                products = products - (1 - math.sqrt(direction.kept)) * (direction.v @ products) * direction.image
            squares += products**2 / count
            checkpoint()
        return squares

    def _by_group(self, squares: Floats) -> Floats:
        """The mean of the squares in each group. A zero becomes the mean of all, since steps divide by these."""
        penalty, groups = self.problem.penalty, np.arange(self.problem.n_groups)
        squares = penalty.total(groups, squares.repeat(self.function.rows.outputs)) / penalty.lengths(groups)
        return np.where(squares > 1e-28 * squares.max(), squares, squares.mean() or 1.0)


def _variance_of_logs(squares: Floats) -> float:
    return float(np.log(squares[squares > 0]).var()) if squares.any() else 0.0
