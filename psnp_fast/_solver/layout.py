"""From a user's loss and arguments to a Problem, and from its points back to the user's features."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._loss.base import Function, Loss
from .._loss.bounds import Box, checked_box
from .._loss.linear import LinearFunction
from .._loss.penalty import Penalty
from .._loss.translation import Translation
from .._matrix.cluster import released_on_failure
from .._utils import checks
from .._utils.status import Status
from .._utils.threads import thread_scope
from .._utils.threads.deadline import OutOfTime, interruptible, time_limit, uninterrupted
from .._utils.types import Floats, Indices, is_one_number
from .monitor import Monitor, Stop
from .problem import Point, Problem
from .psnp import Outcome


@dataclass(frozen=True)
class Structure:
    """Which features may enter, in which groups, and at what price. The arrays have an entry for each feature."""

    weights: Floats
    box: Box | None
    groups: Indices | None = None  # numbered from 0

    @classmethod
    def checked(
        cls, n_features: int, names: Any, penalty_weight: Any, positive: Any, bounds: Any, feature_groups: Any
    ) -> "Structure":
        names = range(n_features) if names is None else names
        given = 1.0 if penalty_weight is None else checks.by_name("penalty_weight", penalty_weight, names, 1.0)
        weights, groups = checks.weights("penalty_weight", given, n_features, "column", allow_inf=True), None
        if feature_groups is not None:
            labels = checks.by_name("feature_groups", feature_groups, names)
            groups = checks.numbered("feature_groups", labels, n_features, "column")
            if (np.bincount(groups, weights == 0) * np.bincount(groups, weights == np.inf)).any():
                raise ValueError("penalty_weight both forces (0) and bars (inf) columns of one group")
        return cls(weights, checked_box(bounds, positive, names), groups)

    @property
    def group_noun(self) -> str:
        return "columns" if self.groups is None else "groups"

    @property
    def n_groups(self) -> int:
        return len(self.weights) if self.groups is None else int(self.groups.max()) + 1

    @property
    def n_forced(self) -> int:
        if is_one_number(self.weights):
            return self.n_groups * bool(self.weights[0] == 0)
        forced = np.flatnonzero(self.weights == 0)
        return len(forced if self.groups is None else np.unique(self.groups[forced]))


class Layout:
    """The problem's features: groups side by side, and without the columns that a very sparse matrix never uses."""

    def __init__(self, function: Function, structure: Structure, compacts: bool = True) -> None:
        self.n_features, self.width = function.n_features, function.width
        self.order: Indices | None = None  # the user's number of each feature
        self.first: Indices | None = None  # where each unit's features start
        if compacts and isinstance(function, LinearFunction):
            function, self.order = function.without_empty_features()
        self.weights, self.counts = self.pick(structure.weights), None
        groups = structure.groups
        if groups is not None and groups.max() + 1 < len(groups):
            order = np.argsort(self.pick(groups), kind="stable")
            if (np.diff(order) < 0).any():
                function = function.reordered(order)
                self.order = order if self.order is None else self.order[order]
            present, self.first = np.unique(self.pick(groups), return_index=True)
            self.counts = np.bincount(groups)[present]
            forced = np.bincount(groups, structure.weights == 0)[present] > 0
            self.weights = np.where(forced, 0.0, np.bincount(groups, structure.weights)[present] / self.counts)
        elif self.width > 1:
            self.first = np.arange(function.n_features)
        self.box = structure.box and Box(*map(self.pick, structure.box))
        self.function = function

    def pick(self, values: NDArray[Any]) -> NDArray[Any]:
        """Values for the user's features, in this order. One broadcast number stays one."""
        if self.order is None:
            return values
        return values[: len(self.order)] if is_one_number(values) else values[self.order]

    def penalty(self, lam: float, q: float, ridge: Floats, scales: Floats | None = None) -> Penalty:
        """`ridge` and `scales` have an entry for each of this layout's features."""
        if self.first is None:
            weights = self.weights if scales is None or not q else self.weights * scales**q
            return Penalty(lam, q, weights, ridge, self.box)
        # A group of n equal values then pays as much as it takes to keep n columns of noise out.
        weights = self.weights if self.counts is None else self.weights * self.counts ** (1 - q / 2)
        first, size = np.r_[self.first, len(ridge)] * self.width, len(ridge) * self.width
        scales = np.broadcast_to(1.0, size) if scales is None else scales.repeat(self.width)
        box = self.box and Box(self.box.lower.repeat(self.width), self.box.upper.repeat(self.width))
        return Penalty(lam, q, weights, ridge.repeat(self.width), box, first.astype(np.int64), scales)

    def features(self, features: Indices, values: Floats) -> tuple[Indices, Floats]:
        """The user's sorted features, and their variables."""
        if self.order is None:
            return features, values
        rank = np.argsort(self.order[features], kind="stable")
        return self.order[features][rank], values.reshape(-1, self.width)[rank].ravel()


