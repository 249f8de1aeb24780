"""The default rule: walk a coarse path, refit each support without shrinkage, and keep the one that scores best."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._loss.base import Loss
from .._loss.row_sum import RowSum
from .._solver.layout import checked_structure, pose, run, working
from .._solver.minimise import Solution, as_result, cut_short, working_set_at_null
from .._solver.monitor import Monitor
from .._solver.problem import Point, Problem
from .._solver.proximal import null_step
from .._solver.result import Result
from .._solver.search.collinear_pairs import CollinearPairs, with_groups
from .._solver.search.entry import next_lam
from .._solver.search.fixed_size import unshrink
from .._solver.search.local_search import finish
from .._solver.search.opening import open_working_set
from .._solver.search.working_set import INEXACT, WorkingSet
from .._solver.settings import MAX_ITER, Settings
from .._solver.sized import finish_support
from .._solver.walk import Visit, search_roughly, walk
from .._utils import checks, tuning
from .._utils.help import SOLVING, documented
from .._utils.status import EXPLANATIONS, Status, warn_unless_converged
from .._utils.threads.deadline import OutOfTime, interruptible, uninterrupted
from .._utils.types import Floats
from .criterion import EXACT, Criterion, Evidence

# The most points of a path.
MOST_POINTS = 200
# Each round of the audit, or of adding pairs, changes the support.
MOST_ROUNDS = 20
# The most groups that are tried for a drop.
MOST_GROUPS = 20


class Candidate(NamedTuple):
    """A point of the path, and its support pruned and refitted."""

    lam: float
    point: Point
    refitted: Point


@dataclass
class Choice:
    """It is kept up to date as the rule works, since the time may run out."""

    lam: float
    point: Point  # the best support, roughly fitted without shrinkage
    candidates: list[Candidate]
    # At that support, under the user's q and a lam that keeps the other units out. None if the rule did not finish.
    working_set: WorkingSet | None = None

    @property
    def visits(self) -> list[Visit]:
        return [Visit(each.lam, each.point, Status.CONVERGED) for each in self.candidates]


@documented(SOLVING)
def solve_auto(
    loss: Loss,
    q: float = 0,
    noise: float | None = None,
    *,
    search: str = "fast",
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    max_time: float | None = None,
    penalty_weight: ArrayLike | None = None,
    positive: bool = False,
    bounds: Any = None,
    feature_groups: ArrayLike | None = None,
    n_threads: int | None = None,
) -> Result:
    """Select the features that the data give evidence for, and no others, with no lam to choose.

    For a signal that is only nearly sparse, `solve_signal` has less error.

    Parameters
    ----------
    noise : float, optional
        The standard deviation of the noise in b. By default it is judged from the fit. A `SmoothFunction` is taken to
        be minus a log-likelihood or, with `noise`, half a sum of squares.

    Returns
    -------
    Result
        Stationary on its support at its own `lam`. If no feature stands out, x is 0 and a warning says so.

    Examples
    --------
    >>> import numpy as np, psnp_fast as pf
    >>> A = np.random.default_rng(0).standard_normal((50, 200))
    >>> loss = pf.LeastSquares(A, 2 * A[:, 3] - A[:, 7])
    >>> print(pf.solve_auto(loss).support)
    [3 7]
    """
    settings = Settings.checked(search=search, tol=tol, max_iter=max_iter)
    structure = checked_structure(loss, penalty_weight, positive, bounds, feature_groups)
    with working(n_threads, max_time):
        evidence = _evidence(loss, checks.optional_positive("noise", noise))
        session = pose(loss, structure, 1.0, q)
        # The rows of a measuring device are not a sample, and one of them may rightly be all that sees a feature.
        function = session.problem.function
        is_sample = isinstance(function, RowSum) and (function.rows.ignores_shifts or not loss._family.square_factor)
        choice = choose_support(
            session.problem, session.zero, evidence, session.layout.weights, settings, is_sample and noise is None
        )
        if choice.working_set is None:
            solution = cut_short(session.problem.at(choice.lam), choice.point, settings)
        else:
            solution = finish_support(choice.working_set, settings)
        result = as_result(session, solution)
    warn_unless_converged(result.status)
    if not len(result.support) and result.status != Status.MAX_TIME:
        warnings.warn(EXPLANATIONS["empty"], stacklevel=2)
    return result


def _evidence(loss: Loss, noise: float | None) -> Evidence:
    if noise is not None and loss._family.square_factor is None:
        raise ValueError(f"noise is the standard deviation of a residual, which {type(loss).__name__} does not have")
    if loss._weight is None:
        # The number of rows is unknown; as many as there are features makes the price the usual 3 log n at most.
        return Evidence(loss._family, None, max(loss.n_features, 100), max(loss.n_features, 100), noise)
    sums = (
        loss._weight.sum(),
        (loss._weight / loss._weight.max()).sum(),
        ((loss._weight / loss._weight.max()) ** 2).sum(),
    )
    total, plain, squares = loss._function.matrix.computed(*sums) if isinstance(loss._function, RowSum) else sums
    # Half of a complex noise's variance is in each part.
    noise = noise / math.sqrt(2) if noise and loss._has_complex_rows else noise
    return Evidence(loss._family, loss._weight, float(total), float(plain**2 / squares), noise)


def choose_support(
    problem: Problem, zero: Point, evidence: Evidence, weights: ArrayLike, settings: Settings, is_sample: bool = True
) -> Choice:
    """`weights` are the units' own, without what standardising adds."""
    choice = Choice(problem.penalty.lam, zero, [])
    with suppress(OutOfTime), interruptible():
        _choose(choice, problem, zero, evidence, np.asarray(weights), settings, is_sample)
    return choice


