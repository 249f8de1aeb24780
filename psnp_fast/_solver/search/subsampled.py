"""Subsampled Newton rounds for very many rows: the core minimises a quadratic approximation, and F confirms it.

The approximation is made at an anchor point. It has the exact gradient and diagonal there, and the rest of its Hessian
from a sample of the rows. A round therefore reads the data once or twice, however many iterations the core needs.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._kernels.working_set import INEXACT, MARGIN, MIN_COPIED_SIZE, NEGLIGIBLE, working_set_of
from ..._loss.base import Fit, Function
from ..._loss.linear import LinearFunction
from ..._loss.quadratic_model import QuadraticModel
from ..._loss.rowwise import RowSum
from ..._utils.types import NO_INDICES, EntryScores, Floats, Indices
from ..problem import Point, Problem
from ..settings import Settings
from .working_set import ScreenedWorkingSet, WorkingSet

# Rows in the sample, for each variable.
ROWS_PER_VARIABLE = 25
# Up to this many variables are sampled all at once; and up to the next, all rows cost less than more rounds would.
FEW_VARIABLES, MOST_EXACT = 2 * MIN_COPIED_SIZE, 160
# Correlations are measured again once the loss has changed by this share. A sample's own error hides a larger change.
STALE_OF_ALL_ROWS, STALE_OF_SAMPLE = 0.1, 1 / 3
# Sampled correlations are shrunk by this share, since columns may coincide in the sample alone.
DOUBT = 1e-3
# The most variables in an approximation, and how many matrices of its size are alive at once.
LARGEST_QUADRATIC, HESSIAN_COPIES = 2048, 4
# The shares of a step that failed which are tried next, all in one round.
SHORTER: Floats = np.power(0.6, np.arange(1.0, 7.0))
# The factor on the approximation's curvature after those have failed too.
DAMPING = 3.0


def spreads(function: Function, diagonal: Floats) -> Floats:
    """Return the roots of a Hessian's diagonal. A feature's variables share one where only their differences matter."""
    diagonal = np.abs(diagonal)
    if function.traits.ignores_sums:
        diagonal = diagonal.reshape(-1, function.width).mean(axis=1).repeat(function.width)
    return np.sqrt(diagonal)


def stride_for(function: Function, size: int) -> int:
    return max(function.n_rows // (ROWS_PER_VARIABLE * max(size, MIN_COPIED_SIZE)), 1)


class Correlations:
    """The last sample's correlations, which change little while the loss does, and not at all for a quadratic."""

    def __init__(self) -> None:
        self.groups, self.value, self.stride = NO_INDICES, np.nan, 1
        self.matrix = self.response = np.empty((0, 0))

    def among(self, problem: Problem, fit: Fit, groups: Indices, is_settled: bool) -> tuple[Floats, Floats]:
        """Return a new matrix of these groups' correlations, and minus the intercept's derivative in each variable.

        If the groups are few and `is_settled`, a quadratic's come from all rows, which makes its approximation exact.
        """
        function, penalty = problem.function, problem.penalty
        assert isinstance(function, RowSum)
        is_exact = is_settled and function.traits.is_quadratic and len(penalty.variables(groups)) <= MOST_EXACT
        stale = STALE_OF_ALL_ROWS if self.stride == 1 else STALE_OF_SAMPLE
        is_current = function.traits.is_quadratic or abs(self.value - fit.value) <= stale * fit.value
        is_known = len(self.groups) and np.isin(groups, self.groups, assume_unique=True).all()
        if not (is_current and is_known) or (is_exact and self.stride > 1):
            # A sample costs little more for all of a few columns, and then serves every later choice.
            sampled = np.arange(problem.n_groups) if len(penalty.ridge) <= FEW_VARIABLES and not is_exact else groups
            stride = 1 if is_exact else stride_for(function, len(penalty.variables(sampled)))
            self.groups, self.matrix = NO_INDICES, np.empty((0, 0))
            self.keep(function, fit, sampled, stride, *function.sampled_hessian(fit, problem.features(sampled), stride))
        kept = np.searchsorted(penalty.variables(self.groups), penalty.variables(groups))
        return self.matrix[np.ix_(kept, kept)], self.response[:, kept]

    def keep(
        self, function: Function, fit: Fit, groups: Indices, stride: int, matrix: Floats, response: Floats
    ) -> None:
        """Turn a sample's Hessian into correlations, in place."""
        spread, doubt = spreads(function, matrix.diagonal()), DOUBT if stride > 1 else 0.0
        factors = np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0)
        matrix *= factors * (1 - doubt)
        matrix *= factors[:, None]
        matrix[np.diag_indices(len(factors))] += np.where(factors > 0, doubt, 1)
        self.groups, self.value, self.stride, self.matrix, self.response = groups, fit.value, stride, matrix, response


