"""The batched path solver: inexact steps for many problems on one matrix, which share each pass over it.

src/batch.pyx does the work. This side prepares the screening, and divides the problems among the threads.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from threading import get_ident
from typing import NamedTuple, TypeVar

import numpy as np

from ..._kernels.batch import BatchSolver, PathState, Screener
from ..._kernels.core import Core
from ..._loss.base import Fit
from ..._loss.linear import LinearFunction
from ..._loss.rowwise import RowSum
from ..._matrix.columns import CompiledMatrix
from ..._utils.status import Status
from ..._utils.threads import thread_count
from ..._utils.threads.jobs import map_jobs
from ..._utils.types import NO_INDICES, NO_VALUES, Floats, Indices, Singles
from ..core import core_at, give_threads
from ..problem import Problem
from ..settings import Settings
from ..solution import Solution
from .opening import is_worth_subsampling, steps_on_gram
from .working_set import INEXACT, INEXACT_ROUND_GAIN

Value = TypeVar("Value")

# The outputs that share a pass. With more, the derivatives that it reads at random would fall out of the cache.
OUTPUTS_PER_PASS = 32
# Entries times problems under which a step is over before a second thread could start on it.
LEAST_SHARED_STEP = 1_000_000
# A group of a support costs a step about as much as this many entries.
GROUP_WORK = 2000
# What a forced column's gradient is multiplied by, so that it always ranks first.
HIGHEST_FACTOR = 1e100
# Beyond this ratio of two scales, float32 keeps nothing but rounding of the smaller one's gradient.
HIGHEST_RATIO = 1e5


class Screening(NamedTuple):
    """Statistics that all problems nearly share. They decide which groups are looked at, but not which enter."""

    problem: Problem  # a typical one, such as that of the full training set
    variances: Floats  # of each column
    curvature: float  # of the loss at 0, along a column of variance 1
    # The columns' scales in the penalty: the typical ones, and those of each fold.
    scales: Floats | None = None
    fold_scales: Sequence[Floats | None] = ()

    @classmethod
    def of(cls, problem: Problem) -> "Screening":
        function = problem.function
        assert isinstance(function, RowSum)
        weight = function.rows.weight / function.rows.weight.sum()
        variances = function.matrix.moments(weight, weight, function.rows.ignores_shifts)[1]
        return cls(problem, variances, null_curvature(function))


def null_curvature(function: RowSum) -> float:
    """Return the curvature at x = 0 along a column of variance 1, on average over the outputs."""
    if function.traits.is_quadratic:
        return float(function.rows.weight.sum())
    fit = function.restrict(NO_INDICES).evaluate(NO_VALUES, None)
    return float(function.row_derivatives(fit)[1].sum()) / function.rows.outputs


def can_share_passes(problem: Problem, n_targets: int) -> bool:
    function = problem.function
    if not isinstance(function, LinearFunction) or function.matrix.compiled() is None:
        return False
    if not function.traits.is_convex or function.span > 1:
        return False
    # A Gram matrix, or a subsampled Hessian for one target, already spares most passes.
    return not steps_on_gram(function) and not (n_targets == 1 and is_worth_subsampling(function))


class SharedPasses:
    """In this batch the problems keep only their non-zeros and their working sets, and share their passes."""

    def __init__(
        self,
        problems: Sequence[Problem],
        settings: Settings,
        max_groups: int,
        screening: Screening,
        test_rows: Sequence[Indices | None],
    ) -> None:
        self.problems = problems
        self.settings = settings
        self.max_groups = max_groups
        self.curvature = screening.curvature
        # Cores are as large as the matrix is wide, so there is one for each thread and not for each problem.
        self._solvers: dict[int, tuple[Core, BatchSolver]] = {}
        self._states: list[PathState] = []
        self._predictions: list[Floats] = []
        fold_factors = [
            _fold_factors(screening, scales) for scales in screening.fold_scales or [None] * max(len(test_rows), 1)
        ]
        self._screener = _screener(screening, reduce(np.maximum, fold_factors))
        n_targets = len(problems) // len(fold_factors)
        for fold, rows in enumerate(test_rows or [NO_INDICES]):
            assert rows is not None
            self._add_fold(problems[fold * n_targets : (fold + 1) * n_targets], fold_factors[fold], rows)
        forced = screening.problem.penalty.unpenalised()
        self._run(BatchSolver.start, forced)

    def _add_fold(self, problems: Sequence[Problem], fold_factors: Singles, rows: Indices) -> None:
        width = problems[0].function.width
        predictions = np.empty((len(rows), len(problems) * width))
        for target, problem in enumerate(problems):
            function, penalty = problem.function, problem.penalty
            assert isinstance(function, RowSum)
            scales = NO_VALUES if penalty.scales is None else penalty.scales
            own = predictions[:, target * width : (target + 1) * width]
            self._states.append(
                PathState(function.rows.kernel, penalty.weights, penalty.ridge, scales, fold_factors, rows, own)
            )
        self._predictions.append(predictions)

    def solve(self, lam: float) -> list[Solution]:
        self._run(BatchSolver.step, lam, INEXACT)
        solutions = []
        for problem, state in zip(self.problems, self._states, strict=True):
            support, values, intercept = state.state()
            status = Status.CONVERGED if state.has_converged else Status.MAX_ITER
            solutions.append(Solution(problem, lam, support, values, Fit(state.value, intercept), status))
        return solutions

    def entry_lam(self) -> float:
        """Return the highest lam at which a penalised group would be tried in any problem, or 0 if none can help."""
        return max(self._run(lambda solver, states: max(map(solver.entry_lam, states))))

    def predictions(self) -> list[Floats]:
        """Return z in each fold's test rows, with a column for each output. The next step writes over it."""
        return self._predictions

    def _run(self, method: Callable[..., Value], *arguments: object) -> list[Value]:
        """Call a method of the compiled BatchSolver on all problems, which are divided among the threads."""
        function, states = self.problems[0].function, self._states
        assert isinstance(function, RowSum)
        work = function.matrix.n_entries * len(states) + GROUP_WORK * sum(state.n_support for state in states)
        n_threads = thread_count() if work > LEAST_SHARED_STEP else 1
        n_rounds = math.ceil(len(states) * function.width / (OUTPUTS_PER_PASS * n_threads))
        n_jobs = min(n_rounds * n_threads, len(states))

        def job(first: int) -> Value:
            # Dealing the problems out in turn gives each job its share of the large classes.
            return method(self._solver_of_this_thread(), states[first::n_jobs], *arguments)

        return list(map_jobs(job, range(n_jobs), n_threads > 1))

    def _solver_of_this_thread(self) -> BatchSolver:
        if get_ident() not in self._solvers:
            function = self.problems[0].function
            assert isinstance(function, RowSum)
            # The solver writes each problem's vectors into its loss, so that must be a copy.
            problem = Problem(function.with_rows(replace(function.rows)), self.problems[0].penalty)
            blank = problem.make_point(NO_INDICES, NO_VALUES, Fit(0.0, np.zeros(function.width)))
            core = core_at(problem, blank, self.settings)
            core.iteration.max_groups = self.max_groups
            solver = BatchSolver(core.point, core.iteration, self._screener, self.curvature, INEXACT_ROUND_GAIN)
            self._solvers[get_ident()] = core, solver
        core, solver = self._solvers[get_ident()]
        give_threads(core.point.form)
        return solver