def _choose(
    choice: Choice,
    problem: Problem,
    zero: Point,
    evidence: Evidence,
    weights: Floats,
    settings: Settings,
    is_sample: bool,
) -> None:
    if problem.starts_at_zero:
        working_set = working_set_at_null(problem, zero, settings)
        with uninterrupted():  # The forced features must reach the choice.
            working_set.set_lam(1.01 * next_lam(working_set) or 1.0)
    else:
        working_set = open_working_set(problem.at((problem.scale or 1.0) / 4), zero, settings, looks_ahead=True)
    null = working_set.point()
    choice.lam, choice.point = working_set.lam, null
    choice.candidates.append(Candidate(working_set.lam, null, null))
    criterion = _walk_the_path(working_set, Criterion.of(problem, null, evidence, weights), choice)
    criterion, choice.point = _settle(working_set, criterion, choice.point)
    criterion, choice.point = _add_pairs(working_set, criterion, choice.point)
    criterion, choice.point = _drop_groups(working_set, criterion, choice.point)
    if is_sample and problem.function.traits.is_convex:
        choice.point = _audit(working_set, criterion, choice.point)
    lam = choice.candidates[0].lam if problem.penalty.q else min(choice.lam, working_set.lam)
    _hold(working_set, choice.point, problem, lam)
    choice.lam, choice.working_set = working_set.lam, working_set


def _coarse_lams(working_set: WorkingSet, n_samples: float) -> Iterator[float]:
    """Each lies well under the next entry. They end when no unit can enter."""
    stride = tuning.RULE_STRIDE ** (2 - working_set.problem.penalty.q)
    for _ in range(MOST_POINTS):
        size = working_set.core.point.n_support
        entry = next_lam(working_set) if size or working_set.problem.starts_at_zero else working_set.lam
        if not entry:
            return
        working_set.limit_groups(4 * size + 100)
        has_spare_rows = n_samples > tuning.SPARE_ROWS * working_set.max_groups
        yield min(working_set.lam, entry) * (stride**2 if has_spare_rows else stride)


