"""How a run can end."""

import warnings
from enum import StrEnum

from ._types import public


@public
class Status(StrEnum):
    """Why a solve ended. Members compare equal to their lower-case names, and all but the first two come with a
    warning.

    Attributes
    ----------
    CONVERGED
        The point is stationary.
    CALLBACK
        The callback stopped the run.
    MAX_ITER
        The iterations ran out.
    MAX_TIME
        The time ran out.
    STALLED
        Rounding stops progress above `tol`.
    NO_MINIMISER
        The classes are separated, and nothing bounds the coefficients.
    GRADIENT_MISMATCH
        A `SmoothFunction`'s gradient does not match its value.
    FEWER_FEATURES
        `solve_k` found fewer than k columns that help.
    """

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    MAX_TIME = "max_time"
    CALLBACK = "callback"
    STALLED = "stalled"
    NO_MINIMISER = "no_minimiser"
    GRADIENT_MISMATCH = "gradient_mismatch"
    FEWER_FEATURES = "fewer_features"


EXPLANATIONS: dict[str, str] = {
    Status.CONVERGED: "the support is settled and the gradient on it is within the tolerance",
    Status.MAX_ITER: "max_iter was reached before convergence; the best point found is returned",
    Status.MAX_TIME: "max_time was too short to finish; the best that had been found is returned",
    Status.CALLBACK: "the callback stopped the run; the best point found is returned",
    Status.STALLED: "no step lowers the objective, yet the gradient is above the tolerance; "
    "tol may be below what rounding allows",
    Status.NO_MINIMISER: "the classes are separable and nothing bounds the coefficients, so there is "
    "no minimiser; add a ridge or use q > 0",
    Status.GRADIENT_MISMATCH: "the gradient does not match differences of the value; check both functions",
    Status.FEWER_FEATURES: "fewer features than were asked for are returned, since no other column helps",
    "empty": "no feature was selected: none stands out from what noise alone would give, so the model is empty",
}


@public
class ConvergenceWarning(UserWarning):
    """A solve ended without reaching a minimiser."""


def warn_unless_converged(status: Status, where: str = "") -> None:
    """Warn the caller of the public function that calls this."""
    if status not in (Status.CONVERGED, Status.CALLBACK):
        warnings.warn(where + EXPLANATIONS[status], ConvergenceWarning, stacklevel=3)
