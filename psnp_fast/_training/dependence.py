"""Noticing rows that are not independent. Each such row seems to add evidence, so useless features get in."""

from collections.abc import Callable

import numpy as np

from .. import _tuning as tuning
from .._iteration.problem import Point, Problem
from .._loss.row_sum import RowSum
from .._loss.rowwise import RowFit, RowLoss
from .._matrix.base import Matrix
from .._matrix.view import as_dense
from .._types import Floats, Indices

# The most rows that are compared, and the most chosen columns that are read in order.
MOST_ROWS, MOST_COLUMNS = 2000, 20
# Of each row that is compared, on average.
MOST_NONZEROS = 500

REPEATED = (
    "about {:.0%} of the rows repeat another row, as after a join, so the evidence is overstated and useless features "
    "may be selected; drop the duplicates, or give a ...CV estimator `groups` that say which rows belong together"
)
SERIAL = (
    "the errors of neighbouring rows are correlated ({:.2f}), as in a time series or in rows grouped by site, so the "
    "evidence is overstated and useless features may be selected; use a ...CV estimator with cv=TimeSeriesSplit() or "
    "with `groups`, or model the changes from row to row"
)


def dependence(problem: Problem, point: Point) -> str | None:
    """A warning, if the point's residuals show a cause for one."""
    function = problem.function
    assert isinstance(function, RowSum)
    if not point.terms.any() or point.smooth <= 1e-10 * problem.scale:
        return None
    return function.in_one_block(_inspected, problem.features(point.support), point.values, point.fit.intercept)


def _inspected(matrix: Matrix, rows: RowLoss, columns: Indices, fitted: Callable[[], RowFit]) -> str | None:
    counted = np.flatnonzero(rows.weight > 0)
    if len(counted) < 20 or not matrix.has_entries:
        return None
    fit = fitted()
    z, slopes = fit.z[:: rows.outputs], fit.slope[:: rows.outputs]
    if len(counted) > MOST_ROWS:
        # Copies of a row have its prediction, so a narrow range of predictions holds all of them.
        sample = np.sort(z[counted[:: len(counted) // MOST_ROWS]])
        low, high = sample[len(sample) // 2 :][: MOST_ROWS * len(sample) // len(counted) // 2 + 1][[0, -1]]
        alike = np.flatnonzero((z >= low) & (z <= high) & (rows.weight > 0))[:MOST_ROWS]
    else:
        alike = counted
    if share := _repeated_share(matrix, alike, z[alike], slopes[alike] / rows.weight[alike]):
        return REPEATED.format(share)
    run = counted[:MOST_ROWS]
    serial = float(_serial((slopes[run] / rows.weight[run])[:, None])[0])
    if serial < max(tuning.SERIAL_PRODUCT, 4 / np.sqrt(len(run))) or _is_sorted(rows.outcome[run]):
        return None
    values = as_dense(_part_of(matrix, run, columns[:MOST_COLUMNS]))
    # Rows that were sorted by a column are as independent as before.
    unsorted = values[:, [not _is_sorted(column) for column in values.T]].astype(np.float64)
    return SERIAL.format(serial) if serial * _serial(unsorted).max(initial=0) > tuning.SERIAL_PRODUCT else None


def _part_of(matrix: Matrix, rows: Indices, columns: Indices) -> Matrix:
    """Whichever leaves less to copy is picked first."""
    if len(rows) * matrix.shape[1] <= matrix.shape[0] * len(columns):
        return matrix.some_rows(rows).take(columns)
    return matrix.take(columns).some_rows(rows)


def _sample_of(matrix: Matrix, rows: Indices) -> Matrix:
    """These rows, in enough of the columns to tell them apart."""
    stride = int(matrix.count_nonzero() / matrix.shape[0] / MOST_NONZEROS)
    if stride < 2:
        return matrix.some_rows(rows).without_empty_columns()[0]
    return _part_of(matrix, rows, np.arange(0, matrix.shape[1], stride))


def _serial(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    return (centred[1:] * centred[:-1]).sum(axis=0) / ((centred**2).sum(axis=0) + 1e-300)


def _is_sorted(values: Floats) -> bool:
    """Perhaps within a few groups."""
    fewer, more = sorted(np.count_nonzero(sign * np.diff(values) > 0) for sign in (1, -1))
    return bool(fewer <= max(2, more / 20))


def _twins(keys: Floats) -> tuple[Indices, Indices]:
    order = np.argsort(keys, kind="stable")
    same = np.flatnonzero(np.diff(keys[order]) <= 1e-13 * np.abs(keys).max())
    return order[same], order[same + 1]


def _repeated_share(matrix: Matrix, rows: Indices, z: Floats, errors: Floats) -> float:
    """0 unless many rows have the columns and much of the error of another, by more than chance."""
    if len(_twins(z)[0]) < tuning.REPEATED_SHARE * len(rows) or len(rows) < 20:
        return 0.0
    sample = _sample_of(matrix, rows)
    every, rng = np.arange(sample.shape[1]), np.random.default_rng(0)
    left, right = _twins(sample.product(every, rng.uniform(1, 2, (len(every), 1)))[:, 0])
    errors = errors - errors.mean()
    shared = 2 * errors[left] @ errors[right] / (errors[left] @ errors[left] + errors[right] @ errors[right] + 1e-300)
    if len(left) < tuning.REPEATED_SHARE * len(rows) or shared < max(0.5, min(4 / np.sqrt(len(left)), 0.99)):
        return 0.0
    # A few flags have too few patterns for the rows to differ.
    values = sample.take(every).copied()
    differing = np.asarray((values != values[rng.permutation(len(rows))]).sum(axis=0)).ravel() / len(rows)
    return 0.0 if np.prod(1 - differing) * matrix.shape[0] > 1e-3 else len(left) / len(rows)
