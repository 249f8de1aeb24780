"""Validation curves: the scores of one q and ridge in every fold, along a path or at one size."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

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
from .choice import ChoiceRule, Scores
from .class_losses import at_best_factor
from .folds import Fold, UnusableFold

# Paths usually end within this share of their alphas. If max_time is too short even for those, the stride through the
# grid grows, up to this.
USUAL_REACH = 0.5
LONGEST_HURRIED_STRIDE = 4


@dataclass
class ValidationCurve:
    candidate: Candidate
    grid: Floats  # of alphas, some of which the path may skip
    # Each has a row for each of `alphas` and a column for each fold, with NaN where the path did not reach.
    scores: Floats  # better when higher
    losses: Floats
    n_groups: Floats  # that any target uses
    n_terms: Floats  # the same, but a group counts once for each target that uses it
    # The places in the grid of the alphas that were reached, and of the next.
    steps: list[int] = field(default_factory=list)
    next_step: int = 0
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
    def blank(cls, candidate: Candidate, grid: Floats, n_folds: int) -> "ValidationCurve":
        scores, losses, n_groups, n_terms = np.full((4, len(grid), n_folds), np.nan)
        return cls(candidate, grid, scores, losses, n_groups, n_terms)

    @property
    def n_reached(self) -> int:
        return len(self.steps)

    @property
    def alphas(self) -> Floats:
        """Those that were reached, and those that lie ahead."""
        return np.concatenate([self.grid[self.steps], self.grid[self.next_step :]])

    def _tables(self) -> Floats:
        return np.array([self.scores, self.losses, self.n_groups, self.n_terms])

    def on_folds(self, places: list[int]) -> "ValidationCurve":
        scores, losses, n_groups, n_terms = self._tables()[:, : len(self.alphas), places]
        hits = [[row[place] for place in places] for row in self.hits]
        return replace(self, scores=scores, losses=losses, n_groups=n_groups, n_terms=n_terms, hits=hits)

    def alphas_ahead(self) -> Iterator[float]:
        """Yield the next alpha that has no score, allowing for any that were skipped meanwhile."""
        while self.next_step < len(self.grid):
            yield self.grid[self.next_step]

    def skip_alphas(self, count: int) -> None:
        """Pass over the next alphas, but never the last."""
        self.next_step += max(min(count, len(self.grid) - 1 - self.next_step), 0)

    def reached(self, by_loss: bool) -> Scores:
        """Return the scores as far as the path has come."""
        end = self.n_reached
        by_fold = -self.losses[:end] if by_loss else self.scores[:end]
        return Scores(by_fold, self.n_groups[:end].mean(axis=1), self.n_terms[:end].mean(axis=1), self.candidate.q)

    def add_row(
        self, folds: Sequence[Fold], solutions: Sequence[Solution], predictions: Sequence[Floats], tests_scorer: bool
    ) -> None:
        """Score the solutions at the next alpha. They come fold after fold."""
        row, n_targets = self.n_reached, len(solutions) // len(folds)
        self.steps.append(self.next_step)
        self.next_step += 1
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


@dataclass(frozen=True)
class CurveMaker:
    """A curve maker follows a candidate's path through all folds."""

    cv: CVSettings
    training: TrainingSet  # the full one
    folds: Sequence[Fold]
    rule: ChoiceRule
    null_loss: float  # on the folds' test rows, without features

    def curve(self, candidate: Candidate, earlier_best: int | None, bar: Bar) -> ValidationCurve:
        """`earlier_best` is the place in the grid of alphas at which an earlier curve had the best score."""
        if self.cv.size is not None:
            return self._at_size(candidate, self.cv.size, bar)
        paths = FoldPaths(self, candidate)
        curve, patience = paths.curve, tuning.PATIENCE if earlier_best is None else tuning.LATER_PATIENCE
        bar.expect(len(curve.grid))
        started = time.perf_counter()
        while paths.advance():
            bar.advance(note=f"q={candidate.q:g}, {curve.n_groups[curve.n_reached - 1, 0]:,.0f} in the model")
            if self.cv.alphas is not None:
                continue
            size = curve.n_terms[curve.n_reached - 1].mean()
            is_too_early = earlier_best is not None and curve.steps[-1] < earlier_best and size <= tuning.MANY_TERMS
            if size >= self.cv.enough_terms or (not is_too_early and self._should_stop(curve, patience)):
                break
            stride = _usual_stride(curve, earlier_best, self.cv.enough_terms)
            if (hurried := _stride_for_max_time(curve, time.perf_counter() - started)) > stride:
                stride = hurried
                curve.statuses.add(Status.MAX_TIME)
            curve.skip_alphas(stride - 1)
            started = time.perf_counter()
        bar.expect(curve.n_reached - len(curve.grid))
        return curve

    def problems(self, candidate: Candidate) -> list[Problem]:
        return [problem for fold in self.folds for problem in fold.training.problems(*candidate)]

    def usable_folds(self, curves: Sequence[ValidationCurve]) -> list[int]:
        """Return the places of the folds that could be scored for all these curves."""
        left_out = {number for curve in curves for number in curve.left_out}
        return [place for place, fold in enumerate(self.folds) if fold.number not in left_out]

    def _should_stop(self, curve: ValidationCurve, patience: int) -> bool:
        """Judge by the loss, and by the user's score if there is one."""
        if curve.left_out:
            usable = self.usable_folds([curve])
            if not usable:
                return True
            curve = curve.on_folds(usable)
        measures = [True] if self.folds[0].scorer is None else [True, False]
        return all(self.rule.should_stop(curve.reached(by_loss), patience) for by_loss in measures)

    def _at_size(self, candidate: Candidate, size: int, bar: Bar) -> ValidationCurve:
        """The curve has one alpha, the geometric mean of the folds'."""

        def solve(problem: Problem) -> Solution | None:
            with until_deadline():
                check_time()
                working_set = open_for_size(*problem.with_scale(), size, self.training.settings)
                reach_size(working_set, size)
                bar.advance()
                return current_solution(working_set)
            return None

        problems = self.problems(candidate)
        bar.expect(len(problems))
        found = map_jobs(solve, problems, suits_threads(self.training.functions[0]))
        solutions = [solution for solution in found if solution is not None]
        curve = ValidationCurve.blank(candidate, np.array([np.nan]), len(self.folds))
        if len(solutions) < len(problems):
            curve.statuses.add(Status.MAX_TIME)
            return curve
        curve.grid[0] = np.exp(np.log([solution.lam for solution in solutions]).mean())
        predictions = predict_folds(solutions, [fold.test_rows for fold in self.folds])
        curve.add_row(self.folds, solutions, predictions, tests_scorer=True)
        return curve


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
            self.batch = make_batch(problems, settings, cv.is_inexact, cv.max_groups, screening, test_rows)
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


