"""The scales of `standardize="auto"`.

A coefficient is penalised times its column's scale. The usual scale is the standard deviation, but a column that is
nearly always 0 has a tiny one, so that a word that was seen twice could take a huge coefficient for nothing. Here such
a column is measured by the size of its entries, however few they are.
"""

import numpy as np

from .._matrix.base import Matrix
from .._types import Floats

# Entries within this factor of the typical size are taken to share its unit. Their differences are then meant, as the
# weights of tf-idf are, and must not be scaled away.
SAME_UNIT = 4.0


def least_scales(matrix: Matrix, weight: Floats) -> Floats:
    """For each column, what its scale must not fall under. The rows' weights sum to 1.

    It is 0 unless the column is mostly 0. Then it is half the size of an entry, which is the standard deviation that
    the column would have if it were filled in half of the rows.
    """
    shares = matrix.nonzero_weights(weight)
    rare = np.flatnonzero((shares > 0) & (shares < 0.5))
    floors = np.zeros(len(shares))
    if len(rare):
        mean_squares = matrix.moments(weight, weight, centred=False)[1]
        sizes = np.sqrt(mean_squares[rare] / shares[rare])
        typical = _weighted_median(sizes, shares[rare])
        floors[rare] = np.clip(typical, sizes / SAME_UNIT, sizes * SAME_UNIT) / 2
    return floors


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])
