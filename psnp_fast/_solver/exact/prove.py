"""search="exact": rounds of branch and bound from the usual solution, until it is proved or time or work runs out."""

import math
import time
from dataclasses import replace
from typing import Any

from ..._utils.status import PROVED_GAP, Status
from ..._utils.threads.deadline import seconds_left, time_limit, uninterrupted, until_deadline
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import Floats
from ..fixed_size import minimise_at_size
from ..history import History
from ..minimise import minimise, refit_without_penalty
from ..problem import Point, Problem
from ..settings import Settings
from ..solution import Solution
from .perspective import PerspectiveTree
from .subsets import MOST_COLUMNS, SubsetTree
from .tree import Goal, Tree, obstacle_to

# Without max_time a proof ends after this much work, which takes one core about a minute.
MOST_WORK = 6e10
# Up to this many columns, the search of subsets is tried beside the relaxation.
FEW_COLUMNS = 500
# A value under this share of the empty model's is rounding, and nothing is lower than 0.
EXACT_FIT = 1e-22
SECONDS_BETWEEN_LINES = 0.5


def minimise_exactly(
    problem: Problem,
    settings: Settings,
    x0: Floats | None = None,
    history: History | None = None,
    size: int | None = None,
) -> Solution:
    """Prove the minimum of F or, with a size, that of the loss among supports of at most that size."""
    if obstacle := obstacle_to(Goal(problem, size)):
        raise ValueError(f"search='exact' {obstacle}")
    fast = replace(settings, search="fast")
    solution = minimise(problem, fast, x0, history) if size is None else minimise_at_size(problem, fast, size, history)
    goal = Goal(solution.problem, size)
    start = goal.problem.complete(solution.point)
    if solution.status == Status.CALLBACK:
        return replace(solution, lower_bound=0.0, gap=_gap(goal.value(start), 0.0))
    point, bound, status = _prove(goal, start, settings.verbose)
    if point is not start:
        with time_limit(None):
            refitted = refit_without_penalty(goal.problem, point, replace(fast, max_iter=100))
        point = min(goal.problem.recompute(refitted.point), point, key=goal.value)
        residual = goal.problem.largest_residual(point)
        solution = replace(Solution.at(goal.problem, point), n_iter=solution.n_iter + 1, residual=residual)
        if history is not None:
            history.add(solution.n_iter, point, residual)
    if status == Status.CONVERGED and size is not None and len(point.support) < size:
        status = Status.FEWER_FEATURES
    bound = min(bound, goal.value(point))
    return replace(solution, status=status, lower_bound=bound, gap=_gap(goal.value(point), bound))


def _gap(value: float, bound: float) -> float:
    return max(1 - bound / value, 0.0) if value > 0 else 0.0


def _prove(goal: Goal, start: Point, is_verbose: bool) -> tuple[Point, float, Status]:
    """Return the lowest point that is known, a lower bound on the goal, and why the search ended."""
    best, trees, status = start, _trees_for(goal, start), Status.MAX_TIME
    most_work = MOST_WORK if seconds_left() == math.inf else math.inf
    log = ProofLog(is_verbose)
    with until_deadline():
        while _is_worth_a_round(goal, best, trees, most_work):
            checkpoint()
            # Which of two trees will end first cannot be told, so they take turns.
            tree = min((each for each in trees if each.nodes), key=lambda each: each.work)
            found = tree.advance(goal.value(best))
            with uninterrupted():
                best = min([best, *(goal.problem.evaluate(*each) for each in found)], key=goal.value)
            for each in trees:
                each.prune(goal.value(best))
            log.write(goal.value(best), _bound(goal, best, trees), trees)
        status = Status.UNPROVED
    bound = _bound(goal, best, trees)
    log.write(goal.value(best), bound, trees, is_last=True)
    return best, bound, Status.CONVERGED if _gap(goal.value(best), bound) <= PROVED_GAP else status


def _trees_for(goal: Goal, start: Point) -> list[Tree[Any]]:
    trees: list[Tree[Any]] = []
    if not goal.has_choice:
        return trees
    if not goal.has_groups and not goal.is_loose.any():
        trees.append(PerspectiveTree(goal, start))
    n_columns = goal.problem.penalty.lengths(goal.free).sum() + goal.problem.penalty.lengths(goal.forced).sum()
    if goal.is_squares and n_columns <= (FEW_COLUMNS if trees else MOST_COLUMNS):
        trees.append(SubsetTree(goal))
    return trees


def _bound(goal: Goal, best: Point, trees: list[Tree[Any]]) -> float:
    least = goal.value(best)
    if not goal.has_choice or least <= EXACT_FIT * goal.problem.scale:
        return least
    return max([0.0, *(tree.bound(least) for tree in trees)])


def _is_worth_a_round(goal: Goal, best: Point, trees: list[Tree[Any]], most_work: float) -> bool:
    is_proved = _gap(goal.value(best), _bound(goal, best, trees)) <= PROVED_GAP
    return not is_proved and any(tree.nodes for tree in trees) and sum(tree.work for tree in trees) < most_work


class ProofLog:
    """The lines that `verbose` prints as the gap closes."""

    def __init__(self, is_shown: bool) -> None:
        self.is_shown, self.started, self.last = is_shown, time.perf_counter(), -math.inf
        if is_shown:
            print(f"{'seconds':>9} {'lowest found':>16} {'lower bound':>16} {'gap':>9} {'open nodes':>11}")

    def write(self, least: float, bound: float, trees: list[Tree[Any]], is_last: bool = False) -> None:
        seconds = time.perf_counter() - self.started
        # Early lines come more often.
        if self.is_shown and (is_last or seconds >= min(2 * self.last, self.last + SECONDS_BETWEEN_LINES)):
            self.last = seconds
            n_nodes = sum(len(tree.nodes) for tree in trees)
            print(f"{seconds:9.3f} {least:16.9g} {bound:16.9g} {_gap(least, bound):9.2%} {n_nodes:11,}", flush=True)
