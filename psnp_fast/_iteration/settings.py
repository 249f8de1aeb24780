"""What stays fixed during a run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Floats

METHODS = ("psnp", "pcsnp", "prox_grad")
# The default bound on gradient / sqrt(curvature * size of F), which no rescaling changes.
RELATIVE_TOL = 1e-9
# How much more of it is accepted where rounding stops all progress.
ROUNDING_ALLOWANCE = 1e3


@dataclass(frozen=True, slots=True)
class Settings:
    method: str = "psnp"
    tol: float | None = None
    tau: float | None = None
    sigma: float | None = None
    gamma: float = 0.5

    def bounds(self, curvature: Floats, size: float) -> float | Floats:
        """The largest gradient that counts as zero in columns of this curvature, for an F of this size."""
        if self.tol is not None:
            return self.tol
        return np.maximum(RELATIVE_TOL * math.sqrt(size) * np.sqrt(np.abs(curvature)), 1e-300)

    def step_lengths(self, first: float, span: float) -> Iterator[float]:
        """first, first * gamma, ... down to first * span, in a bounded number of steps."""
        count = min(math.ceil(math.log(span) / math.log(self.gamma)) + 1, 5000)
        return (first * self.gamma**number for number in range(count))
