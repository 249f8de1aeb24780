"""The local search for a low minimum, as in L0Learn (Hazimeh and Mazumder, 2020): coordinate descent and swaps.

Continuation in q and in lam, and perturbations of the support, lead out of poor minima. Effort is counted and never
timed, so that every search is deterministic.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from ..._loss.linear import LinearFunction
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import NO_INDICES, NO_VALUES, Floats, Indices, is_one_number
from ..monitor import Monitor
from ..problem import Point, Problem
from ..solution import Solution
from .working_set import INEXACT, NEGLIGIBLE, WorkingSet

# Stages of (how far q moves toward 1, the factor on every group's threshold).
Schedule = tuple[tuple[float, float], ...]
SCHEDULES: tuple[Schedule, ...] = (
    ((0.9, 0.5), (0.5, 0.7)),
    ((0.9, 1.0), (0.6, 1.0), (0.3, 1.0)),
    ((0.8, 0.7),),
    ((0.9, 0.5), (0.7, 0.5), (0.5, 0.5), (0.25, 0.7)),
    ((0.95, 0.25), (0.8, 0.3), (0.6, 0.35), (0.4, 0.4), (0.2, 0.5), (0.0, 0.7)),
    ((0.5, 1.0),),
)
# A change counts as a gain above this share of one group's penalty.
NOTICEABLE = 1e-4
# The spread, in log2, of the random factors on the groups' thresholds.
JITTER = 0.1
SEED = 0
# Rows times groups of the subproblem that "fast" explores, and the fewest and the most groups in it.
EXPLORED_ENTRIES = 10_000_000
EXPLORED_GROUPS = (200, 2000)
# Side iterations of "fast": fewer as each costs more.
EFFORT_WORK = 1e8
EFFORT_RANGE = (40, 120)
# Over the number of groups, the further iterations for perturbations where groups are few.
FEW_GROUPS_WORK = 3000
# "thorough" has this many times the subproblem and the work, within a range of iterations of its own.
THOROUGH_FACTOR, THOROUGH_RANGE = 40, (240, 8000)
# Its iterations times the subproblem's entries are at most this.
THOROUGH_ENTRIES = 4e9
# With this many rows for each group, an inexact solve has no false minimum that continuation in q would leave.
AMPLE_ROWS = 25
# Further search is skipped where every drop or swap costs this many times what is left to gain, as it does once a
# sparse signal has been recovered.
SEPARATION = 4.0
# A fit nearly interpolates if it leaves less than this share of the null model's loss.
NEARLY_EXACT = 0.01
# The most starts tried for a loss that is stationary at 0.
STARTS = 30
# A step of continuation lowers lam to this share, unless over the next share of the support would then enter.
LOWER_LAM = 0.85
MOST_ENTERING = 0.05


class Explorer:
    """Trial descents on one core, which share an allowance of effort counted in iterations."""

    def __init__(self, working_set: WorkingSet, effort: float, on_gain: Callable[[], object] | None = None) -> None:
        self.working_set, self.on_gain = working_set, on_gain
        self.core = working_set.core
        self.penalty = working_set.subproblem.penalty
        self.allow(effort)
        # A descent that has begun may overdraw, but not without end, as it would on collinear columns.
        self.longest = 4 * effort
        self.best, self.least = self.core.point.state(), self.core.point.objective
        self.has_gained = self.has_strayed = False
        # Supports that moves could not improve, and how many moves were tried.
        self._exhausted: dict[bytes, int] = {}

    def allow(self, effort: float) -> None:
        self.limit = self.core.iteration.effort + effort

    @property
    def effort(self) -> float:
        return self.limit - self.core.iteration.effort

    def keep(self) -> bool:
        """Remember the core's point if it is the lowest so far."""
        core, objective = self.core, self.core.point.objective
        margin = NOTICEABLE * core.point.penalty_value / max(core.point.n_support, 1) + 1e-14 * core.point.scale
        self.has_strayed = not objective < self.least - margin
        if not self.has_strayed:
            self.best, self.least, self.has_gained = core.point.state(), objective, True
            if self.on_gain is not None:
                self.on_gain()
        return not self.has_strayed

    def back(self) -> None:
        """Return the core to the lowest point so far."""
        if self.has_strayed:
            self.core.point.load(*self.best)
            self.has_strayed = False

    def swap(self, tries: int) -> None:
        """Add, drop and swap groups, unless that has already failed on this support."""
        support = self.core.point.state()[0].tobytes()
        if self._exhausted.get(support, 0) < tries and self.core.swap(tries, self.effort):
            self._exhausted[self.core.point.state()[0].tobytes()] = tries
        self.keep()

    def continue_in_q(self, schedule: Schedule, rng: np.random.Generator | None = None) -> None:
        """Solve afresh through penalties nearer to L1, which share weight out before they commit."""
        penalty, core, (thresholds, curvatures) = self.penalty, self.core, self._reference
        core.point.load(*((NO_INDICES, NO_VALUES) if self.working_set.problem.starts_at_zero else self.best))
        if rng is not None:
            thresholds = thresholds + JITTER * rng.standard_normal(len(thresholds))
        # On collinear columns each group passes the threshold by itself, and all would crowd in.
        most = core.iteration.max_groups
        core.iteration.max_groups = min(most, 2 * len(self.best[0]) + 20)
        for share, factor in schedule:
            stage = penalty.at(1.0, penalty.q + (1 - penalty.q) * share)
            weights = np.exp2((2 - stage.q) * thresholds + stage.q / 2 * curvatures)
            self._descend((factor / stage.threshold()) ** (2 - stage.q), stage.q, weights)
            if core.hit_limit:
                break
        self._descend(penalty.lam, penalty.q, penalty.weights)
        core.iteration.max_groups = most

    @cached_property
    def _reference(self) -> tuple[Floats, Floats]:
        """Return log2 of each group's scale-free threshold on gradient / sqrt(curvature), and of its curvature."""
        if self.working_set.problem.starts_at_zero:
            self.core.point.load(NO_INDICES, NO_VALUES)
        penalty, curvatures = self.penalty, self.core.point.curvatures()
        curvatures = np.log2(np.where(curvatures > 0, curvatures, 1))
        log_weights = np.log2(penalty.weights) - penalty.q / 2 * curvatures
        return np.log2(penalty.threshold()) + log_weights / (2 - penalty.q), curvatures

    def perturb(self, barred: Indices, discount: float) -> None:
        """Bar the groups at these places of the best support, let others enter at a discount, then lift the bar."""
        penalty, (support, values, intercept) = self.penalty, self.best
        weights = penalty.weights * discount
        weights[support[barred]] = np.where(weights[support[barred]] > 0, np.inf, 0)
        kept = weights[support] < np.inf
        self.core.point.load(support[kept], values[penalty.spread(support, kept)], intercept)
        self._descend(penalty.lam, penalty.q, weights)
        self._descend(penalty.lam, penalty.q, penalty.weights)

    def _descend(self, lam: float, q: float, weights: Floats) -> None:
        checkpoint()  # Small cores count too little work to call it often.
        self.core.point.set_penalty(lam, q, weights, self.penalty.ridge)
        self.core.descend(INEXACT, INEXACT, self.longest)


