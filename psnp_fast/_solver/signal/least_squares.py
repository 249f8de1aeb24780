"""Least squares by conjugate gradients, where the rows determine the signal, so that its residual shows the noise."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from ..._utils.threads.deadline import seconds_left
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import Floats, Mask
from .reweighting import EXACT
from .sensing import SensingMatrix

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


class LeastSquaresSolver:
    """Least squares in the *open* variables: those of the allowed groups on which some row depends."""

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
        """Whether it recovers a random signal. Many rows may still be few in rank, if they repeat or are 0."""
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
