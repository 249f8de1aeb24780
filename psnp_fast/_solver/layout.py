"""The map between the user's columns and the variables of a problem."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._loss.base import Function
from .._loss.bounds import Box, checked_box
from .._loss.linear import LinearFunction
from .._loss.loss import CoefficientArray, Loss, Translation
from .._loss.penalty import Penalty
from .._utils import checks
from .._utils.types import Floats, Indices, Mask, is_one_number, repeated

Scalar = TypeVar("Scalar", bound=np.generic)


@dataclass(frozen=True)
class Structure:
    """What the user has said of each column: its penalty weight, its bounds and its group."""

    weights: Floats  # 0 forces a column in, and inf bars it
    box: Box | None
    groups: Indices | None = None  # numbered from 0

    @classmethod
    def checked(
        cls,
        n_features: int,
        names: Sequence[Hashable] | None,
        penalty_weight: object,
        positive: object,
        bounds: object,
        feature_groups: object,
    ) -> "Structure":
        names = range(n_features) if names is None else names
        weights = repeated(1.0, n_features)
        if penalty_weight is not None:
            given = checks.by_name("penalty_weight", penalty_weight, names, 1.0)
            weights = checks.weights("penalty_weight", given, n_features, "column", allow_inf=True)
        groups = None
        if feature_groups is not None:
            labels = checks.by_name("feature_groups", feature_groups, names)
            groups = checks.numbered("feature_groups", labels, n_features, "column")
            if (np.bincount(groups, weights == 0) * np.bincount(groups, weights == np.inf)).any():
                raise ValueError("penalty_weight both forces (0) and bars (inf) columns of one group")
        return cls(weights, checked_box(bounds, positive, names), groups)

    @property
    def n_groups(self) -> int:
        return len(self.weights) if self.groups is None else int(self.groups.max()) + 1

    @property
    def n_forced(self) -> int:
        if is_one_number(self.weights):
            return self.n_groups if self.weights[0] == 0 else 0
        forced = np.flatnonzero(self.weights == 0)
        return len(forced if self.groups is None else np.unique(self.groups[forced]))


def checked_structure(
    loss: object, penalty_weight: object, positive: object, bounds: object, feature_groups: object
) -> Structure:
    if not isinstance(loss, Loss):
        raise TypeError(f"loss must be a loss such as LeastSquares(A, b), got {type(loss).__name__}")
    structure = Structure.checked(loss.n_features, loss._names, penalty_weight, positive, bounds, feature_groups)
    if structure.box and loss._is_complex:
        raise ValueError("bounds and positive=True need a real x; pass real=True to the loss")
    return structure


class Layout:
    """A layout maps the user's columns to the solver's variables.

    It puts the features of each group side by side, and leaves out the empty columns of a very sparse matrix.
    """

    def __init__(
        self, function: Function, structure: Structure, translation: Translation, compacts: bool = True
    ) -> None:
        self.translation = translation
        self.width = function.width
        self.order: Indices | None = None  # the user's column of each feature
        self.first: Indices | None = None  # where each group's features start
        self.counts: Indices | None = None  # the columns in each group
        if compacts and isinstance(function, LinearFunction):
            function, self.order = function.without_empty_features()
        self.weights = self.pick(structure.weights)  # for each group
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

    def pick(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Put values for the user's columns in the order of the features. One broadcast number stays one."""
        if self.order is None:
            return values
        return values[: len(self.order)] if is_one_number(values) else values[self.order]

    def has_columns(self, columns: Indices) -> Mask:
        return np.ones(len(columns), bool) if self.order is None else np.isin(columns, self.order)

    def features_of(self, columns: Indices) -> Indices:
        if self.order is None:
            return columns
        return np.argsort(self.order)[np.searchsorted(np.sort(self.order), columns)]

    def column_of(self, feature: int) -> int:
        return feature if self.order is None else int(self.order[feature])

    def penalty(self, lam: float, q: float, ridge: Floats, scales: Floats | None = None) -> Penalty:
        """Make the penalty on scales * x. `ridge` and `scales` have an entry for each feature."""
        if self.first is None:
            weights = self.weights if scales is None or not q else self.weights * scales**q
            return Penalty(lam, q, weights, ridge, self.box)
        # A group of n equal values then pays as much as it takes to keep n columns of noise out.
        weights = self.weights if self.counts is None else self.weights * self.counts ** (1 - q / 2)
        first = np.r_[self.first, len(ridge)] * self.width
        scales = repeated(1.0, len(ridge) * self.width) if scales is None else scales.repeat(self.width)
        box = self.box and Box(self.box.lower.repeat(self.width), self.box.upper.repeat(self.width))
        return Penalty(lam, q, weights, ridge.repeat(self.width), box, first.astype(np.int64), scales)

    def to_user(
        self, features: Indices, values: Floats, intercept: Floats
    ) -> tuple[Indices, CoefficientArray, complex | CoefficientArray]:
        """Return the user's sorted columns, their coefficients and the intercept."""
        columns = features
        if self.order is not None:
            rank = np.argsort(self.order[features], kind="stable")
            columns = self.order[features][rank]
            values = values.reshape(-1, self.width)[rank].ravel()
        coefficients = self.translation.coefficients(values)
        return columns, coefficients, self.translation.intercept(intercept, columns, coefficients)

    def from_user(self, name: str, x: ArrayLike) -> Floats:
        """Check the user's dense coefficients, and return them as variables."""
        user = self.translation
        x = checks.by_name(name, x, user.names or range(user.n_features), 0.0)
        parts = (np.real(x), np.imag(x)) if user.is_complex else (x,)
        checked = [checks.vector(name, part, user.n_features, "column", outputs=user.outputs) for part in parts]
        return self.from_coefficients(np.stack(checked, axis=1).reshape(user.n_features, -1))

    def from_coefficients(self, coefficients: Floats) -> Floats:
        """Return the dense variables, given a row of real coefficients for each of the user's columns."""
        rows = coefficients / self.translation.target_scales
        return (rows if self.order is None else rows[self.order]).ravel()
