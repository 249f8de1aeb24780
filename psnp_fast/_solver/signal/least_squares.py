"""Least squares, where the rows are at least as many as the unknowns."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._utils.threads.deadline import seconds_left
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import Floats, Mask
from .sensing import Device

MOST_STEPS = 3000
# A solution is mostly amplified noise if its columns, taken one by one, are this many times as long as the data.
AMPLIFIED = 3.0
# Where rows are to spare, the steps end once so many of them gain under this share of what those rows leave.
LEVEL_STEPS, LEVEL_GAIN = 10, 1e-3
# On columns that are nearly orthogonal, each step leaves at most this share of the loss.
QUICK = 0.5
# The squared gradient, as a share of the first, at which nothing but rounding is left.
ROUNDING = 1e-26
# The share of the square of a random signal that least squares may miss.
MISSED = 0.02
# The median of |r| for a standard normal r.
NORMAL_MEDIAN = 0.6745


class Solved(NamedTuple):
    x: Floats
    loss: float


class LeastSquaresSolver:
    """By conjugate gradients. `squares` and `is_open` have an entry for each variable."""

    def __init__(self, device: Device, squares: Floats, is_open: Mask) -> None:
        self.device, self.squares, self.is_open = device, squares, is_open

    def solve(self, spare_share: float, is_patient: bool) -> Solved | None:
        """None if that amplifies the noise, has many solutions or, unless it `is_patient`, is not quick."""
        device = self.device
        at_zero, gradient = device.damped(device.zero.value, device.function.gradient(device.zero))
        x, losses = np.zeros(len(gradient)), [at_zero]
        for x, gain in self._steps(gradient):
            losses.append(losses[-1] - gain)
            is_rounding = losses[-1] <= 1e-12 * at_zero
            is_slow = losses[-1] > QUICK * losses[-2] and not is_rounding
            is_amplified = self.squares @ x**2 > 2 * AMPLIFIED**2 * at_zero
            if (is_slow and not is_patient) or is_amplified or seconds_left() < 0:
                return None
            recent_gain = losses[-1 - LEVEL_STEPS] - losses[-1] if len(losses) > LEVEL_STEPS else math.inf
            if recent_gain < LEVEL_GAIN * spare_share * losses[-1] and not is_rounding:
                break
        if not self._finds_any_signal(MOST_STEPS if is_patient else 2 * len(losses)):
            return None
        fit = device.problem.evaluate_dense(x).fit
        return Solved(x, max(device.damped(fit.value, device.function.gradient(fit))[0], 0.0))

    def _finds_any_signal(self, most_steps: int) -> bool:
        """Whether it finds a random one. Many rows may still be few in rank, if they repeat or are 0."""
        signal = self.is_open * self.device.rng.standard_normal(len(self.squares)) / np.sqrt(self.squares)
        for x, _ in islice(self._steps(-self.device.bend(signal)), most_steps):
            if self.squares @ (x - signal) ** 2 <= MISSED * self.squares @ signal**2:
                return True
            if seconds_left() < 0:
                break
        return False

    def _steps(self, gradient: Floats) -> Iterator[tuple[Floats, float]]:
        """From 0, where the loss has this gradient: each point, and what the step to it gained."""
        x, direction = np.zeros(len(gradient)), -gradient * self.is_open / self.squares
        first = size = -float(gradient @ direction)
        for _ in range(min(MOST_STEPS, 5 * len(x) + 20)):
            bent = self.device.bend(direction)
            if size <= ROUNDING * first or not direction @ bent > 0:
                return
            length = size / float(direction @ bent)
            x, gradient = x + length * direction, gradient + length * bent
            yield x, length * size / 2
            downhill = -gradient * self.is_open / self.squares
            before, size = size, -float(gradient @ downhill)
            direction = downhill + size / before * direction
            checkpoint()


def noise_among(values: Floats, stated: float | None) -> float:
    """The standard deviation of the small ones, or a stated noise that is not clearly more.

    Without one it is 0 unless some values stand out from the rest, since all may be signal. The values have a column
    for each output, and for each part of a complex number. Some of those may be free of noise.
    """
    sizes = np.abs(values)
    noise = float(np.median(sizes, axis=0).max()) / NORMAL_MEDIAN
    most_noise = (1 + 4 / math.sqrt(len(sizes))) * noise  # The median of a few values is unsure.
    if stated is not None:
        return min(stated, most_noise)
    return noise if sizes.max() > (math.sqrt(2 * math.log(len(sizes))) + 1) * most_noise else 0.0
