"""The two matrices of src/exact/subsets.pyx, with allowances for rounding that make no subset seem worse than it is."""

import numpy as np
from scipy import linalg

from ..._utils.threads.jobs import checkpoint
from ..._utils.types import Floats
from .least_squares import SPANNED, triangle_of, without_span

# With more columns the fit with them all is too costly, and bounds too little.
MOST_INVERTED = 1000
# A column is *dependent* if the others leave less than this share of its square. No inverse would survive it.
DEPENDENT = 1e-7
# Should that test have missed one that has less than this share of its length left, there is no inverse at all.
LEAST_LENGTH = 1e-7
# The rounding in one step of arithmetic; and in all eliminations from the inverse, as a share of the target's square.
IN_ONE_STEP, IN_ELIMINATIONS = 4e-16, 1e-10
# The share of an error that is given up to make room for the rounding in the columns.
GIVEN_UP = 1e-8


def gram_and_inverse(
    data: Floats, rounding: float, most_columns: int, wants_inverse: bool
) -> tuple[Floats, Floats | None]:
    """The Gram matrix of the target and of columns scaled to length 1, and its inverse. A subset has `most_columns`.

    A subset's error is the least of v'Gv over the v whose target entry is 1. If each entry of G is off by at most e,
    then v'Gv is off by at most e (sum |v|)^2 <= e most_columns v'v, so taking that off the diagonal leaves it no higher
    than the truth. Columns that are off by r in length are covered in the same way, since
    (a - b)^2 >= (1 - GIVEN_UP) a^2 - b^2 / GIVEN_UP.
    """
    lengths = np.linalg.norm(data, axis=0)
    lengths[0] = 1
    factors = np.where(lengths > SPANNED, 1 / lengths, 0)
    data, roundings = data * factors, rounding * factors
    gram, inverse = data.T @ data, None
    checkpoint()
    if wants_inverse and data.shape[1] <= min(len(data), MOST_INVERTED):
        inverse = _inverse(data, gram, roundings)
    # A product's rounding grows as the root of its terms, and each elimination adds its own.
    in_sums = IN_ONE_STEP * (np.sqrt(len(data)) + most_columns) * gram.diagonal()
    gram[np.diag_indices(len(gram))] -= most_columns * (in_sums + roundings**2 / GIVEN_UP)
    return gram, inverse


def _inverse(data: Floats, gram: Floats, roundings: Floats) -> Floats | None:
    """The bordered inverse. Dependent columns stay in the full fit even once barred, which only weakens the bound."""
    n = len(gram)
    # The shift lets a singular matrix be inverted, and is too small to hide a dependent column.
    shifted = gram[1:, 1:] + 1e-4 * DEPENDENT * np.eye(n - 1)
    is_dependent = np.abs(np.linalg.inv(shifted).diagonal()) > 1 / DEPENDENT
    firm = 1 + np.flatnonzero(~is_dependent)
    if not len(firm):
        return None
    left, rounding = without_span(data[:, np.r_[firm, 0]], data[:, 1:][:, is_dependent])
    triangle = triangle_of(left)
    if np.abs(triangle.diagonal()[:-1]).min() < LEAST_LENGTH:
        return None
    root = linalg.solve_triangular(triangle[:-1, :-1], np.eye(len(firm)), check_finite=False)
    inverse = np.eye(n)
    inverse[np.ix_(firm, firm)] = root @ root.T
    inverse[0, firm] = inverse[firm, 0] = root @ triangle[:-1, -1]
    # No fit with these columns has a coefficient over the root of its diagonal entry, times the target's length.
    length = np.sqrt(gram[0, 0])
    doubt = roundings[0] + rounding + length * (roundings[firm] + rounding) @ np.sqrt(inverse[firm, firm])
    inverse[firm, firm] *= 1 + GIVEN_UP
    # A residual that is off by `doubt` has a square that is off by 2 length doubt. The allowance is twice that.
    # The corner holds minus the full fit's error.
    inverse[0, 0] = 4 * length * doubt + IN_ELIMINATIONS * length**2 - triangle[-1, -1] ** 2
    return inverse
