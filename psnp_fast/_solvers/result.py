"""What a solve returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import counted
from .._status import Status
from .._types import Indices, public


@public
@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The end of a solve.

    x, intercept   the coefficients, dense, and the intercept (0 without one). With several outputs x has a
                   column, and the intercept an entry, for each
    support        the sorted positions of the non-zeros of x, or of its non-zero rows
    objective      F: `loss`, which includes the ridge, plus the penalty at `lam` and `q`
    residual       the largest gradient entry of F on the support
    status         why the run ended; `converged` is whether it reached a P-stationary point
    history        a record array (iteration, objective, residual, n_nonzero, seconds) of the best point
                   so far: one row for the start and one for each of the `n_iter` iterations
    """

    x: NDArray[Any]
    intercept: Any
    support: Indices
    objective: float
    loss: float
    residual: float
    status: Status
    n_iter: int
    history: np.recarray
    lam: float
    q: float

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED

    def __repr__(self) -> str:
        rows = {
            "status": f"{self.status} after {counted(self.n_iter, 'iteration')}",
            "objective": f"{self.objective:.10g} (loss {self.loss:.6g}, lam {self.lam:.4g}, q {self.q:.4g})",
            "support": f"{len(self.support):,} of {len(self.x):,}: "
            + np.array2string(self.support, threshold=10, max_line_width=200),
            "intercept": np.array2string(np.asarray(self.intercept), precision=6, threshold=10, max_line_width=200),
            "residual": f"{self.residual:.2e}",
        }
        return "\n".join(["Result", *(f"  {name:10} {text}" for name, text in rows.items())])


def dense(n_features: int, support: Indices, values: NDArray[Any]) -> NDArray[Any]:
    x = np.zeros((n_features, *values.shape[1:]), values.dtype)
    x[support] = values
    return x


@dataclass(frozen=True)
class Progress:
    """What a callback receives: the best point so far, at the requested lam and q."""

    iteration: int
    objective: float
    residual: float
    seconds: float
    support: Indices
    values: NDArray[Any]
    n_features: int = field(repr=False)

    @property
    def x(self) -> NDArray[Any]:
        return dense(self.n_features, self.support, self.values)
