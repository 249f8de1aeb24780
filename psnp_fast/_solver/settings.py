"""What stays fixed during a run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils import checks
from .._utils.types import Floats

METHODS = ("psnp", "pcsnp", "prox_grad")
SEARCHES = ("fast", "thorough", "local", "exact")
MAX_ITER = 10_000
# The default bound on gradient / sqrt(curvature * size of F), which no rescaling changes.
RELATIVE_TOL = 1e-9
# How much more of it is accepted where rounding stops all progress.
ROUNDING_ALLOWANCE = 1e3


@dataclass(frozen=True, slots=True)
class Settings:
    """The arguments of `solve` that say how to work. `checked` makes them from a user's."""

    method: str = "psnp"
    search: str = "fast"
    tol: float | None = None
    max_iter: int = MAX_ITER
    tau: float | None = None
    sigma: float | None = None
    gamma: float = 0.5
    # For search="exact": whether a proof follows the search, and whether its progress is printed.
    proves: bool = False
    shows_proof: bool = False

    @classmethod
    def checked(cls, may_prove: bool = False, verbose: object = False, **given: Any) -> "Settings":
        raw = cls(**given)
        proves = checks.choice("search", raw.search, SEARCHES) == "exact"
        if proves and not may_prove:
            raise ValueError(
                "search='exact' proves one stated objective: use solve, solve_k, or an estimator without CV that has "
                "alpha or n_nonzero"
            )
        if not 0 < checks.number("gamma", raw.gamma) < 1:
            raise ValueError(f"gamma must be in (0, 1), got {raw.gamma}")
        positive = {name: getattr(raw, name) for name in ("tol", "tau", "sigma")}
        return cls(
            method=checks.choice("method", raw.method, METHODS),
            search="fast" if proves else raw.search,
            proves=proves,
            shows_proof=bool(verbose),
            max_iter=checks.integer("max_iter", raw.max_iter),
            gamma=float(raw.gamma),
            **{name: checks.optional_positive(name, value) for name, value in positive.items()},
        )

    def bounds(self, curvature: Floats, size: float) -> float | Floats:
        """The largest gradient that counts as zero in columns of this curvature, for an F of this size."""
        if self.tol is not None:
            return self.tol
        return np.maximum(RELATIVE_TOL * math.sqrt(size) * np.sqrt(np.abs(curvature)), 1e-300)

    def step_lengths(self, first: float, span: float) -> Iterator[float]:
        """first, first * gamma, ... down to first * span, in a bounded number of steps."""
        count = min(math.ceil(math.log(span) / math.log(self.gamma)) + 1, 5000)
        return (first * self.gamma**number for number in range(count))