def _fold_factors(screening: Screening, scales: Floats | None) -> Singles:
    """Return the factors on each group's squared gradient in a fold that has these scales.

    A column with one huge value is far cheaper in the fold that holds that row out.
    """
    problem = screening.problem
    if scales is None or screening.scales is None:
        return np.ones(problem.n_groups, np.float32)
    ratios = np.minimum(screening.scales / scales, HIGHEST_RATIO).astype(np.float32)
    if problem.penalty.first is not None:
        ratios = np.maximum.reduceat(ratios, problem.penalty.first[:-1] // problem.function.width)
    return ratios**2


def _screener(screening: Screening, highest_factors: Singles) -> Screener:
    """A group enters once its gradient is over a threshold that is the same for all, times a factor of its own.

    With the weight w and the curvature c, that factor is (w c^(1 - q))^(1 / (2 - q)). The screener divides by it.
    """
    function, penalty = screening.problem.function, screening.problem.penalty
    assert isinstance(function, RowSum) and isinstance(function.matrix, CompiledMatrix)
    matrix, width, q = function.matrix, function.width, penalty.q
    first = np.arange(matrix.shape[1] + 1, dtype=np.int64) if penalty.first is None else penalty.first // width
    weights = penalty.weights if penalty.first is None else penalty.weights.repeat(np.diff(first))
    scales = 1.0 if penalty.scales is None else penalty.scales[::width]
    curvatures = (screening.curvature * screening.variances + penalty.ridge[::width]) / scales**2
    thresholds = scales * (weights * curvatures ** (1 - q)) ** (1 / (2 - q))
    factors = np.where(screening.variances > 0, np.minimum(1 / thresholds, HIGHEST_FACTOR), 0.0)
    falling = rising = factors
    if penalty.box is not None:
        falling = np.where(penalty.box.lower[::width] < 0, factors, 0.0)
        rising = np.where(penalty.box.upper[::width] > 0, factors, 0.0)
    return Screener(matrix.kernel, first, falling, rising, matrix.absolute_sums, highest_factors)
