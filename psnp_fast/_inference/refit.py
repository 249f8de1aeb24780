"""A fit of a few columns without the penalty, and a test of any of them.

It is a likelihood-ratio test, which asks how much the loss rises when the columns are left out. Unlike a Wald test,
that stays large where a flag separates the classes. It is measured against the noise that the model expects, or the
sandwich estimate if that is more. The latter alone is too small where few rows decide.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from .._loss.linear import GramHessian, LinearFunction
from .._loss.rowwise import RowFit
from .._selection.dataset import Dataset
from .._selection.training_set import TrainingSet
from .._solver.layout import Structure
from .._solver.problem import Point, Problem
from .._solver.search.opening import null_model
from .._solver.settings import Settings
from .._utils.types import Floats, Indices

# Added to the diagonal of the standardised Hessian, as a share of its mean, so that copies of a column do no harm.
JITTER = 1e-11
# A coefficient whose variance the other columns multiply by this much is not determined.
UNDETERMINED = 1e8
# The loss counts as quadratic on the way to a smaller model if it rises within this share of what that would give.
NEARLY_QUADRATIC = 0.05
# The factor on a smaller model's coefficients that shows whether it separates the classes.
STRETCH = 10.0
# Rows are clearly noisier than the model expects from this factor on.
CLEARLY_NOISIER = 2.0
# A row that decides its own fit leaves no residual, and is taken to keep at least this share of it.
LEAST_KEPT = 0.05


class TestResult(NamedTuple):
    """The test of some columns together. The estimate and its standard error are those of the first."""

    p_value: float
    estimate: float
    error: float
    freedom: float  # of that error

    @classmethod
    def open(cls, freedom: float) -> "TestResult":
        return cls(1.0, math.nan, math.inf, freedom)


class Refit:
    """A refit has all columns of the data, which must be in this process. A cluster's rows may be dependent."""

    def __init__(self, data: Dataset, settings: Settings, clusters: Indices | None) -> None:
        structure = Structure(np.ones(data.matrix.shape[1]), None)
        data = replace(data, structure=structure, standardize=True, class_weight=None)
        self.training = training = TrainingSet(data, settings, many_passes=True)
        self.family = data.family
        self.clusters = clusters
        varying = np.flatnonzero(~training.is_constant)
        self.columns = np.array([training.layout.column_of(place) for place in varying.tolist()], np.int64)
        self.deviations = np.sqrt(training.variance[varying])
        self.n_spare_rows = training.evidence.n_samples - len(varying) - 1
        self._varying = varying

    @cached_property
    def problem(self) -> Problem:
        """Every column is forced in, so that its null model is the whole fit."""
        problem, _ = self.training.problems(0.0, self.family.default_ridge)[0].with_scale()
        return problem.restrict(self._varying).at(1.0, 0.0, np.zeros(len(self._varying)))

    @cached_property
    def point(self) -> Point:
        return self.problem.complete(null_model(self.problem, self.problem.zero()))

    @cached_property
    def freedom(self) -> float:
        """The degrees of freedom of the noise. Among clusters, a column takes one as far as it differs between them."""
        if self.clusters is None or self.n_spare_rows < 1 or not len(self.columns):
            return self.n_spare_rows
        totals = np.bincount(self.clusters, self._curvatures) + 1e-300
        between = [
            np.sum(np.bincount(self.clusters, self._curvatures * self._moves(each)) ** 2 / totals)
            for each in self._root
        ]
        return min(self.n_spare_rows, len(totals) - 1 - float(np.minimum(between, 1).sum()))

    def test(self, columns: Indices) -> TestResult:
        """Test whether these sorted columns add anything to the others."""
        own = np.flatnonzero(np.isin(self.columns, columns))
        if not len(own) or self.freedom < 1:
            return TestResult.open(self.freedom)
        is_determined = self._inverse[own, own] * self._hessian[own, own] < UNDETERMINED
        if not is_determined.any():
            return TestResult.open(self.freedom)
        # Along these directions the other columns make up for what they can, and the Hessian is the identity.
        root = linalg.cholesky(self._inverse[np.ix_(own, own)], lower=True, check_finite=False)
        directions = linalg.solve_triangular(root, self._inverse[own], lower=True, check_finite=False)
        x = self.problem.dense(self.point) * self.deviations
        distances = linalg.solve_triangular(root, x[own], lower=True, check_finite=False)
        rise = self._rise(own, (x - distances @ directions) / self.deviations, distances @ distances / 2)
        noises, counts = np.array([self._noise_along(direction) for direction in directions]).T
        ratio = 2 * rise / max(self._dispersion, float(noises.mean()))
        freedom = self.freedom
        if noises.mean() > CLEARLY_NOISIER * self._dispersion:  # Only these columns' own rows then show the noise.
            freedom = min(freedom, counts.sum())
        p_value = float(stats.f.sf(ratio / len(own), len(own), freedom))
        if self.columns[own[0]] != columns[0] or not is_determined[0]:
            return TestResult(p_value, math.nan, math.inf, freedom)
        error = math.sqrt(self._inverse[own[0], own[0]] * max(self._dispersion, noises[0]))
        if len(own) == 1:  # The interval must not rule out 0 where the test does not.
            error = max(error, abs(x[own[0]]) / math.sqrt(ratio + 1e-300))
        return TestResult(p_value, x[own[0]] / self.deviations[own[0]], error / self.deviations[own[0]], freedom)

    def alike(self, columns: Indices, least_r2: float) -> Indices:
        """Return the columns whose squared correlation with any of these is at least so much."""
        own = np.flatnonzero(np.isin(self.columns, columns))
        if not len(own) or self.freedom < 1:
            return columns[:0]
        function = self._function
        covariances = GramHessian(function.block, function.rows.weight, function.rows.ignores_shifts).columns(own)
        correlations = covariances / np.outer(self.deviations, self.deviations[own])
        return self.columns[(correlations**2 >= least_r2).any(axis=1)]

    def _rise(self, own: Indices, guess: Floats, if_quadratic: float) -> float:
        """Return how much the loss and ridge rise without these columns. `guess` is that fit, were it quadratic."""
        problem = self.problem
        if problem.function.traits.is_quadratic:
            return if_quadratic
        is_left_out = np.isin(np.arange(len(guess)), own)
        smaller = problem.evaluate_dense(np.where(is_left_out, 0, guess))
        rise = smaller.smooth - self.point.smooth
        if abs(rise - if_quadratic) > NEARLY_QUADRATIC * if_quadratic:
            nearer = min(smaller, problem.zero(), key=lambda point: point.objective)
            smaller = null_model(problem.at(1.0, 0.0, np.where(is_left_out, np.inf, 0.0)), nearer)
            rise = smaller.smooth - self.point.smooth
        # If the other columns separate the classes, only the ridge keeps their loss from 0, and that is no evidence.
        stretched = problem.evaluate(smaller.support, STRETCH * smaller.values)
        return max(min(rise, stretched.fit.value), 0.0)

    @property
    def _function(self) -> LinearFunction:
        assert isinstance(self.problem.function, LinearFunction)
        return self.problem.function

    @property
    def _fit(self) -> RowFit:
        assert isinstance(self.point.fit, RowFit)
        return self.point.fit

    @cached_property
    def _curvatures(self) -> Floats:
        """Each row's curvature."""
        diagonal = self._fit.state.hessian_diagonal()
        return self._fit.curvature if diagonal is None else diagonal

    @cached_property
    def _hessian(self) -> Floats:
        """The Hessian in the standardised coefficients, with the ridge."""
        hessian = self._function.hessian(self._fit).columns(np.arange(len(self.deviations)))
        hessian[np.diag_indices_from(hessian)] += self.problem.penalty.ridge
        hessian /= np.outer(self.deviations, self.deviations)
        hessian[np.diag_indices_from(hessian)] += JITTER * hessian.diagonal().mean() + 1e-100
        return hessian

    @cached_property
    def _root(self) -> Floats:
        """R, such that R'R is the inverse of the Hessian."""
        lower = linalg.cholesky(self._hessian, lower=True, check_finite=False)
        return linalg.solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False)

    @cached_property
    def _inverse(self) -> Floats:
        return self._root.T @ self._root

    @cached_property
    def _dispersion(self) -> float:
        evidence = self.training.evidence
        found = evidence.dispersion_at(self._fit.derivative, self._curvatures, len(self.deviations))
        at_null = self.problem.scale / evidence.n_samples
        return max(found, self.family.least_dispersion(self._function, at_null, evidence.cases_per_row))

    def _moves(self, direction: Floats) -> Floats:
        """Return how the predictions move along a direction in the standardised coefficients, intercept included."""
        z = self._function.block.times(direction / self.deviations)
        return z - self._curvatures @ z / (self._curvatures.sum() + 1e-300) if self._function.rows.ignores_shifts else z

    @cached_property
    def _kept(self) -> Floats | float:
        """The share of each row's residual that the fit, which is drawn towards that row, leaves."""
        if self.family.is_survival:  # A row is compared only with its risk sets, and so has no such share of its own.
            return 1.0
        squares = sum(self._moves(direction) ** 2 for direction in self._root)
        of_intercept = self._function.rows.has_intercept / (self._curvatures.sum() + 1e-300)
        return np.maximum(
            1 - self._curvatures * (squares + of_intercept) / self.training.evidence.cases_per_row, LEAST_KEPT
        )

    def _noise_along(self, direction: Floats) -> tuple[float, float]:
        """Return the sandwich variance of the loss's derivative there, and about how many rows it rests on."""
        influences = self.family.influence(self._function.rows, self._fit, self._moves(direction)) / self._kept
        if self.clusters is None:
            cases = self.training.evidence.cases_per_row
            squares = influences**2 / cases
        else:
            cases, totals = 1.0, np.bincount(self.clusters, influences)
            squares = totals**2 * len(totals) / self.freedom
        shares = squares / (squares.sum() + 1e-300)
        # The square of a normal square is 3 on average.
        return float(squares.sum()), 3 / (float(np.sum(shares**2 / cases)) + 1e-300) - 2
