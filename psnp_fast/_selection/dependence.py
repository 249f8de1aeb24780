"""Noticing from the residuals that rows are not independent, although they are no copies of each other.

Each such row seems to add evidence, so useless features would get in. The factor by which it overstates the evidence
is Kish's design effect.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._loss.rowwise import RowFit, RowLoss, RowSum
from .._matrix.base import Matrix
from .._matrix.view import as_dense
from .._solver.solution import Solution
from .._utils import tuning
from .._utils.types import Floats, Indices
from .copies import factorized, joint_codes, multiplicities, n_distinct, row_fingerprints
from .criterion import Evidence

# The most rows that are compared, and the most chosen columns that are read in order.
MOST_ROWS, MOST_COLUMNS = 2000, 20
REPEATED = (
    "about {:.0%} of the rows repeat another row's columns and may share its error, as repeated measurements do; "
    "EBIC allows for that in part, and a ...CV estimator does so with `groups` that say which belong together"
)
SERIAL = (
    "the errors of neighbouring rows are correlated ({:.2f}), as in a time series or in rows grouped by site; "
    "EBIC allows for that in part, and a ...CV estimator does so with cv=TimeSeriesSplit() or with `groups`"
)
# Beyond this a series is near a random walk, whose correlation says little.
MOST_SERIAL_PRODUCT = 0.95
# A model with more columns than this for each distinct row leaves too little of those rows' errors to judge by.
CROWDED = 0.1
# A smaller design effect hardly changes a model.
LEAST_DESIGN_EFFECT = 1.2


class Dependence(NamedTuple):
    warning: str
    design_effect: float


def find_dependence(solution: Solution, evidence: Evidence) -> Dependence | None:
    """Say what the solution's residuals show, beyond the design effect that the evidence allows for already."""
    problem, point = solution.problem, solution.point
    assert isinstance(problem.function, RowSum)
    if not point.terms.any() or point.smooth <= 1e-10 * problem.scale or evidence.counts_repeats:
        return None
    known = float(np.mean(1 / evidence.cases_per_row))
    features = problem.features(point.support)
    found = problem.function.in_one_block(_inspected, features, point.values, point.fit.intercept)
    if found is None or found.design_effect < LEAST_DESIGN_EFFECT * known:
        return None
    return found._replace(design_effect=found.design_effect / known)


def _inspected(matrix: Matrix, rows: RowLoss, columns: Indices, fitted: Callable[[], RowFit]) -> Dependence | None:
    counted = np.flatnonzero(rows.weight > 0)
    if len(counted) < 20 or not matrix.has_entries:
        return None
    fit = fitted()
    z, derivatives = fit.z[:: rows.outputs], fit.derivative[:: rows.outputs]
    if len(counted) > MOST_ROWS:
        # Copies of a row have its prediction, so a narrow range of predictions holds all of them.
        sample = np.sort(z[counted[:: len(counted) // MOST_ROWS]])
        n_in_range = MOST_ROWS * len(sample) // len(counted) // 2 + 1
        low, high = sample[len(sample) // 2 :][:n_in_range][[0, -1]]
        alike = np.flatnonzero((z >= low) & (z <= high) & (rows.weight > 0))[:MOST_ROWS]
    else:
        alike = counted
    if found := _repeated(
        matrix, alike, z[alike], derivatives[alike] / rows.weight[alike], len(columns) / len(counted)
    ):
        return found
    run = counted[:MOST_ROWS]
    serial = float(_serial((derivatives[run] / rows.weight[run])[:, None])[0])
    if serial < max(tuning.SERIAL_PRODUCT, 4 / np.sqrt(len(run))) or _is_sorted(rows.outcome[run]):
        return None
    values = as_dense(_part_of(matrix, run, columns[:MOST_COLUMNS]))
    # Rows that were sorted by a column are as independent as before.
    unsorted = values[:, [not _is_sorted(column) for column in values.T]].astype(np.float64)
    product = min(serial * _serial(unsorted).max(initial=0), MOST_SERIAL_PRODUCT)
    if product <= tuning.SERIAL_PRODUCT:
        return None
    return Dependence(SERIAL.format(serial), (1 + product) / (1 - product))  # As between two autoregressive series.


def _part_of(matrix: Matrix, rows: Indices, columns: Indices) -> Matrix:
    """Whichever leaves less to copy is picked first."""
    if len(rows) * matrix.shape[1] <= matrix.shape[0] * len(columns):
        return matrix.some_rows(rows).take(columns)
    return matrix.take(columns).some_rows(rows)


def _serial(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    return (centred[1:] * centred[:-1]).sum(axis=0) / ((centred**2).sum(axis=0) + 1e-300)


def _is_sorted(values: Floats) -> bool:
    """Say whether they are sorted, perhaps within a few groups."""
    fewer, more = sorted(np.count_nonzero(sign * np.diff(values) > 0) for sign in (1, -1))
    return bool(fewer <= max(2, more / 20))


def _repeated(matrix: Matrix, rows: Indices, z: Floats, errors: Floats, columns_per_row: float) -> Dependence | None:
    """Return None unless many rows have the columns and some of the error of another, by more than chance."""
    fewest = tuning.REPEATED_SHARE * len(rows)
    if len(rows) < 20 or len(rows) - n_distinct(factorized(z)) < fewest:
        return None
    blocks = [factorized(each) for each in row_fingerprints(matrix, rows).T]
    equal = reduce(joint_codes, blocks)
    order = np.argsort(equal, kind="stable")
    same = np.flatnonzero(np.diff(equal[order]) == 0)
    left, right = order[same], order[same + 1]
    if len(left) < fewest:
        return None
    n_others = len(left) / (len(rows) - len(left))  # that go with each distinct row
    errors = errors - errors.mean()
    shared = 2 * errors[left] @ errors[right] / (errors[left] @ errors[left] + errors[right] @ errors[right] + 1e-300)
    if columns_per_row * (1 + n_others) > CROWDED:
        shared = 1.0  # So many columns may have absorbed the error that the rows share.
    if shared < min(4 / np.sqrt(len(left)), 0.99):
        return None
    # A few flags have too few patterns for the rows to differ.
    by_chance = np.prod([multiplicities(block).mean() / len(rows) for block in blocks])
    if by_chance * matrix.shape[0] > 1e-3:
        return None
    return Dependence(REPEATED.format(len(left) / len(rows)), 1 + shared * n_others)
