"""The frame of a branch and bound: the goal that it minimises, its open nodes, and a round of work on them."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right, insort
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Generic, TypeVar

import numpy as np

from ..._loss.bounds import Box
from ..._loss.linear import LinearFunction
from ..._loss.rowwise import Kind, RowSum
from ..._matrix.operator import OperatorMatrix
from ..._utils.status import PROVED_GAP
from ..._utils.threads import thread_count
from ..._utils.threads.jobs import run_jobs
from ..._utils.types import Floats, Indices, Mask, repeated
from ..problem import Point, Problem

# The searches aim for half of the gap that counts as a proof, so that their allowances for rounding fit into the rest.
CUTOFF_SHARE = 1 - PROVED_GAP / 2
# Work is counted in fixed estimates of nanoseconds, so that runs repeat. Rounds start short, to give an early bound.
FIRST_BUDGET, USUAL_BUDGET = 1e5, 3e7
NODES_PER_WORKER = 32
# With more open nodes than this, those with the highest bounds go first. They are the soonest done.
MANY_NODES = 10_000


@dataclass(frozen=True)
class Goal:
    problem: Problem
    size: int | None  # the most groups, forced ones included; None if the penalty counts instead

    @property
    def function(self) -> LinearFunction:
        assert isinstance(self.problem.function, LinearFunction)
        return self.problem.function

    @cached_property
    def costs(self) -> Floats:
        penalty = self.problem.penalty
        return penalty.lam * penalty.weights if self.size is None else np.where(penalty.weights < np.inf, 0.0, np.inf)

    @cached_property
    def forced(self) -> Indices:
        return self.problem.penalty.unpenalised()

    @cached_property
    def free(self) -> Indices:
        weights = self.problem.penalty.weights
        return np.flatnonzero((weights > 0) & (weights < np.inf))

    @cached_property
    def box(self) -> Box:
        n = len(self.problem.penalty.ridge)
        return self.problem.penalty.box or Box(repeated(-np.inf, n), repeated(np.inf, n))

    @cached_property
    def is_loose(self) -> Mask:
        """Say for each column whether it may enter and has neither a ridge nor two bounds to hold it."""
        penalty = self.problem.penalty
        may_enter = penalty.spread(np.arange(len(penalty.weights)), penalty.weights < np.inf)
        return may_enter & (penalty.ridge == 0) & np.isinf(self.box.upper - self.box.lower)

    @property
    def has_choice(self) -> bool:
        return bool(len(self.free) or len(self.forced))

    @property
    def is_squares(self) -> bool:
        return self.function.rows.kind == Kind.SQUARED

    @property
    def has_groups(self) -> bool:
        return len(self.problem.penalty.ridge) > self.problem.n_groups

    def value(self, point: Point) -> float:
        return point.objective if self.size is None else point.smooth


def obstacle_to(goal: Goal) -> str | None:
    """Return the reason, if there is one, why the exact search cannot take this goal."""
    function, q = goal.problem.function, goal.problem.penalty.q
    if q != 0:
        return f"proves a minimum only where the penalty counts features, so give q=0, not q={q:g}"
    if isinstance(function, RowSum) and not function.matrix.is_local:
        return "needs the matrix in this process, and not Dask's; compute it first"
    if not isinstance(function, LinearFunction) or function.rows.kind not in (Kind.SQUARED, Kind.LOGISTIC, Kind.HINGE):
        return (
            "has bounds only for least squares, the logistic loss of two classes or of each against the rest, and the "
            "squared hinge; take one of those, or search='thorough'"
        )
    if function.width > 1:
        return "needs one target and real coefficients; fit each target by itself, or give real=True"
    if isinstance(function.matrix, OperatorMatrix):
        return "needs the entries of the matrix, and not an operator; pass it as an array"
    if not goal.is_squares and goal.has_groups:
        return "takes groups and categories only in least squares; give each level a column of its own"
    if not goal.is_squares and goal.is_loose.any():
        return "needs a ridge, or bounds on both sides, for every column of a classifier, since no bound holds without"
    return None


@dataclass(frozen=True)
class Node:
    bound: float


AnyNode = TypeVar("AnyNode", bound=Node)


@dataclass
class WorkerReport(Generic[AnyNode]):
    """What one worker did in a round."""

    least: float  # the lowest value that it knows of
    found: tuple[Indices, Floats] | None = None  # the support and the values that have it, if they are its own
    nodes: list[AnyNode] = field(default_factory=list)  # that are open
    floor: float = math.inf  # the lowest bound of the nodes that it could neither prune nor split
    work: float = 0.0

    @property
    def cutoff(self) -> float:
        return CUTOFF_SHARE * self.least


class Tree(ABC, Generic[AnyNode]):
    """The open nodes. Workers share nothing during a round, and report in order, so every run is the same."""

    def __init__(self, root: AnyNode) -> None:
        self.nodes = [root]  # from the highest bound to the lowest
        self.floor, self.work, self.budget = math.inf, 0.0, FIRST_BUDGET

    @abstractmethod
    def _work_on(self, worker: int, nodes: list[AnyNode], least: float) -> WorkerReport[AnyNode]:
        """Search from these nodes in turn, until the budget is spent."""

    def _prepare(self) -> None:
        """Do what must be done before each round."""

    def _largest_budget(self) -> float:
        return USUAL_BUDGET

    def bound(self, least: float) -> float:
        return min(self.floor, CUTOFF_SHARE * least, self.nodes[-1].bound if self.nodes else math.inf)

    def advance(self, least: float) -> list[tuple[Indices, Floats]]:
        """Run a round, and return the supports and values that seemed lower. If it is interrupted, the nodes stay."""
        self._prepare()
        n_workers = min(thread_count(), len(self.nodes))
        count = NODES_PER_WORKER * n_workers
        taken = slice(count) if len(self.nodes) > MANY_NODES else slice(-1, -count - 1, -1)
        dealt = self.nodes[taken]
        jobs = [partial(self._work_on, worker, dealt[worker::n_workers], least) for worker in range(n_workers)]
        reports = run_jobs(jobs)
        del self.nodes[taken]
        for report in reports:
            # The worker pruned at its own cutoff, which rounding may have put under that of the true value.
            self.floor = min(self.floor, report.floor, report.cutoff)
            self.work += report.work
            for node in report.nodes:
                insort(self.nodes, node, key=lambda each: -each.bound)
        self.budget = min(2 * self.budget, self._largest_budget())
        return [report.found for report in reports if report.found is not None]

    def prune(self, least: float) -> None:
        del self.nodes[: bisect_right(self.nodes, -CUTOFF_SHARE * least, key=lambda each: -each.bound)]
