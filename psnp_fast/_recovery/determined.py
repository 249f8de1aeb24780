"""Least squares, where the rows are at least as many as the unknowns."""

import math
from typing import NamedTuple

import numpy as np

from .._threads.deadline import seconds_left
from .._threads.jobs import checkpoint
from .._types import Floats, Mask
from .device import Device

MOST_STEPS = 3000
# A solution is mostly amplified noise if its columns, taken one by one, are this many times as long as the data.
AMPLIFIED = 3.0
# Where rows are to spare, the steps end once so many of them gain under this share of what those rows leave.
LOOK, SETTLED = 10, 1e-3
# On columns that are nearly orthogonal, each step leaves at most this share of the loss.
QUICK = 0.5
# The squared gradient, as a share of the first, at which nothing but rounding is left.
EXACT = 1e-29
# The median of |r| for a standard normal r.
NORMAL_MEDIAN = 0.6745


class Solved(NamedTuple):
    x: Floats
    loss: float


def least_squares(
    device: Device, squares: Floats, is_open: Mask, spare_share: float, is_patient: bool
) -> Solved | None:
    """By conjugate gradients. None if that amplifies the noise or, unless it `is_patient`, is not quick.

    `squares` and `is_open` have an entry for each variable.
    """
    at_zero, gradient = device.damped(device.zero.value, device.function.gradient(device.zero))
    x, losses = np.zeros(len(gradient)), [at_zero]
    direction = -gradient * is_open / squares
    first = size = -float(gradient @ direction)
    for _ in range(min(MOST_STEPS, 5 * len(x) + 20)):
        bent = device.bend(direction)
        if size <= EXACT * first or not direction @ bent > 0:
            break
        length = size / float(direction @ bent)
        x, gradient = x + length * direction, gradient + length * bent
        losses.append(losses[-1] - length * size / 2)
        is_slow = losses[-1] > max(QUICK * losses[-2], 1e-12 * at_zero)
        if (is_slow and not is_patient) or squares @ x**2 > 2 * AMPLIFIED**2 * at_zero or seconds_left() < 0:
            return None
        is_level = len(losses) > LOOK and losses[-1 - LOOK] - losses[-1] < SETTLED * spare_share * losses[-1]
        if is_level and losses[-1] > 1e-12 * at_zero:
            break
        downhill = -gradient * is_open / squares
        before, size = size, -float(gradient @ downhill)
        direction = downhill + size / before * direction
        checkpoint()
    fit = device.problem.evaluate_dense(x).fit
    return Solved(x, max(device.damped(fit.value, device.function.gradient(fit))[0], 0.0))


def noise_among(values: Floats) -> float:
    """The standard deviation of the small ones, if some others stand out from them. Otherwise 0: all may be signal."""
    sizes = np.abs(values)
    noise = float(np.median(sizes)) / NORMAL_MEDIAN
    return noise if sizes.max() > (math.sqrt(2 * math.log(len(sizes))) + 1) * noise else 0.0
