"""Which candidate to take: the smallest that predicts about as well as the best."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils import tuning
from ..._utils.types import Floats


class Curve(NamedTuple):
    """Some candidates, on average over the folds."""

    scores: Floats
    units: Floats  # that any target uses
    terms: Floats  # a unit counts once for each target that uses it


@dataclass(frozen=True)
class Pricing:
    """What a model's size costs."""

    n_samples: float  # independent rows or groups
    n_targets: int
    width: int  # the outputs of one target
    least_loss: float  # any lower one counts as this

    def merits(self, curve: Curve, qs: Floats | float = 0.0) -> Floats:
        """Higher is better: minus the logarithm of the loss, less prices for size and for a low q.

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
        return -logs - self._prices(curve, gain) + tuning.Q_MARGIN * qs / self.n_samples

    def _prices(self, curve: Curve, gain: float) -> Floats:
        """`gain` is by how much the best model lowers the logarithm of the loss."""
        # The difference between two models' losses has about this standard error.
        error = math.sqrt(gain / self.n_samples)
        features = curve.units / _answers(self.n_targets * self.width)
        for_reading = (
            tuning.SIZE_PRICE * error * np.log(np.minimum(features, tuning.MANY_FEATURES) + tuning.FEW_FEATURES)
        )
        unread_share = 1 - tuning.MANY_FEATURES / np.maximum(features, tuning.MANY_FEATURES)
        for_running = tuning.TERM_PRICE * gain * unread_share * curve.terms / _answers(self.n_targets) / self.n_samples
        return for_reading + for_running

    def has_turned(self, curve: Curve) -> bool:
        """Whether the rest of a path is unlikely to beat the best that it has had."""
        merits = self.merits(curve)
        top = int(np.argmax(np.where(np.isnan(merits), -np.inf, merits)))
        n_since = len(merits) - 1 - top
        if curve.terms[-1] > curve.terms[top] + tuning.MANY_TERMS:
            return True
        if curve.units[-1] > curve.units[top] + tuning.MORE_UNITS:
            return n_since >= tuning.PATIENCE
        return bool(n_since >= tuning.LONG_PATIENCE and curve.units[-1] > 0)


def has_fallen_behind(curve: Curve, rival: Curve) -> bool:
    """Whether a rival with a stronger ridge is ahead at each of the last few sizes, all of them large.

    A ridge matters more as models grow, so the weaker one is not going to catch up.
    """
    scores, terms = curve.scores[-tuning.PATIENCE :], curve.terms[-tuning.PATIENCE :]
    if terms.min() <= tuning.MANY_TERMS or not len(rival.scores):
        return False
    rival_scores = np.interp(terms, np.maximum.accumulate(rival.terms), np.maximum.accumulate(rival.scores))
    return bool((scores < rival_scores).all())


def _answers(n_classes: int) -> float:
    """How many answers of yes or no it takes to tell the classes apart."""
    return math.log2(max(n_classes, 2))


def smoothed(scores: Floats) -> Floats:
    """Along one path. Neighbouring models differ little, so a lone peak is luck."""
    blend = np.r_[scores[:1], (scores[:-2] + 2 * scores[1:-1] + scores[2:]) / 4, scores[1:][-1:]]
    # Where the score changes by a factor, as on the way to an exact fit, there is no noise to remove.
    return np.where(np.abs(blend - scores) <= np.abs(scores) / 4, blend, scores)


def best(values: Floats, sizes: Floats, slack: float) -> int:
    """The sparsest candidate whose value is within `slack` of the highest, or ties with it up to rounding."""
    top = np.nanmax(values)
    close = np.flatnonzero(values >= top - 1e-9 * abs(top) - slack)
    sparsest = close[sizes[close] == sizes[close].min()]
    equals = sparsest[values[sparsest] >= values[sparsest].max() - 1e-9 * abs(top)]
    # Among equals, the middle of the run is the least likely to give another model on all rows.
    equals = equals[equals - equals[0] == np.arange(len(equals))]
    return int(equals[len(equals) // 2])
