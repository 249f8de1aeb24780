"""What the public solvers return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._utils.checks import counted
from .._utils.help import documented
from .._utils.status import Status, describe_gap
from .._utils.types import Floats, Indices, public

ENDINGS = {
    "grid": "until the last lam",
    "max_features": "until max_features",
    "saturated": "until the fit was perfect",
    "exhausted": "until no other column could help",
    "max_time": "until the time ran out",
    "rule": "until no larger model could score better",
    "chosen": "until the chosen alpha",
}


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


@documented()
@public
@dataclass(frozen=True, repr=False, eq=False)
class Path:
    """Solutions at falling values of lam. Each array has an entry for each.

    Attributes
    ----------
    lams : array
        The penalty's strengths.
    q : float
        Its exponent.
    coefs : sparse array
        A row for each solution. With several outputs a row is x flattened, feature after feature.
    intercepts : array
        The constants, with a column for each output.
    objectives : array
        The losses plus the penalties.
    losses : array
        The smooth parts.
    n_nonzero : array
        The numbers of features, or of groups.
    converged : array
        Which solves converged. On an estimator's `path_`, only the chosen model is solved to the tolerance.
    stop_reason : str
        "grid" if every lam was solved, "max_features" if the next model had more, "saturated" if the fit is as good as
        perfect, "exhausted" if no other column can help, or "max_time". An estimator's ends by "rule", or at the alpha
        "chosen".
    """

    lams: Floats
    coefs: sp.csr_array
    intercepts: Floats
    objectives: Floats
    losses: Floats
    n_nonzero: Indices
    converged: NDArray[np.bool_]
    stop_reason: str
    q: float

    def __len__(self) -> int:
        return len(self.lams)

    def __repr__(self) -> str:
        if not len(self):
            return f"Path(no points, {ENDINGS[self.stop_reason]})"
        return (
            f"Path({len(self)} points, q {self.q:.4g}, lam {self.lams[0]:.4g} to {self.lams[-1]:.4g}, "
            f"{self.n_nonzero[0]} to {self.n_nonzero[-1]} features, {ENDINGS[self.stop_reason]})"
        )


def dense(n_features: int, support: Indices, values: NDArray[Any]) -> NDArray[Any]:
    x = np.zeros((n_features, *values.shape[1:]), values.dtype)
    x[support] = values
    return x


@public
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
