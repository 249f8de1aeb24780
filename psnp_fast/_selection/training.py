"""One training set, prepared once for all of its classes and penalties."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._loss.base import Fit
from .._loss.centring import centred_function
from .._loss.noise import Noise
from .._loss.penalty import Penalty
from .._loss.row_sum import RowSum
from .._loss.rowwise import RowLoss
from .._loss.translation import Translation
from .._matrix.base import Matrix
from .._solver.layout import Layout, Session, Structure, with_scale
from .._solver.minimise import Solution, allowed_start, cut_short, solve_problem
from .._solver.monitor import Monitor
from .._solver.path import Path, as_path
from .._solver.problem import Point, Problem
from .._solver.settings import Settings
from .._solver.sized import finish_support, solve_size
from .._solver.together import is_shareable
from .._utils import tuning
from .._utils.status import Status
from .._utils.threads.deadline import seconds_left
from .._utils.types import NO_INDICES, NO_VALUES, Floats, Indices, PerRow
from .criterion import Evidence
from .dependence import Dependence, dependence
from .ebic import Choice, choose_support, unshrunk
from .rows import Rows
from .scales import least_scales

# "auto", a number, or a checked value for each of the user's columns.
Ridge = str | float | Floats
# Where rows depend on each other, the default rule runs again so many times.
MAX_DESIGN_EFFECT_REFITS = 2


@dataclass(frozen=True)
class Model:
    """One fit, in the user's columns and units."""

    lam: float
    features: Indices
    values: Floats  # a row for each output
    intercept: Floats
    n_iter: int = 0
    status: Status = Status.CONVERGED
    path: Path | None = None
    loss: float = 0.0
    dependence: Dependence | None = None  # among the rows
    gap: float | None = None  # from the exact search


def stacked(models: Sequence[Model], n_features: int) -> tuple[sp.csr_array, Floats]:
    """The coefficients and the intercepts of all outputs."""
    rows = [(model.features, values) for model in models for values in model.values]
    pointers = np.cumsum([0, *(len(features) for features, _ in rows)])
    features, values = (np.concatenate(each) for each in zip(*rows, strict=True))
    coefficients = sp.csr_array((values, features, pointers), (len(rows), n_features))
    return coefficients, np.concatenate([model.intercept for model in models])


def predictions(rows: Rows, models: Sequence[Model]) -> PerRow:
    """A column for each output, with the offset."""
    z = np.concatenate([rows.matrix.product(each.features, each.values.T) + each.intercept for each in models], axis=1)
    return z if rows.offset is None else z + rows.offset.reshape(z.shape)


def automatic_ridge(noise: Noise, loss: RowLoss, n_rows: float) -> float:
    """For standardised columns."""
    return tuning.PRIOR_PRECISION * noise.loss_size(loss) / n_rows


@dataclass(frozen=True)
class Targets:
    losses: list[RowLoss]
    scales: Floats | float  # that they were divided by
    n_counted: float  # the rows that their weights stand for


@dataclass(frozen=True)
class Rules:
    """What the user has said of the columns and of the solver."""

    structure: Structure
    standardize: bool | str
    settings: Settings
    has_bounds: bool
    has_frequency_weights: bool  # as further evidence


