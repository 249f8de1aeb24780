"""A sum of losses of single predictions, with the intercept minimised out."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from .. import _checks, _threads
from .._kernels import losses as kernels
from .._types import Floats
from .base import Fit


class Kind(IntEnum):
    """The numbers of src/row_losses.pxd."""

    SQUARED = 0
    LOGISTIC = 1
    HINGE = 2
    QUARTIC = 3


@dataclass(slots=True)
class RowFit(Fit):
    product: Floats  # the predictions without the intercept
    losses: Floats
    slope: Floats
    curvature: Floats


@dataclass(frozen=True, slots=True)
class RowLoss:
    kind: Kind
    target: Floats
    weight: Floats
    has_intercept: bool

    def fit(self, product: Floats, near: Fit | None) -> RowFit:
        intercept = near.intercept if near is not None and math.isfinite(near.value) else 0.0
        rows = np.empty((3, len(product)))
        sums = np.empty((_threads.parts(4 * len(product)), 3))

        def totals(shift: float) -> tuple[float, float, float]:
            team = _threads.team(len(sums))
            return kernels.evaluate(self.kind, product, shift, self.target, self.weight, rows, sums, team)

        value, slope, curvature = totals(intercept)
        if self.has_intercept:
            # Newton's iteration, kept inside a bracket once there is one.
            low, high = -math.inf, math.inf
            reach = math.inf if self.kind == Kind.SQUARED else 4.0
            for _ in range(200):
                if not abs(slope) > 1e-14 * float(np.abs(rows[1]).sum()):
                    break
                low, high = (low, intercept) if slope > 0 else (intercept, high)
                step = abs(slope) / curvature if curvature > 0 else math.inf
                if step > reach:
                    step, reach = reach, 4 * reach
                following = intercept - math.copysign(step, slope)
                if following != intercept and not low < following < high:
                    following = (low + high) / 2
                if following in (low, high):
                    break
                intercept = following
                value, slope, curvature = totals(intercept)
                if self.kind == Kind.SQUARED and step * step * curvature < 1e3 * value:
                    break
        return RowFit(value, intercept, product, rows[0], rows[1], rows[2])


def row_weights(sample_weight: Any, n_rows: int) -> Floats:
    if sample_weight is None:
        return np.ones(n_rows)
    weight = np.array(_checks.weights("sample_weight", sample_weight, n_rows, "row"))
    if not weight.any():
        raise ValueError("sample_weight is zero for every row")
    return weight


def signs(y: Any, n_rows: int) -> Floats:
    labels = _checks.vector("y", y, n_rows, "row")
    others = labels[labels != 1]
    if not ((others == 0).all() or (others == -1).all()):
        found = ", ".join(f"{label:g}" for label in np.unique(labels)[:6])
        raise ValueError(f"y must hold the labels 0 and 1, or -1 and 1; found {found}")
    return np.where(labels == 1, 1.0, -1.0)
