"""Huber's loss, for targets with outliers."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._selection import outliers
from ..._selection.rows import Rows
from ..._selection.training import Training
from ..._utils import checks, tuning
from ..._utils.types import Floats, PerRow
from ..noise import Squares
from ..rowwise import Kind, RowLoss
from .base import Family, Preparer, Screened, option
from .squared import SquaredFamily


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
    screens_rows = True

    def screen(self, rows: Rows, has_intercept: bool, keeps_all: bool, prepare: Preparer) -> Screened:
        epsilon = checks.positive_number("epsilon", self.epsilon)

        def prepare_at(some: Rows, scale: float | None) -> Training:
            return prepare(SquaredFamily() if scale is None else replace(self, scale=scale), some)

        scale, fitted, is_near = outliers.find_outliers(rows, has_intercept, prepare_at)
        family = replace(self, scale=scale)
        rows = replace(outliers.clipped(rows, fitted, tuning.FAR_SCALES * scale * max(epsilon, 1)), pilot=fitted)
        count = int(((rows.weight > 0) & ~is_near).sum())
        if not count or keeps_all:
            return Screened(family, rows)
        # Huber's loss bounds a row's influence, but many on one side would still move the fit.
        note = f"{checks.counted(count, 'outlier')} left out, over {tuning.OUTLIER_SCALES:g} scales from the fit"
        return Screened(family, replace(rows, weight=np.where(is_near, rows.weight, 0.0)), [note])

    def screen_others(self, rows: Rows, z: Floats) -> Rows:
        return outliers.clipped(rows, z, tuning.FAR_SCALES * self.scale)

    def evidence_from(self, rows: Rows) -> Screened:
        assert rows.pilot is not None
        return Screened(SquaredFamily(), outliers.clipped(rows, rows.pilot, tuning.CLIPPED_SCALES * self.scale))

    def row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, has_intercept: bool) -> RowLoss:
        delta = checks.positive_number("delta", self.epsilon * self.scale)
        return RowLoss(Kind.HUBER, matrix.row_vector("b", y), weight, has_intercept, delta=delta)

    def attributes(self) -> dict[str, object]:
        return {"scale_": self.scale}
