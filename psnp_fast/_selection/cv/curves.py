"""The scores of one pair in every fold: along falling alphas, or at one size."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._solver.problem import Point
from ..._solver.search.batch import State
from ..._solver.search.fixed_size import reach_size
from ..._solver.sized import working_set_for_size
from ..._solver.together import Standing, has_brief_steps, standing_at, walk_together
from ..._utils import tuning
from ..._utils.progress import Bar
from ..._utils.status import Status
from ..._utils.threads.deadline import OutOfTime, check_time, interruptible, seconds_left
from ..._utils.threads.jobs import run_jobs
from ..._utils.types import Floats
from ..training import Training, as_model
from .candidates import QAndRidge, Request, alphas_to_try, guide_for
from .choice import Curve, Pricing, has_fallen_behind
from .folds import Fold, Unusable, held_out_losses

# Paths usually end within this share of their alphas. If max_time is too short even for those, each step passes over
# some alphas, up to so many. By then only the first path of a heat goes on.
USUAL_REACH = 0.5
MOST_SKIPPED = 3


@dataclass
class Trace:
    pair: QAndRidge
    alphas: Floats
    # Each has a row for each alpha and a column for each fold, with NaN where the path did not reach.
    scores: Floats  # better when higher
    losses: Floats
    units: Floats  # the units that any target uses
    terms: Floats  # the same, but a unit counts once for each target that uses it
    # For each alpha that was reached and each fold, the weight of the test rows whose class was predicted.
    hits: list[list[float]] = field(default_factory=list)
    # Under max_time, the first fold's models at each alpha that was reached. They may have to stand in for the refit.
    fallbacks: list[list[State]] = field(default_factory=list)
    statuses: set[Status] = field(default_factory=set)
    # By a fold's number, why it could not be scored.
    problems: dict[int, str] = field(default_factory=dict)
    # Whether the user's scorer has told a model from a flatter one. A score that only ranks, like accuracy, never does.
    has_seen_shrinkage: bool = False

    @classmethod
    def blank(cls, pair: QAndRidge, alphas: Floats, n_folds: int) -> "Trace":
        scores, losses, units, terms = np.full((4, len(alphas), n_folds), np.nan)
        return cls(pair, alphas, scores, losses, units, terms)

    @property
    def n_reached(self) -> int:
        return len(self.hits)

    def on_folds(self, places: list[int]) -> "Trace":
        scores, losses, units, terms = np.array([self.scores, self.losses, self.units, self.terms])[:, :, places]
        hits = [[row[place] for place in places] for row in self.hits]
        return replace(self, scores=scores, losses=losses, units=units, terms=terms, hits=hits)

    def alphas_ahead(self) -> Iterator[float]:
        """Always that of the next row, whichever have been skipped meanwhile."""
        while self.n_reached < len(self.alphas):
            yield self.alphas[self.n_reached]

    def skip_alphas(self, count: int) -> None:
        """Take the next rows out of the trace, for lack of time."""
        skipped = self.n_reached + np.arange(count)
        self.alphas = np.delete(self.alphas, skipped)
        tables = np.array([self.scores, self.losses, self.units, self.terms])
        self.scores, self.losses, self.units, self.terms = np.delete(tables, skipped, axis=1)
        self.statuses.add(Status.MAX_TIME)

    def curve(self, by_loss: bool) -> Curve:
        """The means over the folds, as far as the path has come."""
        tables = np.array([-self.losses if by_loss else self.scores, self.units, self.terms])
        return Curve(*tables[:, : self.n_reached].mean(axis=2))

    def add_row(self, folds: Sequence[Fold], standings: Sequence[Standing], tests_scorer: bool) -> None:
        row = self.n_reached
        self.hits.append(
            [fold.held_out.hits(standing.predictions) for fold, standing in zip(folds, standings, strict=True)]
        )
        if seconds_left() < math.inf:
            self.fallbacks.append(standings[0].states)
        self.losses[row] = held_out_losses(folds, standings)
        self.scores[row] = -self.losses[row]
        for place, (fold, standing) in enumerate(zip(folds, standings, strict=True)):
            if fold.scorer is not None:
                self.scores[row, place] = self._user_score(fold, standing, tests_scorer)
                tests_scorer &= fold.number in self.problems  # One fold's answer is enough.
            self.units[row, place] = _count_units(standing)
            self.terms[row, place] = sum(len(state.support) for state in standing.states)
            for state, status in zip(standing.states, standing.statuses, strict=True):
                # A class that the training rows lack is pushed ever lower, which is the right prediction.
                if status != Status.NO_MINIMISER or len(state.support):
                    self.statuses.add(status)

    def _user_score(self, fold: Fold, standing: Standing, tests_scorer: bool) -> float:
        assert fold.scorer is not None
        session = fold.training.session(0, fold.training.penalty(*self.pair))
        alpha = float(self.alphas[self.n_reached - 1])
        models = [as_model(session, alpha, session.problem.make_point(*state)) for state in standing.states]
        try:
            score = fold.scorer(models, self.pair.q)
            if tests_scorer and not self.has_seen_shrinkage and _count_units(standing):
                self.has_seen_shrinkage = fold.scorer.sees_shrinkage(models, self.pair.q)
        except Unusable as problem:
            self.problems[fold.number] = str(problem)
            return np.nan
        return score


def _count_units(standing: Standing) -> int:
    if len(standing.states) == 1:
        return len(standing.states[0].support)
    return len(np.unique(np.concatenate([state.support for state in standing.states])))


def takes_rough_steps(request: Request, training: Training) -> bool:
    """A user's own alphas are each solved as `solve_path` would."""
    return request.alphas is None and training.settings.search == "fast"


