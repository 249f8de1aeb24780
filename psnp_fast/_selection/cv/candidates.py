"""What a user asks of cross-validation, and the values of q, the ridge and alpha that it then tries."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._solver.path import make_batch
from ..._solver.problem import Problem
from ..._utils import tuning
from ..._utils.types import Floats
from ..training_set import Ridge, TrainingSet


class Candidate(NamedTuple):
    q: float
    ridge: Ridge


@dataclass(frozen=True)
class CVSettings:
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
    checks_dependence: bool
    # Whether the paths take inexact steps. A user's own alphas are each solved as `solve_path` would.
    is_inexact: bool


def candidates_to_try(cv: CVSettings, training: TrainingSet) -> list[list[Candidate]]:
    """Return the candidates in sets, whose paths take their steps together.

    A path ends once it has fallen behind one of its set that has a stronger ridge. Those come first.
    """
    if cv.alphas is not None:
        # An alpha means nothing without its q and its ridge.
        stated = product(cv.qs or [0.5], cv.ridges or [cv.default_ridge])
        return [[Candidate(*pair)] for pair in stated]
    if cv.ridges is not None:
        return [[Candidate(*pair)] for pair in product(cv.qs or tuning.OTHER_QS, cv.ridges)]
    rare_share = _ridge_for_rare_columns(training)
    shares = _listed_shares(cv, training)
    if cv.size is None:
        return _in_sets([(q, share or rare_share) for q, share in shares], cv, training)
    if rare_share:
        # That share replaces all that are not clearly stronger. One weak ridge stays, to show whether it helps.
        weakest = min((pair for pair in shares if pair[1] > 0), key=lambda pair: pair[1])
        stronger = [(q, share) for q, share in shares if share >= tuning.CLEAR_RATIO * rare_share]
        qs = cv.qs or [weakest[0]]
        shares = [weakest, *stronger, *product(qs, [rare_share])]
    return _in_sets(shares, cv, training)


def candidates_without_ridge(
    cv: CVSettings, training: TrainingSet, tried: Sequence[Candidate]
) -> list[list[Candidate]]:
    """Return the candidates whose ridge of 0 was raised for the rare columns, as they were. Clean data need them."""
    if cv.alphas is not None or cv.ridges is not None:
        return []
    shares = [(q, share) for q, share in _listed_shares(cv, training) if share == 0]
    weakest = np.min([pair.ridge for pair in tried])
    pairs = [pair for own in _in_sets(shares, cv, training) for pair in own]
    return [[pair] for pair in pairs if tuning.CLEAR_RATIO * np.float64(pair.ridge) < weakest]


def _listed_shares(cv: CVSettings, training: TrainingSet) -> list[tuple[float, float]]:
    """Return pairs of q and a ridge, the latter as a share of the curvature along a standardised column."""
    if cv.qs is not None:
        listed: Iterable[tuple[float, float]] = product(cv.qs, tuning.OTHER_RIDGES)
    else:
        listed = tuning.PATH_PAIRS if cv.size is None else tuning.SIZE_PAIRS
    typical = 1.0
    if training.scales is not None and not training.is_constant.all():
        typical = float((training.variance / training.scales**2)[~training.is_constant].mean())
    least = tuning.RIDGE_ROWS / training.evidence.n_samples
    return [(q, max(share * typical, least) if share else 0.0) for q, share in listed]


def _in_sets(shares: Iterable[tuple[float, float]], cv: CVSettings, training: TrainingSet) -> list[list[Candidate]]:
    unit = float(training.variance.mean()) if training.scales is None else 1.0
    least = training.auto_ridge if cv.default_ridge == "auto" else 0.0
    ridges = [(q, float(f"{max(share * training.curvature, least) * unit:.3g}")) for q, share in shares]
    pairs = [Candidate(*pair) for pair in sorted(dict.fromkeys(ridges), key=lambda pair: -pair[1])]
    if cv.size is not None:  # There is no path on which one could fall behind.
        return [[pair] for pair in pairs]
    if cv.qs is None:
        return [pairs]
    return [[pair for pair in pairs if pair.q == q] for q in dict.fromkeys(cv.qs)]


def _ridge_for_rare_columns(training: TrainingSet) -> float:
    """Return the ridge that rare columns need, as a share of the curvature. It is 0 without such columns.

    Each of them rests on a few rows, so that their coefficients are noisy, and a prediction adds up the noise of all
    that its row holds. The ridge therefore grows with a row's squared length in these columns.
    """
    is_rare = (training.least_scales > 0) & training.may_enter
    if training.scales is None or not is_rare.any():
        return 0.0
    squared_length = float((training.variance[is_rare] / training.scales[is_rare] ** 2).sum())
    return min(tuning.RARE_RIDGE * squared_length / training.evidence.n_samples, tuning.MOST_RARE_RIDGE)


def alphas_to_try(cv: CVSettings, training: TrainingSet, problems: Sequence[Problem]) -> Floats:
    """Return the user's own, or else a grid from where the first feature enters these problems of the full set."""
    if cv.alphas is not None:
        return cv.alphas
    first = make_batch(problems, training.settings, inexact=True, screening=training.screening(problems[0])).entry_lam()
    stride = max(tuning.PATH_STRIDE, tuning.PATH_SPAN ** (1 / cv.n_alphas))
    # The start is a little higher, so that the folds' models are empty there too.
    return (first or 1.0) * stride ** ((2 - problems[0].penalty.q) * (np.arange(cv.n_alphas) - 0.5))
