"""Least squares as one small dense table, and the matrices that src/exact/subsets.pyx needs of it.

The linear algebra must not square the table's condition, and rounding must make no subset seem worse than it is.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._matrix.view import as_dense
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import Floats, Indices
from .tree import Goal

# A column lies in the span of others if they leave less than this share of its length.
SPANNED = 1e-12
# The rounding in a column of length 1, once others have been taken out of it.
ROUNDING = 2e-15
# The entries of the rows that are read at a time.
BLOCK_ENTRIES = 1 << 20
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


def without_span(columns: Floats, spanning: Floats) -> tuple[Floats, float]:
    """Return what the spanning columns leave of the others, and the rounding in each. All have lengths of at most 1."""
    if not spanning.size:
        return columns, ROUNDING
    basis, triangle, _ = linalg.qr(spanning, mode="economic", pivoting=True, check_finite=False)
    pivots = np.abs(triangle.diagonal())
    basis = basis[:, pivots > SPANNED]
    for _ in range(2):  # The second turn removes the rounding of the first.
        columns = columns - basis @ (basis.T @ columns)
    return columns, ROUNDING / pivots[pivots > SPANNED].min(initial=1)


class SubsetFit(NamedTuple):
    values: Floats
    error: float
    least_error: float  # that rounding allows


class DenseTable:
    """The target and then the columns that may enter, each at a length of at most 1.

    Weights, the intercept and the ridge are worked in, and the rows are turned into at most as many as there are
    columns. The loss is `loss_scale` times the squared error.
    """

    def __init__(self, goal: Goal) -> None:
        self.goal, penalty = goal, goal.problem.penalty
        self.variables = penalty.variables(np.union1d(goal.forced, goal.free))
        table = self._compressed_rows()
        ridge = penalty.ridge[self.variables]
        ridge_rows = np.zeros((np.count_nonzero(ridge), table.shape[1]))
        ridge_rows[np.arange(len(ridge_rows)), 2 + np.flatnonzero(ridge)] = np.sqrt(ridge[ridge > 0])
        table = _compressed(np.vstack([table, ridge_rows]))
        lengths = np.hypot.reduce(table, axis=0)
        lengths[lengths == 0] = 1
        table /= lengths
        self.table, _ = without_span(table[:, 1:], table[:, :1])
        self.loss_scale = lengths[1] ** 2 / 2
        self.factors = lengths[1] / lengths[2:]

    def _compressed_rows(self) -> Floats:
        """Return the compressed rows of the intercept's column, the target and the other columns."""
        rows, matrix = self.goal.function.rows, self.goal.function.matrix.take(self.variables)
        target = rows.target if rows.offset is None else rows.target - rows.offset.ravel()
        if rows.has_intercept:
            target = target - np.average(target, weights=rows.weight)
        width = len(self.variables) + 2
        table, height = np.empty((0, width)), max(BLOCK_ENTRIES // width, width)
        weighed = np.flatnonzero(rows.weight)
        for first in range(0, len(weighed), height):
            own = weighed[first : first + height]
            block = np.column_stack(
                [np.full(len(own), rows.has_intercept), target[own], as_dense(matrix.some_rows(own))]
            )
            table = _compressed(np.vstack([table, block * np.sqrt(rows.weight[own, None])]))
            checkpoint()
        return table

    def columns_of(self, groups: Indices) -> Indices:
        return 1 + np.searchsorted(self.variables, self.goal.problem.penalty.variables(groups))

    def fit(self, groups: Indices) -> SubsetFit:
        """Fit these groups within the box. The values are on the problem's scale, and the errors on the table's."""
        places = self.columns_of(groups)
        factors, box = self.factors[places - 1], self.goal.box.at(self.variables[places - 1])
        lower, upper = box.lower / factors, box.upper / factors
        columns, target, x = self.table[:, places], self.table[:, 0], np.zeros(len(places))
        moves = (lower < upper) & (np.linalg.norm(columns, axis=0) > SPANNED)
        if moves.any():
            x[moves] = np.linalg.lstsq(columns[:, moves], target, rcond=SPANNED / 10)[0]
        error = least = float(np.sum((columns @ x - target) ** 2))
        if ((x < lower) | (x > upper)).any():
            from scipy.optimize import lsq_linear  # It is slow to import.

            sides = lower[moves], upper[moves]
            found = lsq_linear(columns[:, moves], target, sides, "bvls", 1e-15, max_iter=20 * len(x))
            x[moves] = np.clip(found.x, *sides)
            error = float(np.sum((columns @ x - target) ** 2))
            if found.optimality <= SPANNED:  # Otherwise the fit without bounds is all that is sure.
                least = error
        doubt = ROUNDING * (1 + np.abs(x).sum())
        return SubsetFit(box.clip(x * factors), error, max(np.sqrt(least) - doubt, 0) ** 2)


def _compressed(table: Floats) -> Floats:
    """Return a table with no more rows than columns, and the same Gram matrix."""
    return np.asarray(np.linalg.qr(table, mode="r")) if len(table) > table.shape[1] else table


def gram_and_inverse(
    data: Floats, rounding: float, most_columns: int, wants_inverse: bool
) -> tuple[Floats, Floats | None]:
    """Return the Gram matrix of the target and the unit-length columns, and its inverse. Subsets have `most_columns`.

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
    """Return the bordered inverse. Barred columns that are dependent stay in the full fit, which weakens the bound."""
    n = len(gram)
    # The shift lets a singular matrix be inverted, and is too small to hide a dependent column.
    shifted = gram[1:, 1:] + 1e-4 * DEPENDENT * np.eye(n - 1)
    is_dependent = np.abs(np.linalg.inv(shifted).diagonal()) > 1 / DEPENDENT
    firm = 1 + np.flatnonzero(~is_dependent)
    if not len(firm):
        return None
    left, rounding = without_span(data[:, np.r_[firm, 0]], data[:, 1:][:, is_dependent])
    triangle = np.asarray(np.linalg.qr(left, mode="r"))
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