def trace_paths(
    request: Request,
    whole: Training,
    folds: Sequence[Fold],
    pricing: Pricing,
    heat: Sequence[QAndRidge],
    rivals: Sequence[Trace],
    bar: Bar,
) -> list[Trace]:
    """All folds and pairs take each step together, so that a path can end once the folds show that it cannot win."""
    # Several classes keep the threads busy within one path, and more evenly.
    in_parallel = whole.is_shareable and len(whole.functions) == 1
    if takes_rough_steps(request, whole) and has_brief_steps(whole.functions[0]):
        in_parallel = False
    paths = run_jobs([partial(_Path, request, whole, folds, pair) for pair in heat], in_parallel)
    traces = [path.trace for path in paths]
    running = dict(enumerate(paths))
    while running:
        started = time.perf_counter()
        have_moved = run_jobs([partial(path.advance, bar) for path in running.values()], in_parallel)
        n_affordable = seconds_left() / max(time.perf_counter() - started, 1e-9)
        for place, has_moved in zip(list(running), have_moved, strict=True):
            trace, stronger = traces[place], [*rivals, *traces[:place]]
            has_ended = not has_moved or (request.alphas is None and _cannot_win(trace, stronger, folds, pricing))
            # The first step's time is mostly for setting out.
            if not has_ended and request.alphas is None and trace.n_reached > 1:
                has_ended = not _keep_pace(trace, n_affordable, is_first_path=place == min(running), bar=bar)
            if has_ended:
                bar.expect(trace.n_reached - len(trace.alphas))
                del running[place]
    return traces


def _keep_pace(trace: Trace, n_affordable: float, is_first_path: bool, bar: Bar) -> bool:
    """Skip alphas if `n_affordable` more steps would not reach far enough. False if the path should give way."""
    n_needed = USUAL_REACH * (len(trace.alphas) - trace.n_reached)
    n_to_skip = min(math.ceil(n_needed / max(n_affordable, 1)) - 1, MOST_SKIPPED)
    if n_to_skip <= 0:
        return True
    trace.skip_alphas(n_to_skip)
    bar.expect(-n_to_skip)
    return is_first_path or n_to_skip < MOST_SKIPPED


