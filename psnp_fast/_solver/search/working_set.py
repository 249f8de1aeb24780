"""Where the core works: on all units, or on a neighbourhood that passes over the data keep up to date."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..._kernels.forms import CallbackForm
from ..._loss.base import Fit
from ..._loss.linear import LinearFunction
from ..._loss.penalty import Penalty
from ..._loss.quadratic_model import QuadraticModel
from ..._loss.rowwise import RowFit
from ..._utils.threads.deadline import uninterrupted
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import NO_INDICES, EntryScores, Floats, Indices
from ..core import core_at
from ..problem import Point, Problem
from ..settings import Settings

# Gains, as shares of the penalty, that are put off while a search goes on, and that are never chased.
INEXACT, NEGLIGIBLE = 3e-2, 1e-3
# A rough descent goes round again only for new units that promise this share of the penalty.
INEXACT_ROUND_GAIN = 0.5
# Passes cost more as the matrix widens, so a neighbourhood has room for this share of its units.
ROOM_SHARE, LEAST_ROOM = 1 / 64, 256
# How many levels under their threshold the units in a neighbourhood may be.
MARGIN = 1.5
SAMPLE_SIZE = 1 << 13
MOST_ROUNDS = 100


def _worth_a_round(enough: float) -> float:
    return NEGLIGIBLE if enough < INEXACT else INEXACT_ROUND_GAIN


def strongest(levels: EntryScores, floor: float, count: int) -> Indices:
    """The sorted positions of the `count` highest levels above the floor. Ties go to the first."""
    above, stride = NO_INDICES, len(levels) // SAMPLE_SIZE | 1
    if len(levels) > 4 * max(count, SAMPLE_SIZE):
        # A sample suggests a higher floor, which spares ranking millions of columns.
        guess = np.sort(levels[::stride])[-16 - 3 * count // (2 * stride)]
        above = np.flatnonzero(levels >= guess) if guess > floor else NO_INDICES
    if len(above) < count:
        above = np.flatnonzero(levels > floor)
    if len(above) <= count:
        return above
    values = levels[above]
    cut = np.partition(values, -count)[-count]
    chosen = values > cut
    chosen[np.flatnonzero(values == cut)[: count - np.count_nonzero(chosen)]] = True
    return above[chosen]


class WorkingSet:
    """A core on `near`, which stands for some `units` of `problem`, or for all of them if that is None."""

    # Whether the core's F is the problem's.
    is_exact = True
    max_groups = 1 << 30
    # Where an excursion set out from, while it lasts.
    _home: Point | None = None

    def __init__(
        self, problem: Problem, near: Problem, units: Indices | None, point: Point, settings: Settings
    ) -> None:
        self.problem, self.settings = problem, settings
        self._open(near, units, point)

    def _open(self, near: Problem, units: Indices | None, point: Point) -> None:
        self.subproblem, self.groups = near, units
        with uninterrupted():  # There must always be a core to salvage from.
            self.core = core_at(near, self._inside(point), self.settings)
        self.limit_groups(self.max_groups)

    def limit_groups(self, most: int) -> None:
        """No unit enters a support of this size."""
        self.max_groups = self.core.iteration.max_groups = most

    def _inside(self, point: Point) -> Point:
        return point if self.groups is None else point.renumbered(np.searchsorted(self.groups, point.support))

    @property
    def is_sampled(self) -> bool:
        """Whether the core works on a model that is only near the problem."""
        return False

    @property
    def has_true_gram(self) -> bool:
        return isinstance(self.subproblem.function, QuadraticModel) and not self.is_sampled

    @property
    def lam(self) -> float:
        return self.problem.penalty.lam

    def set_lam(self, lam: float) -> None:
        self.problem, self.subproblem, self.core.point.lam = self.problem.at(lam), self.subproblem.at(lam), lam

    def restart(self, penalty: Penalty, point: Point) -> None:
        """Move to a point, under any penalty with the same units."""
        own = penalty if self.groups is None else penalty.restrict(self.groups)
        self.problem, self.subproblem = self.problem.under(penalty), self.subproblem.under(own)
        self.core.point.set_penalty(own.lam, own.q, own.weights, own.ridge)
        if not point.is_at(self.point()):
            self.move_to(point)

    def move_to(self, point: Point) -> None:
        self.core.point.load(self._inside(point).support, point.values, point.fit.intercept)

    def state(self) -> tuple[Indices, Floats, Floats]:
        """The core's support, in the problem's numbers, its values and its intercept."""
        support, values, intercept = self.core.point.state()
        function = self.subproblem.function
        if isinstance(function, QuadraticModel):
            intercept = function.intercept(self.subproblem.penalty.variables(support), values)
        elif isinstance(self.core.point.form, CallbackForm):
            intercept = self.core.point.form.source.fit.intercept
        return support if self.groups is None else self.groups[support], values, intercept

    def point(self) -> Point:
        support, values, intercept = self.state()
        return self.problem.make_point(support, values, Fit(self.core.point.form.value, intercept))

    @contextmanager
    def excursion(self) -> Iterator[None]:
        """For work that passes through worse points. If it is interrupted, `salvage` gives the one that it left."""
        self._home = self.point()
        yield
        self._home = None

    def salvage(self) -> Point:
        """The point at which the work was interrupted. Only the core's x is sound by then, so it is evaluated anew."""
        if self._home is not None:
            return self.problem.evaluate(self._home.support, self._home.values)
        support, values = self.subproblem.non_zeros(np.asarray(self.core.point.form.x))
        return self.problem.evaluate(support if self.groups is None else self.groups[support], values)

    def entry_scores(self) -> EntryScores:
        """Those of all the problem's units."""
        return self.core.entry_scores()

    def around(self, width: int) -> "WorkingSet":
        """A space of the support and the `width` units nearest to entering, whose core may be handed any work."""
        if width >= self.problem.n_groups - self.core.point.n_support:
            return self
        return self.side(width)

    def side(self, width: int) -> "WorkingSet":
        """Like `around`, but always with a core of its own, and never with a pass over the data."""
        point = self.point()
        units, near, _ = self.subproblem.enclose(
            self._inside(point), strongest(self.core.entry_scores(), -np.inf, width)
        )
        return WorkingSet(
            self.problem, near, units if self.groups is None else self.groups[units], point, self.settings
        )

    def repeat(self, work: Callable[[], object], enough: float, keeps_size: bool = False) -> bool:
        """Do some work on the core until it holds for the whole problem. False if the rounds ran out.

        If it `keeps_size`, the size of the support that it leaves matters even where F hardly changes.
        """
        work()
        return True

    def catch_up(self) -> None:
        """Take in the units that the last pass found, but that a rough descent had no use for."""

    def descend(self, enough: float = 0.0) -> bool:
        """Descend until gains are not `enough`, or converge."""
        negligible = _worth_a_round(enough)
        return self.repeat(lambda: self.core.descend(enough, negligible), enough) and not self.core.ran_out


