"""Branch and bound by the perspective relaxation, for any width. Every column needs a ridge or two bounds.

The kernel, src/exact/perspective.pyx, searches among a short list of columns. Each node at which it ends gets its bound
from all columns (dual_bounds.py). Where that is too low, the columns that are to blame join the list, as in column
generation, and the node is searched again.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._kernels.perspective import BARRED, CHOSEN, FREE, Perspective
from ..._loss.linear import LinearFunction
from ..._loss.quadratic_model import QuadraticModel
from ..._utils.status import PROVED_GAP
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import NO_INDICES, NO_VALUES, Floats, Indices
from ..problem import Point
from .dual_bounds import DualBounds, EndedNodes, NodeBounds
from .goal import Goal
from .tree import Node, Tree, WorkerReport

LONGEST_LIST = 3000
# In one round the list may grow by this many columns, or by a quarter if that is more.
GROWTH = 64
# The nodes that a kernel can hold.
CAPACITY = 512
# The kernel aims a little higher than the cutoff, so that its nodes still reach that when they are checked.
KERNEL_SHARE = 1 - PROVED_GAP / 4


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
    def dual_bounds(self) -> DualBounds:
        return DualBounds(self.goal)

    def _prepare(self) -> None:
        if self.function is None:
            self._extend(NO_INDICES if len(self.listed) else self.goal.free[:1])
            return
        wanted = self._take_wanted()
        if len(wanted):
            self._extend(wanted)
        else:
            self.may_split = True

    def _take_wanted(self) -> Indices:
        """The columns that kept nodes under the cutoff in the last round, and some of the next in line."""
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
                kernel.search(*self._dense(node), node.multiplier, self.budget, self.may_split)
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

    def _dense(self, node: RelaxedNode) -> tuple[np.ndarray, Floats]:
        state, x = np.full(len(self.listed), FREE, np.int8), np.zeros(len(self.listed))
        state[node.chosen], state[node.barred], x[node.support] = CHOSEN, BARRED, node.values
        return state, x

    def _check(self, worker: int, kernel: Perspective, known_bounds: Floats, report: WorkerReport[RelaxedNode]) -> None:
        """Bound the nodes at which the kernel ended, and keep those that are under the cutoff."""
        ended = slice(CAPACITY - kernel.n_ended, CAPACITY)
        states, points = np.asarray(kernel.states)[ended], np.asarray(kernel.points)[ended]
        multipliers, is_open = np.asarray(kernel.multipliers)[ended], np.asarray(kernel.is_open)[ended]
        assert self.function is not None
        found = self.dual_bounds.bounds(
            self.function, self.listed, EndedNodes(states, points, multipliers), report.cutoff
        )
        self.checked[worker] = found
        report.work += kernel.work + kernel.n_ended * self.dual_bounds.work_for(len(self.listed))
        bounds = np.maximum(found.bounds, known_bounds)
        for row in np.flatnonzero(bounds < report.cutoff):
            if is_open[row] or (found.lacks_columns[row] and len(self.listed) < LONGEST_LIST):
                chosen, barred = np.flatnonzero(states[row] == CHOSEN), np.flatnonzero(states[row] == BARRED)
                support = np.flatnonzero(points[row])
                values = points[row, support]
                report.nodes.append(RelaxedNode(bounds[row], chosen, barred, support, values, multipliers[row]))
            else:
                report.floor = min(report.floor, bounds[row])
