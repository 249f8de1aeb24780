"""The columns that a chosen feature might only be standing in for. It is tested beside them.

They are found from X and from the selecting half's model, so the testing half stays untouched.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._matrix.base import largest
from .._training.swaps import Lineup, Swaps
from .._training.training import Training
from .._types import Floats, Indices

# For each chosen feature, so many columns are looked at closely.
N_CANDIDATES = 20


class Rival(NamedTuple):
    column: int
    shared: float  # how much it has of what the chosen feature adds


def find_rivals(
    whole: Training, used: Indices, values: Floats, categories: Sequence[Indices]
) -> dict[int, list[Rival]]:
    """By the user's columns, nearest first. A category goes by any one of its columns."""
    found = Lineup.of(whole, used, values, categories).inspect(whole, _search)
    return {
        whole.user_column(place): [Rival(whole.user_column(other), shared) for other, shared in others]
        for place, others in found.items()
    }


def _search(swaps: Swaps) -> dict[int, list[Rival]]:
    lineup, swaps = swaps.lineup, swaps.on_a_sample()
    n_open = int(lineup.is_open.sum())
    columns = np.flatnonzero(lineup.is_open)
    if n_open > N_CANDIDATES * len(lineup.values):
        # Each row of the inverse gives what one feature adds to the others.
        nearest = [largest(swaps.pulls(row)[columns], N_CANDIDATES) for row in swaps.inverse]
        columns = columns[np.unique(nearest)]
    candidates, lost = swaps.losses(columns)
    by_chance = 3 * math.log(max(n_open, 2)) / swaps.n_rows
    least = min(max(tuning.RIVAL_R2, by_chance), tuning.STAND_IN_R2)
    found = {}
    for feature, own in zip(lineup.features, 1 - lost.T, strict=True):
        ranked = np.argsort(-own, kind="stable")[: tuning.MOST_RIVALS]
        found[int(feature[0])] = [Rival(int(candidates[place]), own[place]) for place in ranked if own[place] >= least]
    return found
