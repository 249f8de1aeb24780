"""Losses of residuals: least squares, of one target or of several that share their features, and Huber's loss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._utils import checks
from ..._utils.types import Floats, Label, PerRow, as_label
from .. import targets
from ..noise import Squares
from ..rowwise import Kind, RowLoss
from .base import Family, LearnedTarget, option


@dataclass(frozen=True, eq=False)
class SquaredFamily(Squares, Family):
    n_targets: int = 1
    target_names: Sequence[Label] | None = None

    name = "squared"
    measure = "half the mean squared error"
    takes_several_targets = True

    def read_target(self, matrix: Matrix, y: ArrayLike, weight: PerRow, strata: ArrayLike | None) -> LearnedTarget:
        n_targets = targets.count_outputs(y)
        if n_targets == 1:
            return super().read_target(matrix, y, weight, strata)
        names = checks.column_names(y)
        labels = None if names is None else [as_label(name) for name in names]
        learned = replace(self, n_targets=n_targets, target_names=labels)
        return LearnedTarget(learned, matrix.row_vector("y", y, n_targets))

    @property
    def n_outputs(self) -> int:
        return self.n_targets

    def target_scales(
        self, matrix: Matrix, y: PerRow, offset: PerRow | None, weight: PerRow, has_intercept: bool
    ) -> Floats | float:
        """The target with the largest unit would otherwise choose the features alone."""
        if self.n_targets == 1:
            return 1.0
        y = y if offset is None else y - offset
        if has_intercept:
            y = y - weight @ y
        (variances,) = matrix.computed(weight @ y**2)
        return np.sqrt(np.where(variances > 0, variances / (variances.mean() or 1.0), 1.0))

    def row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, has_intercept: bool) -> RowLoss:
        outputs = targets.count_outputs(y)
        return RowLoss(Kind.SQUARED, matrix.row_vector("b", y, outputs), weight, has_intercept, outputs)

    def output_labels(self) -> tuple[str, list[object]]:
        if self.n_targets == 1:
            return super().output_labels()
        return "target", list(range(self.n_targets) if self.target_names is None else self.target_names)

    def attributes(self) -> dict[str, object]:
        return {} if self.target_names is None else {"target_names_": np.array(self.target_names, object)}


@dataclass(frozen=True, eq=False)
class HuberFamily(Squares, Family):
    """
    Parameters
    ----------
    epsilon : float
        Residuals beyond this many times the noise's scale count linearly.

    Attributes
    ----------
    scale_ : float
        The estimate of the noise's standard deviation.
    """

    epsilon: float = option(1.345)
    scale: float = 1.0

    name = "huber"
    measure = "mean Huber loss"

    def row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, has_intercept: bool) -> RowLoss:
        delta = checks.positive_number("delta", self.epsilon * self.scale)
        return RowLoss(Kind.HUBER, matrix.row_vector("b", y), weight, has_intercept, delta=delta)

    def attributes(self) -> dict[str, object]:
        return {"scale_": self.scale}
