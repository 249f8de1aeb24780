"""Solving the problem of each class or label by itself, so that the last gets as much of `max_time` as the first."""

from bisect import bisect_left
from collections.abc import Callable

from .._solver.path import suits_threads
from .._solver.solution import Solution
from .._utils.checks import counted
from .._utils.progress import Bar
from .._utils.status import Status
from .._utils.threads import thread_count
from .._utils.threads.deadline import seconds_left, time_limit
from .._utils.threads.jobs import map_jobs
from .training_set import TrainingSet

# A target that was cut short starts again only if it would get this many times as long.
LEAST_GROWTH = 1.5


def solve_each(training: TrainingSet, solve: Callable[[int], Solution], bar: Bar) -> list[Solution]:
    """Call `solve` for each target, of which there may be one. Time that quick ones leave goes to the others."""
    n_targets = len(training.functions)
    in_parallel = suits_threads(training.functions[0])
    n_workers = thread_count() if in_parallel else 1
    solutions: dict[int, Solution] = {}
    allowed: dict[int, float] = {}

    def take_turn(target: int) -> bool:
        """Return whether the target was solved in this turn, but cut short."""
        n_waiting = len(waiting) - bisect_left(waiting, target)
        seconds = seconds_left() * min(n_workers / n_waiting, 1)
        if target in solutions and seconds <= LEAST_GROWTH * max(allowed[target], 0):
            return False
        allowed[target] = seconds
        with time_limit(seconds):
            solution = solve(target)
        if target not in solutions:
            bar.advance(note=counted(len(solution.support), "feature"))
        solutions[target] = solution
        return solution.status == Status.MAX_TIME

    bar.expect(n_targets)
    waiting = list(range(n_targets))
    while waiting:
        are_cut = list(map_jobs(take_turn, waiting, in_parallel))
        waiting = [target for target, is_cut in zip(waiting, are_cut, strict=True) if is_cut]
    return [solutions[target] for target in range(n_targets)]
