"""What a solve returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._utils.checks import counted
from .._utils.help import documented
from .._utils.status import Status, describe_gap
from .._utils.types import Indices, public


@documented()
@public
@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The end of a solve.

    Attributes
    ----------
    x : array
        The coefficients, dense. With several outputs it has a column for each.
    intercept : float or array
        The constant; 0 without one.
    support : array
        The sorted positions of the non-zeros of x, or of its non-zero rows.
    objective : float
        `loss` plus the penalty.
    loss : float
        The smooth part, with its ridge.
    lam : float
        The penalty's strength.
    q : float
        Its exponent.
    residual : float
        The largest gradient entry of the objective on the support.
    status : Status
        Why the run ended.
    converged : bool
        Whether it reached a stationary point.
    n_iter : int
        The iterations. A whole stage of the search counts as one if it improves on the best point, and else as none.
    history : record array
        The `iteration`, `objective`, `residual`, `n_nonzero` and `seconds` of the best point, at the start and after
        each iteration.
    lower_bound : float or None
        From `search="exact"`: no x has a lower `objective` or, from `solve_k`, a lower `loss` with at most k features.
    gap : float or None
        The share of that value by which the bound is under it. Up to 1e-6 the minimum is proved.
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
    lower_bound: float | None = None
    gap: float | None = None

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
        if self.gap is not None:
            rows["minimum"] = f"{describe_gap(self.gap)} (lower bound {self.lower_bound:.7g})"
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
