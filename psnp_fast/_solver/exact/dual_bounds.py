"""Bounds from tangent planes. Every bound of the perspective tree is made here, and nowhere else.

A convex loss lies above its tangent plane at any point. On that plane the columns no longer interact, so each has a
*gain*: how far it could lower the plane, after its ridge and its price. A node's bound is the plane's height at 0, less
the gains of the chosen columns, and less the positive gains of the free ones. With room for only t free columns, any
*toll* may be taken off their gains, if t tolls are taken off the bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels.perspective import CHOSEN, FREE
from ..._loss.linear import LinearFunction
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import Floats, Indices, Mask
from .goal import Goal

# The nodes that share one pass over the matrix, and the most entries of their vectors.
BATCH_NODES, BATCH_ENTRIES = 64, 1 << 22
# A column is worth listing from this share of the slope at which it would enter.
NEAR = 0.9
# Of a sum, as a share of its largest terms.
ROUNDING = 1e-13
# The share of the loss that the intercept may still have to gain.
SETTLED = 1e-11


class Ended(NamedTuple):
    """The nodes at which a kernel ended. The first two have a row for each, and a column for each listed column."""

    states: NDArray[np.int8]
    points: Floats
    tolls: Floats  # infinite where there is no room


class Bounds(NamedTuple):
    bounds: Floats
    lacks_columns: Mask  # whether the bound is under the cutoff, and columns that are not listed lowered it
    near: Indices  # the columns that are not listed, but have a gain or nearly so
    excess: Floats  # the highest of each over the toll, among the nodes that lack columns


class Tangents:
    def __init__(self, goal: Goal) -> None:
        self.goal, self.function = goal, goal.function.prepared(True)
        weight = self.function.rows.weight
        # No column's product with slopes u has terms over its length times that of u / sqrt(weight).
        self.lengths = np.sqrt(self.function.matrix.moments(weight, weight, False)[1])
        self.easings = np.divide(1, weight, out=np.zeros(len(weight)), where=weight > 0)

    def bounds(self, short: LinearFunction, listed: Indices, nodes: Ended, cutoff: float) -> Bounds:
        """`short` is the function of the listed columns."""
        matrix, n_nodes = self.function.matrix, len(nodes.tolls)
        count = int(np.clip(BATCH_ENTRIES // max(matrix.shape), 1, BATCH_NODES))
        found = []
        for first in range(0, n_nodes, count):
            own = slice(first, first + count)
            batch = Ended(nodes.states[own], nodes.points[own], nodes.tolls[own])
            found.append(self._bound_batch(short, listed, batch, cutoff))
            checkpoint()
        return Bounds(*(np.concatenate(each) for each in zip(*found, strict=True)))

    def work_for(self, n_listed: int) -> float:
        """The work of bounding one node."""
        matrix = self.function.matrix
        return 20_000 + 0.1 * matrix.n_entries + 3 * matrix.shape[1] + 20 * n_listed

    def _bound_batch(self, short: LinearFunction, listed: Indices, nodes: Ended, cutoff: float) -> Bounds:
        states, points, tolls = nodes
        tolls = np.where(tolls >= 0, tolls, 0)  # Any toll gives a bound, unless it is negative or NaN.
        heights, slopes = self._planes(short, points)
        gradients = self.function.matrix.transpose_times(slopes.ravel()).reshape(-1, len(points))
        doubt = ROUNDING * np.sqrt((self.easings @ slopes**2).max())

        gains = self._gains(listed, gradients[listed], doubt).T
        of_chosen = gains.sum(axis=1, where=states == CHOSEN)
        of_free = np.maximum(gains - tolls[:, None], 0).sum(axis=1, where=states == FREE)

        # The steepest slopes show which of the other columns need a closer look.
        steepest = np.column_stack([gradients.min(axis=1), gradients.max(axis=1)])
        is_near = (self._gains(slice(None), steepest / NEAR, doubt) > tolls.min()).any(axis=1)
        is_near[listed] = False
        near = np.flatnonzero(is_near)
        excess = self._gains(near, gradients[near], doubt) - tolls
        of_others = np.maximum(excess, 0).sum(axis=0)

        bounds = heights - self._tolls_taken(states, tolls) - of_chosen - of_free - of_others
        # No loss is under 0, which serves where the classes are separated and a plane says little.
        paid = np.where(states == CHOSEN, self.goal.prices[listed], 0).sum(axis=1)
        bounds = np.where(np.isfinite(bounds), np.maximum(bounds, paid), paid)
        lacks_columns = (of_others > 0) & (bounds < cutoff)
        return Bounds(bounds, lacks_columns, near, excess.max(axis=1, where=lacks_columns, initial=-np.inf))

    def _planes(self, short: LinearFunction, points: Floats) -> tuple[Floats, Floats]:
        """Their heights at 0, and their slopes in the rows' predictions, with a column for each point."""
        used = np.flatnonzero(points.any(axis=0))
        products = np.ascontiguousarray(short.matrix.product(used, np.ascontiguousarray(points[:, used].T)).T)
        values, slopes, curvatures, fit = np.empty(len(points)), np.empty_like(products), np.empty_like(products), None
        for row, product in enumerate(products):
            fit = short.rows.fit(product, fit)
            values[row], slopes[row], curvatures[row] = fit.value, fit.derivative, fit.curvature
        if short.rows.has_intercept:
            # A plane must be level along the intercept. This last, tiny step of Newton's makes it so.
            tilts = slopes.sum(axis=1)
            steps = tilts / (curvatures.sum(axis=1) + 1e-300)
            slopes -= curvatures * steps[:, None]
            is_tangent = steps * tilts <= SETTLED * values  # After a long step it is not, and bounds nothing.
            values = np.where(is_tangent, values - steps * tilts, -np.inf)
        terms = slopes * products
        heights = values - terms.sum(axis=1) - ROUNDING * (np.abs(values) + np.abs(terms).sum(axis=1))
        return heights, np.ascontiguousarray(slopes.T)

    def _tolls_taken(self, states: NDArray[np.int8], tolls: Floats) -> Floats:
        if self.goal.size is None:
            return np.zeros(len(tolls))
        room = self.goal.size - np.count_nonzero(states == CHOSEN, axis=1)
        return np.where(room > 0, tolls * room, 0)

    def _gains(self, columns: Indices | slice, gradients: Floats, doubt: float) -> Floats:
        """With a row for each column. Each gradient may be off by `doubt` times its column's length."""
        goal = self.goal
        ridge, prices = goal.problem.penalty.ridge[columns, None], goal.prices[columns, None]
        lower, upper = goal.box.lower[columns, None], goal.box.upper[columns, None]
        off = doubt * self.lengths[columns, None]
        pulls = np.abs(gradients) + off
        reach = np.where(gradients > 0, -lower, upper)
        # Even the sign of a tiny gradient is in doubt.
        reach = np.where(pulls > 2 * off, reach, np.maximum(-lower, upper))
        sizes = np.minimum(pulls / np.maximum(ridge, 1e-300), reach)
        return np.where(prices < np.inf, sizes * (pulls - ridge * sizes / 2) - prices, -np.inf)
