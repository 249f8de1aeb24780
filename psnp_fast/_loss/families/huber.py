"""Huber's loss, for targets with outliers."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._utils import checks
from ..._utils.types import PerRow
from ..noise import Squares
from ..rowwise import Kind, RowLoss
from .base import Family, option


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