class Training:
    """Standardising never touches the matrix: penalising s_j x_j is a weight and a ridge for each column.

    There is a loss for each target, such as one class against the rest. All share their columns and weights.
    """

    def __init__(
        self, matrix: Matrix, targets: Targets, evidence: Evidence, rules: Rules, shares_columns: bool
    ) -> None:
        """`shares_columns` says that many problems will be solved on this matrix."""
        self.evidence, self.standardize, self.settings = evidence, rules.standardize, rules.settings
        self.has_frequency_weights = rules.has_frequency_weights
        loss, *others = targets.losses
        function, means = centred_function(matrix, loss)
        self.translation = Translation(matrix.shape[1], loss.outputs, means, target_scales=targets.scales)
        self.n_counted = targets.n_counted
        self.layout = Layout(function, rules.structure)
        first = self.layout.function.prepared(shares_columns or bool(others) or self.settings.search == "local")
        assert isinstance(first, RowSum)
        # The targets' weights are equal, so one copy serves.
        self.functions = [first, *(first.with_rows(replace(other, weight=first.rows.weight)) for other in others)]
        self.least_scales = np.broadcast_to(0.0, first.n_features)
        if self.standardize == "auto":
            self.least_scales = least_scales(first.matrix, evidence.weight)
        self._measure()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_first_zero": None}

    @property
    def is_shareable(self) -> bool:
        return is_shareable(self.functions[0])

    @property
    def may_enter(self) -> NDArray[np.bool_]:
        """For each column, whether the user allows it."""
        is_allowed, first = self.layout.weights < np.inf, self.layout.first
        return is_allowed if first is None else is_allowed.repeat(np.diff(np.r_[first, len(self.variance)]))

    @property
    def varies(self) -> NDArray[np.bool_]:
        """For each of the user's columns."""
        varies = np.zeros(self.translation.n_features, bool)
        varies[slice(None) if self.layout.order is None else self.layout.order] = ~self.is_constant
        return varies

    def _measure(self) -> None:
        function, weight = self.functions[0], self.evidence.weight
        self.auto_ridge = automatic_ridge(self.evidence.family, function.rows, self.n_counted)
        self.variance = function.matrix.moments(weight, weight, function.rows.ignores_shifts)[1]
        for each in self.functions:
            each.variances = self.variance
        self.is_constant = self.variance <= 0
        self.scales = None
        if self.standardize:
            self.scales = np.maximum(np.sqrt(self.variance + self.is_constant), self.least_scales)
        self._first_zero: Point | None = None
        vars(self).pop("curvature", None)

    def reweighted(self, factor: PerRow, share: float) -> "Training":
        """With each row's weight multiplied by `factor`, which keeps this share of the total."""
        factor = factor / share
        evidence = replace(
            self.evidence, weight=self.evidence.weight * factor, n_samples=self.evidence.n_samples * share
        )
        weight = self.functions[0].rows.weight * factor
        losses = [each.rows.reweighted(weight, share) for each in self.functions]
        return self.with_targets(Targets(losses, self.translation.target_scales, self.n_counted * share), evidence)

    def with_targets(self, targets: Targets, evidence: Evidence) -> "Training":
        """Other targets or weights, in the same units, for the same rows and columns."""
        twin = copy.copy(self)
        twin.evidence, twin.n_counted = evidence, targets.n_counted
        twin.functions = [each.with_rows(loss) for each, loss in zip(self.functions, targets.losses, strict=True)]
        twin._measure()
        return twin

    def are_kept(self, columns: Indices) -> NDArray[np.bool_]:
        """For each of the user's columns, whether the layout has it. It may do without the empty ones."""
        order = self.layout.order
        return np.ones(len(columns), bool) if order is None else np.isin(columns, order)

    def places_of(self, columns: Indices) -> Indices:
        """Of some of the user's columns, among the layout's."""
        order = self.layout.order
        return columns if order is None else np.argsort(order)[np.searchsorted(np.sort(order), columns)]

    def spreads(self, columns: Indices) -> dict[int, float]:
        """The standard deviations of some of the user's columns."""
        return dict(zip(columns.tolist(), np.sqrt(self.variance[self.places_of(columns)]).tolist(), strict=True))

    def user_column(self, place: int) -> int:
        return place if self.layout.order is None else int(self.layout.order[place])

    @cached_property
    def curvature(self) -> float:
        """Of the empty model's loss along a standardised column, on average over the outputs."""
        totals = [
            float(function.row_derivatives(self.zero(target).fit)[1].sum()) / function.rows.outputs
            for target, function in enumerate(self.functions)
        ]
        return sum(totals) / len(totals)

    def ridge(self, given: Ridge) -> Floats:
        if isinstance(given, str):
            return self.auto_ridge * np.maximum(self.variance, self.least_scales**2)
        ridge = np.broadcast_to(given, len(self.variance)) if isinstance(given, float) else self.layout.pick(given)
        return ridge * self.scales**2 if self.scales is not None and np.any(given) else ridge

    def ridge_of(self, given: Ridge, columns: Indices) -> Floats:
        """On the coefficients of some of the user's columns, in their own units."""
        return self.ridge(given)[self.places_of(columns)]

    def zero(self, target: int) -> Point:
        """The model without features. It holds vectors over the rows, so only the first target's is kept."""
        if target == 0 and self._first_zero is not None:
            return self._first_zero
        fit = self.functions[target].restrict(NO_INDICES).evaluate(NO_VALUES, None)
        point = Point(NO_INDICES, NO_VALUES, fit, fit.value, NO_VALUES, fit.value)
        if target == 0:
            self._first_zero = point
        return point

    def penalty(self, q: float, ridge: Ridge, lam: float = 1.0) -> Penalty:
        penalty = self.layout.penalty(lam, q, self.ridge(ridge), self.scales)
        return replace(penalty, weights=self._barred(penalty.weights))

    def session(self, target: int, penalty: Penalty) -> Session:
        return Session(
            self.translation, self.layout, *with_scale(Problem(self.functions[target], penalty), self.zero(target))
        )

    def _barred(self, weights: Floats) -> Floats:
        if not self.is_constant.any():
            return weights
        first = self.layout.first
        return np.where(
            self.is_constant if first is None else np.minimum.reduceat(self.is_constant, first), np.inf, weights
        )

    def at_alpha(self, target: int, q: float, ridge: Ridge, alpha: float, start: sp.csr_array | None = None) -> Model:
        session = self.session(target, self.penalty(q, ridge, alpha))
        problem, first = session.problem, None if start is None else self._point(session.problem, start)
        if self._is_too_late():
            return solved(session, cut_short(problem, first or session.zero, self.settings))
        monitor = Monitor(problem, self.settings)
        return solved(session, solve_problem(problem, session.zero, first, self.settings, monitor))

    def at_size(self, target: int, q: float, ridge: Ridge, size: int) -> Model:
        session = self.session(target, self.penalty(q, ridge))
        if self._is_too_late():
            return solved(session, cut_short(session.problem, session.zero, self.settings))
        return solved(session, solve_size(session.problem, session.zero, size, self.settings))

    def by_rule(self, target: int, q: float, ridge: Ridge, judge: "Training | None" = None) -> Model:
        """The support that the rows give evidence for, refitted. A `judge` has the same rows under another loss."""
        judge = judge or self
        evidence = judge.evidence
        if judge.functions[target].traits.is_quadratic:
            evidence = replace(evidence, n_distinct=judge._distinct_rows(judge.functions[target]))
        model, allowed_for = self._by_evidence(target, q, ridge, judge, evidence), None
        # Useless features hide the rows' dependence, so it is measured again once they are gone.
        for _ in range(MAX_DESIGN_EFFECT_REFITS):
            # An empty model is not searched for dependence, and so cannot show that there is none.
            if model.dependence is None and (allowed_for is None or not len(model.features)):
                break
            allowed_for = model.dependence
            design_effect = 1.0 if allowed_for is None else allowed_for.design_effect
            model = self._by_evidence(target, q, ridge, judge, evidence.discounted(design_effect))
        return replace(model, dependence=allowed_for)

    @property
    def known_design_effect(self) -> float:
        """How many rows count as one already. Where the user has said that repeats count, no dependence is news."""
        return math.inf if self.has_frequency_weights else float(np.mean(1 / self.evidence.copies))

    def _by_evidence(self, target: int, q: float, ridge: Ridge, judge: "Training", evidence: Evidence) -> Model:
        session = judge.session(target, judge.penalty(q, ridge))
        weights = judge._barred(judge.layout.weights)
        if self._is_too_late():
            choice = Choice(session.problem.penalty.lam, session.zero, [])
        else:
            choice = choose_support(session.problem, session.zero, evidence, weights, self.settings)
        own = session if judge is self else self.session(target, self.penalty(q, ridge))
        found = None
        if choice.working_set is None:
            solution = cut_short(own.problem, choice.point.bare(), self.settings)
        else:
            solution = unshrunk(own.problem, choice.point, self.settings)
            if solution.status == Status.NO_MINIMISER:
                solution = finish_support(
                    choice.working_set, self.settings
                )  # Only the penalty bounds separable classes.
            found = dependence(own.problem, solution.point, self.known_design_effect)
        # The points of the walk are rough: only the chosen support is solved to the tolerance.
        visits = choice.visits
        path = as_path(session, visits, [False] * len(visits), "max_time" if choice.working_set is None else "rule")
        model = solved(own, solution)
        return replace(model, lam=choice.lam, n_iter=model.n_iter + len(visits), path=path, dependence=found)

    def _is_too_late(self) -> bool:
        """With many classes, even setting out would take long. Forced features are worth it, and so is a gap."""
        return seconds_left() <= 0 and bool(self.layout.weights.all()) and not self.settings.proves

    def on_features(self, target: int, ridge: Ridge, start: Model) -> Model:
        """The fit without shrinkage on a model's features."""
        session = self.session(target, self.penalty(0.0, ridge))
        point = self._point(session.problem, stacked([start], self.translation.n_features)[0])
        return solved(session, unshrunk(session.problem, point, self.settings))

    def fit_of(self, target: int, model: Model) -> Fit:
        return self._evaluated(self.functions[target], model).fit

    def loss_without_offset(self, target: int, model: Model) -> float:
        """With the model's coefficients, and an intercept that is fitted anew."""
        function = self.functions[target]
        return self._evaluated(function.with_rows(replace(function.rows, offset=None)), model).fit.value

    def _evaluated(self, function: RowSum, model: Model) -> Point:
        coefficients = stacked([model], self.translation.n_features)[0]
        return self._point(Problem(function, self.penalty(0.0, 0.0)), coefficients)

    def _point(self, problem: Problem, coefficients: sp.csr_array) -> Point:
        columns = coefficients if self.layout.order is None else coefficients[:, self.layout.order]
        return allowed_start(problem, (columns.toarray().T / self.translation.target_scales).ravel())

    def _distinct_rows(self, function: RowSum) -> float:
        """Repeated rows let fewer features fit exactly. Counted only where that could limit the model."""
        n, counted = function.n_features, self.evidence.weight > 0
        if not function.matrix.is_local:
            return math.inf
        target = function.rows.target.reshape(function.n_rows, -1)[counted, 0]
        enough = min(len(target), 2 * n + 2)
        if len(np.unique(target[: 2 * enough])) >= enough:
            return len(target)
        mixture = function.matrix.row_mixtures()
        return len(np.unique(np.frexp(mixture[counted])[0].astype(np.float32) + 1j * target))


def as_model(session: Session, lam: float, point: Point) -> Model:
    features, values, intercept = session.coefficients(point)
    if session.problem.function.traits.ignores_sums:  # Any common shift fits as well, so rounding would choose one.
        intercept = intercept - np.mean(intercept)
    return Model(lam, features, values.reshape(len(features), session.translation.outputs).T, np.atleast_1d(intercept))


def solved(session: Session, solution: Solution) -> Model:
    model = as_model(session, solution.monitor.problem.penalty.lam, solution.point)
    n_iter, loss = max(solution.monitor.n_iter, 1), solution.point.fit.value
    return replace(model, n_iter=n_iter, status=solution.status, loss=loss, gap=solution.gap)
