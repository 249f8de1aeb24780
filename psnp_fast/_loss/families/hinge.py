"""The squared hinge of a support vector machine."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._utils.types import PerRow
from .. import targets
from ..row_sum import RowSum
from ..rowwise import Kind, RowLoss
from .classes import ClassifierFamily


@dataclass(frozen=True, eq=False)
class HingeFamily(ClassifierFamily):
    name = "svm"
    measure = "mean log loss of the scaled scores"
    is_estimated = True
    only_ranks = True

    def row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, has_intercept: bool) -> RowLoss:
        return RowLoss(Kind.HINGE, targets.signs(matrix, y), weight, has_intercept)

    def describe_measure(self) -> str:
        return "geometric mean of the hinge and 1 - F1" if self.is_multilabel else self.measure

    def least_dispersion(self, function: RowSum, at_null: float, copies: PerRow | float) -> float:
        return at_null
