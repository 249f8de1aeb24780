"""Branch and bound for the best subset of few columns in least squares, with the bounds of src/exact/subsets.pyx."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._kernels.subsets import LARGEST_SCANNED, Subsets
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import Floats, Indices
from .least_squares import GIVEN_UP, MOST_INVERTED, SPANNED, DenseTable, gram_and_inverse, without_span
from .tree import USUAL_BUDGET, Goal, Node, Tree, WorkerReport

MOST_COLUMNS = 5000
# The memory for the matrices of one worker's frames.
MOST_BYTES = 4e8
# Rounds are this many times as long as it takes to set out from a node.
ROUND_RATIO = 10
# Within a box, a node of up to so many columns is first bounded by the fit with them all.
MOST_BOXED = 100


@dataclass(frozen=True)
class SubsetNode(Node):
    chosen: Indices
    free: Indices
    room: int  # for free groups


class SubsetTree(Tree[SubsetNode]):
    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        room = len(goal.free) if goal.size is None else max(goal.size - len(goal.forced), 0)
        super().__init__(SubsetNode(0.0, goal.forced, goal.free, room))

    @cached_property
    def squares(self) -> DenseTable:
        return DenseTable(self.goal)

    def _prepare(self) -> None:
        self.budget = max(self.budget, self._setup_work(self.squares.table.shape[1]))

    def _largest_budget(self) -> float:
        return max(USUAL_BUDGET, ROUND_RATIO * self._setup_work(self.squares.table.shape[1]))

    def _setup_work(self, n_columns: int) -> float:
        return 5e5 + n_columns**2 * (10 + len(self.squares.table) * (0.4 if n_columns <= MOST_INVERTED else 0.05))

    def _work_on(self, worker: int, nodes: list[SubsetNode], least: float) -> WorkerReport[SubsetNode]:
        report = WorkerReport[SubsetNode](least)
        for node in nodes:
            if report.work < self.budget:
                self._search(node, report)
            else:
                report.nodes.append(node)
        return report

    def _judge(self, report: WorkerReport[SubsetNode], groups: Indices) -> None:
        groups = np.sort(groups)
        fitted, scale = self.squares.fit(groups), self.squares.loss_scale
        cost = float(self.goal.costs[groups].sum())
        report.floor = min(report.floor, scale * fitted.least_error + cost)
        if scale * fitted.error + cost < report.least:
            report.least = scale * fitted.error + cost
            report.found = groups, fitted.values

    def _search(self, node: SubsetNode, report: WorkerReport[SubsetNode]) -> None:
        costs = self.goal.costs
        least_costs = np.r_[0, np.cumsum(np.sort(costs[node.free])[: node.room])]
        least_loss = self._least_loss_in_box(node, report)
        least_costs = least_costs[least_loss + costs[node.chosen].sum() + least_costs < report.cutoff]
        report.work += self._setup_work(0)
        if len(least_costs) < 2:  # No free group could pay.
            self._judge(report, node.chosen)
        else:
            self._run_kernel(node, least_costs, report)

    def _least_loss_in_box(self, node: SubsetNode, report: WorkerReport[SubsetNode]) -> float:
        """Return a bound from the box, which the kernel ignores although it may rule out most of any gain."""
        groups = np.union1d(node.chosen, node.free)
        n_columns = int(self.goal.problem.penalty.lengths(groups).sum())
        if self.goal.problem.penalty.box is None or n_columns > MOST_BOXED:
            return 0.0
        report.work += n_columns * self._setup_work(n_columns) / 5
        return float(self.squares.loss_scale * self.squares.fit(groups).least_error)

    def _run_kernel(self, node: SubsetNode, least_costs: Floats, report: WorkerReport[SubsetNode]) -> None:
        """Search a node, in which no t free groups cost less than least_costs[t]."""
        squares, costs, penalty = self.squares, self.goal.costs, self.goal.problem.penalty
        scale = squares.loss_scale
        safe_scale = (1 - GIVEN_UP) * scale  # The kernel's errors may be too high by that share.

        def judge(chosen: Indices) -> float:
            self._judge(report, np.r_[node.chosen, node.free[chosen]])
            return report.cutoff / safe_scale

        def leave(chosen: Indices, free: Indices, room: int, bound: float) -> None:
            bound = max(node.bound, safe_scale * bound)
            report.nodes.append(SubsetNode(bound, np.r_[node.chosen, node.free[chosen]], node.free[free], room))

        places = np.r_[0, squares.columns_of(node.free)]
        lengths = penalty.lengths(node.free)
        room = len(least_costs) - 1
        data, rounding = without_span(squares.table[:, places], squares.table[:, squares.columns_of(node.chosen)])
        most_columns = min(room * lengths.max() + 1, len(places))
        gram, inverse = gram_and_inverse(data, rounding, most_columns, wants_inverse=room > LARGEST_SCANNED)
        frame_bytes = gram.nbytes * (1 if inverse is None else 2)
        n_frames = min(room + 1, max(int(MOST_BYTES / frame_bytes), 2))
        kernel = Subsets(
            data=np.ascontiguousarray(data.T),
            first=np.r_[1, 1 + np.cumsum(lengths)],
            costs=costs[node.free] / scale,
            least_costs=least_costs / scale,
            tiny=SPANNED,
            has_bounds=penalty.box is not None,
            judge=judge,
            leave=leave,
            checkpoint=checkpoint,
        )
        cost = costs[node.chosen].sum() / scale
        kernel.search(gram, inverse, n_frames, cost, report.cutoff / safe_scale, self.budget - report.work)
        report.work += kernel.work + self._setup_work(len(places))
