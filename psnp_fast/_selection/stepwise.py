"""The search for the support with the lowest extended BIC.

It follows a coarse path and refits each support without the penalty. The best one is then improved stepwise.
"""

from collections.abc import Iterator

import numpy as np

from .._solver.path import SeparateSolves, path
from .._solver.problem import Point, Problem
from .._solver.search.best_subset import CollinearPairs, shrink_least, with_groups
from .._solver.search.local_search import LocalSearch
from .._solver.search.opening import next_lam, open_working_set, working_set_at_null
from .._solver.search.working_set import INEXACT, WorkingSet
from .._solver.settings import Settings
from .._solver.solution import Solution
from .._utils import tuning
from .._utils.threads.deadline import uninterrupted, until_deadline
from .._utils.types import Floats
from .criterion import Criterion, Evidence

# The most points of the path.
MOST_POINTS = 200
# Each round of a stepwise stage changes the support.
MOST_ROUNDS = 20
# The most groups of several columns that are tried for a drop.
MOST_GROUPS = 20


class StepwiseSearch:
    """This search keeps its `best` point and its `lam` up to date as it works, since the time may run out."""

    # Once the search has finished: at the best support, under the user's q and a lam that keeps the other groups out.
    working_set: WorkingSet
    criterion: Criterion

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.best = problem.with_scale()  # `best` is fitted inexactly, and without the penalty.
        self.settings = settings
        self.lam = problem.penalty.lam
        self.path: list[Solution] = []
        self.has_finished = False

    def run(self, evidence: Evidence, weights: Floats, is_sample: bool = True) -> None:
        """`weights` are the user's own for each group, without what standardising adds."""
        with until_deadline():
            self._start_at_null()
            self.criterion = Criterion.of(self.problem, self.best, evidence, weights)
            self._follow_path()
            self._add_drop_and_swap()
            self._add_collinear_pairs()
            self._drop_groups()
            if is_sample and self.problem.function.traits.is_convex:
                self._drop_noisy_groups()
            self._restore_penalty()
            self.has_finished = True

    def _start_at_null(self) -> None:
        problem, zero = self.problem, self.best
        if problem.starts_at_zero:
            self.working_set = working_set_at_null(problem, zero, self.settings)
            with uninterrupted():  # The forced features must reach `best`.
                self.working_set.set_lam((1.01 * next_lam(self.working_set)) or 1.0)
        else:
            start = problem.at((problem.scale or 1.0) / 4)
            self.working_set = open_working_set(start, zero, self.settings, follows_path=True)
        self.best, self.lam = self.working_set.point(), self.working_set.lam
        self.path.append(Solution.at(self.working_set.problem, self.best))

    def _coarse_lams(self, n_samples: float) -> Iterator[float]:
        """Yield lams that each lie well under the next entry, until no group can enter."""
        working_set = self.working_set
        stride = tuning.EBIC_STRIDE ** (2 - self.problem.penalty.q)
        for _ in range(MOST_POINTS):
            size = working_set.core.point.n_support
            entry = next_lam(working_set) if size or self.problem.starts_at_zero else working_set.lam
            if not entry:
                return
            working_set.limit_groups(4 * size + 100)
            has_spare_rows = n_samples > tuning.SPARE_ROWS * working_set.max_groups
            yield min(working_set.lam, entry) * (stride**2 if has_spare_rows else stride)

    def _follow_path(self) -> None:
        """Follow a coarse path, and refit and score each support.

        The score may rise before it falls, so only a reason why it cannot fall again ends the path.
        """
        n_samples = self.criterion.evidence.n_samples * self.criterion.outputs
        refitted = [self.best]
        scores = [self.criterion.score(self.best)]
        mark = self.best  # the point against which the gain of later groups is measured
        batch = SeparateSolves([self.working_set], LocalSearch.solve_inexactly)
        for (solution,) in path(batch, self._coarse_lams(n_samples)):
            point, size = solution.point, len(solution.support)
            n_new = size - len(self.path[-1].support)
            latest = self._refit_and_prune()
            refitted.append(latest)
            self.path.append(solution)
            scores.append(self.criterion.score(latest))
            self._take_best(refitted, scores)
            criterion = self.criterion
            (deviance_before, penalty_before), (deviance, penalty) = criterion.parts(mark), criterion.parts(point)
            if size >= len(mark.support) + 3:
                # The latest groups were not worth half their penalty, as in a tall table once only noise is left.
                if deviance_before - deviance < (penalty - penalty_before) / 2 and latest is not self.best:
                    break
                mark = point
            # Once most of the new groups are pruned, the later ones would be too.
            if size - len(latest.support) > max(10, n_new / 2) and n_samples > tuning.SPARE_ROWS * size:
                break
            is_hopeless = criterion.dispersion is not None and penalty > 2 * criterion.score(self.best) > 0
            has_too_few_rows = criterion.log_choices(criterion.n_chosen(point.support)) > n_samples
            if is_hopeless or has_too_few_rows or criterion.is_exact(latest) or criterion.is_crowded(point.support):
                break
        self.working_set.limit_groups(WorkingSet.max_groups)

    def _take_best(self, refitted: list[Point], scores: list[float]) -> None:
        """The noise is estimated at the best point, so a new best one may change the order."""
        for _ in range(3):
            criterion = self.criterion
            place = scores.index(min(scores))
            if refitted[place] is self.best:
                break
            self.lam = self.path[place].lam
            self._accept(refitted[place])
            if self.criterion is criterion:
                break
            scores[:] = map(self.criterion.score, refitted)

    def _accept(self, point: Point) -> None:
        self.best = point
        self.criterion = self.criterion.near(point)

    def _improves(self, point: Point) -> bool:
        return not point.has_support_of(self.best) and self.criterion.score(point) < self.criterion.score(self.best)

    def _refit_and_prune(self) -> Point:
        """Refit the working set's support without shrinkage, less the groups that are not worth their penalty."""
        if not self.working_set.core.point.n_support:
            return self.working_set.point()
        on_support = self.working_set.subset(0)
        tolerance = 1e-2 / on_support.subproblem.n_groups
        point = on_support.point()
        for _ in range(3):
            self._penalise_as_criterion(on_support, point)
            on_support.core.refit(tolerance)
            refitted = on_support.point()
            self._penalise_as_criterion(on_support, refitted)
            on_support.core.descend(tolerance, 0.5)
            point = on_support.point()
            if point.has_support_of(refitted):
                break
        if self.working_set.is_exact:
            return point
        # A quadratic approximation may promise too much, so far from where it was made.
        return self.working_set.problem.evaluate(point.support, point.values, point).bare()

    def _penalise_as_criterion(self, on_support: WorkingSet, point: Point) -> None:
        lam, weights = self.criterion.as_l0_penalty(point, on_support.groups)
        on_support.core.point.set_penalty(lam, 0, weights, on_support.subproblem.penalty.ridge)

    def _add_drop_and_swap(self) -> None:
        working_set = self.working_set
        for _ in range(10):
            lam, weights = self.criterion.as_l0_penalty(self.best, None)
            working_set.restart(self.problem.penalty.at(lam, 0.0, weights), self.best)
            working_set.limit_groups(2 * len(self.best.support) + 10)
            working_set.repeat(lambda: working_set.core.swap(3, 200 + len(self.best.support)), INEXACT / 30)
            found = working_set.point()
            if not self._improves(found):
                break
            self._accept(found)
        working_set.limit_groups(WorkingSet.max_groups)

    def _add_collinear_pairs(self) -> None:
        pairs = CollinearPairs(self.working_set.problem)
        for _ in range(MOST_ROUNDS):
            if self.criterion.is_exact(self.best):
                break
            offered = pairs.promising(self.best, self.criterion.as_l0_penalty(self.best, self.best.support)[0])
            if not len(offered):
                break
            found = self._pruned(with_groups(self.working_set.problem, self.best, offered, self.settings))
            if not self._improves(found):
                break
            self._accept(found)
            self._add_drop_and_swap()

    def _drop_groups(self) -> None:
        """Refit without each group of several columns in turn.

        The core judges a drop as if the other groups could only grow or shrink as wholes. It so misses that a
        categorical feature is redundant beside one that is nested in it.
        """
        penalty = self.problem.penalty
        for _ in range(MOST_ROUNDS):
            support = self.best.support
            has_columns = penalty.lengths(support) > self.problem.function.width
            if not has_columns.any() or len(support) == 1:
                break
            groups = support[has_columns & (self.criterion.weights[support] > 0)]
            largest = groups[np.argsort(-penalty.lengths(groups), kind="stable")[:MOST_GROUPS]]
            found = min([self.best, *map(self._refitted_without, largest)], key=self.criterion.score)
            if found is self.best:
                break
            self._accept(found)

    def _refitted_without(self, group: int) -> Point:
        problem, point = self.working_set.problem, self.best
        is_kept = point.support != group
        values = point.values[problem.penalty.spread(point.support, is_kept)]
        groups, restricted, inside = problem.enclose(problem.evaluate(point.support[is_kept], values, point))
        on_support = open_working_set(restricted, inside, self.settings, follows_path=True)
        on_support.repeat(lambda: on_support.core.refit(1e-3 / len(groups)), INEXACT / 30)
        found = on_support.point()
        return problem.evaluate(groups[found.support], found.values, found).bare()

    def _pruned(self, point: Point) -> Point:
        """Drop the groups that are not worth their penalty once the others have made up for them."""
        lam, weights = self.criterion.as_l0_penalty(point, None)
        problem = self.problem.at(lam, 0.0, weights)
        groups, restricted, inside = problem.enclose(problem.recompute(point))
        on_support = open_working_set(restricted, inside, self.settings, follows_path=True)
        on_support.repeat(lambda: on_support.core.swap(3, 200 + len(groups)), INEXACT / 30)
        found = on_support.point()
        return problem.evaluate(groups[found.support], found.values, found)

    def _drop_noisy_groups(self) -> None:
        """Drop the groups that only look strong because the noise is greater, or the rows fewer, where they act."""
        plain = self.criterion
        for _ in range(MOST_ROUNDS):
            if not plain.n_chosen(self.best.support) or plain.is_exact(self.best):
                break
            self.best = self.working_set.problem.complete(self.best)
            self.criterion = self.criterion.with_sandwich_weights(self.best, plain)
            found = self._pruned(self.best)
            if found.has_support_of(self.best):
                break
            self._accept(found)

    def _restore_penalty(self) -> None:
        """Return to the user's q, at a lam that shrinks the support as little as any that keeps the others out."""
        working_set, size, q = self.working_set, len(self.best.support), self.problem.penalty.q
        lam = self.path[0].lam if q else min(self.lam, working_set.lam)
        working_set.restart(self.problem.penalty.at(lam), self.best)
        if q and size:
            working_set.set_lam(min(lam, max(1.07 * next_lam(working_set), 1e-12 * lam)))
            for _ in range(40):
                working_set.core.refit(1e-6 / size)
                if working_set.core.point.n_support == size:
                    break
                working_set.set_lam(working_set.lam / 2)
                working_set.move_to(self.best)
            shrink_least(working_set)
        self.lam = working_set.lam
