"""The scales of `standardize="auto"`.

A coefficient is penalised times its column's scale. The usual scale is the standard deviation, but a column that is
nearly always 0 has a tiny one, so that a word that was seen twice could take a huge coefficient for nothing. Here such
a column is measured by the size of its entries, and their number matters only a little.
"""

import numpy as np

from .._matrix.base import Matrix
from .._utils import tuning
from .._utils.types import Floats


def least_scales(matrix: Matrix, weight: Floats) -> Floats:
    """Return for each column what its scale must not fall under. The rows' weights sum to 1.

    It is 0 unless the column's share of non-zeros is under a limit. Near that limit it nears the standard deviation
    of a column of zeros and its unit.
    """
    shares = matrix.nonzero_weights(weight)
    limit = _limit_of_rare(shares[shares > 0])
    rare = np.flatnonzero((shares > 0) & (shares < limit))
    floors = np.zeros(len(shares))
    if len(rare):
        mean_squares = matrix.moments(weight, weight, centred=False)[1]
        sizes = np.sqrt(mean_squares[rare] / shares[rare])
        typical = _weighted_median(sizes, shares[rare])
        at_limit = _units(sizes, typical) * np.sqrt(limit * (1 - limit))
        floors[rare] = at_limit * (shares[rare] / limit) ** tuning.SHARE_POWER
    return floors


def _limit_of_rare(shares: Floats) -> float:
    """Where most columns are rare, as words are, all that are mostly 0 are measured alike."""
    are_mostly_rare = 2 * np.count_nonzero(shares < tuning.RARE_SHARE) > len(shares)
    return 0.5 if are_mostly_rare else tuning.RARE_SHARE


def _units(sizes: Floats, typical: float) -> Floats:
    """Return the typical size for columns near it, and their own for those far from it, with no jump in between."""
    distances = np.abs(np.log(sizes / typical))
    shifts = np.clip(2 * np.log(tuning.SAME_UNIT) - distances, 0, distances)
    return sizes * np.exp(np.sign(typical - sizes) * shifts)


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])
