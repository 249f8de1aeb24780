"""The scales of `standardize="auto"`.

A coefficient is penalised times its column's scale. The usual scale is the standard deviation, but a column that is
nearly always 0 has a tiny one, so that a word that was seen twice could take a huge coefficient for nothing. Here such
a column is measured by the size of its entries, and their number matters only a little.
"""

import numpy as np

from .. import _tuning as tuning
from .._matrix.base import Matrix
from .._types import Floats


def least_scales(matrix: Matrix, weight: Floats) -> Floats:
    """For each column, what its scale must not fall under. The rows' weights sum to 1.

    It is 0 unless the column is mostly 0. As the filled share nears a half, it nears half the column's unit, which is
    the standard deviation of a column of zeros and that unit.
    """
    shares = matrix.nonzero_weights(weight)
    rare = np.flatnonzero((shares > 0) & (shares < 0.5))
    floors = np.zeros(len(shares))
    if len(rare):
        mean_squares = matrix.moments(weight, weight, centred=False)[1]
        sizes = np.sqrt(mean_squares[rare] / shares[rare])
        typical = _weighted_median(sizes, shares[rare])
        floors[rare] = _units(sizes, typical) / 2 * (2 * shares[rare]) ** tuning.SHARE_POWER
    return floors


def _units(sizes: Floats, typical: float) -> Floats:
    """The typical size for columns near it, and their own for those far from it, with no jump in between."""
    distances = np.abs(np.log(sizes / typical))
    pulls = np.clip(2 * np.log(tuning.SAME_UNIT) - distances, 0, distances)
    return sizes * np.exp(np.sign(typical - sizes) * pulls)


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])
