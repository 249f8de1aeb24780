"""The tree for least squares on few columns. It needs no ridge, and src/proof/subsets.pyx has its bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from .._kernels.subsets import Subsets
from .._threads.jobs import checkpoint
from .._types import Floats, Indices
from .goal import Goal
from .squares import SPANNED, Squares, triangle_of, without_span
from .tree import USUAL_BUDGET, Node, Report, Tree

MOST_COLUMNS = 5000
# With more columns the fit with them all is too costly, and bounds too little.
MOST_INVERTED = 1000
# A column is *loose* if the others leave less than this share of its square. No inverse would survive it.
LOOSE = 1e-7
# Of one worker's matrices.
MOST_BYTES = 4e8
# The share of an error that is given up to make room for the rounding in the columns.
GIVEN_UP = 1e-8
# Rounds are this many times as long as it takes to set out from a node.
ROUND_RATIO = 10


@dataclass(frozen=True)
class SubsetNode(Node):
    chosen: Indices
    free: Indices
    room: int  # for free units


class SubsetTree(Tree[SubsetNode]):
    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        room = len(goal.free) if goal.size is None else max(goal.size - len(goal.forced), 0)
        super().__init__(SubsetNode(0.0, goal.forced, goal.free, room))

    @cached_property
    def squares(self) -> Squares:
        return Squares(self.goal)

    def _prepare(self, least: float) -> None:
        self.budget = max(self.budget, self._setting_out(self.squares.table.shape[1]))

    def _largest_budget(self) -> float:
        return max(USUAL_BUDGET, ROUND_RATIO * self._setting_out(self.squares.table.shape[1]))

    def _setting_out(self, n_columns: int) -> float:
        return 5e5 + n_columns**2 * (10 + len(self.squares.table) * (0.4 if n_columns <= MOST_INVERTED else 0.05))

    def _work_on(self, worker: int, nodes: list[SubsetNode], least: float) -> Report[SubsetNode]:
        report = Report[SubsetNode](least)
        for node in nodes:
            if report.work < self.budget:
                self._search(node, report)
            else:
                report.nodes.append(node)
        return report

    def _judge(self, report: Report[SubsetNode], units: Indices) -> None:
        units = np.sort(units)
        fitted, unit, cost = self.squares.fit(units), self.squares.unit, float(self.goal.prices[units].sum())
        report.floor = min(report.floor, unit * fitted.least_error + cost)
        if unit * fitted.error + cost < report.least:
            report.least, report.found = unit * fitted.error + cost, (units, fitted.values)

    def _search(self, node: SubsetNode, report: Report[SubsetNode]) -> None:
        squares, unit, prices = self.squares, self.squares.unit, self.goal.prices
        cost, least_costs = prices[node.chosen].sum(), np.r_[0, np.cumsum(np.sort(prices[node.free])[: node.room])]
        least_costs = least_costs[cost + least_costs < report.cutoff]
        report.work += self._setting_out(0)
        if len(least_costs) < 2:
            self._judge(report, node.chosen)
            return

        def judge(chosen: Indices) -> float:
            self._judge(report, np.r_[node.chosen, node.free[chosen]])
            return report.cutoff / unit

        def leave(chosen: Indices, free: Indices, room: int, bound: float) -> None:
            bound = max(node.bound, (1 - GIVEN_UP) * unit * bound)
            report.nodes.append(SubsetNode(bound, np.r_[node.chosen, node.free[chosen]], node.free[free], room))

        places, lengths = np.r_[0, squares.columns_of(node.free)], self.goal.problem.penalty.lengths(node.free)
        data, error = without_span(squares.table[:, places], squares.table[:, squares.columns_of(node.chosen)])
        room = len(least_costs) - 1
        gram, inverse = _matrices(data, error, min(room * lengths.max() + 1, len(places)), room > 3)
        n_levels = min(room + 1, max(int(MOST_BYTES / (gram.nbytes * (1 if inverse is None else 2))), 2))
        first, has_bounds = np.r_[1, 1 + np.cumsum(lengths)], self.goal.problem.penalty.box is not None
        kernel = Subsets(
            np.ascontiguousarray(data.T), first, prices[node.free] / unit, least_costs / unit, SPANNED, has_bounds,
            judge, leave, checkpoint,
        )  # fmt: skip
        kernel.search(gram, inverse, n_levels, cost / unit, report.cutoff / unit, self.budget - report.work)
        report.work += kernel.work + self._setting_out(len(places))


def _matrices(data: Floats, error: float, most_columns: int, wants_inverse: bool) -> tuple[Floats, Floats | None]:
    """The kernel's two, for the target and columns of length 1. `most_columns` counts those of a subset."""
    lengths = np.linalg.norm(data, axis=0)
    lengths[0] = 1
    factors = np.where(lengths > SPANNED, 1 / lengths, 0)
    data, errors = data * factors, error * factors
    gram, inverse = data.T @ data, None
    checkpoint()
    if wants_inverse and data.shape[1] <= min(len(data), MOST_INVERTED):
        inverse = _inverse(data, gram, errors)
    # The first term covers the products and the eliminations, and the second the errors in the columns.
    in_sums = 4e-16 * (np.sqrt(len(data)) + most_columns) * gram.diagonal()
    gram[np.diag_indices(len(gram))] -= most_columns * (in_sums + errors**2 / GIVEN_UP)
    return gram, inverse


def _inverse(data: Floats, gram: Floats, errors: Floats) -> Floats | None:
    """Loose columns stay in the full fit even once they are barred. That only weakens the bound."""
    n = len(gram)
    is_loose = np.abs(np.linalg.inv(gram[1:, 1:] + 1e-4 * LOOSE * np.eye(n - 1)).diagonal()) > 1 / LOOSE
    firm = 1 + np.flatnonzero(~is_loose)
    if not len(firm):
        return None
    left, error = without_span(data[:, np.r_[firm, 0]], data[:, 1:][:, is_loose])
    triangle = triangle_of(left)
    if np.abs(triangle.diagonal()[:-1]).min() < LOOSE:
        return None
    root = linalg.solve_triangular(triangle[:-1, :-1], np.eye(len(firm)), check_finite=False)
    inverse = np.eye(n)
    inverse[np.ix_(firm, firm)] = root @ root.T
    inverse[0, firm] = inverse[firm, 0] = root @ triangle[:-1, -1]
    # No fit with these columns has a coefficient over the root of its diagonal entry, times the target's length.
    length = np.sqrt(gram[0, 0])
    doubt = errors[0] + error + length * (errors[firm] + error) @ np.sqrt(inverse[firm, firm])
    inverse[firm, firm] *= 1 + GIVEN_UP
    inverse[0, 0] = 4 * length * doubt + 1e-10 * length**2 - triangle[-1, -1] ** 2
    return inverse