class ScreenedWorkingSet(WorkingSet):
    """For columns that are costly to reach: a pass over all of them picks those near their threshold.

    If it `looks_ahead`, lam is going to fall, so units far under their threshold are worth taking too.
    """

    groups: Indices

    def __init__(self, problem: Problem, point: Point, settings: Settings, looks_ahead: bool) -> None:
        self.problem, self.settings, self.floor = problem, settings, -np.inf if looks_ahead else -MARGIN
        self.room = max(LEAST_ROOM, int(ROOM_SHARE * problem.n_groups))
        self._scanned: tuple[Point, Penalty, EntryScores] | None = None
        self._last_wanting: Indices | None = None
        # No unit outside is expected to enter before lam has fallen to here.
        self.safe_lam = math.inf
        self._focus(problem.complete(point))

    def _scan(self, point: Point) -> EntryScores:
        """Do not write to the levels."""
        penalty, seen = self.problem.penalty, self._scanned
        if seen and seen[1].weights is penalty.weights and seen[1].ridge is penalty.ridge and point.is_at(seen[0]):
            shift = math.log2(seen[1].lam / penalty.lam)
            return seen[2] + np.float32(shift) if shift else seen[2]
        seen = self._scanned = None
        levels = self._pass(self.problem.complete(point))
        levels[point.support] = -np.inf
        self._scanned = point, penalty, levels
        return levels

    def _pass(self, point: Point) -> EntryScores:
        function, penalty = self.problem.function, self.problem.penalty
        if isinstance(function, LinearFunction) and function.matrix.has_approximate_sums:
            return self._rough_pass(function, point.fit)  # type: ignore[arg-type]
        if isinstance(function, LinearFunction) and penalty.first is None:
            return function.entry_scores(point.fit, penalty.entry_rule())  # type: ignore[arg-type]
        return penalty.entry_scores(*function.derivatives(point.fit))

    def _rough_pass(self, function: LinearFunction, fit: RowFit) -> EntryScores:
        """Only the units that it finds near their threshold get their exact levels."""
        gradient = function.matrix.approximate_transpose_times(fit.derivative)
        levels = self.problem.penalty.entry_scores(gradient, function.guessed_diagonal(fit))
        units = strongest(levels, -MARGIN, self.room)
        if len(units):
            near = self.problem.restrict(units)
            levels[units] = near.penalty.entry_scores(*near.function.derivatives(fit))
        return levels

    def _choose(self, point: Point) -> Indices:
        levels, room = self._scan(point), max(self.room, 2 * len(point.support))
        chosen = strongest(levels, self.floor, room)
        if not len(chosen) and not len(point.support):
            chosen = np.argmax(levels, keepdims=True)
        if self.floor == -np.inf:
            lowest = float(levels[chosen].min()) if len(chosen) == room else -np.inf
            self.safe_lam = self.lam * 2.0 ** float(np.clip(lowest + MARGIN / 2, -2, 99))
        return chosen

    def _focus(self, point: Point) -> None:
        units, near, _ = self.problem.enclose(point, self._choose(point))
        self._open(near, units, point)

    def restart(self, penalty: Penalty, point: Point) -> None:
        self.problem = self.problem.under(penalty)
        self._focus(self.problem.recompute(point))

    def move_to(self, point: Point) -> None:
        if np.isin(point.support, self.groups, assume_unique=True).all():
            super().move_to(point)
        else:
            units = np.union1d(self.groups, point.support)
            self._open(self.problem.restrict(units), units, point)
        self.safe_lam = self.safe_lam if len(point.support) else math.inf

    def entry_scores(self) -> EntryScores:
        return self._scan(self.point())

    def around(self, width: int) -> WorkingSet:
        if self.lam > self.safe_lam:
            return self.side(width)
        point = self.point()
        units, near, _ = self.problem.enclose(point, strongest(self.entry_scores(), -np.inf, width))
        return WorkingSet(self.problem, near, units, point, self.settings)

    def repeat(self, work: Callable[[], object], enough: float, keeps_size: bool = False) -> bool:
        for _ in range(MOST_ROUNDS):
            work()
            if not self._refresh(enough):
                return True
            checkpoint()
        return False

    def catch_up(self) -> None:
        if self.is_exact:
            self._refresh(0)

    def _refresh(self, enough: float) -> bool:
        """Whether a pass found units outside that are worth another round, for which the core is then ready."""
        if self.lam > self.safe_lam:
            return False
        point = self.point()
        is_wanting = self._is_wanting(point, enough)
        if is_wanting or self.floor == -np.inf:
            self._focus(point)
        return is_wanting

    def _is_wanting(self, point: Point, enough: float) -> bool:
        levels = self._scan(point)
        unseen = np.setdiff1d(np.flatnonzero(levels > -1e-5), self.groups, assume_unique=True)
        # A unit one level over its threshold gains about its own penalty.
        gain = np.expm1(np.log(2) * np.minimum(levels[unseen], 30)).sum()
        is_wanting = bool(len(unseen) and gain >= _worth_a_round(enough) * len(point.support))
        if is_wanting:
            # If the last round changed nothing, the room is filled by units that cannot enter.
            if self._last_wanting is not None and np.array_equal(self._last_wanting, point.support):
                self.room = min(2 * self.room, self.problem.n_groups)
            self._last_wanting = point.support
        return is_wanting and len(point.support) < self.core.iteration.max_groups
