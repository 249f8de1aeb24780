"""What is measured before a run: the columns' lengths, the dominant directions and, by least squares, the noise.

A large mean in the sensing matrix is such a direction. It makes all columns look alike, so that no threshold can tell
them apart. Damping weighs that one combination of the rows less, which leaves an exact solution exact.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import polygamma

from ..._loss.base import Fit
from ..._loss.rowwise import RowSum
from ..._utils.threads.deadline import seconds_left
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import Floats, Mask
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
# A residual that is this share of the data is rounding.
EXACT = 1e-11
# The most steps of conjugate gradients.
MOST_STEPS = 3000
# A solution is mostly amplified noise if its columns, taken one by one, are this many times as long as the data.
AMPLIFIED = 3.0
# Where rows are to spare, the steps end once so many of them gain under this share of what those rows leave.
STALL_STEPS, STALL_GAIN = 10, 1e-3
# On columns that are nearly orthogonal, each step leaves at most this share of the loss.
QUICK = 0.5
# The squared gradient, as a share of the first, at which nothing but rounding is left.
ROUNDING = 1e-26
# The share of the square of a random signal that least squares may miss.
MISSED = 0.02
# The median of |r| for a standard normal r.
NORMAL_MEDIAN = 0.6745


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
        drops = np.flatnonzero((strengths[:-1] > DOMINANCE * strengths[1:]) & (strengths[1:] > 1e-13 * strengths[:1]))
        if not len(drops):
            return []
        count = drops[-1] + 1
        return [direction._replace(kept=strengths[count] / direction.strength) for direction in found[:count]]

    def _strongest(self, earlier: list[DominantDirection], n_steps: int) -> DominantDirection:
        """Return the dominant direction by the power method, once the earlier ones are taken out."""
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
        """Return the mean squared length of each group's columns. An operator's are taken to be all alike."""
        squares = self.plain_squares
        if self.function.has_cheap_columns:
            for direction in self.directions:
                squares = np.maximum(squares - (1 - direction.kept) * direction.image**2, 1e-14 * squares)
        elif self.directions:
            squares = np.full(len(squares), self._probed(FIRST_PROBES).mean())
        return self._by_group(squares)

    @cached_property
    def own_squares(self) -> Floats | None:
        """Return each group's squared length, measured even for an operator, or None if all are much alike."""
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
        """Return the best that is known of each group's squared length."""
        return self.approximate_squares if self.own_squares is None else self.own_squares

    def _probed(self, count: int) -> Floats:
        """Estimate each column's square from its products with random rows."""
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
        """Return the mean of the squares in each group. A zero becomes the mean of all, since steps divide by these."""
        penalty, groups = self.problem.penalty, np.arange(self.problem.n_groups)
        squares = penalty.total(groups, squares.repeat(self.function.rows.outputs)) / penalty.lengths(groups)
        return np.where(squares > 1e-28 * squares.max(), squares, squares.mean() or 1.0)


def _variance_of_logs(squares: Floats) -> float:
    return float(np.log(squares[squares > 0]).var()) if squares.any() else 0.0


class LeastSquaresSolver:
    """Conjugate gradients in the *open* variables: those of the allowed groups on which some row depends."""

    def __init__(self, sensing: SensingMatrix, is_allowed: Mask) -> None:
        self.sensing = sensing
        self.lengths = sensing.problem.penalty.lengths(np.arange(len(is_allowed)))
        is_measured = sensing.hessian.times(sensing.rng.standard_normal(self.lengths.sum())) != 0
        self.is_open = is_allowed.repeat(self.lengths) & is_measured
        rows = sensing.function.rows
        self.n_spare = sensing.n_rows - self.is_open.sum() - rows.has_intercept * rows.outputs

    @cached_property
    def squares(self) -> Floats:
        return self.sensing.squares.repeat(self.lengths)

    def solve(self, is_patient: bool) -> Floats | None:
        """Return the solution, unless it amplifies the noise, is not unique or, for the impatient, comes slowly."""
        spare_share = self.n_spare / self.sensing.n_rows
        at_zero, gradient = self.sensing.value_and_gradient(self.sensing.zero)
        x, losses = np.zeros(len(gradient)), [at_zero]
        for x, gain in self._steps(gradient):
            losses.append(losses[-1] - gain)
            is_rounding = losses[-1] <= 1e-12 * at_zero
            is_slow = losses[-1] > QUICK * losses[-2] and not is_rounding
            is_amplified = self.squares @ x**2 > 2 * AMPLIFIED**2 * at_zero
            if (is_slow and not is_patient) or is_amplified or seconds_left() < 0:
                return None
            recent_gain = losses[-1 - STALL_STEPS] - losses[-1] if len(losses) > STALL_STEPS else math.inf
            if recent_gain < STALL_GAIN * spare_share * losses[-1] and not is_rounding:
                break
        return x if self._finds_any_signal(MOST_STEPS if is_patient else 2 * len(losses)) else None

    def noise_in_residual(self, x: Floats, stated: float | None) -> float:
        """Return the noise that the residual shows. If that is 0, noise may have come before the measuring."""
        loss = max(self.sensing.value_and_gradient(self.sensing.problem.evaluate_dense(x).fit)[0], 0.0)
        if stated and loss <= EXACT**2 * self.sensing.zero.value:
            return self.noise_in_values(x, stated)
        return math.sqrt(2 * loss / self.n_spare)

    def noise_in_values(self, x: Floats, stated: float | None) -> float:
        """Return the standard deviation of the small values, or a stated noise that is not clearly more.

        It is right for orthogonal columns, and too high for others. With none stated it is 0 unless some values stand
        out from the rest, since all may be signal. Some outputs, or parts of complex numbers, may be free of noise.
        """
        width = self.sensing.function.width
        sizes = np.abs(x * np.sqrt(self.squares)).reshape(-1, width)[self.is_open.reshape(-1, width).any(axis=1)]
        noise = float(np.median(sizes, axis=0).max()) / NORMAL_MEDIAN
        most_noise = (1 + 4 / math.sqrt(len(sizes))) * noise  # The median of a few values is unsure.
        if stated is not None:
            return min(stated, most_noise)
        return noise if sizes.max() > (math.sqrt(2 * math.log(len(sizes))) + 1) * most_noise else 0.0

    def _finds_any_signal(self, most_steps: int) -> bool:
        """Say whether it recovers a random signal. Many rows may still be few in rank, if they repeat or are 0."""
        signal = self.is_open * self.sensing.rng.standard_normal(len(self.squares)) / np.sqrt(self.squares)
        for x, _ in islice(self._steps(-self.sensing.damped_hessian_times(signal)), most_steps):
            if self.squares @ (x - signal) ** 2 <= MISSED * self.squares @ signal**2:
                return True
            if seconds_left() < 0:
                break
        return False

    def _steps(self, gradient: Floats) -> Iterator[tuple[Floats, float]]:
        """Yield each iterate and what its step gained, from 0, where the loss has this gradient."""
        x, direction = np.zeros(len(gradient)), -gradient * self.is_open / self.squares
        first = size = -float(gradient @ direction)
        for _ in range(min(MOST_STEPS, 5 * len(x) + 20)):
            product = self.sensing.damped_hessian_times(direction)
            if size <= ROUNDING * first or not direction @ product > 0:
                return
            length = size / float(direction @ product)
            x, gradient = x + length * direction, gradient + length * product
            yield x, length * size / 2
            downhill = -gradient * self.is_open / self.squares
            before, size = size, -float(gradient @ downhill)
            direction = downhill + size / before * direction
            checkpoint()
