"""Dual (Fenchel) bounds from tangent planes. Every bound of the perspective tree is made here, and nowhere else.

A convex loss lies above its tangent plane at any point. On that plane the columns no longer interact, so each has a
gain: how far it could lower the plane, after its ridge and its cost. A node's bound is the plane's height at 0, less
the gains of the chosen columns, and less the positive gains of the free ones. With room for only t free columns, any
Lagrange multiplier may be taken off their gains, if t times it is taken off the bound.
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
# A column is worth listing from this share of the gradient at which it would enter.
NEAR = 0.9
# The rounding in a sum, as a share of its largest terms.
ROUNDING = 1e-13
# The share of the loss that the intercept may still have to gain.
SETTLED = 1e-11


class EndedNodes(NamedTuple):
    """The nodes at which a kernel ended. The first two have a row for each, and a column for each listed column."""

    states: NDArray[np.int8]
    points: Floats
    multipliers: Floats  # infinite where there is no room


class NodeBounds(NamedTuple):
    bounds: Floats
    lacks_columns: Mask  # whether the bound is under the cutoff, and columns that are not listed lowered it
    near: Indices  # the columns that are not listed, but have a gain or nearly so
    excess: Floats  # the highest of each over the multiplier, among the nodes that lack columns


class DualBounds:
    def __init__(self, goal: Goal) -> None:
        self.goal, self.function = goal, goal.function.prepared(True)
        weight = self.function.rows.weight
        # No column's product with derivatives u has terms over its length times that of u / sqrt(weight).
        self.lengths = np.sqrt(self.function.matrix.moments(weight, weight, False)[1])
        self.inverse_weights = np.divide(1, weight, out=np.zeros(len(weight)), where=weight > 0)

    def bounds(self, short: LinearFunction, listed: Indices, nodes: EndedNodes, cutoff: float) -> NodeBounds:
        """Bound each node on all columns. `short` is the function of the listed ones."""
        matrix, n_nodes = self.function.matrix, len(nodes.multipliers)
        count = int(np.clip(BATCH_ENTRIES // max(matrix.shape), 1, BATCH_NODES))
        found = []
        for first in range(0, n_nodes, count):
            own = slice(first, first + count)
            batch = EndedNodes(nodes.states[own], nodes.points[own], nodes.multipliers[own])
            found.append(self._bound_batch(short, listed, batch, cutoff))
            checkpoint()
        return NodeBounds(*(np.concatenate(each) for each in zip(*found, strict=True)))

    def work_for(self, n_listed: int) -> float:
        """The work of bounding one node."""
        matrix = self.function.matrix
        return 20_000 + 0.1 * matrix.n_entries + 3 * matrix.shape[1] + 20 * n_listed

    def _bound_batch(self, short: LinearFunction, listed: Indices, nodes: EndedNodes, cutoff: float) -> NodeBounds:
        states, points, multipliers = nodes
        multipliers = np.where(multipliers >= 0, multipliers, 0)  # Any gives a bound, unless it is negative or NaN.
        heights, derivatives = self._planes(short, points)
        gradients = self.function.matrix.transpose_times(derivatives.ravel()).reshape(-1, len(points))
        doubt = ROUNDING * np.sqrt((self.inverse_weights @ derivatives**2).max())

        gains = self._gains(listed, gradients[listed], doubt).T
        of_chosen = gains.sum(axis=1, where=states == CHOSEN)
        of_free = np.maximum(gains - multipliers[:, None], 0).sum(axis=1, where=states == FREE)

        # The steepest gradients show which of the other columns need a closer look.
        steepest = np.column_stack([gradients.min(axis=1), gradients.max(axis=1)])
        is_near = (self._gains(slice(None), steepest / NEAR, doubt) > multipliers.min()).any(axis=1)
        is_near[listed] = False
        near = np.flatnonzero(is_near)
        excess = self._gains(near, gradients[near], doubt) - multipliers
        of_others = np.maximum(excess, 0).sum(axis=0)

        bounds = heights - self._multiplier_terms(states, multipliers) - of_chosen - of_free - of_others
        # No loss is under 0, which serves where the classes are separated and a plane says little.
        paid = np.where(states == CHOSEN, self.goal.costs[listed], 0).sum(axis=1)
        bounds = np.where(np.isfinite(bounds), np.maximum(bounds, paid), paid)
        lacks_columns = (of_others > 0) & (bounds < cutoff)
        return NodeBounds(bounds, lacks_columns, near, excess.max(axis=1, where=lacks_columns, initial=-np.inf))

    def _planes(self, short: LinearFunction, points: Floats) -> tuple[Floats, Floats]:
        """The tangent planes' heights at 0, and their derivatives in the predictions, with a column for each point."""
        used = np.flatnonzero(points.any(axis=0))
        products = np.ascontiguousarray(short.matrix.product(used, np.ascontiguousarray(points[:, used].T)).T)
        values, derivatives, curvatures = np.empty(len(points)), np.empty_like(products), np.empty_like(products)
        fit = None
        for row, product in enumerate(products):
            fit = short.rows.fit(product, fit)
            values[row], derivatives[row], curvatures[row] = fit.value, fit.derivative, fit.curvature
        if short.rows.has_intercept:
            # A plane must be flat along the intercept. This last, tiny step of Newton's makes it so.
            tilts = derivatives.sum(axis=1)
            steps = tilts / (curvatures.sum(axis=1) + 1e-300)
            derivatives -= curvatures * steps[:, None]
            is_tangent = steps * tilts <= SETTLED * values  # After a long step it is not, and bounds nothing.
            values = np.where(is_tangent, values - steps * tilts, -np.inf)
        terms = derivatives * products
        heights = values - terms.sum(axis=1) - ROUNDING * (np.abs(values) + np.abs(terms).sum(axis=1))
        return heights, np.ascontiguousarray(derivatives.T)

    def _multiplier_terms(self, states: NDArray[np.int8], multipliers: Floats) -> Floats:
        if self.goal.size is None:
            return np.zeros(len(multipliers))
        room = self.goal.size - np.count_nonzero(states == CHOSEN, axis=1)
        return np.where(room > 0, multipliers * room, 0)

    def _gains(self, columns: Indices | slice, gradients: Floats, doubt: float) -> Floats:
        """The gains, with a row for each column. Each gradient may be off by `doubt` times its column's length."""
        goal = self.goal
        ridge, costs = goal.problem.penalty.ridge[columns, None], goal.costs[columns, None]
        lower, upper = goal.box.lower[columns, None], goal.box.upper[columns, None]
        off = doubt * self.lengths[columns, None]
        magnitudes = np.abs(gradients) + off
        reach = np.where(gradients > 0, -lower, upper)
        # Even the sign of a tiny gradient is in doubt.
        reach = np.where(magnitudes > 2 * off, reach, np.maximum(-lower, upper))
        sizes = np.minimum(magnitudes / np.maximum(ridge, 1e-300), reach)
        return np.where(costs < np.inf, sizes * (magnitudes - ridge * sizes / 2) - costs, -np.inf)
