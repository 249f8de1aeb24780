"""Looking for lower minima near a known one: continuation in q, swaps, and perturbations (iterated local search)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._utils.threads.jobs import checkpoint
from ..._utils.types import NO_INDICES, NO_VALUES, Floats, Indices
from .working_set import INEXACT, WorkingSet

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
        """log2 of each group's threshold on gradient / sqrt(curvature), which is scale-free, and of the curvature."""
        if self.working_set.problem.starts_at_zero:
            self.core.point.load(NO_INDICES, NO_VALUES)
        penalty, curvatures = self.penalty, self.core.point.curvatures()
        curvatures = np.log2(np.where(curvatures > 0, curvatures, 1))
        log_weights = np.log2(penalty.weights) - penalty.q / 2 * curvatures
        return np.log2(penalty.threshold()) + log_weights / (2 - penalty.q), curvatures

    def perturb(self, barred: Indices, discount: float) -> None:
        """Bar some places of the best support, let other groups enter at a discount, then lift the bar."""
        penalty, (support, values, intercept) = self.penalty, self.best
        weights = penalty.weights * discount
        weights[support[barred]] = np.where(weights[support[barred]] > 0, np.inf, 0)
        kept = weights[support] < np.inf
        self.core.point.load(support[kept], values[penalty.spread(support, kept)], intercept)
        self._descend(penalty.lam, penalty.q, weights)
        self._descend(penalty.lam, penalty.q, penalty.weights)

    def perturb_at_random(self, rng: np.random.Generator) -> None:
        size = len(self.best[0])
        count = min(size, 1 + int(size * rng.random() ** 2 / 2) + int(rng.integers(2)))
        self.perturb(rng.choice(size, count, replace=False), 2.0 ** -(2 * rng.random()))

    def _descend(self, lam: float, q: float, weights: Floats) -> None:
        checkpoint()  # Small cores count too little work to call it often.
        self.core.point.set_penalty(lam, q, weights, self.penalty.ridge)
        self.core.descend(INEXACT, INEXACT, self.longest)
