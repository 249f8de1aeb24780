"""From the solver's variables back to the coefficients that the user asked for."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._utils.types import Floats, Indices

Coefficients = NDArray[np.inexact]


@dataclass(frozen=True)
class Translation:
    n_features: int
    outputs: int = 1
    # What was taken off the columns and the target, which the intercept must make up for.
    column_means: Coefficients | None = None
    target_mean: complex | Coefficients = 0.0
    # What each target was divided by.
    target_scales: Floats | float = 1.0
    is_complex: bool = False
    names: list[Hashable] | None = None

    def coefficients(self, values: Floats) -> Coefficients:
        """Return a row for each feature."""
        found: Coefficients = values
        if self.is_complex:
            pairs = values.reshape(-1, 2, self.outputs)
            found = pairs[:, 0] + 1j * pairs[:, 1]
        if self.outputs == 1:
            return found.reshape(-1)
        return found.reshape(-1, self.outputs) * self.target_scales

    def intercept(self, fitted: Floats, features: Indices, coefficients: Coefficients) -> complex | Coefficients:
        intercept = fitted * self.target_scales + self.target_mean
        if self.column_means is not None:
            intercept = intercept - self.column_means[features] @ coefficients
        return intercept if self.outputs > 1 else intercept.item()
