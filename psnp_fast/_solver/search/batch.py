"""Many problems on one matrix, which take rough steps together and share each pass over it.

src/batch.pyx says what lanes, drivers and the screen are. This side cuts the lanes into batches for the threads.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from threading import get_ident
from typing import NamedTuple, TypeVar

import numpy as np

from ..._kernels.batch import BatchSolver, PathState, Screener
from ..._kernels.core import Core
from ..._loss.base import Fit
from ..._loss.penalty import Penalty
from ..._loss.row_sum import RowSum
from ..._matrix.columns import CompiledMatrix
from ..._utils.threads import thread_count
from ..._utils.threads.jobs import run_jobs
from ..._utils.types import NO_INDICES, NO_VALUES, Floats, Indices, Singles
from ..core import core_at, give_threads
from ..problem import Problem
from ..settings import Settings
from .working_set import INEXACT, INEXACT_ROUND_GAIN

Outcome = TypeVar("Outcome")

# The outputs that share a pass. With more, the slopes that it reads at random would fall out of the cache.
BATCH_OUTPUTS = 32
# Entries times lanes under which a step is over before a second thread could start on it.
LEAST_SHARED_STEP = 200_000
# What a forced column's gradient is multiplied by, so that it always ranks first.
HIGHEST_FACTOR = 1e100
# Beyond this ratio of two scales, float32 keeps nothing but rounding of the smaller one's gradient.
HIGHEST_RATIO = 1e5


@dataclass(frozen=True)
class Party:
    """Problems that differ only in their targets, such as the classes of one fold."""

    functions: Sequence[RowSum]
    penalty: Penalty
    # The rows whose predictions are wanted after each step; None for all.
    watched: Indices | None
    scales: Floats | None = None  # of the columns in the penalty, if they may differ from the guide's


@dataclass(frozen=True)
class Guide:
    """What all parties are roughly like. It decides which units are looked at, but never whether one enters."""

    penalty: Penalty
    scales: Floats | None  # of the columns in the penalty
    variances: Floats  # of each column
    curvature: float  # of the loss at 0, along a column of variance 1


class State(NamedTuple):
    """A point without its penalty."""

    support: Indices
    values: Floats
    fit: Fit


class Convoy:
    """Its lanes start at their null models. No unit enters a support of `max_groups`."""

    def __init__(self, parties: Sequence[Party], guide: Guide, settings: Settings, max_groups: int) -> None:
        self.function, self.penalty = parties[0].functions[0], parties[0].penalty
        self.guide, self.settings, self.max_groups = guide, settings, max_groups
        self.matrix, self.width = self.function.matrix, self.function.width
        assert isinstance(self.matrix, CompiledMatrix)
        boosts = [_boosts_for(party, guide, self.width) for party in parties]
        self.screen = _screen_for(self.matrix, guide, self.width, reduce(np.maximum, boosts))
        # Cores are as large as the matrix is wide, so there is one for each thread and not for each lane.
        self._drivers: dict[int, tuple[Core, BatchSolver]] = {}
        # For each party: its lanes, and z in its watched rows with a column for each output.
        self.lanes: list[list[PathState]] = []
        self.predictions: list[Floats] = []
        for party, own in zip(parties, boosts, strict=True):
            self._add(party, own)
        forced = guide.penalty.unpenalised()
        self._drive(lambda driver, lanes: driver.start(lanes, forced))

    def _add(self, party: Party, boosts: Singles) -> None:
        penalty, width = party.penalty, self.width
        watched = np.arange(self.matrix.shape[0], dtype=np.int64) if party.watched is None else party.watched
        predictions = np.empty((len(watched), len(party.functions) * width))
        scales = NO_VALUES if penalty.scales is None else penalty.scales
        lanes = []
        for target, function in enumerate(party.functions):
            own = predictions[:, target * width : (target + 1) * width]
            lanes.append(PathState(function.rows.kernel, penalty.weights, penalty.ridge, scales, boosts, watched, own))
        self.lanes.append(lanes)
        self.predictions.append(predictions)

    def step(self, lam: float) -> None:
        self._drive(lambda driver, lanes: driver.step(lanes, lam, INEXACT))

    def entry_lam(self) -> float:
        """The highest lam at which a penalised unit would be tried in any lane; 0 if none can help."""
        return max(self._drive(lambda driver, lanes: max(map(driver.entry_lam, lanes))))

    def states(self, party: int) -> list[State]:
        found = []
        for lane in self.lanes[party]:
            support, values, intercept = lane.state()
            found.append(State(support, values, Fit(lane.value, intercept)))
        return found

    def _drive(self, work: Callable[[BatchSolver, list[PathState]], Outcome]) -> list[Outcome]:
        lanes = [lane for own in self.lanes for lane in own]
        n_threads = thread_count() if self.matrix.n_entries * len(lanes) > LEAST_SHARED_STEP else 1
        rounds = math.ceil(len(lanes) * self.width / (BATCH_OUTPUTS * n_threads))
        n_batches = min(rounds * n_threads, len(lanes))
        # Dealing the lanes out in turn gives each batch its share of the large classes.
        return run_jobs(
            [partial(self._run, work, lanes[first::n_batches]) for first in range(n_batches)], n_threads > 1
        )

    def _run(self, work: Callable[[BatchSolver, list[PathState]], Outcome], lanes: list[PathState]) -> Outcome:
        if get_ident() not in self._drivers:
            self._drivers[get_ident()] = self._new_driver()
        core, driver = self._drivers[get_ident()]
        give_threads(core.point.form)
        return work(driver, lanes)

    def _new_driver(self) -> tuple[Core, BatchSolver]:
        # The driver writes each lane's vectors into its loss, so that must be a copy.
        problem = Problem(self.function.with_rows(replace(self.function.rows)), self.penalty)
        blank = problem.make_point(NO_INDICES, NO_VALUES, Fit(0.0, np.zeros(self.width)))
        core = core_at(problem, blank, self.settings)
        core.iteration.max_groups = self.max_groups
        return core, BatchSolver(core.point, core.iteration, self.screen, self.guide.curvature, INEXACT_ROUND_GAIN)


def _boosts_for(party: Party, guide: Guide, width: int) -> Singles:
    """By how much the party multiplies each unit's squared pull.

    A column with one huge value is far cheaper in the fold that holds that row out.
    """
    penalty = guide.penalty
    if party.scales is None or guide.scales is None:
        return np.ones(len(penalty.weights), np.float32)
    ratios = np.minimum(guide.scales / party.scales, HIGHEST_RATIO).astype(np.float32)
    if penalty.first is not None:
        ratios = np.maximum.reduceat(ratios, penalty.first[:-1] // width)
    return ratios**2


def _screen_for(matrix: CompiledMatrix, guide: Guide, width: int, highest_boosts: Singles) -> Screener:
    """A unit enters once its gradient is over a threshold that is the same for all, times a factor of its own.

    With the weight w and the curvature c, that factor is (w c^(1 - q))^(1 / (2 - q)). The screen divides by it.
    """
    penalty, q = guide.penalty, guide.penalty.q
    first = np.arange(matrix.shape[1] + 1, dtype=np.int64) if penalty.first is None else penalty.first // width
    weights = penalty.weights if penalty.first is None else penalty.weights.repeat(np.diff(first))
    scales = 1.0 if penalty.scales is None else penalty.scales[::width]
    curvatures = (guide.curvature * guide.variances + penalty.ridge[::width]) / scales**2
    thresholds = scales * (weights * curvatures ** (1 - q)) ** (1 / (2 - q))
    factors = np.where(guide.variances > 0, np.minimum(1 / thresholds, HIGHEST_FACTOR), 0.0)
    falling = rising = factors
    if penalty.box is not None:
        falling = np.where(penalty.box.lower[::width] < 0, factors, 0.0)
        rising = np.where(penalty.box.upper[::width] > 0, factors, 0.0)
    return Screener(matrix.kernel, first, falling, rising, matrix.absolute_sums, highest_boosts)
