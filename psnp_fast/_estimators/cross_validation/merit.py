"""Which cross-validated candidate to take."""

import math
from typing import Any

import numpy as np

from ..._types import Floats

# A model e times as large must lower the logarithm of the loss by this many standard errors.
SIZE_PRICE = 2.25
# Sizes count from here, since a few features more or less matter little to anyone.
FEW_FEATURES = 20
# A lower q has noisier scores, and so wins by chance more often. It must win by this times its lead in q, over N.
Q_MARGIN = 100
# With fewer rows than this the folds' noise would decide, so they are drawn again, up to so many times in all.
ENOUGH_ROWS, MOST_REPEATS = 400, 4


def repeats_for(n_samples: float) -> int:
    return min(math.ceil(ENOUGH_ROWS / n_samples), MOST_REPEATS)


def smoothed(scores: Floats) -> Floats:
    """Along one path. Neighbouring models differ little, so a lone peak is luck."""
    blend = np.r_[scores[:1], (scores[:-2] + 2 * scores[1:-1] + scores[2:]) / 4, scores[1:][-1:]]
    # Where the score changes by a factor, as on the way to an exact fit, there is no noise to remove.
    return np.where(np.abs(blend - scores) <= np.abs(scores) / 4, blend, scores)


def merits(scores: Floats, sizes: Floats, qs: Any, n_samples: float) -> Floats:
    """Higher is better: minus the logarithm of the loss, less prices for size and for a low q.

    The first score is the null model's. A score at or under 0 is taken as minus a loss, and one under 1 as 1 less a
    loss. Other scores stand as they are.
    """
    highest = np.nanmax(scores, initial=-np.inf)
    if not -np.inf < highest <= 1:
        return scores
    losses = (highest > 0) - scores
    logs = np.log(np.maximum(losses, 1e-13 * np.nanmax(losses, where=losses < np.inf, initial=0) + 1e-300))
    # The difference between two models' losses has about this standard error. With no signal it is 0, as is the risk.
    error = math.sqrt(max(np.nan_to_num(logs[0] - np.nanmin(logs)), 0) / n_samples)
    return -logs - SIZE_PRICE * error * np.log(sizes + FEW_FEATURES) + Q_MARGIN * qs / n_samples


def best(values: Floats, sizes: Floats, slack: float) -> int:
    """The sparsest candidate whose value is within `slack` of the highest, or ties with it up to rounding."""
    top = np.nanmax(values)
    close = np.flatnonzero(values >= top - 1e-9 * abs(top) - slack)
    sparsest = close[sizes[close] == sizes[close].min()]
    equals = sparsest[values[sparsest] >= values[sparsest].max() - 1e-9 * abs(top)]
    # Among equals, the middle of the run is the least likely to give another model on all rows.
    equals = equals[equals - equals[0] == np.arange(len(equals))]
    return int(equals[len(equals) // 2])
