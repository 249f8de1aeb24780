"""Validation curves: the scores of one q and ridge in every fold, along a path or at one size."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice

import numpy as np

from ..._solver.fixed_size import open_for_size, reach_size
from ..._solver.path import current_solution, make_batch, path, suits_threads
from ..._solver.problem import Problem
from ..._solver.solution import Solution, predict_folds
from ..._utils import tuning
from ..._utils.progress import Bar
from ..._utils.status import Status
from ..._utils.threads.deadline import check_time, seconds_left, uninterrupted, until_deadline
from ..._utils.threads.jobs import map_jobs
from ..._utils.types import Floats
from ..training_set import TrainingSet
from .candidates import Candidate, CVSettings, alphas_to_try
from .choice import ComplexityPenalty, MeanCurve, has_fallen_behind
from .class_losses import at_best_factor
from .folds import Fold, UnusableFold

# Paths usually end within this share of their alphas. If max_time is too short even for those, each step passes over
# some alphas, up to so many. At that limit only the first path of a set goes on.
USUAL_REACH = 0.5
MOST_SKIPPED = 3


@dataclass
class ValidationCurve:
    candidate: Candidate
    alphas: Floats
    # Each has a row for each alpha and a column for each fold, with NaN where the path did not reach.
    scores: Floats  # better when higher
    losses: Floats
    n_groups: Floats  # that any target uses
    n_terms: Floats  # the same, but a group counts once for each target that uses it
    # For each alpha that was reached and each fold, the weight of the test rows whose class was predicted.
    hits: list[list[float]] = field(default_factory=list)
    # Under max_time, the first fold's solutions at each alpha that was reached. They may have to replace the refit.
    fallbacks: list[Sequence[Solution]] = field(default_factory=list)
    statuses: set[Status] = field(default_factory=set)
    # By a fold's number, why it could not be scored.
    left_out: dict[int, str] = field(default_factory=dict)
    # Whether the user's scorer has told a model from a flatter one. A score that only ranks, like accuracy, never does.
    has_seen_shrinkage: bool = False

    @classmethod
    def blank(cls, candidate: Candidate, alphas: Floats, n_folds: int) -> "ValidationCurve":
        return cls(candidate, alphas, *np.full((4, len(alphas), n_folds), np.nan))

    @property
    def n_reached(self) -> int:
        return len(self.hits)

    def _tables(self) -> Floats:
        return np.array([self.scores, self.losses, self.n_groups, self.n_terms])

    def on_folds(self, places: list[int]) -> "ValidationCurve":
        scores, losses, n_groups, n_terms = self._tables()[:, :, places]
        hits = [[row[place] for place in places] for row in self.hits]
        return replace(self, scores=scores, losses=losses, n_groups=n_groups, n_terms=n_terms, hits=hits)

    def alphas_ahead(self) -> Iterator[float]:
        """Yield the next alpha that has no score, allowing for any that were skipped meanwhile."""
        while self.n_reached < len(self.alphas):
            yield self.alphas[self.n_reached]

    def skip_alphas(self, count: int) -> None:
        """Take the next rows out of the curve, for lack of time."""
        skipped = self.n_reached + np.arange(count)
        self.alphas = np.delete(self.alphas, skipped)
        self.scores, self.losses, self.n_groups, self.n_terms = np.delete(self._tables(), skipped, axis=1)
        self.statuses.add(Status.MAX_TIME)

    def mean(self, by_loss: bool) -> MeanCurve:
        """Return the means over the folds, as far as the path has come."""
        tables = np.array([-self.losses if by_loss else self.scores, self.n_groups, self.n_terms])
        return MeanCurve(*tables[:, : self.n_reached].mean(axis=2))

    def add_row(
        self, folds: Sequence[Fold], solutions: Sequence[Solution], predictions: Sequence[Floats], tests_scorer: bool
    ) -> None:
        """Score the solutions at the next alpha. They come fold after fold."""
        row, n_targets = self.n_reached, len(solutions) // len(folds)
        self.hits.append([fold.hits(z) for fold, z in zip(folds, predictions, strict=True)])
        if seconds_left() < math.inf:
            self.fallbacks.append(solutions[:n_targets])
        self.losses[row] = at_best_factor([fold.losses(z) for fold, z in zip(folds, predictions, strict=True)])
        self.scores[row] = -self.losses[row]
        for place, fold in enumerate(folds):
            own = solutions[place * n_targets : (place + 1) * n_targets]
            if fold.scorer is not None:
                self.scores[row, place] = self._user_score(fold, own, tests_scorer)
                tests_scorer &= fold.number in self.left_out  # One fold's answer is enough.
            self.n_groups[row, place] = _count_groups(own)
            self.n_terms[row, place] = sum(len(solution.support) for solution in own)
        # A class that the training rows lack is pushed ever lower, which is the right prediction.
        self.statuses |= {each.status for each in solutions if each.status != Status.NO_MINIMISER or len(each.support)}

    def _user_score(self, fold: Fold, solutions: Sequence[Solution], tests_scorer: bool) -> float:
        assert fold.scorer is not None
        try:
            score = fold.scorer(solutions)
            if tests_scorer and not self.has_seen_shrinkage and _count_groups(solutions):
                self.has_seen_shrinkage = fold.scorer.sees_shrinkage(solutions)
        except UnusableFold as reason:
            self.left_out[fold.number] = str(reason)
            return np.nan
        return score


def _count_groups(solutions: Sequence[Solution]) -> int:
    if len(solutions) == 1:
        return len(solutions[0].support)
    return len(np.unique(np.concatenate([solution.support for solution in solutions])))


def has_weaker_ridge_lost(curves: Sequence[ValidationCurve]) -> bool:
    """Say whether the lowest loss came with a ridge clearly above the weakest. The ridges must be numbers."""
    ridges = np.array([curve.candidate.ridge for curve in curves])
    scores = [curve.mean(by_loss=True).scores.max(initial=-np.inf) for curve in curves]
    return bool(ridges[np.argmax(scores)] >= tuning.CLEAR_RATIO * ridges.min())


@dataclass(frozen=True)
class CurveMaker:
    """A curve maker follows each candidate's path through all folds."""

    cv: CVSettings
    training: TrainingSet  # the full one
    folds: Sequence[Fold]
    complexity: ComplexityPenalty

    @property
    def n_steps(self) -> int:
        """The most that a curve takes on the progress bar."""
        if self.cv.size is not None:
            return len(self.folds) * len(self.training.functions)
        return self.cv.n_alphas if self.cv.alphas is None else len(self.cv.alphas)

    def curves(
        self, sets: Sequence[Sequence[Candidate]], earlier: Sequence[ValidationCurve], bar: Bar
    ) -> list[ValidationCurve]:
        if self.cv.size is not None:
            return self._at_size([candidate for own in sets for candidate in own], self.cv.size, bar)
        functions = self.training.functions
        # Several classes keep the threads busy within one path, and more evenly.
        in_parallel = len(functions) == 1 and suits_threads(functions[0], self.cv.is_inexact)
        # The threads go to the sets if there are several, and else to the paths of the one.
        follow = partial(self._along_paths, earlier=earlier, bar=bar, in_parallel=in_parallel and len(sets) == 1)
        return list(chain.from_iterable(map_jobs(follow, sets, in_parallel and len(sets) > 1)))

    def problems(self, candidate: Candidate) -> list[Problem]:
        return [problem for fold in self.folds for problem in fold.training.problems(*candidate)]

    def _along_paths(
        self, candidates: Sequence[Candidate], earlier: Sequence[ValidationCurve], bar: Bar, in_parallel: bool
    ) -> list[ValidationCurve]:
        """All folds and candidates take each step together, so that a path can end once it is seen not to win."""
        paths = list(map_jobs(partial(FoldPaths, self), candidates, in_parallel))
        curves = [each.curve for each in paths]
        running = list(range(len(candidates)))
        while running:
            started = time.perf_counter()
            have_moved = list(map_jobs(FoldPaths.advance, [paths[place] for place in running], in_parallel))
            n_affordable = seconds_left() / max(time.perf_counter() - started, 1e-9)
            for place, goes_on in zip(list(running), have_moved, strict=True):
                curve = curves[place]
                if goes_on:
                    size = curve.n_groups[curve.n_reached - 1, 0]
                    bar.advance(note=f"q={curve.candidate.q:g}, {size:,.0f} in the model")
                if goes_on and self.cv.alphas is None:
                    goes_on = self._should_continue(curve, [*earlier, *curves[:place]])
                    goes_on = goes_on and _skip_alphas_if_late(curve, n_affordable, place == running[0], bar)
                if not goes_on:
                    bar.expect(curve.n_reached - len(curve.alphas))
                    running.remove(place)
        return curves

    def _should_continue(self, curve: ValidationCurve, earlier: Sequence[ValidationCurve]) -> bool:
        """Judge by the loss, and by the user's score if there is one. The earlier curves have stronger ridges."""
        usable = [place for place, fold in enumerate(self.folds) if fold.number not in curve.left_out]
        if not usable:
            return False
        if curve.left_out:
            curve = curve.on_folds(usable)
            earlier = [other.on_folds(usable) for other in earlier]
        for by_loss in [True] if self.folds[0].scorer is None else [True, False]:
            mean = curve.mean(by_loss)
            is_behind = any(has_fallen_behind(mean, other.mean(by_loss)) for other in earlier)
            if not is_behind and not self.complexity.has_turned(mean):
                return True
        return False

    def _at_size(self, candidates: Sequence[Candidate], size: int, bar: Bar) -> list[ValidationCurve]:
        """Each curve has one alpha, the geometric mean of the folds'."""

        def solve(problem: Problem) -> Solution | None:
            with until_deadline():
                check_time()
                working_set = open_for_size(*problem.with_scale(), size, self.training.settings)
                reach_size(working_set, size)
                bar.advance()
                return current_solution(working_set)
            return None

        problems = [problem for candidate in candidates for problem in self.problems(candidate)]
        found = map_jobs(solve, problems, suits_threads(self.training.functions[0]))
        curves = []
        for candidate in candidates:
            solutions = [solution for solution in islice(found, self.n_steps) if solution is not None]
            curve = ValidationCurve.blank(candidate, np.array([np.nan]), len(self.folds))
            if len(solutions) < self.n_steps:
                curve.statuses.add(Status.MAX_TIME)
            else:
                curve.alphas[0] = np.exp(np.log([solution.lam for solution in solutions]).mean())
                predictions = predict_folds(solutions, [fold.test_rows for fold in self.folds])
                curve.add_row(self.folds, solutions, predictions, tests_scorer=True)
            curves.append(curve)
        return curves


