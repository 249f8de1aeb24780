"""The open nodes of one search, and a round of work on them."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right, insort
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TypeVar

from ..._utils.threads import thread_count
from ..._utils.threads.jobs import run_jobs
from ..._utils.types import Floats, Indices
from .goal import CUTOFF_SHARE

# Work is counted in fixed estimates of nanoseconds, so that runs repeat. Rounds start short, to give an early bound.
FIRST_BUDGET, USUAL_BUDGET = 1e5, 3e7
NODES_PER_WORKER = 32
# With more open nodes than this, those with the highest bounds go first. They are the soonest done.
MANY_NODES = 10_000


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