class SubsampledWorkingSet(ScreenedWorkingSet):
    """A working set on which the core sees a quadratic approximation with a subsampled Hessian."""

    is_exact = False
    _measured: Point | None = None

    def __init__(self, problem: Problem, point: Point, settings: Settings, follows_path: bool) -> None:
        self.damping = 1.0
        self.correlations = Correlations()
        start = None if follows_path or len(point.support) else self._start(problem, point, settings)
        super().__init__(problem, start or point, settings, follows_path)

    def _start(self, problem: Problem, zero: Point, settings: Settings) -> Point | None:
        """Return the sample's own solution, if it explains most of a quadratic.

        Its error then is less than that of a first step on the exact gradient, and it takes no pass.
        """
        function, size = problem.function, len(problem.penalty.ridge)
        if not (isinstance(function, LinearFunction) and function.traits.is_quadratic and size <= FEW_VARIABLES):
            return None
        zero, stride = problem.complete(zero), stride_for(function, size)
        if (model := function.subsampled_quadratic(zero.fit, stride)) is None:  # type: ignore[arg-type]
            return None
        working_set = WorkingSet(problem, replace(problem, function=model), None, zero, settings)
        working_set.descend(INEXACT)
        found, is_good = working_set.point(), working_set.core.point.objective < zero.objective / 2
        self.correlations.keep(function, zero.fit, np.arange(problem.n_groups), stride, model.matrix, model.response)
        found = problem.complete(found) if is_good else zero
        return found if found.objective < zero.objective else None

    def _screen(self, point: Point) -> EntryScores:
        if self._measured is None or not self._measured.is_at(point):
            self._measured, self.derivatives = point.bare(), self.problem.function.derivatives(point.fit)
        return self.problem.penalty.entry_scores(*self.derivatives)

    def _reselect(self, point: Point, margin: float | None = None) -> None:
        point = self.problem.complete(point)
        groups, cutoff = self._select(point, margin or self.margin, self._size(len(point.support)))
        self.is_crowded = cutoff > 0
        self.selected_lam = self.lam
        self._anchor(point, groups, is_screened=True)

    def _size(self, n_support: int) -> int:
        """Return how many groups may join the support. It counts variables, since the Hessian grows as their square."""
        n_groups, n_variables = self.problem.n_groups, len(self.problem.penalty.ridge)
        least = max(MIN_COPIED_SIZE * n_groups // n_variables, 16)
        size = n_groups if n_groups <= 2 * least else max(least, 2 * n_support)
        spare = LARGEST_QUADRATIC * n_groups // n_variables - n_support
        return min(size, spare) if 2 * spare > n_support else size

    def _anchor(self, point: Point, groups: Indices, is_screened: bool) -> None:
        """Open a core on an approximation at this point. Unless it `is_screened`, only these columns are read."""
        problem, function, variables = self.problem, self.problem.function, self.problem.penalty.variables(groups)
        self.anchor, self.is_screened = point, is_screened
        local = None
        if not function.is_local:
            # Columns that take less memory than their approximation would are fetched instead.
            size = HESSIAN_COPIES * 8 * min(len(variables), LARGEST_QUADRATIC) ** 2
            local = function.gathered(problem.features(groups), size)
        if local is None and len(variables) > LARGEST_QUADRATIC:
            local = problem.function_on(groups)
        if local is None:
            if is_screened:
                gradient, diagonal = (each[variables] for each in self.derivatives)
            else:
                gradient, diagonal = problem.function_on(groups).derivatives(point.fit)
            is_settled = not self.follows_path and 2 * len(point.support) > len(groups)
            matrix, response = self.correlations.among(problem, point.fit, groups, is_settled)
            spread, origin = spreads(function, self.damping * diagonal), np.zeros(len(variables))
            origin[np.searchsorted(variables, problem.penalty.variables(point.support))] = point.values
            matrix *= spread
            matrix *= spread[:, None]
            local = QuadraticModel(function, point.fit, origin, gradient, matrix, response)
        subproblem = replace(problem, function=local, penalty=problem.penalty.restrict(groups))
        self._open(subproblem, groups, point.bare() if local.is_local else point)

    @property
    def is_subsampled(self) -> bool:
        is_true = self.problem.function.traits.is_quadratic and self.correlations.stride == 1
        return isinstance(self.subproblem.function, QuadraticModel) and not is_true

    def point(self) -> Point:
        point = super().point()
        return self.problem.recompute(self.anchor) if point.is_at(self.anchor) else point

    def interrupted_point(self) -> Point:
        # The approximation may have led the core astray.
        return min(super().interrupted_point(), self.problem.recompute(self.anchor), key=lambda point: point.objective)

    def move_to(self, point: Point) -> None:
        self._reselect(point)

    def nearest(self, width: int) -> WorkingSet:
        if not (self.is_screened and self.follows_path):
            self._reselect(self.point(), math.inf)
        return self

    def repeat(self, work: Callable[[], object], ftol: float, keeps_size: bool = False) -> bool:
        self.keeps_size = keeps_size
        finished = super().repeat(work, ftol)
        WorkingSet.move_to(self, self.anchor)
        return finished

    def _needs_another_round(self, ftol: float) -> bool:
        """Confirm the core's proposal on F and approximate again, until that gains too little."""
        problem = self.problem
        if self.has_true_gram and not self.keeps_size:
            self.core.refit(0)
        proposal, before = self.point(), problem.recompute(self.anchor)
        # An approximation's small gains are left to the exact Newton steps that finish every run.
        penalty, share = float(proposal.terms.sum()), max(ftol, NEGLIGIBLE * self.is_subsampled)
        small = share * penalty + 100 * problem.rounding(before)
        is_alike = len(proposal.support) == len(before.support) or (ftol >= INEXACT and not self.keeps_size)
        if abs(before.objective - proposal.objective) <= small and is_alike:
            return self._check_other_groups(before, ftol)
        found = problem.evaluate(proposal.support, proposal.values, proposal)
        # Work such as trimming raises F on purpose; otherwise the true F must fall too.
        if found.objective < before.objective or (proposal.objective >= before.objective and found.objective < np.inf):
            self.damping = max(self.damping / DAMPING, 1.0)
        elif self.keeps_size or (found := self._shortened(before, proposal)) is before:
            self.damping, found = self.damping * DAMPING, before
        support = self._inside(found).support
        groups = self.groups[working_set_of(self.core.entry_scores(), support, MARGIN, len(self.groups))]
        # After a long step the other groups' scores are no longer known. While lam falls they are always needed.
        is_lost = self.is_crowded or before.objective - found.objective > penalty or self.selected_lam != self.lam
        if is_lost or not 0 < len(groups) < problem.n_groups / 2 or (self.follows_path and ftol >= INEXACT):
            self._reselect(found)
        else:
            self._anchor(found, groups, is_screened=False)
        return True

    def _shortened(self, before: Point, proposal: Point) -> Point:
        """Return a lower point on the way to the proposal, or `before`. Damping alone could bar groups that pay."""
        problem, groups = self.problem, np.union1d(before.support, proposal.support)
        assert isinstance(problem.function, RowSum)
        variables = problem.penalty.variables(groups)
        ends, intercepts = np.zeros((2, len(variables))), np.array([before.fit.intercept, proposal.fit.intercept])
        for end, point in zip(ends, (before, proposal), strict=True):
            end[np.searchsorted(variables, problem.penalty.variables(point.support))] = point.values
        losses = problem.function.values_between(problem.features(groups), ends, intercepts, SHORTER)
        mixes = np.c_[1 - SHORTER, SHORTER]
        trials = [
            problem.make_point(groups, problem.penalty.clip(groups, mix @ ends), Fit(loss, mix @ intercepts))
            for mix, loss in zip(mixes, losses, strict=True)
        ]
        lowest = min(trials, key=lambda trial: trial.objective)
        return problem.complete(lowest) if lowest.objective < before.objective else before

    def _check_other_groups(self, anchor: Point, ftol: float) -> bool:
        """Say whether a screening finds other groups that are worth a round."""
        if self.selected_lam == self.lam and (self.is_screened or (ftol >= INEXACT and not self.follows_path)):
            return False
        is_violated = self._violates_kkt(anchor, ftol)
        if is_violated or (self.follows_path and not self.is_screened):
            self._reselect(anchor)
        return is_violated