@dataclass(frozen=True)
class Session:
    translation: Translation
    layout: Layout
    problem: Problem
    zero: Point

    def coefficients(self, point: Point) -> tuple[Indices, NDArray[Any], Any]:
        """The user's features in a point, their coefficients, and the intercept."""
        features, values = self.layout.features(self.problem.features(point.support), point.values)
        coefficients = self.translation.coefficients(values)
        return features, coefficients, self.translation.intercept(point.fit.intercept, features, coefficients)

    def variables(self, name: str, x: Any) -> Floats:
        """A user's dense coefficients as the problem's variables."""
        user = self.translation
        x = checks.by_name(name, x, user.names or range(user.n_features), 0.0)
        parts = (np.real(x), np.imag(x)) if user.is_complex else (x,)
        checked = [checks.vector(name, part, user.n_features, "column", outputs=user.outputs) for part in parts]
        rows = np.stack(checked, axis=1).reshape(user.n_features, -1)
        return (rows if self.layout.order is None else rows[self.layout.order]).ravel()


def checked_structure(loss: Any, penalty_weight: Any, positive: Any, bounds: Any, feature_groups: Any) -> Structure:
    if not isinstance(loss, Loss):
        raise TypeError(f"loss must be a loss such as LeastSquares(A, b), got {type(loss).__name__}")
    structure = Structure.checked(loss.n_features, loss._names, penalty_weight, positive, bounds, feature_groups)
    if structure.box and loss._is_complex:
        raise ValueError("bounds and positive=True need a real x; pass real=True to the loss")
    return structure


@contextmanager
def working(n_threads: int | None, max_time: object = None) -> Iterator[None]:
    seconds = checks.optional_positive("max_time", max_time)
    # Trial points may overflow; they are priced at inf and rejected.
    with thread_scope(n_threads), time_limit(seconds), np.errstate(all="ignore"), released_on_failure():
        yield


def pose(
    loss: Loss, structure: Structure, lam: Any, q: Any, many_passes: bool = False, compacts: bool = True
) -> Session:
    lam, q, layout = (
        checks.positive_number("lam", lam),
        checks.exponent(q),
        Layout(loss._function, structure, compacts),
    )
    problem = Problem(
        layout.function.prepared(many_passes), layout.penalty(lam, q, layout.pick(loss.ridge)), 0.0, loss._starts
    )
    return Session(loss._translation, layout, *with_scale(problem))


def with_scale(problem: Problem, zero: Point | None = None) -> tuple[Problem, Point]:
    """The problem, with the size of its terms measured at 0, and that point."""
    zero = zero or problem.zero()
    return replace(problem, scale=abs(zero.objective) if zero.objective < math.inf else 0.0), zero


def run(monitor: Monitor, first: Point, search: Callable[[], Outcome]) -> tuple[Point, Status, float]:
    """The end of a search from `first`, or its best point if it was stopped; why; and the residual there."""
    problem, residual = monitor.problem, None
    with uninterrupted():
        try:
            monitor.begin(first)
            with interruptible():
                point, status, gradient = search()
            residual = float(np.abs(gradient).max(initial=0))
        except Stop as stop:
            status = stop.status
        except OutOfTime:
            status = Status.MAX_TIME
        if residual is None:
            point = problem.complete(monitor.best)
            residual = monitor.residual_at(point)
        if status not in (Status.CALLBACK, Status.MAX_TIME):
            status = problem.diagnose(point) or status
    return point, status, residual
