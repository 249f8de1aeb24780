"""Branch and bound by the perspective relaxation, for any width. Every column needs a ridge or two bounds.

The kernel, src/exact/perspective.pyx, searches among a short list of columns. Each node at which it ends gets its bound
from all columns, in `DualBounds` and nowhere else. Where that is too low, the columns that are to blame join the list,
as in column generation, and the node is searched again.

The bounds are Fenchel's. A convex loss lies above its tangent plane at any point. On that plane the columns no longer
interact, so each has a gain: how far it could lower the plane, after its ridge and its cost. A node's bound is the
plane's height at 0, less the gains of the chosen columns, and less the positive gains of the free ones. With room for
only t free columns, any Lagrange multiplier may be taken off their gains, if t times it is taken off the bound.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels.perspective import BARRED, CHOSEN, FREE, Perspective
from ..._loss.linear import LinearFunction
from ..._loss.quadratic_model import QuadraticModel
from ..._utils.status import PROVED_GAP
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import NO_INDICES, NO_VALUES, Floats, Indices, Mask
from ..problem import Point
from .tree import Goal, Node, Tree, WorkerReport

States = NDArray[np.int8]

LONGEST_LIST = 3000
# In one round the list may grow by this many columns, or by a quarter if that is more.
GROWTH = 64
# The nodes that a kernel can hold.
CAPACITY = 512
# The kernel aims a little higher than the cutoff, so that its nodes still reach that when they are checked.
KERNEL_SHARE = 1 - PROVED_GAP / 4
# The nodes that share one pass over the matrix, and the most entries of their vectors.
BATCH_NODES, BATCH_ENTRIES = 64, 1 << 22
# A column is worth listing from this share of the gradient at which it would enter.
NEAR = 0.9
# The rounding in a sum, as a share of its largest terms.
ROUNDING = 1e-13
# The share of the loss that the intercept may still have to gain.
SETTLED = 1e-11


@dataclass(frozen=True)
class RelaxedNode(Node):
    """A node whose columns go by their places in the short list, which only grows."""

    chosen: Indices
    barred: Indices
    # Where its relaxation is solved from.
    support: Indices
    values: Floats
    multiplier: float


class PerspectiveTree(Tree[RelaxedNode]):
    def __init__(self, goal: Goal, start: Point) -> None:
        self.goal = goal
        self.listed = np.union1d(goal.forced, start.support).astype(np.int64)
        places = np.searchsorted(self.listed, goal.forced), np.searchsorted(self.listed, start.support)
        super().__init__(RelaxedNode(0.0, places[0], NO_INDICES, places[1], start.values, 0.0))
        self.kernels: dict[int, Perspective] = {}
        self.gram = np.empty((0, 0))
        self.function: LinearFunction | None = None  # of the listed columns
        self.model: QuadraticModel | None = None  # the same by the Gram matrix, for least squares
        self.checked: dict[int, NodeBounds] = {}  # by worker, in the last round
        # The root is not split before the list serves it, since the first splits matter most.
        self.may_split = False

    @cached_property
    def dual_bounds(self) -> "DualBounds":
        return DualBounds(self.goal)

    def _prepare(self) -> None:
        if self.function is None:
            self._extend(NO_INDICES if len(self.listed) else self.goal.free[:1])
        elif len(wanted := self._take_wanted()):
            self._extend(wanted)
        else:
            self.may_split = True

    def _take_wanted(self) -> Indices:
        """Return the columns that kept nodes under the cutoff in the last round, and some of the next in line."""
        reports = [self.checked.pop(worker) for worker in sorted(self.checked)]
        near = np.concatenate([NO_INDICES, *(each.near for each in reports)])
        excess = np.concatenate([NO_VALUES, *(each.excess for each in reports)])
        n_needed = len(np.unique(near[excess > 0]))
        if not n_needed or len(self.listed) >= LONGEST_LIST:
            return NO_INDICES
        ranked = list(dict.fromkeys(near[np.argsort(-excess, kind="stable")].tolist()))
        most = min(max(GROWTH, len(self.listed) // 4), LONGEST_LIST - len(self.listed))
        return np.array(ranked[: min(2 * n_needed + GROWTH // 4, most)], np.int64)

    def _extend(self, columns: Indices) -> None:
        self.listed = np.r_[self.listed, columns]
        self.kernels.clear()
        order = np.argsort(self.listed)
        function = self.dual_bounds.function.restrict(self.listed[order]).restrict(np.argsort(order))
        self.function = function.prepared(True)
        if not self.goal.is_squares:
            return
        zero, n_old, n = function.rows.fit(np.zeros(function.n_rows), None), len(self.gram), len(self.listed)
        gram = np.empty((n, n))
        gram[:n_old, :n_old] = self.gram
        gram[:, n_old:] = function.hessian(zero).columns(np.arange(n_old, n))
        gram[n_old:, :n_old] = gram[:n_old, n_old:].T
        self.gram = gram
        self.model = QuadraticModel(function, zero, np.zeros(n), function.gradient(zero), gram, np.zeros((1, n)))

    def _kernel_for(self, worker: int) -> Perspective:
        if worker not in self.kernels:
            goal, listed = self.goal, self.listed
            assert self.function is not None
            form = self.function.form() if self.model is None else self.model.form()
            assert form is not None
            form.checkpoint = checkpoint
            pass_work = 5.0 * len(listed)
            if self.model is None:
                pass_work = 0.4 * self.function.matrix.n_entries + 40 * goal.function.n_rows
            size = -1 if goal.size is None else max(goal.size, len(goal.forced))
            costs, ridge = goal.costs[listed], goal.problem.penalty.ridge[listed]
            lower, upper = goal.box.lower[listed], goal.box.upper[listed]
            kernel = Perspective(form, costs, ridge, lower, upper, size, KERNEL_SHARE, CAPACITY, pass_work)
            self.kernels[worker] = kernel
        return self.kernels[worker]

    def _work_on(self, worker: int, nodes: list[RelaxedNode], least: float) -> WorkerReport[RelaxedNode]:
        kernel, report = self._kernel_for(worker), WorkerReport[RelaxedNode](least)
        kernel.begin(least)
        known_bounds: list[float] = []
        for node in nodes:
            if kernel.work < self.budget and kernel.has_room():
                state, x = np.full(len(self.listed), FREE, np.int8), np.zeros(len(self.listed))
                state[node.chosen], state[node.barred], x[node.support] = CHOSEN, BARRED, node.values
                kernel.search(state, x, node.multiplier, self.budget, self.may_split)
                known_bounds += [node.bound] * (kernel.n_ended - len(known_bounds))
            else:
                report.nodes.append(node)
        if kernel.least < least:
            best = np.array(kernel.best)
            places = np.flatnonzero(best)
            places = places[np.argsort(self.listed[places])]
            report.least, report.found = kernel.least, (self.listed[places], best[places])
        # The kernel stores the nodes at which it ends from the end of its arrays, and so in reverse.
        self._check(worker, kernel, np.array(known_bounds[::-1]), report)
        return report

    def _check(self, worker: int, kernel: Perspective, known_bounds: Floats, report: WorkerReport[RelaxedNode]) -> None:
        """Bound the nodes at which the kernel ended, and keep those that are under the cutoff."""
        ended = slice(CAPACITY - kernel.n_ended, CAPACITY)
        states, points = np.asarray(kernel.states)[ended], np.asarray(kernel.points)[ended]
        multipliers, is_open = np.asarray(kernel.multipliers)[ended], np.asarray(kernel.is_open)[ended]
        assert self.function is not None
        matrix, batches = self.dual_bounds.function.matrix, []
        count = int(np.clip(BATCH_ENTRIES // max(matrix.shape), 1, BATCH_NODES))
        for first in range(0, kernel.n_ended, count):
            own = slice(first, first + count)
            batch = states[own], points[own], multipliers[own]
            batches.append(self.dual_bounds.bounds(self.function, self.listed, *batch, report.cutoff))
            checkpoint()
        found = self.checked[worker] = NodeBounds(*map(np.concatenate, zip(*batches, strict=True)))
        node_work = 20_000 + 0.1 * matrix.n_entries + 3 * matrix.shape[1] + 20 * len(self.listed)
        report.work += kernel.work + kernel.n_ended * node_work
        bounds = np.maximum(found.bounds, known_bounds)
        for row in np.flatnonzero(bounds < report.cutoff):
            if is_open[row] or (found.lacks_columns[row] and len(self.listed) < LONGEST_LIST):
                chosen, barred = np.flatnonzero(states[row] == CHOSEN), np.flatnonzero(states[row] == BARRED)
                support = np.flatnonzero(points[row])
                values = points[row, support]
                report.nodes.append(RelaxedNode(bounds[row], chosen, barred, support, values, multipliers[row]))
            else:
                report.floor = min(report.floor, bounds[row])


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

    def bounds(
        self, short: LinearFunction, listed: Indices, states: States, points: Floats, multipliers: Floats, cutoff: float
    ) -> NodeBounds:
        """Bound some nodes on all columns, in one pass. `short` is the function of the listed ones.

        States and points have a row for each node. A multiplier is infinite where there is no room.
        """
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

        room = 0 if self.goal.size is None else self.goal.size - np.count_nonzero(states == CHOSEN, axis=1)
        bounds = heights - np.where(room > 0, multipliers * room, 0) - of_chosen - of_free - of_others
        # No loss is under 0, which serves where the classes are separated and a plane says little.
        paid = np.where(states == CHOSEN, self.goal.costs[listed], 0).sum(axis=1)
        bounds = np.where(np.isfinite(bounds), np.maximum(bounds, paid), paid)
        lacks_columns = (of_others > 0) & (bounds < cutoff)
        return NodeBounds(bounds, lacks_columns, near, excess.max(axis=1, where=lacks_columns, initial=-np.inf))

    def _planes(self, short: LinearFunction, points: Floats) -> tuple[Floats, Floats]:
        """Return the tangent planes' heights at 0, and their derivatives in the predictions, with a column for each."""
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

    def _gains(self, columns: Indices | slice, gradients: Floats, doubt: float) -> Floats:
        """Return a row of gains for each column. Each gradient may be off by `doubt` times its column's length."""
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