def is_well_separated(working_set: WorkingSet, keeps_size: bool = False) -> bool:
    problem = working_set.problem
    if keeps_size and not is_one_number(problem.penalty.weights):
        return False  # The loss alone should judge a size, but the core's swaps go by the weights too.
    return problem.function.traits.is_convex and working_set.core.is_well_separated(SEPARATION, keeps_size)


def interpolates_noise(working_set: WorkingSet) -> bool:
    """Say whether the fit is nearly exact, but its weakest group is no better than the best of as many useless ones.

    Such points have countless minima, of which none means more than another.
    """
    problem, point = working_set.problem, working_set.core.point
    # A smaller support could not fit most of the noise, so what it leaves may be signal.
    if point.n_support * math.log(problem.n_groups) < problem.function.n_rows:
        return False
    loss = point.form.value
    ridge = point.objective - point.penalty_value - loss
    # A ridge that outweighs the loss leaves few minima, and they do differ.
    if not (problem.function.traits.is_convex and loss < NEARLY_EXACT * problem.scale and ridge < loss):
        return False
    # The best of n useless columns has a chi-square of about 2 log n, which lowers the log of the loss by that over
    # the degrees of freedom.
    best_noise_gain = loss * math.expm1(
        2 * math.log(problem.n_groups) / max(problem.function.n_rows - point.n_support, 1)
    )
    return point.least_penalty < best_noise_gain


def spectral_starts(problem: Problem, rng: np.random.Generator) -> Iterator[Point]:
    assert problem.starts is not None
    penalty = problem.penalty
    allowed = problem.features(np.flatnonzero(penalty.weights < np.inf))
    is_positive = penalty.box is not None and not penalty.box.lower.any()
    for features, values in problem.starts(problem.function, allowed, is_positive, rng):
        x = np.zeros(len(penalty.ridge))
        x[features] = values
        yield problem.evaluate_dense(penalty.box.clip(x) if penalty.box else x)


