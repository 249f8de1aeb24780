"""A support of a given size: follow the path until there are enough groups, trim, and then swap."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from .._utils.status import Status
from .._utils.threads.deadline import uninterrupted, until_deadline
from .history import History
from .minimise import finish
from .monitor import Monitor
from .path import PathStep, SeparateSolves, current_solution, inexact_step, path
from .problem import Point, Problem
from .search.best_subset import EFFORTS, improve_subset, shrink_least, try_collinear_pairs
from .search.local_search import LocalSearch, is_well_separated
from .search.opening import next_lam, open_working_set, working_set_at_null
from .search.working_set import INEXACT, WorkingSet
from .settings import Settings
from .solution import Solution

# How often lam is lowered to hold a group that was lost.
ATTEMPTS = 30
# Halving lam lets in about as many groups again. Up to this many, that costs little.
FEW_GROUPS = 32
# Up to this size, a support grows on a quadratic approximation without a screening at each step.
GROWN_AT_ONCE = 32


def minimise_at_size(problem: Problem, settings: Settings, size: int, history: History | None = None) -> Solution:
    """Find a low loss with `size` groups, or with fewer if no more help."""
    problem, zero = problem.with_scale()
    working_set = None
    with until_deadline():
        working_set = open_for_size(problem, zero, size, settings)
        for attempt in range(ATTEMPTS):
            reach_size(working_set, size)
            had_enough = working_set.core.point.n_support == size
            monitor = Monitor(working_set.problem, settings, working_set.point(), history)
            solution = finish(monitor, working_set, keep_support=True)
            if len(solution.support) >= size or solution.status not in (Status.CONVERGED, Status.STALLED):
                return solution
            solution.status = Status.FEWER_FEATURES
            if not had_enough:
                break
            # The last digits of convergence let the penalty drag a group to 0.
            _lower_lam_slightly(working_set, size, attempt)
        return solution
    if working_set is None:
        return finish(Monitor(problem, settings, zero, history))
    return finish(Monitor(working_set.problem, settings, _trimmed(working_set, size), history))


def open_for_size(problem: Problem, zero: Point, size: int, settings: Settings) -> WorkingSet:
    if problem.starts_at_zero:
        working_set = working_set_at_null(problem, zero, settings)
        with uninterrupted():  # The caller must get the working set, which has the forced features.
            working_set.set_lam(next_lam(working_set) or 1.0)
    else:
        # Nothing grows from 0 here. Start from a solve in which so many features cost a tenth of f(0).
        lam = (problem.scale or 1.0) / (10 * max(size, 1))
        working_set = open_working_set(problem.at(lam), zero, settings, follows_path=True)
        LocalSearch(working_set).fast(has_start=False, ftol=INEXACT)
    return working_set


def reach_size(working_set: WorkingSet, size: int) -> None:
    """Move to a low point with `size` groups, or fewer if no more help, at a lam that suits it."""
    search = working_set.settings.search
    if working_set.is_exact or size > GROWN_AT_ONCE:
        _grow(working_set, size, inexact_step)
    else:  # Confirming each step on F would take several passes, and the subproblem already holds every likely group.
        working_set.repeat(lambda: _grow(working_set, size, _descend_in_core), INEXACT, keeps_size=True)
    # Later rounds only take in a few more groups, so they get less effort.
    efforts = (max(EFFORTS[search] / 4**turn, min(EFFORTS[search], EFFORTS["fast"])) for turn in count())
    working_set.repeat(lambda: _trim_and_swap(working_set, size, next(efforts)), INEXACT / 30, keeps_size=True)
    if search == "thorough" and size > 1:
        with working_set.excursion():
            try_collinear_pairs(working_set, size)


def _grow(working_set: WorkingSet, size: int, step: PathStep) -> None:
    most = working_set.max_groups
    working_set.limit_groups(size + 2 + size // 4)  # Spare groups give trimming a choice; many would only cost time.
    for (solution,) in path(SeparateSolves([working_set], step), _lams_toward(working_set, size)):
        if len(solution.support) >= size:
            break
    working_set.limit_groups(most)


def _descend_in_core(working_set: WorkingSet) -> Solution:
    working_set.core.descend(INEXACT, 0.5)
    return current_solution(working_set)


def _lams_toward(working_set: WorkingSet, size: int) -> Iterator[float]:
    """Yield lams that aim at the entry of the last group needed. Correlated groups will leave it short, not over."""
    n_stuck = 0
    for _ in range(400):
        core = working_set.core
        before = core.point.n_support
        scores = core.score_range(2 * (size - before)) if before < size and n_stuck <= 12 else None
        if scores is None:
            return
        highest, lowest = scores
        first = min(highest, 0)
        aim = min(max(lowest, first - 2), first)
        margin = 0.1 * 2 ** min(n_stuck, 5)
        yield working_set.lam * 2.0 ** (aim - margin)
        n_stuck = n_stuck + 1 if working_set.core.point.n_support <= before else 0


def _trim_and_swap(working_set: WorkingSet, size: int, effort: float) -> None:
    core = working_set.core
    # Trimming can lose a group to its sign bound or its penalty; a lower lam then holds it.
    for attempt in range(ATTEMPTS):
        _grow(working_set, size, _descend_in_core)
        had_enough = core.point.n_support >= size
        core.eliminate_backward(size)
        if (
            effort <= EFFORTS["fast"]
            and core.point.n_support == size
            and is_well_separated(working_set, keeps_size=True)
        ):
            effort = 0
        if effort and core.point.n_support == size > 0:
            core.swap(4, effort, True)
        core.refit(1e-6 / max(size, 1))
        if core.point.n_support == size or not had_enough:
            break
        _lower_lam_slightly(working_set, size, attempt)
    if core.point.q > 0 and core.point.n_support:
        shrink_least(working_set)
    if effort and core.point.n_support == size > 0:
        with working_set.excursion():
            improve_subset(working_set, size, effort)


def _lower_lam_slightly(working_set: WorkingSet, size: int, attempt: int) -> None:
    # Halving lam would flood a large support with more groups, so that comes last.
    halvings = min(FEW_GROUPS / size * 2**attempt, 1)
    working_set.set_lam(working_set.lam / 2**halvings)


def _trimmed(working_set: WorkingSet, size: int) -> Point:
    """Return the point at which the time ran out, less the groups beyond `size` that seem to matter least."""
    problem, point = working_set.problem, working_set.interrupted_point()
    if len(point.support) <= size:
        return point
    penalty, support = problem.penalty, point.support
    _, curvatures = problem.function_on(support).derivatives(point.fit)
    importance = penalty.total(support, np.abs(curvatures) * point.values**2)
    importance[penalty.weights[support] == 0] = np.inf
    is_kept = np.zeros(len(support), bool)
    is_kept[np.argsort(-importance)[:size]] = True
    return problem.evaluate(support[is_kept], point.values[penalty.spread(support, is_kept)], point)
