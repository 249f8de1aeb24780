"""What a solve returns."""

from dataclasses import dataclass

import numpy as np

from ._status import Status
from ._types import Floats, Indices, public


@public
@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The end of a solve.

    x, intercept   the coefficients, dense, and the intercept (0 without one)
    support        the sorted positions of the non-zeros of x
    objective      F: `loss`, which includes the ridge, plus the penalty at `lam` and `q`
    residual       the largest gradient entry of F on the support
    status         why the run ended; `converged` is whether it reached a P-stationary point
    history        a record array (iteration, objective, residual, n_nonzero, seconds) of the best point
                   so far: one row for the start and one for each of the `n_iter` iterations
    """

    x: Floats
    intercept: float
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
            "status": f"{self.status} after {self.n_iter} iterations",
            "objective": f"{self.objective:.10g} (loss {self.loss:.6g}, lam {self.lam:.4g}, q {self.q:.4g})",
            "support": f"{len(self.support):,} of {len(self.x):,}: "
            + np.array2string(self.support, threshold=10, max_line_width=200),
            "intercept": f"{self.intercept:.6g}",
            "residual": f"{self.residual:.2e}",
        }
        return "\n".join(["Result", *(f"  {name:10} {text}" for name, text in rows.items())])