class LocalSearch:
    """The search that moves a working set to a low minimum at its lam. A monitor, if given, records each gain."""

    def __init__(self, working_set: WorkingSet, monitor: Monitor | None = None) -> None:
        self.working_set, self.monitor = working_set, monitor

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(SEED)

    def run(self, has_start: bool) -> None:
        self.fast(has_start)
        if self.working_set.settings.search != "thorough":
            return
        self._try_starts(10 * STARTS, stop_on_agreement=False)
        width = max(THOROUGH_FACTOR * self._width(), 10 * self.working_set.core.point.n_support)
        problem = self.working_set.problem
        effort = self._effort(THOROUGH_FACTOR, THOROUGH_RANGE)
        if isinstance(problem.function, LinearFunction):
            # Each descent also reads the whole subproblem, which in a wide one costs more than its iterations.
            entries = problem.function.matrix.count_nonzero() * min(width / problem.n_groups, 1)
            effort = min(effort, max(THOROUGH_ENTRIES / max(entries, 1), THOROUGH_RANGE[0]))
        self._explore(width, effort, self._iterate_local_search)
        self.descend_and_record(0)

    def fast(self, has_start: bool = True, ftol: float = 0.0) -> None:
        """Search from the working set's point, or from spectral estimates if it has none and f is stationary at 0."""
        if not has_start:
            self._try_starts(STARTS, stop_on_agreement=True)
        self.descend_and_record(INEXACT)
        # Staying at 0 is what lambda_max promises.
        if (
            self.working_set.core.point.penalty_value == 0
            or is_well_separated(self.working_set)
            or self._explore_briefly()
        ):
            self.descend_and_record(ftol)
        else:
            self._descend_through_lower_lam(ftol)

    @classmethod
    def solve_inexactly(cls, working_set: WorkingSet) -> Solution:
        """Take a long step along a path, for a caller that wants the right support and will refit it."""
        search, kind = cls(working_set), working_set.settings.search
        if not working_set.core.point.n_support:
            search._try_starts(STARTS, stop_on_agreement=True)
        working_set.descend(INEXACT)
        point = working_set.core.point
        is_ample = working_set.problem.function.n_rows > AMPLE_ROWS * (point.n_support + 10)
        may_gain = kind == "thorough" or (kind == "fast" and not is_ample and not is_well_separated(working_set))
        if point.penalty_value > 0 and may_gain:
            plan = search._iterate_local_search if kind == "thorough" else search._continue_once
            search._explore(max(search._width(), 10 * point.n_support), search._effort(), plan, INEXACT)
        return Solution.at(working_set.problem, working_set.point())

    def _continue_once(self, explorer: Explorer) -> None:
        explorer.continue_in_q(SCHEDULES[0])
        explorer.keep()

    def run_on_path(self, has_start: bool) -> None:
        """Solve the next point of a path, which is explored like any other only while that is cheap."""
        if self.working_set.settings.search == "thorough" or not has_start:
            self.run(has_start)
            return
        self.descend_and_record(0)
        point = self.working_set.core.point
        is_cheap = self._effort() == EFFORT_RANGE[1] and point.n_support <= EXPLORED_GROUPS[0] / 2
        if point.penalty_value > 0 and is_cheap and self._may_gain():
            self._explore_briefly()
            self.descend_and_record(0)

    def _may_gain(self) -> bool:
        return not interpolates_noise(self.working_set) and not is_well_separated(self.working_set)

    def descend_and_record(self, ftol: float) -> None:
        self._record(self.working_set, self.working_set.descend(ftol))

    def _descend_through_lower_lam(self, ftol: float) -> None:
        """Continue in lam, which suits a large support. Converging moves entry scores little, so it comes last."""
        working_set = self.working_set

        def work() -> None:
            working_set.core.descend(INEXACT / 10, 3 * NEGLIGIBLE)
            working_set.core.continue_in_lam(LOWER_LAM, MOST_ENTERING)
            if working_set.has_true_gram:
                working_set.core.swap(2, EFFORT_RANGE[1])  # Here moves read no rows.
            if not working_set.is_exact:
                working_set.core.descend(ftol, NEGLIGIBLE)

        working_set.add_violators()
        is_settled = working_set.repeat(work, ftol)
        if working_set.is_exact and not ftol:
            working_set.core.converge_on_support()
        self._record(working_set, is_settled and not working_set.core.hit_limit)

    def _record(self, working_set: WorkingSet, has_converged: bool = True) -> None:
        if self.monitor is not None:
            self.monitor.has_search_converged = has_converged
            point = working_set.point()
            if point.objective < self.monitor.best.objective - working_set.problem.rounding(point):
                residual = working_set.problem.residual(point, working_set.core.point.support_gradient())
                self.monitor.record(point, residual)

    def _width(self) -> int:
        return int(np.clip(EXPLORED_ENTRIES // self.working_set.problem.function.n_rows, *EXPLORED_GROUPS))

    def _effort(self, factor: float = 1, limits: tuple[int, int] = EFFORT_RANGE) -> float:
        function = self.working_set.problem.function
        work = function.n_rows * function.width * (self.working_set.core.point.n_support + 100)
        return min(max(factor * EFFORT_WORK / work, limits[0]), limits[1])

    def _explore_briefly(self) -> bool:
        """Explore with little effort, or return False if the support leaves too few spare groups to choose from."""
        width = self._width()
        if width < min(3 * self.working_set.core.point.n_support, self.working_set.problem.n_groups):
            return False
        self._explore(width, self._effort(), self._continue_briefly)
        return True

    def _explore(self, width: int, effort: float, plan: Callable[[Explorer], None], ftol: float = 0.0) -> None:
        around = self.working_set.nearest(width)
        explorer = Explorer(around, effort, (lambda: self._record(around)) if around.is_exact else None)

        def work() -> None:
            if explorer.core is around.core:
                plan(explorer)
                explorer.back()

        around.repeat(work, ftol)
        if explorer.has_gained and around is not self.working_set:
            self.working_set.move_to(around.point())

    def _continue_briefly(self, explorer: Explorer) -> None:
        effort = left = explorer.effort
        for schedule in SCHEDULES[:2]:
            if left > 0:
                explorer.allow(left)
                explorer.continue_in_q(schedule)
                left = explorer.effort
                # Minima differ less as q nears 1, where supports are large and moves dear.
                explorer.allow(effort * (1 - explorer.penalty.q) / 2)
                explorer.swap(2)
        explorer.back()
        if explorer.core.point.n_groups > EXPLORED_GROUPS[0] or effort < EFFORT_RANGE[1]:
            return
        if not self.working_set.problem.starts_at_zero:
            return  # Its many starts have done what perturbations would.
        # Among few groups perturbations are cheap. One group may hide two that are better together.
        explorer.allow(effort + FEW_GROUPS_WORK / max(explorer.core.point.n_groups, 16))
        for place in range(len(explorer.best[0])):
            if explorer.effort > 0 and place < len(explorer.best[0]):
                explorer.perturb(np.array([place]), 0.5)
                explorer.swap(2)
        self._perturb_at_random(explorer)

    def _perturb_at_random(self, explorer: Explorer, most: float = np.inf) -> None:
        while explorer.effort > 0 and most > 0:
            most -= 1
            size = len(explorer.best[0])
            count = min(size, 1 + int(size * self.rng.random() ** 2 / 2) + int(self.rng.integers(2)))
            explorer.perturb(self.rng.choice(size, count, replace=False), 2.0 ** -(2 * self.rng.random()))
            explorer.swap(2)

    def _iterate_local_search(self, explorer: Explorer) -> None:
        explorer.swap(5)
        for schedule in SCHEDULES:
            if explorer.effort > 0:
                explorer.continue_in_q(schedule)
                explorer.swap(2)
        # Perturbations stay near the best point. A continuation with random thresholds may land far from it.
        while explorer.effort > 0:
            explorer.continue_in_q(SCHEDULES[self.rng.integers(len(SCHEDULES))], self.rng)
            explorer.swap(2)
            self._perturb_at_random(explorer, most=6)

    def _try_starts(self, count: int, stop_on_agreement: bool) -> None:
        """If f is stationary at 0, descend from many starts. Two that end alike suggest that their end is the least."""
        if self.working_set.problem.starts_at_zero:
            return
        working_set, best = self.working_set, self.working_set.point()
        for start in islice(spectral_starts(working_set.problem, self.rng), count):
            working_set.move_to(start)
            working_set.descend(INEXACT / 30)
            point = working_set.point()
            agrees = len(point.support) > 0 and point.has_support_of(best)
            if point.objective < best.objective:
                best = point
                self._record(working_set)
            if agrees and stop_on_agreement:
                break
        working_set.move_to(best)
