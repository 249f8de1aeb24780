"""Columns that could take a chosen one's place at almost no loss.

Swapping chosen column j for c gives up 1 - r^2 of what j is worth, where r is their correlation once the other chosen
columns are taken out of both. To spare a pass for each j, one product finds the candidates: with a vector that has
the product 1 or -1 with every chosen column, each near copy of one has about that too.
"""

import numpy as np
from numpy.typing import NDArray

from .. import _tuning as tuning
from .._loss.rowwise import RowLoss
from .._matrix.base import Matrix, sampled_rows
from .._types import Floats, Indices

# The largest model that is looked at, the most candidates, and the most stand-ins kept for one column.
MOST_CHOSEN, MOST_CANDIDATES, MOST_KEPT = 200, 200, 10
# The entries read in looking for candidates, if the rows are many.
SAMPLE_ENTRIES, LEAST_ROWS = 1 << 20, 2000


def stand_ins(
    is_open: NDArray[np.bool_],
    squares: Floats,
    allowance: float,
    matrix: Matrix,
    rows: RowLoss,
    chosen: Indices,
    _: object,
) -> dict[int, list[int]]:
    """`squares` are the chosen columns' squared coefficients, and `allowance` the squared error that a swap may add."""
    count = max(LEAST_ROWS, matrix.shape[0] * SAMPLE_ENTRIES // matrix.n_entries)
    some = sampled_rows(matrix.shape[0], count) if 4 * count < matrix.shape[0] else slice(None)
    sample, weight = matrix if isinstance(some, slice) else matrix.some_rows(some).caching(), rows.weight[some]
    weight, centred = weight / (weight.sum() or 1.0), rows.ignores_shifts
    covariance, means = _covariance(sample, weight, chosen, len(chosen), centred)
    spread, signs = (
        np.sqrt(np.abs(covariance.diagonal())) + 1e-300,
        np.random.default_rng(0).choice([-1, 1], len(chosen)),
    )
    dual = np.linalg.solve(covariance / np.outer(spread, spread) + 1e-9 * np.eye(len(chosen)), signs) / spread
    products, variances = sample.moments(weight * (sample.take(chosen).times(dual) - means @ dual), weight, centred)
    gaps = np.abs(np.abs(products) / np.sqrt(variances + 1e-300) - 1)
    gaps[chosen] = np.inf
    near = np.flatnonzero((gaps < 0.4) & is_open)
    near = near[np.argsort(gaps[near], kind="stable")[:MOST_CANDIDATES]]
    found = _confirmed(sample, weight, chosen, near, squares, allowance, centred)
    if found and sample is not matrix:
        near = np.unique(np.concatenate([*found.values()]))
        found = _confirmed(matrix, rows.weight / rows.weight.sum(), chosen, near, squares, allowance, centred)
    return found


def _covariance(matrix: Matrix, weight: Floats, columns: Indices, width: int, centred: bool) -> tuple[Floats, Floats]:
    """Of all these columns with the first `width`; and their means."""
    order = np.argsort(columns)
    block = matrix.take(columns[order]).take(np.argsort(order))
    means = block.transpose_times(weight) * centred
    return block.gram(weight, np.arange(width)) - np.outer(means, means[:width]), means


def _confirmed(
    matrix: Matrix, weight: Floats, chosen: Indices, near: Indices, squares: Floats, allowance: float, centred: bool
) -> dict[int, list[int]]:
    if not len(near):
        return {}
    k, near = len(chosen), np.sort(near)
    covariance = _covariance(matrix, weight, np.r_[chosen, near], k, centred)[0]
    spread = np.sqrt(np.abs(covariance.diagonal())) + 1e-300
    inverse = np.linalg.inv(covariance[:k] / np.outer(spread, spread) + 1e-12 * np.eye(k))
    variances, cross = matrix.take(near).moments(weight, weight, centred)[1], covariance[k:] / spread
    follow = cross @ inverse
    left, own = np.maximum(variances - (follow * cross).sum(axis=1), 0)[:, None], follow**2 / inverse.diagonal()
    lost = left / (left + own + 1e-300) + (own < 1e-9 * variances[:, None])
    is_good = (lost <= 1 - tuning.STAND_IN_R2) & ((lost - 1e-9) * squares * spread**2 / inverse.diagonal() <= allowance)
    ranked = np.argsort(np.where(is_good, lost, np.inf), axis=0, kind="stable")[:MOST_KEPT]
    return {
        int(chosen[j]): near[ranked[is_good[ranked[:, j], j], j]].tolist() for j in np.flatnonzero(is_good.any(axis=0))
    }
