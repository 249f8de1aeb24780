"""The values of q, the ridge and alpha that cross-validation tries."""

from itertools import product
from typing import Any

import numpy as np

from ... import _checks
from ..._search.entry import next_lam
from ..._solvers.single import space_at_null
from ..._types import Floats
from ..training import Training
from .traces import Setting

# Pairs of q and a ridge, the latter as a share of the loss's curvature. Wide, noisy data want the first, which is
# near the elastic net, and tall or clean data the last. More pairs mostly give chance more winners to pick from.
PATH_PAIRS = ((0.9, 0.01), (0.7, 0.0))
# In these pairs a ridge is at least as strong as this many rows, since few rows need more of it.
RIDGE_ROWS = 4
# At a given size the ridge must do the shrinking that a smaller model would.
SIZE_PAIRS = ((0.9, 0.01), (0.9, 0.25), (0.7, 0.03), (0.5, 0.25), (0.5, 0.0), (0.0, 0.0))
# What is tried beside a q or a ridge that the user has fixed.
QS, RIDGES = (0.9, 0.7, 0.5, 0.0), (0.25, 0.03, 0.0)
# The entry threshold falls by at most this factor in a step, and in all steps.
STRIDE, SPAN = 0.5, 1e-4


def _listed(name: str, given: Any) -> list[Any]:
    values = list(given) if np.ndim(given) == 1 else [given]
    if not values:
        raise ValueError(f"{name} must not be an empty list")
    return values


def settings(estimator: Any, training: Training) -> list[Setting]:
    qs = None if estimator.q is None else [_checks.exponent(q) for q in _listed("q", estimator.q)]
    ridges = _stated_ridges(estimator)
    if estimator.alphas is not None:
        # An alpha means nothing without its q and its ridge.
        qs, ridges = qs or [0.5], ridges or [estimator._default_ridge]
    if ridges is not None:
        return [Setting(*pair) for pair in product(qs or QS, ridges)]
    curvature, variance = training.curvature, 1.0 if training.standardize else float(training.variance.mean())
    least = training.auto_ridge * (estimator._default_ridge == "auto")
    shares = product(qs, RIDGES) if qs else PATH_PAIRS if estimator.n_nonzero is None else SIZE_PAIRS
    pairs = [(q, share and max(share, RIDGE_ROWS / training.evidence.n_samples)) for q, share in shares]
    return list(
        dict.fromkeys(Setting(q, float(f"{max(share * curvature, least) * variance:.3g}")) for q, share in pairs)
    )


def _stated_ridges(estimator: Any) -> list[Any] | None:
    if estimator.ridges is None:
        if estimator.ridge is None:
            return None
        checked = estimator._checked_ridge(estimator.ridge)
        is_number = np.isscalar(estimator.ridge) and not isinstance(checked, str)
        return [float(checked[0]) if is_number else checked]
    if estimator.ridge is not None:
        raise ValueError("give ridge or ridges, not both")
    values = _listed("ridges", estimator.ridges)
    return _checks.weights("ridges", values, len(values), "candidate").tolist()


def alphas(training: Training, setting: Setting, count: int) -> Floats:
    """From where the first feature enters on all rows."""
    first = max(
        next_lam(space_at_null(each.problem, each.zero, training.settings, many=True))
        for each in training.sessions(*setting)
    )
    stride = max(STRIDE, SPAN ** (1 / count))
    # The start is a little higher, so that the folds' models are empty there too.
    return (first or 1.0) * stride ** ((2 - setting.q) * (np.arange(count) - 0.5))
