"""Proxies: columns and categories that could take a selected feature's place at almost no loss.

To spare a pass for each chosen feature, one product finds the candidates: with a vector that has the product 1 or -1
with every chosen feature, each near copy of one has about that too.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._solver.solution import Solution
from .._utils import tuning
from .._utils.types import Floats, Mask
from .dataset import Dataset, estimate
from .swaps import SelectedFeatures, Swaps
from .training_set import TrainingSet

# The largest model that is looked at.
MOST_CHOSEN = 200
# Candidates are tried in batches, nearest first, until a batch has no proxy.
BATCH, MOST_BATCHES = 200, 10
# How far a candidate's product may be from 1.
NEAR = 0.4


class Proxies(NamedTuple):
    """A category goes by any one of its columns."""

    by_feature: dict[int, list[int]]  # best first
    is_cut: bool  # whether there may be more


def find_proxies(
    data: Dataset, training: TrainingSet, solutions: Sequence[Solution], is_eligible: Mask | None
) -> Proxies | None:
    """Look among the eligible columns, or among all. Return None for too large a model, or for an operator."""
    estimates = [estimate(solution) for solution in solutions]
    features = np.unique(np.concatenate([used for used, _, _ in estimates]))
    if not len(features):
        return Proxies({}, False)
    n_levels = [np.count_nonzero(np.isin(features, columns)) for columns in data.categories.values()]
    n_chosen = len(features) - sum(n_levels) + np.count_nonzero(n_levels)
    if n_chosen > MOST_CHOSEN or not training.functions[0].has_cheap_columns:
        return None
    if is_eligible is not None and not is_eligible[features].any():
        return Proxies({}, False)
    by_target = np.zeros((len(features), len(solutions), training.layout.translation.outputs))
    for target, (used, values, _) in enumerate(estimates):
        by_target[np.searchsorted(features, used), target] = values
    selected = SelectedFeatures.of(training, features, by_target.reshape(len(features), -1), data.categories.values())
    if is_eligible is not None:
        selected = replace(selected, is_open=selected.is_open & training.layout.pick(is_eligible))
    share = max(tuning.PROXY_COST, tuning.PROXY_ROWS / training.evidence.n_samples)
    allowance = 2 * share * sum(solution.fit.value for solution in solutions) / (training.curvature or 1.0)
    found = selected.inspect(training, partial(_search, allowance))
    column = training.layout.column_of
    by_feature = {
        column(feature): [*map(column, others)]
        for feature, others in found.by_feature.items()
        if is_eligible is None or is_eligible[column(feature)]
    }
    return found._replace(by_feature=by_feature)


def _search(allowance: float, swaps: Swaps) -> Proxies:
    """`allowance` is the mean square that a swap may take from the prediction."""
    selected, sample = swaps.selected, swaps.on_a_sample()
    signs = np.random.default_rng(0).choice([-1, 1], len(selected.values))
    distances = np.abs(sample.correlations(sample.inverse @ (signs * sample.deviations)) - 1)
    near = np.flatnonzero((distances < NEAR) & selected.is_open)
    near = near[np.argsort(distances[near], kind="stable")]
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
        by_feature[int(selected.features[feature][0])] = ranked.tolist()
    return Proxies(by_feature, is_cut)


def _are_good(swaps: Swaps, lost: Floats, allowance: float) -> Mask:
    return (lost <= 1 - tuning.PROXY_R2) & ((lost - 1e-9) * swaps.contributions <= allowance)
