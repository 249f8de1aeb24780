"""How a run can end, and the warnings that say so."""

import sys
import warnings
from enum import StrEnum
from types import FrameType

from .types import public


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
        The features separate the outcomes of some rows or of all, and nothing bounds the coefficients.
    GRADIENT_MISMATCH
        A `SmoothFunction`'s gradient does not match its value.
    FEWER_FEATURES
        `solve_k` found fewer than k columns that help.
    UNPROVED
        The exact search ended with a gap: its work ran out, or rounding allows no higher bound.
    """

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    MAX_TIME = "max_time"
    CALLBACK = "callback"
    STALLED = "stalled"
    NO_MINIMISER = "no_minimiser"
    GRADIENT_MISMATCH = "gradient_mismatch"
    FEWER_FEATURES = "fewer_features"
    UNPROVED = "unproved"


EXPLANATIONS: dict[str, str] = {
    Status.CONVERGED: "the support is settled and the gradient on it is within the tolerance",
    Status.MAX_ITER: "max_iter was reached before convergence; the best point found is returned",
    Status.MAX_TIME: "max_time was too short to finish; the best that had been found is returned",
    Status.CALLBACK: "the callback stopped the run; the best point found is returned",
    Status.STALLED: "no step lowers the objective, yet the gradient is above the tolerance; "
    "tol may be below what rounding allows",
    Status.NO_MINIMISER: "some rows or all are separable, as where a flag is seen in one class alone, and nothing "
    "bounds the coefficients, so there is no minimiser; add a ridge or use q > 0",
    Status.GRADIENT_MISMATCH: "the gradient does not match differences of the value; check both functions",
    Status.FEWER_FEATURES: "fewer features than were asked for are returned, since no other column helps",
    Status.UNPROVED: "the exact search reached its limit of work, which max_time replaces; or rounding allows no "
    "better bound; or over 5,000 columns come with groups, or without a ridge. A stronger ridge, tighter bounds, "
    "fewer columns or a smaller model make a proof easier",
    "empty": "no feature was selected: none stands out from what noise alone would give, so the model is empty",
}


@public
class ConvergenceWarning(UserWarning):
    """A solve ended without reaching a minimiser."""


# A minimum counts as proved if no support is lower by more than this share of it.
PROVED_GAP = 1e-6


def describe_gap(gap: float) -> str:
    return "proved" if gap <= PROVED_GAP else f"not proved, with a gap of {100 * gap:.3g}%"


def explain(status: Status, gap: float | None = None) -> str:
    if gap is None or gap <= PROVED_GAP:
        return EXPLANATIONS[status]
    return f"{describe_gap(gap)}: {EXPLANATIONS[status]}"


def warn_unless_converged(status: Status, where: str = "", gap: float | None = None) -> None:
    if status not in (Status.CONVERGED, Status.CALLBACK):
        warn_user(ConvergenceWarning(where + explain(status, gap)))


def warn_user(warning: Warning | str) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("psnp_fast.", "sklearn.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