class _Path:
    """One pair's walk in all folds, and the trace that it leaves."""

    def __init__(self, request: Request, whole: Training, folds: Sequence[Fold], pair: QAndRidge) -> None:
        self.request, self.folds = request, folds
        guide = guide_for(whole, pair)
        self.trace = Trace.blank(pair, alphas_to_try(request, whole, guide), len(folds))
        parties = [fold.party(pair) for fold in folds]
        is_rough = takes_rough_steps(request, whole)
        self.steps = walk_together(
            parties, guide, self.trace.alphas_ahead(), is_rough, whole.settings, request.largest + 1
        )

    def advance(self, bar: Bar) -> bool:
        """False if the alphas or the time have run out, or a model has grown too large."""
        try:
            with interruptible():
                check_time()
                standings = next(self.steps, None)
        except OutOfTime:
            self.trace.statuses.add(Status.MAX_TIME)
            return False
        if standings is None:
            return False
        if any(len(state.support) > self.request.largest for each in standings for state in each.states):
            return False
        # Among a user's alphas the score alone decides, whatever its kind.
        self.trace.add_row(self.folds, standings, tests_scorer=self.request.alphas is None)
        bar.advance(note=f"q={self.trace.pair.q:g}, {_count_units(standings[0]):,} in the model")
        return True


def _cannot_win(trace: Trace, rivals: Sequence[Trace], folds: Sequence[Fold], pricing: Pricing) -> bool:
    """By the loss, and by the user's score if there is one. The rivals have stronger ridges."""
    usable = [place for place, fold in enumerate(folds) if fold.number not in trace.problems]
    if not usable:
        return True
    if trace.problems:
        trace = trace.on_folds(usable)
        rivals = [rival.on_folds(usable) for rival in rivals]
    for by_loss in [True] if folds[0].scorer is None else [True, False]:
        curve = trace.curve(by_loss)
        is_behind = any(has_fallen_behind(curve, rival.curve(by_loss)) for rival in rivals)
        if not is_behind and not pricing.has_turned(curve):
            return False
    return True


def has_weaker_ridge_lost(traces: Sequence[Trace]) -> bool:
    """Whether the lowest loss came with a ridge clearly above the weakest. Their ridges must be numbers."""
    ridges = np.array([trace.pair.ridge for trace in traces])
    scores = [trace.curve(by_loss=True).scores.max(initial=-np.inf) for trace in traces]
    return bool(ridges[np.argmax(scores)] >= tuning.CLEAR_RATIO * ridges.min())


def trace_sizes(
    request: Request, whole: Training, folds: Sequence[Fold], heat: Sequence[QAndRidge], bar: Bar
) -> list[Trace]:
    """A trace has one alpha, the geometric mean of the folds'."""
    assert request.size is not None
    return [_trace_size(request.size, whole, folds, pair, bar) for pair in heat]


def _trace_size(size: int, whole: Training, folds: Sequence[Fold], pair: QAndRidge, bar: Bar) -> Trace:
    def solve(fold: Fold, target: int) -> tuple[float, Point]:
        check_time()
        session = fold.training.session(target, fold.training.penalty(*pair))
        working_set = working_set_for_size(session.problem, session.zero, size, whole.settings)
        reach_size(working_set, size, whole.settings.search)
        bar.advance()
        return working_set.lam, working_set.point().bare()

    n_targets = len(whole.functions)
    jobs = [partial(solve, fold, target) for fold in folds for target in range(n_targets)]
    try:
        with interruptible():
            lams, points = zip(*run_jobs(jobs, whole.is_shareable), strict=True)
    except OutOfTime:
        return replace(Trace.blank(pair, np.array([np.nan]), len(folds)), statuses={Status.MAX_TIME})
    standings = []
    for place, fold in enumerate(folds):
        own = points[place * n_targets : (place + 1) * n_targets]
        standings.append(standing_at(fold.party(pair), own, [Status.CONVERGED] * n_targets))
    trace = Trace.blank(pair, np.array([np.exp(np.log(lams).mean())]), len(folds))
    trace.add_row(folds, standings, tests_scorer=True)
    return trace
