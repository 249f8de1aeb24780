"""Which candidate to take: the smallest that predicts about as well as the best."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils import tuning
from ..._utils.types import Floats


class MeanCurve(NamedTuple):
    """Points of validation curves, on average over the folds."""

    scores: Floats
    n_groups: Floats  # that any target uses
    n_terms: Floats  # a group counts once for each target that uses it


@dataclass(frozen=True)
class ComplexityPenalty:
    """What a model's size takes off its validation score."""

    n_samples: float  # independent rows or groups
    n_targets: int
    width: int  # the outputs of one target
    least_loss: float  # any lower one counts as this

    def penalised_scores(self, curve: MeanCurve, qs: Floats | float = 0.0) -> Floats:
        """Return minus the logarithm of the loss, less penalties for size and for a low q. Higher is better.

        The first score is the null model's. A score at or under 0 is taken as minus a loss, and one under 1 as 1 less
        a loss. Other scores stand as they are.
        """
        scores = curve.scores
        known = scores[~np.isnan(scores)]
        highest = known.max(initial=-np.inf)
        if not -np.inf < highest <= 1:
            return scores
        perfect = 1.0 if highest > 0 else 0.0
        rounding = 1e-13 * (perfect - known[known > -np.inf].min()) + 1e-300
        least_loss = max(self.least_loss, rounding)
        logs = np.log(np.maximum(perfect - scores, least_loss))
        gain = logs[0] - math.log(max(perfect - highest, least_loss))
        if not 0 < gain < np.inf:  # With no signal there is no risk in a large model either.
            gain = 0.0
        return -logs - self._penalties(curve, gain) + tuning.Q_MARGIN * qs / self.n_samples

    def _penalties(self, curve: MeanCurve, gain: float) -> Floats:
        """`gain` is by how much the best model lowers the logarithm of the loss."""
        # The difference between two models' losses has about this standard error.
        error = math.sqrt(gain / self.n_samples)
        features = curve.n_groups / _answers(self.n_targets * self.width)
        for_reading = (
            tuning.SIZE_PENALTY * error * np.log(np.minimum(features, tuning.MANY_FEATURES) + tuning.FEW_FEATURES)
        )
        unread_share = 1 - tuning.MANY_FEATURES / np.maximum(features, tuning.MANY_FEATURES)
        for_running = (
            tuning.TERM_PENALTY * gain * unread_share * curve.n_terms / _answers(self.n_targets) / self.n_samples
        )
        return for_reading + for_running

    def has_turned(self, curve: MeanCurve) -> bool:
        """Say whether the rest of a path is unlikely to beat the best that it has had."""
        scores = self.penalised_scores(curve)
        top = int(np.argmax(np.where(np.isnan(scores), -np.inf, scores)))
        n_since = len(scores) - 1 - top
        if curve.n_terms[-1] > curve.n_terms[top] + tuning.MANY_TERMS:
            return True
        if curve.n_groups[-1] > curve.n_groups[top] + tuning.MORE_GROUPS:
            return n_since >= tuning.PATIENCE
        return bool(n_since >= tuning.LONG_PATIENCE and curve.n_groups[-1] > 0)


def has_fallen_behind(curve: MeanCurve, rival: MeanCurve) -> bool:
    """Say whether a rival with a stronger ridge is ahead at each of the last few sizes, all of them large.

    A ridge matters more as models grow, so the weaker one is not going to catch up.
    """
    scores, terms = curve.scores[-tuning.PATIENCE :], curve.n_terms[-tuning.PATIENCE :]
    if terms.min() <= tuning.MANY_TERMS or not len(rival.scores):
        return False
    rival_scores = np.interp(terms, np.maximum.accumulate(rival.n_terms), np.maximum.accumulate(rival.scores))
    return bool((scores < rival_scores).all())


def _answers(n_classes: int) -> float:
    """Return how many answers of yes or no it takes to tell the classes apart."""
    return math.log2(max(n_classes, 2))


def smoothed(scores: Floats) -> Floats:
    """Smooth the scores of one path. Neighbouring models differ little, so a lone peak is luck."""
    blend = np.r_[scores[:1], (scores[:-2] + 2 * scores[1:-1] + scores[2:]) / 4, scores[1:][-1:]]
    # Where the score changes by a factor, as on the way to an exact fit, there is no noise to remove.
    return np.where(np.abs(blend - scores) <= np.abs(scores) / 4, blend, scores)


def sparsest_near_best(values: Floats, sizes: Floats, slack: float) -> int:
    """Return the place of the sparsest whose value is within `slack` of the highest, or ties with it up to rounding."""
    top = np.nanmax(values)
    close = np.flatnonzero(values >= top - 1e-9 * abs(top) - slack)
    sparsest = close[sizes[close] == sizes[close].min()]
    equals = sparsest[values[sparsest] >= values[sparsest].max() - 1e-9 * abs(top)]
    # Among equals, the middle of the run is the least likely to give another model on all rows.
    equals = equals[equals - equals[0] == np.arange(len(equals))]
    return int(equals[len(equals) // 2])