def _walk_the_path(working_set: WorkingSet, criterion: Criterion, choice: Choice) -> Criterion:
    """The score may rise before it falls, so only a reason why it cannot fall again ends the path."""
    candidates = choice.candidates
    best = mark = candidates[0]
    n_samples = criterion.evidence.n_samples * criterion.outputs
    for lam, point, _ in walk(working_set, _coarse_lams(working_set, n_samples), search_roughly):
        size_before = len(candidates[-1].point.support)
        latest = Candidate(lam, point, _refit(working_set, criterion))
        candidates.append(latest)
        for _again in range(3):
            leader = min(candidates, key=lambda each: criterion.score(each.refitted))
            if leader is best:
                break
            best, criterion = leader, criterion.near(leader.refitted)
        choice.lam, choice.point = best.lam, best.refitted
        (before, paid), (deviance, price) = criterion.parts(mark.point), criterion.parts(point)
        support = point.support
        if len(support) >= len(mark.point.support) + 3:
            # The latest units were not worth half their price, as happens in a tall table once only noise is left.
            if before - deviance < (price - paid) / 2 and latest is not best:
                break
            mark = latest
        # Once most of the new units are pruned, the later ones would be too.
        n_pruned = len(support) - len(latest.refitted.support)
        if n_pruned > max(10, (len(support) - size_before) / 2) and n_samples > tuning.SPARE_ROWS * len(support):
            break
        is_hopeless = criterion.dispersion is not None and price > 2 * criterion.score(best.refitted) > 0
        is_exact = 0 <= latest.refitted.smooth <= EXACT * criterion.null_loss
        has_too_few_rows = criterion.choices(criterion.n_chosen(support)) > n_samples
        if is_hopeless or is_exact or has_too_few_rows or criterion.is_crowded(support):
            break
    working_set.limit_groups(WorkingSet.max_groups)
    return criterion


def _priced(working_set: WorkingSet, criterion: Criterion, point: Point) -> None:
    lam, weights = criterion.as_weights(point, working_set.groups)
    working_set.core.point.set_penalty(lam, 0, weights, working_set.subproblem.penalty.ridge)


def _refit(working_set: WorkingSet, criterion: Criterion) -> Point:
    """The support without shrinkage, less the units that are not worth their price by themselves."""
    if not working_set.core.point.n_support:
        return working_set.point()
    side = working_set.side(0)
    point = side.point()
    for _ in range(3):
        _priced(side, criterion, point)
        side.core.refit(1e-2 / side.subproblem.n_groups)
        point = side.point()
        _priced(side, criterion, point)
        side.core.descend(1e-2 / side.subproblem.n_groups, 0.5)
        point, before = side.point(), point
        if point.has_support_of(before):
            break
    if working_set.is_exact:
        return point
    # A model may promise too much, so far from where it was made.
    return working_set.problem.evaluate(point.support, point.values, point).bare()


def _settle(working_set: WorkingSet, criterion: Criterion, point: Point) -> tuple[Criterion, Point]:
    """Add, drop and swap single units for as long as the score falls."""
    penalty = working_set.problem.penalty
    for _ in range(10):
        lam, weights = criterion.as_weights(point, None)
        working_set.restart(replace(penalty, lam=lam, q=0.0, weights=weights), point)
        working_set.limit_groups(2 * len(point.support) + 10)
        working_set.repeat(lambda: working_set.core.polish(3, 200 + len(point.support)), INEXACT / 30)  # noqa: B023
        found = working_set.point()
        if found.has_support_of(point) or not criterion.score(found) < criterion.score(point):
            break
        point, criterion = found, criterion.near(found)
    working_set.limit_groups(WorkingSet.max_groups)
    return criterion, point


def _add_pairs(working_set: WorkingSet, criterion: Criterion, point: Point) -> tuple[Criterion, Point]:
    twins = CollinearPairs(working_set.problem)
    for _ in range(MOST_ROUNDS):
        offered = twins.promising(point, criterion.as_weights(point, point.support)[0])
        if not len(offered) or 0 <= point.smooth <= EXACT * criterion.null_loss:
            break
        larger = with_groups(working_set.problem, point, offered, working_set.settings)
        found = _pruned(working_set, criterion, larger)
        if not criterion.score(found) < criterion.score(point) or found.has_support_of(point):
            break
        criterion, point = _settle(working_set, criterion.near(found), found)
    return criterion, point


