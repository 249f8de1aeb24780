"""The columns that a chosen feature might only be a proxy for. It is tested beside them.

A rival explains much of the feature by itself, as a near copy does, or together with others, as the parts of a total
do. The second kind is found by regressing the feature on the other columns, as in the double selection of Belloni,
Chernozhukov and Hansen (2014).

Rivals are found from X and from the selecting half's model, so the testing half stays untouched.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._matrix.base import largest
from .._selection.swaps import SelectedFeatures, Swaps
from .._selection.training_set import TrainingSet
from .._utils import tuning
from .._utils.types import Floats, Indices

# For each chosen feature, so many columns are looked at closely.
N_CANDIDATES = 20
# The regression of a feature on other columns chooses among so many, and needs so many rows for each.
MOST_REGRESSORS, ROWS_PER_REGRESSOR = 256, 4


class Rival(NamedTuple):
    column: int
    shared: float  # how much it has of what the chosen feature adds, alone or with other rivals


def find_rivals(
    training: TrainingSet, used: Indices, values: Floats, categories: Sequence[Indices], design_effects: Floats
) -> dict[int, list[Rival]]:
    """Return them by the user's columns, nearest first. A category goes by any one of its columns."""
    by_place = dict(zip(training.layout.features_of(used).tolist(), design_effects.tolist(), strict=True))
    found = SelectedFeatures.of(training, used, values, categories).inspect(training, partial(_search, by_place))
    return {
        training.layout.column_of(place): [Rival(training.layout.column_of(other), shared) for other, shared in others]
        for place, others in found.items()
    }


def _search(design_effects: dict[int, float], swaps: Swaps) -> dict[int, list[Rival]]:
    selected, swaps = swaps.selected, swaps.on_a_sample()
    columns = np.flatnonzero(selected.is_open)
    n_regressors = min(MOST_REGRESSORS, math.ceil(swaps.n_rows / ROWS_PER_REGRESSOR))
    nearest, regressors = [], []
    # Each row of the inverse gives what one feature adds to the others.
    for row in swaps.inverse:
        correlations = swaps.correlations(row)[columns]
        nearest.append(columns[largest(correlations, N_CANDIDATES)])
        regressors.append(columns[largest(correlations, n_regressors)])
    candidates, lost = swaps.losses(np.unique(nearest))
    # The luckiest useless column explains about two thirds of this share.
    by_chance = 3 * math.log(max(len(columns), 2)) / swaps.n_rows
    least = min(max(tuning.RIVAL_R2, by_chance), tuning.PROXY_R2)
    found = {}
    for number, (feature, own) in enumerate(zip(selected.features, 1 - lost.T, strict=True)):
        ranked = np.argsort(-own, kind="stable")[: tuning.MOST_RIVALS]
        shares = {int(candidates[place]): own[place] for place in ranked if own[place] >= least}
        if len(regressors[number]):
            penalty = by_chance * design_effects[int(feature[0])]
            places, share = _forward_selection(*swaps.partial_covariances(number, regressors[number]), penalty)
            shares |= {int(column): share for column in regressors[number][places] if share >= least}
        found[int(feature[0])] = [Rival(*each) for each in shares.items()]
    return found


def _forward_selection(among: Floats, with_target: Floats, penalty: float) -> tuple[list[int], float]:
    """Return the regressors and their R², for a target of variance 1. Each lowers the log residual by the penalty."""
    variances = np.maximum(among.diagonal(), 0) + 1e-300
    floor = 1e-9 * variances
    # No subset explains more than all do, which bounds the steps.
    coefficients = np.linalg.solve(among + np.diag(floor + 1e-12 * variances.max()), with_target)
    least_residual = np.clip(1 - with_target @ coefficients, 1e-9, 1)
    n_steps = int(min(len(among), -math.log(least_residual) / penalty))
    factor = np.zeros((len(among), n_steps))  # of Cholesky
    order, residuals = [], [1.0]
    for step in range(n_steps):
        gains = np.where(variances > floor, with_target**2 / np.maximum(variances, floor), 0)
        best = int(gains.argmax())
        if gains[best] <= 0:
            break
        factor[:, step] = (among[:, best] - factor @ factor[best]) / math.sqrt(variances[best])
        with_target = with_target - factor[:, step] * with_target[best] / math.sqrt(variances[best])
        variances = variances - factor[:, step] ** 2
        order.append(best)
        residuals.append(max(residuals[-1] - gains[best], 1e-9))
    size = int(np.argmin(np.log(residuals) + penalty * np.arange(len(residuals))))
    return order[:size], 1 - residuals[size]
