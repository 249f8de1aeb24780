"""The cross-validated scores of one q and ridge: along falling alphas, or at one size."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._iteration.problem import Point
from ..._iteration.settings import Settings
from ..._progress import Bar
from ..._search.opening import open_space
from ..._search.sized import reach_size
from ..._search.strategies import Search
from ..._solvers import walk as walks
from ..._solvers.session import Session, working
from ..._solvers.single import Solution, finish_search
from ..._solvers.sized import space_for_size
from ..._status import Status
from ..._threads.jobs import run_jobs
from ..._types import Floats
from .folds import Fold, Unusable
from .merit import merits

# A path ends when so many alphas have not beaten its best, and its models have grown well past that one.
PATIENCE = 3
# Up to this many variables in all, the folds' cores are kept from one alpha to the next.
MOST_KEPT = 1 << 22


class Setting(NamedTuple):
    q: float
    ridge: Any


@dataclass(frozen=True)
class Plan:
    folds: list[Fold]
    largest: int
    # Whether the user gave the alphas. All are then solved, each as `solve_path` would.
    is_stated: bool
    n_samples: float  # independent rows or groups

    @property
    def size_unit(self) -> float:
        """The features that count as one in a model's size. It takes log2(K) answers to tell K classes apart."""
        training = self.folds[0].training
        return float(np.log2(max(len(training.functions) * training.loss._outputs, 2)))


@dataclass
class Trace:
    setting: Setting
    alphas: Floats
    scores: Floats  # a row for each alpha and a column for each fold; NaN where it was not reached
    losses: Floats
    sizes: Floats
    points: list[list[list[Point]]] = field(default_factory=list)  # by alpha, fold and target
    statuses: set[Status] = field(default_factory=set)
    problems: dict[int, str] = field(default_factory=dict)  # why a fold could not be scored

    @classmethod
    def blank(cls, setting: Setting, alphas: Floats, n_folds: int) -> "Trace":
        return cls(setting, alphas, *np.full((3, len(alphas), n_folds), np.nan))

    def add(self, folds: list[Fold], sessions: list[list[Session]], found: list[list[tuple[Point, Status]]]) -> None:
        row = len(self.points)
        self.points.append([[point.bare() for point, _ in each] for each in found])
        for number, (fold, each) in enumerate(zip(folds, found, strict=True)):
            # A class that the training rows lack is pushed ever lower, which is the right prediction.
            self.statuses |= {status for point, status in each if status != Status.NO_MINIMISER or len(point.support)}
            try:
                judged = fold.judge(sessions[number], self.points[-1][number])
                self.scores[row, number], self.losses[row, number], self.sizes[row, number] = judged
            except Unusable as problem:
                self.problems[number] = str(problem)

    def means(self) -> list[Floats]:
        """Of the scores, of minus the losses, and of the sizes."""
        usable = [number for number in range(self.scores.shape[1]) if number not in self.problems] or [0]
        return [each[: len(self.points), usable].mean(axis=1) for each in (self.scores, -self.losses, self.sizes)]


def walk(
    session: Session, settings: Settings, alphas: Floats, largest: int, is_stated: bool, keeps_core: bool = True
) -> Iterator[tuple[Point, Status]]:
    """Each model starts from the one before. A harder search would fit the noise better, not the signal."""
    problem = session.problem
    space = walks.open_path(problem, session.zero, settings)
    space.limit_units(largest + 1)
    step = walks.solve_fully if is_stated or settings.search != "fast" else walks.descend_roughly
    for _, point, status in walks.walk(space, alphas, step):
        if len(point.support) > largest:
            return
        yield point, status


def finish_walk(session: Session, settings: Settings, alpha: float, point: Point) -> Solution:
    problem = session.problem.at(alpha)
    point = problem.reprice(point)
    return finish_search(Search(open_space(problem, point, settings, many=True)), point, Search.converge)


def trace_alphas(plan: Plan, setting: Setting, alphas: Floats, n_threads: int | None, bar: Bar | None) -> Trace:
    """All folds take each step together, so that the path can end once their mean has turned."""
    first, trace = plan.folds[0].training, Trace.blank(setting, alphas, len(plan.folds))
    with working(n_threads):
        sessions = [fold.training.sessions(*setting) for fold in plan.folds]
        width = len(sessions[0])
        keeps_core = len(sessions) * width * len(sessions[0][0].problem.penalty.ridge) <= MOST_KEPT or width == 1
        walks = [
            walk(each, first.settings, alphas, plan.largest, plan.is_stated, keeps_core)
            for own in sessions
            for each in own
        ]
        for row in range(len(alphas)):
            found: list[Any] = run_jobs([partial(next, each, None) for each in walks], first.is_shareable)
            if any(each is None for each in found):
                break
            trace.add(plan.folds, sessions, [found[start : start + width] for start in range(0, len(found), width)])
            *measures, sizes = trace.means()
            if bar is not None:
                bar.advance(note=f"q={setting.q:g}, {sizes[-1]:.0f} in the model")
            values = [merits(each, sizes / plan.size_unit, 0, plan.n_samples) for each in measures]
            best = int(np.argmax(np.nan_to_num(values, nan=-np.inf), axis=1).max())
            has_turned = row - best >= PATIENCE and sizes[-1] > 1.5 * sizes[best] + 5
            if not plan.is_stated and (has_turned or (row - best >= 3 * PATIENCE and sizes[-1] > 0)):
                break
    if bar is not None:
        bar.expect(len(trace.points) - len(alphas))
    return trace


def trace_size(plan: Plan, setting: Setting, n_threads: int | None, bar: Bar | None) -> Trace:
    """Its one alpha is the geometric mean of the folds'."""
    first, lams = plan.folds[0].training, []

    def at_size(session: Session) -> tuple[Point, Status]:
        space = space_for_size(session.problem, session.zero, plan.largest, first.settings)
        reach_size(space, plan.largest, first.settings.search)
        lams.append(space.lam)
        return space.point(), Status.CONVERGED

    with working(n_threads):
        sessions = [fold.training.sessions(*setting) for fold in plan.folds]
        found = run_jobs([partial(_each, at_size, own) for own in sessions], first.is_shareable)
        trace = Trace.blank(setting, np.exp(np.log(sorted(lams)).mean(keepdims=True)), len(plan.folds))
        trace.add(plan.folds, sessions, found)
    if bar is not None:
        bar.advance()
    return trace


def _each(function: Any, items: Sequence[Any]) -> list[Any]:
    return [function(item) for item in items]