def _usual_stride(curve: ValidationCurve, earlier_best: int | None, enough_terms: float) -> int:
    """Return how far to move in the grid. Close alphas are worth their time only where the models differ much."""
    step = curve.steps[-1]
    before, now = curve.n_terms[[max(curve.n_reached - 2, 0), curve.n_reached - 1]].mean(axis=1)
    growth = 0.0  # of the logarithm of the size, for each alpha
    if curve.n_reached > 1 and now >= tuning.FEW_FEATURES:
        growth = math.log(max(now / max(before, tuning.FEW_FEATURES), 1.01)) / (step - curve.steps[-2])
    stride = 1.0
    if earlier_best is not None and step < earlier_best:
        stride = (earlier_best - step - 1) % tuning.LONGEST_STRIDE + 1
    elif growth and before >= tuning.MANY_TERMS:
        stride = math.log(tuning.PATH_GROWTH) / growth
    if growth:  # All paths should end at about the same size, or the luckiest overshoot would win.
        stride = min(stride, math.log(enough_terms / now) / growth + 0.5)
    return max(round(min(stride, tuning.LONGEST_STRIDE)), 1)


def _stride_for_max_time(curve: ValidationCurve, seconds_per_step: float) -> int:
    """Return the stride with which the steps that are still affordable would reach far enough."""
    if curve.n_reached == 1:  # The first step's time is mostly for setting out.
        return 1
    n_affordable = seconds_left() / max(seconds_per_step, 1e-9)
    n_needed = USUAL_REACH * (len(curve.grid) - curve.next_step)
    return min(math.ceil(n_needed / max(n_affordable, 1)), LONGEST_HURRIED_STRIDE)
