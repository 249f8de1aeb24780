"""Improving a support by the loss alone: by splicing, as in abess (Zhu et al., 2020), and by adding collinear pairs.

Splicing adds and drops groups at a given size. It misses columns that matter only together, such as a year and its
square: two with a correlation r near 1 have a small difference that neither shows. If their derivatives, each over the
root of its curvature, are a and b, then together they gain (a^2 + b^2 - 2 r a b) / (2 (1 - r^2)).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._kernels.core import Core
from ..._loss.penalty import Penalty
from ..._loss.rowwise import RowSum
from ..._utils.types import NO_INDICES, Floats, Indices
from ..core import core_at
from ..problem import Point, Problem
from ..settings import Settings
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
# Rows in the sample. Each gives a column one bit of its signature.
SAMPLE = 33
# Up to this many columns, all pairs are looked at.
FEW_COLUMNS = 128
# Pairs whose values are copied at a time.
BATCH_PAIRS = 1 << 13
LEAST_CORRELATION, MOST_PAIRS, OFFERED = 0.8, 2000, 4
# Signatures are sorted once for each of these rotations, and neighbours may differ in so many bits.
TURNS = np.array([[1], [9], [17], [25]], np.uint32)
MOST_DIFFERENT_SIGNS = 3


def try_collinear_pairs(working_set: WorkingSet, size: int) -> None:
    """Swap in pairs of groups that help only together, which swaps of one group at a time would miss."""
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


def add_collinear_pairs(working_set: WorkingSet) -> None:
    """Let in the pairs of groups that help only together, if F is then lower."""
    problem, held = working_set.problem, working_set.point()
    offered = CollinearPairs(problem).promising(held, working_set.core.point.least_penalty)
    if len(offered):
        with working_set.excursion():
            working_set.move_to(with_groups(problem, held, offered, working_set.settings))
            working_set.descend()
            if not working_set.point().objective < held.objective:
                working_set.move_to(held)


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
    """Solve afresh by continuation, and keep the better fit. Growth at q = 0 commits to its first groups."""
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


def _alike(values: Floats) -> Indices:
    """Return pairs of columns that rise and fall together from row to row, found by sorting on those signs."""
    n = values.shape[1]
    differs = (values[1:] > values[:-1]) ^ (values[1:2] > values[:1])
    bits = np.uint32(1) << np.arange(len(differs), dtype=np.uint32)[::-1]
    signatures = np.einsum("i,ij->j", bits, differs)
    orders = np.argsort(signatures << TURNS | signatures >> np.uint32(32) - TURNS, axis=1)
    left, right = orders[:, :-1].ravel(), orders[:, 1:].ravel()
    differences = signatures[left] ^ signatures[right]
    for _ in range(MOST_DIFFERENT_SIGNS):
        differences &= differences - np.uint32(1)  # This clears the lowest bit that is set.
    left, right = left[differences == 0], right[differences == 0]
    return np.array(np.divmod(np.unique(n * np.minimum(left, right) + np.maximum(left, right)), n))


def _correlations(values: Floats, pairs: Indices, is_centred: bool) -> Floats:
    used, places = np.unique(pairs.ravel(), return_inverse=True)
    values, (left, right) = values[:, used].astype(np.float64), places.reshape(2, -1)
    if is_centred:
        values -= values.mean(axis=0)
    values /= np.linalg.norm(values, axis=0) + 1e-300
    if len(used) <= FEW_COLUMNS:
        return (values.T @ values)[left, right]
    return (values[:, left] * values[:, right]).sum(axis=0)


class CollinearPairs:
    """The pairs of columns that are highly correlated in a sample of the rows."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def _pairs(self) -> tuple[Indices, Floats]:
        """Return the two features of each pair, in two rows, and their correlation in a sample."""
        function = self.problem.function
        if not isinstance(function, RowSum) or function.span > 1 or not function.traits.is_convex:
            return NO_INDICES.reshape(2, 0), np.empty(0)
        columns, values = function.matrix.full_columns(SAMPLE)
        pairs = np.array(np.triu_indices(len(columns), 1)) if len(columns) <= FEW_COLUMNS else _alike(values)
        if not pairs.shape[1]:
            return pairs, np.empty(0)
        batches = np.array_split(pairs, pairs.shape[1] // BATCH_PAIRS + 1, axis=1)
        r = np.concatenate([_correlations(values, batch, function.rows.ignores_shifts) for batch in batches])
        kept = np.flatnonzero((np.abs(r) > LEAST_CORRELATION) & (np.abs(r) < 1 - 1e-11))
        kept = kept[np.argsort(-np.abs(r[kept]), kind="stable")[:MOST_PAIRS]]
        return columns[pairs[:, kept]], r[kept]

    def promising(self, point: Point, least_gain: float) -> Indices:
        """Return the groups of the pairs outside the support that would lower the loss most, if by `least_gain`."""
        (pairs, r), problem = self._pairs, self.problem
        if not len(r):
            return NO_INDICES
        first, width = problem.penalty.first, problem.function.width
        groups = pairs if first is None else np.searchsorted(first, pairs * width, "right") - 1
        features, places = np.unique(pairs.ravel(), return_inverse=True)
        gradient, curvatures = problem.function.restrict(features).derivatives(problem.complete(point).fit)
        scaled = np.divide(gradient, np.sqrt(np.abs(curvatures)), out=np.zeros(len(gradient)), where=curvatures > 0)
        a, b = scaled.reshape(-1, width)[places.reshape(2, -1)]
        gains = (a * a + b * b - 2 * r[:, None] * a * b).sum(axis=1) / (2 * (1 - r * r))
        gains[(np.isin(groups, point.support) | (problem.penalty.weights[groups] == np.inf)).any(axis=0)] = 0
        best = np.argsort(-gains, kind="stable")[:OFFERED]
        return np.unique(groups[:, best[gains[best] > least_gain]])


def with_groups(problem: Problem, point: Point, groups: Indices, settings: Settings) -> Point:
    """Return the point with these groups too, fitted without shrinkage."""
    joined, subproblem, inside = problem.enclose(point, np.setdiff1d(groups, point.support))
    start = subproblem.dense(inside)
    # A group at exactly 0 would be left there.
    zeros = start == 0
    start[zeros] = (
        1e-100 if subproblem.penalty.box is None else np.where(subproblem.penalty.box.upper > 0, 1e-100, -1e-100)[zeros]
    )
    start = subproblem.penalty.clip(np.arange(len(joined)), start)
    free = subproblem.at(1e-300, 0.0)
    core = core_at(free, free.evaluate(np.arange(len(joined)), start, point), settings)
    core.refit(0)
    support, values, _ = core.point.state()
    return problem.evaluate(joined[support], values, point)
