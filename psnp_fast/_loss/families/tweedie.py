"""Tweedie regression with a log link, for targets such as costs or claims."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._utils import checks
from ..._utils.types import PerRow
from .. import targets
from ..rowwise import Kind, RowLoss
from .base import option
from .regression import LogLinearFamily


@dataclass(frozen=True, eq=False)
class TweedieFamily(LogLinearFamily):
    """
    Parameters
    ----------
    power : float
        The variance grows as the mean to this power: from 1, as for counts, to 2, the Gamma law. Under 2, y may be 0.
    """

    power: float = option(1.5, flag="from 1 to 2")

    name = "tweedie"
    measure = "half the mean Tweedie deviance"
    aliases: ClassVar = {"gamma": {"power": 2.0}}

    def row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, has_intercept: bool) -> RowLoss:
        if not 1 <= checks.number("power", self.power) <= 2:
            raise ValueError(f"power must be from 1 to 2, got {self.power}")
        values, logs = targets.nonnegative(matrix, y, weight, has_intercept)
        if self.power == 2:
            if ((values == 0) & (weight > 0)).any():
                raise ValueError(
                    "y has zeros, which the Gamma law of power=2 rules out; use a lower power, such as 1.5"
                )
            logs = logs * (values > 0)  # Rows without weight must still have a finite loss.
        return RowLoss(Kind.TWEEDIE, logs, weight, has_intercept, delta=float(self.power))

    def loss_size(self, rows: RowLoss) -> float:
        mean = float((rows.weight * np.exp(rows.target)).sum())
        return mean ** (2 - self.power)
