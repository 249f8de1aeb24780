"""Logistic regression: binary, one-vs-rest, or multinomial (softmax)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._matrix.cluster import map_rows
from ..._utils import checks
from ..._utils.types import Floats, PerRow
from .. import targets
from ..noise import Residuals
from ..rowwise import Kind, RowLoss
from .base import option
from .classes import ClassifierFamily


@dataclass(frozen=True, eq=False)
class LogisticFamily(ClassifierFamily):
    """
    Parameters
    ----------
    multi_class : {"ovr", "multinomial"}
        Fit one-vs-rest, where each class has its own features, or one softmax whose classes share theirs.
    """

    multi_class: str = option("ovr")

    name = "logistic"
    measure = "mean log loss"
    aliases: ClassVar = {"multinomial": {"multi_class": "multinomial"}}
    largest_offset = 250.0
    knows_variance = True

    @property
    def is_softmax(self) -> bool:
        kind = checks.choice("multi_class", self.multi_class, ["ovr", "multinomial"])
        if kind == "multinomial" and self.is_multilabel:
            raise ValueError("multi_class='multinomial' gives a row one class, but y is a matrix of labels; use 'ovr'")
        return kind == "multinomial" and len(self.classes) > 2

    @property
    def is_one_vs_rest(self) -> bool:
        return super().is_one_vs_rest and not self.is_softmax

    def row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, has_intercept: bool) -> RowLoss:
        return RowLoss(Kind.LOGISTIC, targets.signs(matrix, y), weight, has_intercept)

    def softmax_loss(self, numbers: PerRow, weight: PerRow, has_intercept: bool) -> RowLoss:
        return RowLoss(Kind.MULTINOMIAL, numbers, weight, has_intercept, len(self.classes))

    def row_losses(self, matrix: Matrix, y: PerRow, weight: PerRow, has_intercept: bool) -> list[RowLoss]:
        if not self.is_softmax:
            return super().row_losses(matrix, y, weight, has_intercept)
        if len(matrix.distinct(y, weight)) < len(self.classes):
            raise ValueError("class_weight must not be zero for a class of a multinomial model; drop its rows instead")
        return [self.softmax_loss(y, weight, has_intercept)]

    def independent_outputs(self, outputs: int, residuals: Residuals | None) -> float:
        """Only the differences between a softmax's scores matter."""
        return max(outputs - 1, 1)

    def log_probabilities(self, z: PerRow) -> PerRow:
        if self.is_multilabel:
            return map_rows(_log_probabilities_of_labels, z)
        return map_rows(_log_probabilities, z, self.is_softmax)


def _log_probabilities_of_labels(z: Floats) -> Floats:
    return -np.logaddexp(0, -z)


def _log_probabilities(z: Floats, is_softmax: bool) -> Floats:
    from scipy.special import log_expit, log_softmax

    if z.shape[1] == 1:
        return log_expit(np.column_stack([-z, z]))
    return log_softmax(z if is_softmax else log_expit(z), axis=1)
