"""The subproblem that the core works on: all groups, or a working set that passes over the data keep up to date.

src/working_set.pyx has the rule that selects a working set, the check of the KKT conditions, and their constants.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np

from ..._kernels.forms import CallbackForm
from ..._kernels.working_set import (
    INEXACT,
    INEXACT_ROUND_GAIN,
    LARGE_SUPPORT,
    MARGIN,
    MIN_COPIED_SIZE,
    NEGLIGIBLE,
    has_violators,
    working_set_of,
    working_set_size,
)
from ..._loss.base import Fit
from ..._loss.linear import LinearFunction
from ..._loss.penalty import Penalty
from ..._loss.quadratic_model import QuadraticModel
from ..._loss.rowwise import RowFit
from ..._utils.threads.deadline import uninterrupted
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import NO_INDICES, EntryScores, Indices
from ..core import core_at
from ..problem import Point, Problem
from ..settings import Settings

MOST_ROUNDS = 100


def _kkt_tolerance(ftol: float) -> float:
    """Return the share of the penalty that violators must promise for a descent to go round again."""
    return NEGLIGIBLE if ftol < INEXACT else INEXACT_ROUND_GAIN


class WorkingSet:
    """A core on a `subproblem`, which stands for some `groups` of `problem`, or for all of them if that is None."""

    # Whether the core's F is the problem's.
    is_exact = True
    max_groups = 1 << 30
    # Where an excursion set out from, while it lasts.
    _home: Point | None = None

    def __init__(
        self, problem: Problem, subproblem: Problem, groups: Indices | None, point: Point, settings: Settings
    ) -> None:
        self.problem, self.settings = problem, settings
        self._open(subproblem, groups, point)

    def _open(self, subproblem: Problem, groups: Indices | None, point: Point) -> None:
        self.subproblem, self.groups = subproblem, groups
        with uninterrupted():  # There must always be a core for `interrupted_point`.
            self.core = core_at(subproblem, self._inside(point), self.settings)
        self.limit_groups(self.max_groups)

    def limit_groups(self, most: int) -> None:
        """No group enters a support of this size."""
        self.max_groups = self.core.iteration.max_groups = most

    def _inside(self, point: Point) -> Point:
        return point if self.groups is None else point.renumbered(np.searchsorted(self.groups, point.support))

    def _outside(self, groups: Indices) -> Indices:
        return groups if self.groups is None else self.groups[groups]

    @property
    def is_subsampled(self) -> bool:
        """Say whether the core works on a quadratic approximation that differs from the problem."""
        return False

    @property
    def has_true_gram(self) -> bool:
        return isinstance(self.subproblem.function, QuadraticModel) and not self.is_subsampled

    @property
    def lam(self) -> float:
        return self.problem.penalty.lam

    def set_lam(self, lam: float) -> None:
        self.problem, self.subproblem, self.core.point.lam = self.problem.at(lam), self.subproblem.at(lam), lam

    def restart(self, penalty: Penalty, point: Point) -> None:
        """Move to a point, under any penalty with the same groups."""
        own = penalty if self.groups is None else penalty.restrict(self.groups)
        self.problem, self.subproblem = self.problem.under(penalty), self.subproblem.under(own)
        self.core.point.set_penalty(own.lam, own.q, own.weights, own.ridge)
        if not point.is_at(self.point()):
            self.move_to(point)

    def move_to(self, point: Point) -> None:
        self.core.point.load(self._inside(point).support, point.values, point.fit.intercept)

    def point(self) -> Point:
        support, values, intercept = self.core.point.state()
        function = self.subproblem.function
        if isinstance(function, QuadraticModel):
            intercept = function.intercept(self.subproblem.penalty.variables(support), values)
        elif isinstance(self.core.point.form, CallbackForm):
            intercept = self.core.point.form.source.fit.intercept
        return self.problem.make_point(self._outside(support), values, Fit(self.core.point.form.value, intercept))

    @contextmanager
    def excursion(self) -> Iterator[None]:
        """Mark work that passes through worse points. Until it ends, `interrupted_point` is the one that it left."""
        self._home = self.point()
        yield
        self._home = None

    def interrupted_point(self) -> Point:
        """Return the point at which work stopped. Only the core's x is sound by then, so F is computed anew."""
        if self._home is not None:
            return self.problem.evaluate(self._home.support, self._home.values)
        support, values = self.subproblem.non_zeros(np.asarray(self.core.point.form.x))
        return self.problem.evaluate(self._outside(support), values)

    def nearest(self, width: int) -> "WorkingSet":
        """Return a working set of the support and the `width` groups nearest to entering, for any work on its core."""
        if width >= self.problem.n_groups - self.core.point.n_support:
            return self
        return self.subset(width)

    def subset(self, width: int) -> "WorkingSet":
        """Return a working set like that of `nearest`, but with its own core, and from this subproblem's groups."""
        point = self.point()
        groups = working_set_of(self.core.entry_scores(), self._inside(point).support, math.inf, width)
        return WorkingSet(self.problem, self.subproblem.restrict(groups), self._outside(groups), point, self.settings)

    def repeat(self, work: Callable[[], object], ftol: float, keeps_size: bool = False) -> bool:
        """Do some work on the core until it holds for the whole problem. Return False if the rounds ran out.

        If it `keeps_size`, the size of the support that it leaves matters even where F hardly changes.
        """
        work()
        return True

    def add_violators(self) -> None:
        """Take in the groups that the last pass found, but that an inexact descent had no use for."""

    def descend(self, ftol: float = 0.0) -> bool:
        """Descend until a gain is under `ftol` times the penalty; 0 asks for convergence."""
        tolerance = _kkt_tolerance(ftol)
        # Converging moves entry scores little, so a large support does it once, at the end.
        converges_last = not ftol and self.is_exact and self.core.point.n_support >= LARGE_SUPPORT
        round_ftol = NEGLIGIBLE if converges_last else ftol
        has_ended = self.repeat(lambda: self.core.descend(round_ftol, tolerance), ftol)
        has_ended = has_ended and not self.core.hit_limit
        if converges_last:
            self.core.converge_on_support()
        return has_ended and not self.core.hit_limit


