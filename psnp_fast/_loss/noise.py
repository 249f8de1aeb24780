"""What each family of losses knows of its own noise.

The *dispersion* is the loss that a useless variable removes, on average, times 2. A likelihood fixes it, and other
families read it from the rows' slopes u and curvatures h at a fitted model, as sum(u^2) / sum(h).
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._matrix.base import Matrix
from .._types import Floats


class Residuals(NamedTuple):
    """Sums over the rows at one model."""

    spread: Floats  # of the products of the outputs' slopes
    curvature: float

    @property
    def dispersion(self) -> float:
        return float(np.trace(self.spread)) / max(self.curvature, 1e-300)


class Family:
    """A likelihood, in which a row's loss is minus the logarithm of its chance."""

    # Whether the dispersion must be read from the residuals, and whether it falls in proportion to the loss.
    is_estimated = follows_loss = False
    # Whether a row's variance follows from its mean whatever the truth is, as that of a yes or a no does.
    knows_variance = False
    # Whether z only ranks the classes, so that its scale says nothing.
    only_ranks = False
    # The loss of a residual r is this times r^2 / 2; None if there is no such residual.
    square_factor: float | None = None
    # Where z is an exponent, a larger offset is near overflow, and most likely lacks its logarithm.
    largest_offset = 250.0
    # The size of a row's loss, where that depends on the target's unit. The automatic ridge is in proportion.
    unit = 1.0

    def least_dispersion(self, at_null: float, copies: Any) -> float:
        """A floor on the estimate, which a model that fits the noise would otherwise drive to 0."""
        return 1e-13 * at_null

    def independent_outputs(self, outputs: int, residuals: Residuals | None) -> float:
        return outputs

    def largest_row_loss(self, n_samples: float, outputs: int) -> float:
        """What a row that was not trained on may count for."""
        return math.inf

    def influence(self, rows: Any, fit: Any, column: Floats) -> Floats:
        """Each row's share of the gradient in this column."""
        return fit.slope * column

    def fault_of(self, rows: Any) -> str | None:
        """Why nothing can be fitted to these rows, if that is so."""
        return None

    def held_out(self, train: Any, test: Any) -> list[tuple[float, Any]]:
        """Signs, and factors on the weights, of the losses that add up to that of the test rows."""
        return [(1.0, test)]


class Unknown(Family):
    """A user's function: minus a log-likelihood or, if the noise is given, half a sum of squares."""

    square_factor = 1.0


class Chances(Family):
    knows_variance = True

    def largest_row_loss(self, n_samples: float, outputs: int) -> float:
        # N rows cannot vouch for a probability under 1 / N, and one mislabelled row must not choose the model.
        return math.log(max(n_samples, 10) * outputs)


class Softmax(Chances):
    def independent_outputs(self, outputs: int, residuals: Residuals | None) -> float:
        return outputs - 1


class Hazards(Family):
    def influence(self, rows: Any, fit: Any, column: Floats) -> Floats:
        """A row acts through how far it is from the mean of each risk set that it is in (Lin and Wei)."""
        return fit.state.hessian_times(column, False) - rows.weight * rows.target * (column - fit.state.risk_means())

    def fault_of(self, rows: Any) -> str | None:
        return None if rows.target @ rows.weight else "its training rows have no events"

    def held_out(self, train: Any, test: Any) -> list[tuple[float, Any]]:
        # A few test rows make poor risk sets, so they join the training rows' (Verweij and van Houwelingen).
        return [(1.0, np.maximum(train, np.minimum(train + test, 1))), (-1.0, train)]


@dataclass(frozen=True)
class Squares(Family):
    square_factor: float = 1.0
    follows_loss, largest_offset = True, math.inf

    def independent_outputs(self, outputs: int, residuals: Residuals | None) -> float:
        """Targets whose noise is shared, or of unequal size, count for fewer."""
        if residuals is None:
            return outputs
        return float(np.trace(residuals.spread) / (np.linalg.eigvalsh(residuals.spread)[-1] or 1.0)) or 1.0


class Margins(Family):
    is_estimated, only_ranks, largest_offset = True, True, math.inf
    largest_row_loss = Chances.largest_row_loss

    def least_dispersion(self, at_null: float, copies: Any) -> float:
        return at_null


@dataclass(frozen=True, eq=False)
class Counts(Family):
    """Counts may vary more than Poisson's law says, but are not trusted to vary less."""

    matrix: Matrix
    amounts: Any  # each row's count times its weight
    is_estimated = True

    def least_dispersion(self, at_null: float, copies: Any) -> float:
        """What one event adds to a row's amount, whatever unit the counts are in."""
        return max(min(self.matrix.per_block(_least_step, self.amounts / copies)), 1e-13 * at_null)


@dataclass(frozen=True)
class Amounts(Family):
    unit: float = 1.0
    is_estimated = True


def _least_step(amounts: Floats) -> float:
    values = np.unique(np.r_[0, amounts[amounts > 0][:10_000]])
    steps = np.diff(values)
    return float(steps[steps > 1e-6 * values[1:]].min(initial=np.inf))
