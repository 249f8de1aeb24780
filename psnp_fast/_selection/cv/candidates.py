"""What a user asks of cross-validation, and the values of q, the ridge and alpha that it then tries."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._solver.search.batch import Guide, Party
from ..._solver.together import first_entry
from ..._utils import tuning
from ..._utils.types import NO_INDICES, Floats
from ..training import Ridge, Training


class QAndRidge(NamedTuple):
    q: float
    ridge: Ridge


@dataclass(frozen=True)
class Request:
    """The checked arguments of a CV estimator. None leaves the choice to the library."""

    qs: list[float] | None
    ridges: list[Ridge] | None
    alphas: Floats | None
    n_alphas: int
    size: int | None
    # Paths end before a larger model.
    largest: int
    one_se: bool
    n_jobs: int | None
    # That of the estimator without CV.
    default_ridge: Ridge
    # Whether to look for rows that depend on each other, which shuffled folds would split.
    checks_rows: bool


def heats_to_run(request: Request, training: Training) -> list[list[QAndRidge]]:
    """The pairs to try, in *heats*, which are independent jobs.

    Those of one heat race, and a path ends once it has fallen behind one with a stronger ridge. Those come first.
    """
    if request.alphas is not None:
        # An alpha means nothing without its q and its ridge.
        stated = product(request.qs or [0.5], request.ridges or [request.default_ridge])
        return [[QAndRidge(*pair)] for pair in stated]
    if request.ridges is not None:
        return [[QAndRidge(*pair)] for pair in product(request.qs or tuning.OTHER_QS, request.ridges)]
    rare_share = _ridge_for_rare_columns(training)
    shares = _listed_shares(request, training)
    if request.size is None:
        return _in_heats([(q, share or rare_share) for q, share in shares], request, training)
    if rare_share:
        # That share replaces all that are not clearly stronger. One weak ridge stays, to show whether it helps.
        weakest = min((pair for pair in shares if pair[1] > 0), key=lambda pair: pair[1])
        stronger = [(q, share) for q, share in shares if share >= tuning.CLEAR_RATIO * rare_share]
        qs = request.qs or [weakest[0]]
        shares = [weakest, *stronger, *product(qs, [rare_share])]
    return _in_heats(shares, request, training)


def spare_heats(request: Request, training: Training, tried: Sequence[QAndRidge]) -> list[list[QAndRidge]]:
    """The pairs whose ridge of 0 was raised for the rare columns, as they were. Clean data need them."""
    if request.alphas is not None or request.ridges is not None:
        return []
    shares = [(q, share) for q, share in _listed_shares(request, training) if share == 0]
    weakest = np.min([pair.ridge for pair in tried])
    pairs = [pair for heat in _in_heats(shares, request, training) for pair in heat]
    return [[pair] for pair in pairs if tuning.CLEAR_RATIO * np.float64(pair.ridge) < weakest]


def _listed_shares(request: Request, training: Training) -> list[tuple[float, float]]:
    """Pairs of q and a ridge, as a share of the curvature along a column whose scale is its deviation."""
    if request.qs is not None:
        listed: Iterable[tuple[float, float]] = product(request.qs, tuning.OTHER_RIDGES)
    else:
        listed = tuning.PATH_PAIRS if request.size is None else tuning.SIZE_PAIRS
    typical = 1.0
    if training.scales is not None and not training.is_constant.all():
        typical = float((training.variance / training.scales**2)[~training.is_constant].mean())
    least = tuning.RIDGE_ROWS / training.evidence.n_samples
    return [(q, max(share * typical, least) if share else 0.0) for q, share in listed]


def _in_heats(shares: Iterable[tuple[float, float]], request: Request, training: Training) -> list[list[QAndRidge]]:
    unit = float(training.variance.mean()) if training.scales is None else 1.0
    least = training.auto_ridge if request.default_ridge == "auto" else 0.0
    ridges = [(q, float(f"{max(share * training.curvature, least) * unit:.3g}")) for q, share in shares]
    pairs = [QAndRidge(*pair) for pair in sorted(dict.fromkeys(ridges), key=lambda pair: -pair[1])]
    if request.size is not None:  # There is no path to race along.
        return [[pair] for pair in pairs]
    if request.qs is None:
        return [pairs]
    return [[pair for pair in pairs if pair.q == q] for q in dict.fromkeys(request.qs)]


def _ridge_for_rare_columns(training: Training) -> float:
    """As a share of the curvature. It is 0 without columns that are mostly 0.

    Each of them rests on a few rows, so that their coefficients are noisy, and a prediction adds up the noise of all
    that its row holds. The ridge therefore grows with a row's squared length in these columns.
    """
    is_rare = (training.least_scales > 0) & training.may_enter
    if training.scales is None or not is_rare.any():
        return 0.0
    squared_length = float((training.variance[is_rare] / training.scales[is_rare] ** 2).sum())
    return min(tuning.RARE_RIDGE * squared_length / training.evidence.n_samples, tuning.MOST_RARE_RIDGE)


def guide_for(training: Training, pair: QAndRidge) -> Guide:
    return Guide(training.penalty(*pair), training.scales, training.variance, training.curvature)


def alphas_to_try(request: Request, training: Training, guide: Guide) -> Floats:
    """The user's own, or else from where the first feature enters on all rows."""
    if request.alphas is not None:
        return request.alphas
    first = first_entry(Party(training.functions, guide.penalty, NO_INDICES), guide, training.settings)
    stride = max(tuning.PATH_STRIDE, tuning.PATH_SPAN ** (1 / request.n_alphas))
    # The start is a little higher, so that the folds' models are empty there too.
    return (first or 1.0) * stride ** ((2 - guide.penalty.q) * (np.arange(request.n_alphas) - 0.5))
