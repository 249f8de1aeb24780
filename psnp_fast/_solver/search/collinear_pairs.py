"""Columns that matter only together, such as a year and its square.

Two columns with a correlation r near 1 have a small difference that neither shows. If their derivatives, each over the
root of its curvature, are a and b, then together they gain (a^2 + b^2 - 2 r a b) / (2 (1 - r^2)).
"""

from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._loss.row_sum import RowSum
from ..._utils.types import NO_INDICES, Floats, Indices
from ..core import core_at
from ..problem import Point, Problem
from ..settings import Settings

# Rows in the sample. Each gives a column one bit of its signature.
SAMPLE = 33
# Up to this many columns, all pairs are looked at.
FEW_COLUMNS = 128
# Pairs whose values are copied at a time.
BATCH_PAIRS = 1 << 13
LEAST_CORRELATION, MOST_PAIRS, OFFERED = 0.8, 2000, 4
BITS_SET = np.unpackbits(np.arange(256, dtype=np.uint8)).reshape(256, 8).sum(axis=1, dtype=np.uint8)


def _alike(values: Floats) -> Indices:
    """Pairs of columns that rise and fall together from row to row, found by sorting on those signs."""
    signatures, first_rises = np.zeros(values.shape[1], np.uint32), values[1:2] > values[:1]
    for above, below in pairwise(values):
        signatures = signatures << np.uint32(1) | (below > above) ^ first_rises[0]
    found = []
    for turn in map(np.uint32, (1, 9, 17, 25)):
        order = np.argsort(signatures << turn | signatures >> np.uint32(32) - turn)
        differences = BITS_SET[(signatures[order[1:]] ^ signatures[order[:-1]]).view(np.uint8)].reshape(-1, 4)
        close = np.flatnonzero(differences @ np.ones(4, np.uint8) <= 3)
        found.append(np.sort([order[close], order[close + 1]], axis=0))
    return np.array(np.divmod(np.unique([values.shape[1], 1] @ np.hstack(found)), values.shape[1]))


def _correlations(values: Floats, pairs: Indices, is_centred: bool) -> Floats:
    used, places = np.unique(pairs.ravel(), return_inverse=True)
    values, (left, right) = values[:, used].astype(np.float64), places.reshape(2, -1)
    if is_centred:
        values -= values.mean(axis=0)
    values /= np.linalg.norm(values, axis=0) + 1e-300
    if len(used) <= FEW_COLUMNS:
        return (values.T @ values)[left, right]
    return (values[:, left] * values[:, right]).sum(axis=0)


class CollinearPairs:
    """The pairs of columns that are highly correlated in a sample of the rows."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def _pairs(self) -> tuple[Indices, Floats]:
        """The two features of each pair, in two rows, and their correlation in a sample."""
        function = self.problem.function
        if not isinstance(function, RowSum) or function.span > 1 or not function.traits.is_convex:
            return NO_INDICES.reshape(2, 0), np.empty(0)
        columns, values = function.matrix.full_columns(SAMPLE)
        pairs = np.array(np.triu_indices(len(columns), 1)) if len(columns) <= FEW_COLUMNS else _alike(values)
        batches = np.array_split(pairs, pairs.shape[1] // BATCH_PAIRS + 1, axis=1)
        r = np.concatenate([_correlations(values, batch, function.rows.ignores_shifts) for batch in batches])
        kept = np.flatnonzero((np.abs(r) > LEAST_CORRELATION) & (np.abs(r) < 1 - 1e-11))
        kept = kept[np.argsort(-np.abs(r[kept]), kind="stable")[:MOST_PAIRS]]
        return columns[pairs[:, kept]], r[kept]

    def promising(self, point: Point, least_gain: float) -> Indices:
        """The groups of the pairs outside the support that would lower the loss most, and by at least so much."""
        (pairs, r), problem = self._pairs, self.problem
        if not len(r):
            return NO_INDICES
        first, width = problem.penalty.first, problem.function.width
        groups = pairs if first is None else np.searchsorted(first, pairs * width, "right") - 1
        features, places = np.unique(pairs.ravel(), return_inverse=True)
        gradient, curvatures = problem.function.restrict(features).derivatives(problem.complete(point).fit)
        scaled = np.divide(gradient, np.sqrt(np.abs(curvatures)), out=np.zeros(len(gradient)), where=curvatures > 0)
        a, b = scaled.reshape(-1, width)[places.reshape(2, -1)]
        gains = (a * a + b * b - 2 * r[:, None] * a * b).sum(axis=1) / (2 * (1 - r * r))
        gains[(np.isin(groups, point.support) | (problem.penalty.weights[groups] == np.inf)).any(axis=0)] = 0
        best = np.argsort(-gains, kind="stable")[:OFFERED]
        return np.unique(groups[:, best[gains[best] > least_gain]])


def with_groups(problem: Problem, point: Point, groups: Indices, settings: Settings) -> Point:
    """The point with these groups too, fitted without shrinkage."""
    joined, subproblem, inside = problem.enclose(point, np.setdiff1d(groups, point.support))
    start = subproblem.dense(inside)
    # A group at exactly 0 would be left there.
    zeros = start == 0
    start[zeros] = (
        1e-100 if subproblem.penalty.box is None else np.where(subproblem.penalty.box.upper > 0, 1e-100, -1e-100)[zeros]
    )
    start = subproblem.penalty.clip(np.arange(len(joined)), start)
    free = subproblem.at(1e-300, 0.0)
    core = core_at(free, free.evaluate(np.arange(len(joined)), start, point), settings)
    core.refit(0)
    support, values, _ = core.point.state()
    return problem.evaluate(joined[support], values, point)
