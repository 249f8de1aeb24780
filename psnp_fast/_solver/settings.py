"""The settings of a run, and the scope in which it has its threads and its time limit."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._matrix.cluster import released_on_failure
from .._utils import checks
from .._utils.threads import thread_scope
from .._utils.threads.deadline import time_limit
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
    verbose: bool = False
    # Whether a solve takes a first step although max_time has passed.
    starts_when_late: bool = True

    @classmethod
    def checked(cls, may_prove: bool = False, verbose: object = False, **given: Any) -> "Settings":
        raw = cls(**given)
        if checks.choice("search", raw.search, SEARCHES) == "exact" and not may_prove:
            raise ValueError(
                "search='exact' proves one stated objective: use solve, solve_k, or an estimator without CV that has "
                "alpha or n_nonzero"
            )
        if not 0 < checks.number("gamma", raw.gamma) < 1:
            raise ValueError(f"gamma must be in (0, 1), got {raw.gamma}")
        positive = {name: getattr(raw, name) for name in ("tol", "tau", "sigma")}
        return cls(
            method=checks.choice("method", raw.method, METHODS),
            search=raw.search,
            verbose=bool(verbose),
            starts_when_late=raw.starts_when_late,
            max_iter=checks.integer("max_iter", raw.max_iter),
            gamma=float(raw.gamma),
            **{name: checks.optional_positive(name, value) for name, value in positive.items()},
        )

    def bounds(self, curvature: Floats, size: float) -> float | Floats:
        """Return the largest gradient that counts as zero in columns of this curvature, for an F of this size."""
        if self.tol is not None:
            return self.tol
        return np.maximum(RELATIVE_TOL * math.sqrt(size) * np.sqrt(np.abs(curvature)), 1e-300)

    def step_lengths(self, first: float, span: float) -> Iterator[float]:
        """Yield first, first * gamma and so on down to first * span, in a bounded number of steps."""
        count = min(math.ceil(math.log(span) / math.log(self.gamma)) + 1, 5000)
        return (first * self.gamma**number for number in range(count))


@contextmanager
def solver_scope(n_threads: int | None, max_time: object = None) -> Iterator[None]:
    seconds = checks.optional_positive("max_time", max_time)
    # Trial points may overflow; their objective is then inf, and they are rejected.
    with thread_scope(n_threads), time_limit(seconds), np.errstate(all="ignore"), released_on_failure():
        yield
