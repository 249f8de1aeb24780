"""Improving a support of a given size by splicing, as in abess (Zhu et al., 2020): groups are added and dropped."""

from collections.abc import Iterator

import numpy as np

from ..._kernels.core import Core
from ..._loss.penalty import Penalty
from ..._utils.types import NO_INDICES, Floats, Indices
from .collinear_pairs import CollinearPairs, with_groups
from .local_search import SCHEDULES, Explorer
from .opening import next_lam
from .working_set import WorkingSet

CoreState = tuple[Indices, Floats, Floats]

# Iterations spent on swaps and on perturbations by each search.
EFFORTS = {"local": 0.0, "fast": 50.0, "thorough": 3000.0}
# A lam this much lower leaves only the loss and the ridge to judge a support.
TINY_LAM = 1e-9
# The most perturbations that bar several groups at random, for each group.
RANDOM_PERTURBATIONS = 10
# Rows times groups, for each iteration of effort, up to which continuation in q is tried too.
CONTINUATION_WORK = 2000


def try_collinear_pairs(working_set: WorkingSet, size: int) -> None:
    """Swaps go one group at a time, and so miss two that help only together."""
    pairs = CollinearPairs(working_set.problem)
    for _ in range(size // 2):
        held, penalty = working_set.point(), working_set.problem.penalty
        if not len(offered := pairs.promising(held, 0.0)):
            return
        working_set.restart(penalty.at(penalty.lam * TINY_LAM, 0.0), held)
        least = with_groups(working_set.problem, held, held.support, working_set.settings).smooth
        working_set.move_to(with_groups(working_set.problem, held, offered, working_set.settings))
        working_set.core.eliminate_backward(size)
        working_set.core.swap(2, EFFORTS["fast"], True)
        found = working_set.problem.complete(working_set.point())
        if len(found.support) != size or not _is_lower(working_set.core, found.smooth, least):
            working_set.restart(penalty, held)
            return
        working_set.restart(penalty.at(penalty.lam * (TINY_LAM if penalty.q else 1)), found)


def shrink_least(working_set: WorkingSet) -> None:
    """For q > 0, lower lam until another group is about to enter: there this support is shrunk least."""
    core = working_set.core
    for _ in range(3):
        lam, state = working_set.lam, core.point.state()
        lower = max(1.07 * next_lam(working_set), lam / 256)
        if lower > 0.75 * lam:
            break
        working_set.set_lam(lower)
        core.refit(1e-6 / core.point.n_support)
        if core.point.n_support < len(state[0]):
            working_set.set_lam(lam)
            core.point.load(*state)
            break


def improve_subset(working_set: WorkingSet, size: int, effort: float) -> None:
    """Look for a better support by the loss alone, which shrinkage cannot mislead, and keep the lower of the two."""
    core, function = working_set.core, working_set.problem.function
    affords_continuation = core.point.q == 0 and function.n_rows * function.width * size <= CONTINUATION_WORK * effort
    affords_perturbations = 2 * size <= effort
    if not affords_continuation and not affords_perturbations:
        return
    lam, penalty, held = working_set.lam, working_set.subproblem.penalty, core.point.state()
    # At q = 0 a value may change its sign, which the penalty's cusp would stop.
    tiny = penalty.at(lam * TINY_LAM, 0.0)
    if affords_continuation:
        _continue_in_q(working_set, tiny, size, effort)
    rival = _perturb_each(working_set, tiny, size, effort)
    core.point.set_penalty(lam, penalty.q, penalty.weights, penalty.ridge)
    if core.point.q > 0 and not np.array_equal(rival[0], held[0]):
        # Both are judged at the lower of their lams. A far better fit has a far lower one.
        lower = max(min(lam, next_lam(working_set)), lam * TINY_LAM)
        working_set.set_lam(lower)
        objectives = []
        for state in (held, rival):
            core.point.load(*state)
            core.refit(1e-6 / size)
            objectives.append(core.point.objective if core.point.n_support == size else np.inf)
        if objectives[1] < objectives[0]:
            shrink_least(working_set)
            return
    working_set.set_lam(lam)
    if core.point.q > 0:
        core.point.load(*held)


def _continue_in_q(working_set: WorkingSet, tiny: Penalty, size: int, effort: float) -> None:
    """Growth at q = 0 commits to its first groups. Continuation does not, and is kept if it fits better."""
    core, held = working_set.core, working_set.core.point.state()
    least = core.point.objective - core.point.penalty_value
    Explorer(working_set, effort).continue_in_q(SCHEDULES[1])
    if abs(core.point.n_support - size) > size / 8:
        # Trimming far would undo its choice. The size goes about as one over lam.
        working_set.set_lam(working_set.lam * max(core.point.n_support, 1) / size)
        Explorer(working_set, effort).continue_in_q(SCHEDULES[1])
    core.point.set_penalty(tiny.lam, tiny.q, tiny.weights, tiny.ridge)
    core.eliminate_backward(size)
    core.select_forward(size)
    core.swap(2, effort, True)
    if not (core.point.n_support == size and _is_lower(core, core.point.objective - core.point.penalty_value, least)):
        core.point.load(*held)


def _is_lower(core: Core, value: float, least: float) -> bool:
    return value < least - 1e-7 * abs(least) - 1e-14 * core.point.scale


def _perturb_each(working_set: WorkingSet, penalty: Penalty, size: int, effort: float) -> CoreState:
    """Grow past the size and trim back; then bar some groups at a time, which may hide better ones."""
    core, limit = working_set.core, working_set.core.iteration.effort + effort
    core.point.set_penalty(penalty.lam, penalty.q, penalty.weights, penalty.ridge)
    core.refit(1e-3 * TINY_LAM)
    best, least = core.point.state(), core.point.objective
    # Each group that is added takes a table, whose cost grows with the size.
    perturbations = _perturbations(size, with_growth=size * size <= 15 * effort, at_random=effort > EFFORTS["fast"])
    for barred in perturbations:
        support, values, intercept = best
        if core.iteration.effort + 2 * size > limit or len(support) < size:
            break
        kept = ~np.isin(np.arange(size), barred) | (penalty.weights[support] == 0)
        if not len(barred):
            core.select_forward(2 * size + 2)
            core.eliminate_backward(size)
        elif not kept.all():
            weights = np.array(penalty.weights)
            weights[support[~kept]] = np.inf
            core.point.load(support[kept], values[penalty.spread(support, kept)], intercept)
            core.point.set_penalty(penalty.lam, penalty.q, weights, penalty.ridge)
            core.select_forward(size)
            core.swap(2, limit - core.iteration.effort, True)
            core.point.set_penalty(penalty.lam, penalty.q, penalty.weights, penalty.ridge)
        core.swap(2, limit - core.iteration.effort, True)
        if core.point.n_support == size and _is_lower(core, core.point.objective, least):
            best, least = core.point.state(), core.point.objective
    core.point.load(*best)
    return best


def _perturbations(size: int, with_growth: bool, at_random: bool) -> Iterator[Indices]:
    """Yield the places in the support that each bars. The one that grows bars none."""
    if with_growth:
        yield NO_INDICES
    yield from np.arange(size)[:, None]
    if at_random and size > 1:
        rng = np.random.default_rng(0)
        for _ in range(RANDOM_PERTURBATIONS * size):
            yield rng.choice(size, rng.integers(2, min(size, 2 + size // 2) + 1), replace=False)
