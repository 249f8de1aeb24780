"""What selection by extended BIC (EBIC) and cross-validation must know of a loss's noise. Each family states it.

The *dispersion* is the loss that a useless variable removes, on average, times 2. A likelihood fixes it, and other
losses read it from the rows' derivatives u and curvatures h at a fitted model, as sum(u^2) / sum(h).
"""

import math
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from .._utils.types import Floats, PerRow

if TYPE_CHECKING:
    from .row_sum import RowSum
    from .rowwise import RowFit, RowLoss


class Residuals(NamedTuple):
    """Sums over the rows at one model."""

    spread: Floats  # of the products of the outputs' derivatives
    curvature: float

    @property
    def dispersion(self) -> float:
        return float(np.trace(self.spread)) / max(self.curvature, 1e-300)


class Noise:
    """The noise of a likelihood, in which a row's loss is minus the logarithm of its probability."""

    # Whether the dispersion must be read from the residuals.
    is_estimated: ClassVar[bool] = False
    # Whether it falls in proportion to the loss.
    follows_loss: ClassVar[bool] = False
    # Whether a row's variance follows from its mean whatever the truth is, as that of a yes or a no does.
    knows_variance: ClassVar[bool] = False
    # Whether z only ranks the classes, so that its scale says nothing.
    only_ranks: ClassVar[bool] = False
    # The loss of a residual r is this times r^2 / 2; None if there is no such residual.
    square_factor: ClassVar[float | None] = None

    def loss_size(self, rows: "RowLoss") -> float:
        """Return a typical row's loss, if that depends on the target's unit. The automatic ridge is in proportion."""
        return 1.0

    def least_dispersion(self, function: "RowSum", at_null: float, copies: PerRow | float) -> float:
        """Return a floor on the estimate, which a model that fits the noise would otherwise drive to 0."""
        return 1e-13 * at_null

    def independent_outputs(self, outputs: int, residuals: Residuals | None) -> float:
        return outputs

    def largest_row_loss(self, n_samples: float, outputs: int) -> float:
        """Return what a row that was not trained on may count for."""
        return math.inf

    def influence(self, rows: "RowLoss", fit: "RowFit", column: Floats) -> Floats:
        """Return each row's share of the gradient in this column."""
        return fit.derivative * column

    def fault_of(self, rows: "RowLoss") -> str | None:
        """Return why nothing can be fitted to these rows, if that is so."""
        return None

    def held_out(self, train: PerRow, test: PerRow) -> list[tuple[float, PerRow]]:
        """Return the signs, and the factors on the weights, of the losses that add up to that of the test rows."""
        return [(1.0, test)]


class Unknown(Noise):
    """A user's function: minus a log-likelihood or, if the noise is given, half a sum of squares."""

    square_factor = 1.0


class Squares(Noise):
    """Residuals of a size that is not known."""

    follows_loss = True
    square_factor = 1.0

    def independent_outputs(self, outputs: int, residuals: Residuals | None) -> float:
        """Targets whose noise is shared, or of unequal size, count for fewer."""
        if residuals is None:
            return outputs
        return float(np.trace(residuals.spread) / (np.linalg.eigvalsh(residuals.spread)[-1] or 1.0)) or 1.0


class HalfSquares(Squares):
    square_factor = 0.5
