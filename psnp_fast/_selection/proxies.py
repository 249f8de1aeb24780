"""Columns and categories that could take a chosen feature's place at almost no loss.

To spare a pass for each chosen feature, one product finds the candidates: with a vector that has the product 1 or -1
with every chosen feature, each near copy of one has about that too.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._utils import tuning
from .._utils.types import Floats, Indices, Mask
from .swaps import Lineup, Swaps
from .training import Model, Training

# The largest model that is looked at.
MOST_CHOSEN = 200
# Candidates are tried in batches, nearest first, until a batch has no stand-in.
BATCH, MOST_BATCHES = 200, 10
# How far a candidate's product may be from 1.
NEAR = 0.4


class Proxies(NamedTuple):
    """A category goes by any one of its columns."""

    by_feature: dict[int, list[int]]  # best first
    is_cut: bool  # whether there may be more


def find_proxies(training: Training, models: Sequence[Model], categories: Sequence[Indices]) -> Proxies | None:
    """By the user's columns. None for a model too large to look at, or an operator."""
    features = np.unique(np.concatenate([model.features for model in models]))
    if not len(features):
        return Proxies({}, False)
    n_levels = [np.count_nonzero(np.isin(features, columns)) for columns in categories]
    n_chosen = len(features) - sum(n_levels) + np.count_nonzero(n_levels)
    if n_chosen > MOST_CHOSEN or not training.functions[0].has_cheap_columns:
        return None
    by_target = np.zeros((len(features), len(models), training.translation.outputs))
    for target, model in enumerate(models):
        by_target[np.searchsorted(features, model.features), target] = model.values.T
    values = by_target.reshape(len(features), -1)
    share = max(tuning.PROXY_COST, tuning.PROXY_ROWS / training.evidence.n_samples)
    allowance = 2 * share * sum(model.loss for model in models) / (training.curvature or 1.0)
    found = Lineup.of(training, features, values, categories).inspect(training, partial(_search, allowance))
    column = training.user_column
    by_feature = {column(place): [*map(column, others)] for place, others in found.by_feature.items()}
    return found._replace(by_feature=by_feature)


def _search(allowance: float, swaps: Swaps) -> Proxies:
    """`allowance` is the mean square that a swap may take from the prediction."""
    lineup, sample = swaps.lineup, swaps.on_a_sample()
    signs = np.random.default_rng(0).choice([-1, 1], len(lineup.values))
    gaps = np.abs(sample.pulls(sample.inverse @ (signs * sample.spreads)) - 1)
    near = np.flatnonzero((gaps < NEAR) & lineup.is_open)
    near = near[np.argsort(gaps[near], kind="stable")]
    good, is_cut = near[:0], False
    for first in range(0, min(len(near), BATCH * MOST_BATCHES), BATCH):
        batch = np.sort(near[first : first + BATCH])
        found = batch[_are_good(sample, sample.losses_to_columns(batch), allowance).any(axis=1)]
        good = np.union1d(good, found)
        is_cut = len(found) > 0 and first + BATCH < len(near)
        if not is_cut:
            break

    candidates, lost = swaps.losses(good)
    is_good = _are_good(swaps, lost, allowance)
    by_feature = {}
    for feature in np.flatnonzero(is_good.any(axis=0)):
        own = np.flatnonzero(is_good[:, feature])
        ranked = candidates[own[np.argsort(lost[own, feature].round(9), kind="stable")]]
        by_feature[int(lineup.features[feature][0])] = ranked.tolist()
    return Proxies(by_feature, is_cut)


def _are_good(swaps: Swaps, lost: Floats, allowance: float) -> Mask:
    return (lost <= 1 - tuning.PROXY_R2) & ((lost - 1e-9) * swaps.worths <= allowance)