class FoldPaths:
    """The path of one candidate in every fold, and the curve that it leaves."""

    def __init__(self, maker: CurveMaker, candidate: Candidate) -> None:
        self.cv = cv = maker.cv
        self.folds = maker.folds
        full = maker.training.problems(*candidate)
        self.curve = ValidationCurve.blank(candidate, alphas_to_try(cv, maker.training, full), len(self.folds))
        screening = maker.training.screening(full[0], [fold.training for fold in self.folds])
        test_rows = [fold.test_rows for fold in self.folds]
        self.path: Iterator[list[Solution]] = iter(())
        with until_deadline():
            check_time()
            problems, settings = maker.problems(candidate), maker.training.settings
            self.batch = make_batch(problems, settings, cv.is_inexact, cv.largest + 1, screening, test_rows)
            self.path = path(self.batch, self.curve.alphas_ahead())

    def advance(self) -> bool:
        """Score the next alpha. Return False if the alphas or the time have run out, or a model has grown too large."""
        with until_deadline():
            check_time()
            solutions = next(self.path, None)  # This runs `batch.solve` at the next alpha.
            if solutions is None or any(len(solution.support) > self.cv.largest for solution in solutions):
                return False
            with uninterrupted():
                # Among a user's alphas the score alone decides, whatever its kind.
                self.curve.add_row(self.folds, solutions, self.batch.predictions(), tests_scorer=self.cv.alphas is None)
            return True
        self.curve.statuses.add(Status.MAX_TIME)
        return False


def _skip_alphas_if_late(curve: ValidationCurve, n_affordable: float, is_first_path: bool, bar: Bar) -> bool:
    """Skip alphas if `n_affordable` more steps would not reach far enough. Return False if the path should give way."""
    n_needed = USUAL_REACH * (len(curve.alphas) - curve.n_reached)
    n_to_skip = min(math.ceil(n_needed / max(n_affordable, 1)) - 1, MOST_SKIPPED)
    if n_to_skip <= 0 or curve.n_reached == 1:  # The first step's time is mostly for setting out.
        return True
    curve.skip_alphas(n_to_skip)
    bar.expect(-n_to_skip)
    return is_first_path or n_to_skip < MOST_SKIPPED