def _drop_groups(working_set: WorkingSet, criterion: Criterion, point: Point) -> tuple[Criterion, Point]:
    """Refit without each group of columns in turn.

    The core prices a drop as if the other groups could only grow or shrink as wholes. It so misses that a region adds
    nothing to its towns.
    """
    problem = working_set.problem
    for _ in range(MOST_ROUNDS):
        support, lengths = point.support, problem.penalty.lengths(point.support)
        is_group = lengths > problem.function.width
        if not is_group.any() or len(support) == 1:
            break
        groups = support[is_group & (criterion.prices[support] > 0)]
        largest = groups[np.argsort(-problem.penalty.lengths(groups), kind="stable")[:MOST_GROUPS]]
        found = min([point, *(_refitted_without(working_set, point, unit) for unit in largest)], key=criterion.score)
        if found is point:
            break
        point, criterion = found, criterion.near(found)
    return criterion, point


def _refitted_without(working_set: WorkingSet, point: Point, unit: int) -> Point:
    """The space must be at q = 0."""
    problem, is_kept = working_set.problem, point.support != unit
    values = point.values[problem.penalty.spread(point.support, is_kept)]
    units, near, inside = problem.enclose(problem.evaluate(point.support[is_kept], values, point))
    side = open_working_set(near, inside, working_set.settings, looks_ahead=True)
    side.repeat(lambda: side.core.refit(1e-3 / len(units)), INEXACT / 30)
    found = side.point()
    return problem.evaluate(units[found.support], found.values, found).bare()


def _pruned(working_set: WorkingSet, criterion: Criterion, point: Point) -> Point:
    """Without the units that are not worth their price once the others have made up for them."""
    lam, weights = criterion.as_weights(point, None)
    own = working_set.problem.at(lam, 0.0, weights)
    units, near, inside = own.enclose(own.recompute(point))
    side = open_working_set(near, inside, working_set.settings, looks_ahead=True)
    side.repeat(lambda: side.core.polish(3, 200 + len(units)), INEXACT / 30)
    found = side.point()
    return own.evaluate(units[found.support], found.values, found)


def _audit(working_set: WorkingSet, criterion: Criterion, point: Point) -> Point:
    """Drop the units that only look strong because the noise is greater, or the rows fewer, where they act."""
    plain = criterion
    for _ in range(MOST_ROUNDS):
        if not criterion.n_chosen(point.support) or point.smooth <= EXACT * criterion.null_loss:
            break
        point = working_set.problem.complete(point)
        criterion = criterion.with_sandwich_prices(point, plain)
        found = _pruned(working_set, criterion, point)
        if found.has_support_of(point):
            break
        point, criterion = found, criterion.near(found)
    return point


def unshrunk(problem: Problem, point: Point, settings: Settings) -> Solution:
    """The minimiser of the loss and the ridge on a support."""
    free = problem.at(1e-300, 0.0)
    start, monitor = free.evaluate(point.support, point.values, point), Monitor(free, settings)
    return Solution(*run(monitor, start, lambda: finish(free, start, settings, monitor, null_step, True)), monitor)


def _hold(working_set: WorkingSet, point: Point, problem: Problem, lam: float) -> None:
    """Return to the user's q, at a lam that shrinks the support as little as any that keeps the others out."""
    size = len(point.support)
    working_set.restart(problem.penalty.at(lam), point)
    if not problem.penalty.q or not size:
        return
    working_set.set_lam(min(lam, max(1.07 * next_lam(working_set), 1e-12 * lam)))
    for _ in range(40):
        working_set.core.refit(1e-6 / size)
        if working_set.core.point.n_support == size:
            break
        working_set.set_lam(working_set.lam / 2)
        working_set.move_to(point)
    unshrink(working_set)
