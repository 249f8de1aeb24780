"""Recognising quasi-complete separation (Albert and Anderson, 1984), under which a likelihood has no maximum.

If a flag is seen in only one class, or only beside counts of 0, the loss keeps decreasing as its coefficient grows.
The iteration stops once the gradient is within the tolerance. By then those rows have lost all their curvature, so the
Hessian is flat in that direction, although x has gone far along it.
"""

import numpy as np

from .._loss.base import Fit
from .._loss.rowwise import Kind, RowSum
from .._utils.types import Floats, Mask

# The losses that may have no minimiser.
KINDS = (Kind.LOGISTIC, Kind.MULTINOMIAL, Kind.POISSON, Kind.TWEEDIE, Kind.COX)
# A curvature is flat under this share of what it would be if all rows were alike.
FLAT = 1e-5
# Among more variables than this, only single ones are tried as the direction.
LARGEST_HESSIAN = 2000


def is_separated(function: RowSum, fit: Fit, values: Floats, is_free: Mask) -> bool:
    """Say whether the loss keeps decreasing along some direction in the free variables, from a stationary point."""
    if function.rows.kind not in KINDS or not is_free.any():
        return False
    weight, curvatures = function.rows.weight, function.row_derivatives(fit)[1]
    total_weight, total_curvature = function.matrix.computed(weight.sum(), curvatures.sum())
    per_weight = float(total_curvature / total_weight)
    # Cox's rows are coupled, so that a direction can be flat where no single row is.
    if function.rows.kind != Kind.COX and not (curvatures.min(axis=1) < FLAT * per_weight * weight).any():
        return False
    variances = function.matrix.moments(weight, weight, function.rows.ignores_shifts)[1]
    limits = FLAT * per_weight * variances.repeat(function.rows.outputs) + 1e-300
    direction = _flat_part(function, fit, values * is_free, is_free, limits)
    forward, back = (function.evaluate(values + side * direction, fit).value - fit.value for side in (1, -1))
    # At a true minimum the loss rises on both sides, and between copies of a column on neither.
    return bool(back > 1e-9 * fit.value and forward < FLAT * back)


def _flat_part(function: RowSum, fit: Fit, values: Floats, is_free: Mask, limits: Floats) -> Floats:
    """Return the projection of the values on the directions whose curvature is under the limits."""
    if len(values) > LARGEST_HESSIAN:
        return values * (function.derivatives(fit)[1] < limits)
    free, part = np.flatnonzero(is_free), np.zeros(len(values))
    scales = np.sqrt(limits[free])
    hessian = function.hessian(fit).columns(free)[free]
    curvatures, directions = np.linalg.eigh(hessian / scales / scales[:, None])
    flat = directions[:, curvatures < 1]
    part[free] = flat @ (flat.T @ (values[free] * scales)) / scales
    return part