class ScreenedWorkingSet(WorkingSet):
    """A copy of the columns that pass the screening, for a matrix whose columns are costly to reach.

    If it `follows_path`, lam is going to fall, so groups far under their threshold are worth taking too.
    """

    groups: Indices

    def __init__(self, problem: Problem, point: Point, settings: Settings, follows_path: bool) -> None:
        self.problem, self.settings = problem, settings
        self.follows_path = follows_path
        self.margin = math.inf if follows_path else MARGIN
        self.least_size = working_set_size(MIN_COPIED_SIZE, problem.n_groups, 0)
        self._scored: tuple[Point, Penalty, EntryScores] | None = None
        self._last_violated: Indices | None = None
        # No group outside is expected to enter before lam has fallen to here.
        self.safe_lam = math.inf
        self._reselect(problem.complete(point))

    def _scores(self, point: Point) -> EntryScores:
        """Return the entry scores of all groups. They are kept for the next call, so do not write to them."""
        penalty, seen = self.problem.penalty, self._scored
        if seen and seen[1].weights is penalty.weights and seen[1].ridge is penalty.ridge and point.is_at(seen[0]):
            shift = math.log2(seen[1].lam / penalty.lam)
            return seen[2] + np.float32(shift) if shift else seen[2]
        seen = self._scored = None
        scores = self._screen(self.problem.complete(point))
        scores[point.support] = -np.inf
        self._scored = point, penalty, scores
        return scores

    def _screen(self, point: Point) -> EntryScores:
        function, penalty = self.problem.function, self.problem.penalty
        fit = cast(RowFit, point.fit)
        if isinstance(function, LinearFunction) and function.matrix.has_approximate_sums:
            # Only the groups near their threshold get exact scores.
            gradient = function.matrix.approximate_transpose_times(fit.derivative)
            scores = penalty.entry_scores(gradient, function.guessed_diagonal(fit))
            if len(groups := working_set_of(scores, NO_INDICES, MARGIN, self.least_size)):
                subproblem = self.problem.restrict(groups)
                scores[groups] = subproblem.penalty.entry_scores(*subproblem.function.derivatives(fit))
            return scores
        if isinstance(function, LinearFunction) and penalty.first is None:
            return function.entry_scores(fit, penalty.entry_rule())
        return penalty.entry_scores(*function.derivatives(fit))

    def _select(self, point: Point, margin: float, size: int) -> tuple[Indices, float]:
        """Return a working set that is not empty, and a bound on the entry scores that it had no room for."""
        scores = self._scores(point)
        groups = working_set_of(scores, point.support, margin, size)
        if not len(groups):
            return np.argmax(scores, keepdims=True), -math.inf
        if len(groups) < len(point.support) + size:
            return groups, -math.inf
        own = scores[groups]
        return groups, float(own[own > -np.inf].min())

    def _reselect(self, point: Point) -> None:
        """Open a core on the working set that a screening at this point gives."""
        size = working_set_size(self.least_size, self.problem.n_groups, len(point.support))
        groups, cutoff = self._select(point, self.margin, size)
        if self.follows_path:
            self.safe_lam = self.lam * 2.0 ** float(np.clip(cutoff + MARGIN / 2, -2, 99))
        self._open(self.problem.restrict(groups), groups, point)

    def restart(self, penalty: Penalty, point: Point) -> None:
        self.problem = self.problem.under(penalty)
        self._reselect(self.problem.recompute(point))

    def move_to(self, point: Point) -> None:
        if np.isin(point.support, self.groups, assume_unique=True).all():
            super().move_to(point)
        else:
            groups = np.union1d(self.groups, point.support)
            self._open(self.problem.restrict(groups), groups, point)
        if not len(point.support):
            self.safe_lam = math.inf

    def nearest(self, width: int) -> WorkingSet:
        if self.lam > self.safe_lam:
            return self.subset(width)
        point = self.point()
        groups = working_set_of(self._scores(point), point.support, math.inf, width)
        return WorkingSet(self.problem, self.problem.restrict(groups), groups, point, self.settings)

    def repeat(self, work: Callable[[], object], ftol: float, keeps_size: bool = False) -> bool:
        for _ in range(MOST_ROUNDS):
            work()
            if not self._needs_another_round(ftol):
                return True
            checkpoint()
        return False

    def add_violators(self) -> None:
        if self.is_exact:
            self._needs_another_round(0)

    def _needs_another_round(self, ftol: float) -> bool:
        """Screen again, and say whether groups outside are worth another round, for which the core is then ready."""
        if self.lam > self.safe_lam:
            return False
        point = self.point()
        is_violated = self._violates_kkt(point, ftol)
        if is_violated or self.follows_path:
            self._reselect(point)
        return is_violated

    def _violates_kkt(self, point: Point, ftol: float) -> bool:
        if not has_violators(self._scores(point), point.support, self.groups, _kkt_tolerance(ftol)):
            return False
        # If the last round changed nothing, the working set is full of groups that cannot enter.
        if self._last_violated is not None and np.array_equal(self._last_violated, point.support):
            self.least_size = min(2 * self.least_size, self.problem.n_groups)
        self._last_violated = point.support
        return len(point.support) < self.core.iteration.max_groups
