"""The noise that a fitted model shows. _loss/noise.py defines the dispersion."""

from .._utils.types import Floats
from .criterion import Evidence


def dispersion_at(evidence: Evidence, slopes: Floats, curvatures: Floats, n_fitted: float) -> float:
    """Of a mean loss, from the rows' derivatives at a fit of so many coefficients for each output."""
    family, n_samples = evidence.family, evidence.n_samples
    if not (family.is_estimated or family.follows_loss):
        return 1 / n_samples
    spare_share = max(n_samples - n_fitted - 1, 1) / n_samples
    return float((slopes.T**2 / evidence.copies).sum() / max(curvatures.sum(), 1e-300)) / spare_share
