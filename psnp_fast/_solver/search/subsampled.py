"""For very many rows: the core works on a quadratic model, and each of its answers is confirmed on the true F.

The model is made at an *anchor*. It has the exact gradient and diagonal there, and sampled correlations. A round
therefore reads the data once or twice, however many iterations the core needs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._loss.base import Fit
from ..._loss.linear import LinearFunction
from ..._loss.quadratic_model import QuadraticModel
from ..._loss.row_sum import Remote, RowSum
from ..._utils.types import EntryScores, Floats, Indices
from ..problem import Point, Problem
from ..settings import Settings
from .correlations import FEW_VARIABLES, Correlations, spreads, stride_for
from .working_set import INEXACT, LEAST_ROOM, MARGIN, NEGLIGIBLE, ScreenedWorkingSet, WorkingSet, strongest

# The most variables in a model, and how many matrices of its size are alive at once.
LARGEST_MODEL, MODEL_COPIES = 2048, 4
# The shares of a step that failed which are tried next, all in one round.
SHORTER: Floats = np.power(0.6, np.arange(1.0, 7.0))
# The factor on the model's curvature after those have failed too.
DAMPING = 3.0


class SubsampledWorkingSet(ScreenedWorkingSet):
    is_exact = False
    _measured: Point | None = None

    def __init__(self, problem: Problem, point: Point, settings: Settings, looks_ahead: bool) -> None:
        self.damping, self.correlations = 1.0, Correlations()
        start = None if looks_ahead or len(point.support) else self._start(problem, point, settings)
        super().__init__(problem, start or point, settings, looks_ahead)

    def _start(self, problem: Problem, zero: Point, settings: Settings) -> Point | None:
        """The sample's own solution, if it explains most of a quadratic.

        Its error then is less than that of a first step on the exact gradient, and it takes no pass.
        """
        function, size = problem.function, len(problem.penalty.ridge)
        if not (isinstance(function, LinearFunction) and function.traits.is_quadratic and size <= FEW_VARIABLES):
            return None
        zero, stride = problem.complete(zero), stride_for(function, size)
        if (model := function.sampled_model(zero.fit, stride)) is None:  # type: ignore[arg-type]
            return None
        working_set = WorkingSet(problem, replace(problem, function=model), None, zero, settings)
        working_set.descend(INEXACT)
        found, is_good = working_set.point(), working_set.core.point.objective < zero.objective / 2
        self.correlations.keep(function, zero.fit, np.arange(problem.n_groups), stride, model.matrix, model.response)
        found = problem.complete(found) if is_good else zero
        return found if found.objective < zero.objective else None

    def _pass(self, point: Point) -> EntryScores:
        if self._measured is None or not self._measured.is_at(point):
            self._measured, self.derivatives = point.bare(), self.problem.function.derivatives(point.fit)
        return self.problem.penalty.entry_scores(*self.derivatives)

    def _focus(self, point: Point, floor: float | None = None) -> None:
        """Choose the units from a pass over all of them."""
        problem, point = self.problem, self.problem.complete(point)
        room = max(LEAST_ROOM * problem.n_groups // len(problem.penalty.ridge), 16)
        room = problem.n_groups if problem.n_groups <= 2 * room else max(room, 2 * len(point.support))
        spare = LARGEST_MODEL * problem.n_groups // len(problem.penalty.ridge) - len(point.support)
        room = min(room, spare) if 2 * spare > len(point.support) else room
        levels = self._scan(point)
        chosen = strongest(levels, self.floor if floor is None else floor, room)
        self.is_crowded = len(chosen) == room and bool(levels[chosen].min() > 0)
        units = np.union1d(point.support, chosen if len(chosen) or len(point.support) else [np.argmax(levels)])
        variables = problem.penalty.variables(units)
        self._anchor(point, units, lambda: (self.derivatives[0][variables], self.derivatives[1][variables]))
        self.chosen_lam, self.is_fresh = self.lam, True

    def _follow(self, point: Point, units: Indices) -> None:
        """Keep to some of the units, so that only their columns are read."""
        self._anchor(point, units, lambda: self.problem.function_on(units).derivatives(point.fit))
        self.is_fresh = False

    def _anchor(self, point: Point, units: Indices, derivatives: Callable[[], tuple[Floats, Floats]]) -> None:
        problem, function, variables = self.problem, self.problem.function, self.problem.penalty.variables(units)
        self.anchor, local = point, None
        if isinstance(function, Remote):
            # Columns that take less room than their model would are fetched instead.
            size = MODEL_COPIES * 8 * min(len(variables), LARGEST_MODEL) ** 2
            local = function.gathered(problem.features(units), size)
        if local is None and len(variables) > LARGEST_MODEL:
            local = problem.function_on(units)
        if local is None:
            is_settled = self.floor > -np.inf and 2 * len(point.support) > len(units)
            gradient, diagonal = derivatives()
            matrix, response = self.correlations.among(problem, point.fit, units, is_settled)
            spread, origin = spreads(function, self.damping * diagonal), np.zeros(len(variables))
            origin[np.searchsorted(variables, problem.penalty.variables(point.support))] = point.values
            matrix *= spread
            matrix *= spread[:, None]
            local = QuadraticModel(function, point.fit, origin, gradient, matrix, response)
        near = replace(problem, function=local, penalty=problem.penalty.restrict(units))
        self._open(near, units, point if isinstance(local, Remote) else point.bare())

    @property
    def is_sampled(self) -> bool:
        is_true = self.problem.function.traits.is_quadratic and self.correlations.stride == 1
        return isinstance(self.subproblem.function, QuadraticModel) and not is_true

    def point(self) -> Point:
        point = super().point()
        return self.problem.recompute(self.anchor) if point.is_at(self.anchor) else point

    def salvage(self) -> Point:
        # The model may have led the core astray.
        return min(super().salvage(), self.problem.recompute(self.anchor), key=lambda point: point.objective)

    def move_to(self, point: Point) -> None:
        self._focus(point)

    def around(self, width: int) -> WorkingSet:
        if not self.is_fresh or self.floor > -np.inf:
            self._focus(self.point(), -np.inf)
        return self

    def repeat(self, work: Callable[[], object], enough: float, keeps_size: bool = False) -> bool:
        self.keeps_size = keeps_size
        finished = super().repeat(work, enough)
        WorkingSet.move_to(self, self.anchor)
        return finished

    def _refresh(self, enough: float) -> bool:
        problem = self.problem
        if self.has_true_gram and not self.keeps_size:
            self.core.refit(0)
        proposal, before = self.point(), problem.recompute(self.anchor)
        # A sampled model's small gains are left to the exact Newton steps that finish every run.
        penalty, share = float(proposal.terms.sum()), max(enough, NEGLIGIBLE * self.is_sampled)
        small = share * penalty + 100 * problem.rounding(before)
        is_alike = len(proposal.support) == len(before.support) or (enough >= INEXACT and not self.keeps_size)
        if abs(before.objective - proposal.objective) <= small and is_alike:
            return self._looks_outside(before, enough)
        found = problem.evaluate(proposal.support, proposal.values, proposal)
        # Work such as trimming raises F on purpose; otherwise the true F must fall too.
        if found.objective < before.objective or (proposal.objective >= before.objective and found.objective < np.inf):
            self.damping = max(self.damping / DAMPING, 1.0)
        elif self.keeps_size or (found := self._shortened(before, proposal)) is before:
            self.damping, found = self.damping * DAMPING, before
        units = np.union1d(found.support, self.groups[self.core.entry_scores() > -MARGIN])
        # After a long step the other units' levels are no longer known. While lam falls they are always needed.
        is_lost = self.is_crowded or before.objective - found.objective > penalty or self.chosen_lam != self.lam
        if is_lost or not 0 < len(units) < problem.n_groups / 2 or (self.floor == -np.inf and enough >= INEXACT):
            self._focus(found)
        else:
            self._follow(found, units)
        return True

    def _shortened(self, before: Point, proposal: Point) -> Point:
        """A lower point on the way to the proposal, or else `before`. Damping alone could bar units that pay."""
        problem, units = self.problem, np.union1d(before.support, proposal.support)
        assert isinstance(problem.function, RowSum)
        variables = problem.penalty.variables(units)
        ends, intercepts = np.zeros((2, len(variables))), np.array([before.fit.intercept, proposal.fit.intercept])
        for end, point in zip(ends, (before, proposal), strict=True):
            end[np.searchsorted(variables, problem.penalty.variables(point.support))] = point.values
        losses = problem.function.values_between(problem.features(units), ends, intercepts, SHORTER)
        mixes = np.c_[1 - SHORTER, SHORTER]
        trials = [
            problem.make_point(units, problem.penalty.clip(units, mix @ ends), Fit(loss, mix @ intercepts))
            for mix, loss in zip(mixes, losses, strict=True)
        ]
        lowest = min(trials, key=lambda trial: trial.objective)
        return problem.complete(lowest) if lowest.objective < before.objective else before

    def _looks_outside(self, anchor: Point, enough: float) -> bool:
        """Whether a pass finds other units that are worth a round."""
        if self.chosen_lam == self.lam and (self.is_fresh or (enough >= INEXACT and self.floor > -np.inf)):
            return False
        is_wanting = self._is_wanting(anchor, enough)
        if is_wanting or (self.floor == -np.inf and not self.is_fresh):
            self._focus(anchor)
        return is_wanting
