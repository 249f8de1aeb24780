"""Proxies: columns and categories that could take a selected feature's place at almost no loss.

A *feature* here is a single column, or a whole category. What it adds to the other chosen features is the part of its
effect that they cannot explain. A swap *loses* the share of that part which the newcomer cannot explain either.

Regress a column on all chosen features. Let f be its coefficient on feature j, and `left` the variance of its residual.
Without j, that residual would gain the variance `own` = f^2 / inverse[j, j], where `inverse` is that of the features'
covariance. So the column keeps the share own / (left + own) of what j adds, with a coefficient of that share over f
times j's.

To spare a pass for each selected feature, one product finds the candidates: with a vector that has the product 1 or -1
with every selected feature, each near copy of one has about that too.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from .._loss.bounds import Box
from .._loss.rowwise import RowLoss
from .._matrix.base import Matrix, mixing_factors, sampled_rows
from .._solver.solution import Solution
from .._utils import tuning
from .._utils.types import NO_INDICES, NO_VALUES, Floats, Indices, Mask
from .dataset import Dataset, estimate
from .training_set import TrainingSet

# The entries that are read in looking for candidates, if the rows are many.
SAMPLE_ENTRIES, LEAST_ROWS = 1 << 20, 2000
# A sample serves only if each chosen column is non-zero in so many of its rows, and has about its true variance there.
FEWEST_NONZEROS, VARIANCE_RATIO = 50, 2.0

Found = TypeVar("Found")
# The largest model that is looked at.
MOST_CHOSEN = 200
# Candidates are tried in batches, nearest first, until a batch has no proxy.
BATCH, MOST_BATCHES = 200, 10
# How far a candidate's product may be from 1.
NEAR = 0.4


@dataclass(frozen=True)
class SelectedFeatures:
    """The chosen features and their possible replacements, in the columns of a training set's matrix."""

    singles: Indices  # sorted
    categories: Sequence[Indices]
    # A category's effect is its columns times its mixture.
    mixtures: Sequence[Floats]
    values: Floats  # a row for each single column and then for each category's effect, and a column for each output
    variances: Floats  # of the single columns
    is_open: Mask  # for each column, whether it could come in by itself
    open_categories: Sequence[Indices]
    box: Box | None

    @classmethod
    def of(
        cls, training: TrainingSet, features: Indices, values: Floats, categories: Iterable[Indices]
    ) -> "SelectedFeatures":
        """Make it from the user's columns: the chosen ones, with a row of values each, and those of each category."""
        places, values = training.layout.features_of(features), values / training.layout.translation.target_scales
        is_open = training.may_enter & ~training.is_constant
        is_single = np.ones(len(places), bool)
        chosen, mixtures, effects, others = [], [], [], []
        for columns in categories:
            levels = np.sort(training.layout.features_of(columns[training.layout.has_columns(columns)]))
            own = np.flatnonzero(np.isin(places, levels))
            if len(own):
                own = own[np.argsort(places[own])]
                # With several outputs, the strongest pattern among the levels stands for them all.
                patterns, sizes, by_output = np.linalg.svd(values[own], full_matrices=False)
                chosen.append(places[own])
                mixtures.append(patterns[:, 0].copy())
                effects.append(sizes[0] * by_output[0])
            elif is_open[levels].any() and not _is_bounded(training.layout.box, levels):
                others.append(levels[is_open[levels]])
            is_single[own] = False
            is_open[levels] = False
        is_open[places] = False
        order = np.flatnonzero(is_single)[np.argsort(places[is_single])]
        singles, values = places[order], np.vstack([values[order], *effects])
        return cls(singles, chosen, mixtures, values, training.variance[singles], is_open, others, training.layout.box)

    @cached_property
    def features(self) -> list[Indices]:
        """The columns of each selected feature."""
        return [*self.singles[:, None], *self.categories]

    def inspect(self, training: TrainingSet, work: Callable[["Swaps"], Found]) -> Found:
        """Do the work where the rows are kept; on a cluster, in its largest block."""
        function = training.functions[0]
        task = partial(_inspected, self, work)
        found: Found = function.in_one_block(task, NO_INDICES, NO_VALUES, np.zeros(function.rows.outputs))
        return found


def _is_bounded(box: Box | None, columns: Indices) -> bool:
    return box is not None and Box.of(*box.at(columns)) is not None


def _inspected(
    selected: SelectedFeatures, work: Callable[["Swaps"], Found], matrix: Matrix, rows: RowLoss, *_: object
) -> Found:
    return work(Swaps(selected, matrix, rows.weight, rows.ignores_shifts))


class Swaps:
    """This class computes what a swap loses, with a row for each candidate and a column for each selected feature."""

    def __init__(self, selected: SelectedFeatures, matrix: Matrix, weight: Floats, is_centred: bool) -> None:
        self.selected, self.matrix, self.is_centred = selected, matrix, is_centred
        self.weight = weight / (weight.sum() or 1.0)
        self._column_deviations: Floats | None = None
        self.n_rows = 1 / (self.weight @ self.weight or 1.0)
        pairs = zip(selected.categories, selected.mixtures, strict=True)
        self.effects = [self._centred(matrix.take(columns).times(mixture)) for columns, mixture in pairs]

    def on_a_sample(self) -> "Swaps":
        """Take fewer rows, if they are many and no chosen column rests on only a few of them."""
        matrix, singles = self.matrix, self.selected.singles
        if not matrix.has_entries:
            return self
        count = max(LEAST_ROWS, matrix.shape[0] * SAMPLE_ENTRIES // matrix.n_entries)
        if 4 * count >= matrix.shape[0]:
            return self
        rows = sampled_rows(matrix.shape[0], count)
        sample = Swaps(self.selected, matrix.some_rows(rows).caching(), self.weight[rows], self.is_centred)
        if not len(singles):
            return sample
        block = sample.matrix.take(singles)
        ratios = block.moments(sample.weight, sample.weight, self.is_centred)[1] / (self.selected.variances + 1e-300)
        is_typical = (ratios > 1 / VARIANCE_RATIO) & (ratios < VARIANCE_RATIO)
        has_nonzeros = block.nonzero_weights(np.ones(len(rows))) >= FEWEST_NONZEROS
        return sample if (is_typical & has_nonzeros).all() else self

    def _centred(self, z: Floats) -> Floats:
        return z - self.weight @ z if self.is_centred else z

    def _covariances(self, columns: Indices) -> Floats:
        """Return the covariances of these columns with the selected features."""
        singles = self.selected.singles
        both = singles if columns is singles else np.union1d(columns, singles)
        block, of_singles = self.matrix.take(both), both.searchsorted(singles)
        parts = [block.transpose_times(self.weight * effect) for effect in self.effects]
        if len(singles):
            means = block.transpose_times(self.weight) * self.is_centred
            parts.insert(0, block.gram(self.weight, of_singles) - means[:, None] * means[of_singles])
        return np.column_stack(parts)[both.searchsorted(columns)]

    @cached_property
    def covariance(self) -> Floats:
        """The covariance matrix of the selected features."""
        n_singles = len(self.selected.singles)
        covariance = np.empty((len(self.selected.values),) * 2)
        if n_singles:
            covariance[:n_singles] = self._covariances(self.selected.singles)
            covariance[:, :n_singles] = covariance[:n_singles].T.copy()
        for row, effect in enumerate(self.effects, n_singles):
            covariance[row, n_singles:] = [self.weight * effect @ other for other in self.effects]
        return covariance

    @cached_property
    def deviations(self) -> Floats:
        return np.sqrt(np.abs(self.covariance.diagonal())) + 1e-150

    @cached_property
    def inverse(self) -> Floats:
        return self._inverted(self.covariance)

    def _inverted(self, covariance: Floats) -> Floats:
        scales = self.deviations[:, None] * self.deviations
        return np.linalg.inv(covariance / scales + 1e-11 * np.eye(len(scales))) / scales

    @property
    def contributions(self) -> Floats:
        """The mean square of what each chosen feature adds to the prediction."""
        return (self.selected.values**2).sum(axis=1) / self.inverse.diagonal()

    def correlations(self, factors: Floats) -> Floats:
        """Return each column's covariance with this mixture of the chosen features, over its standard deviation."""
        singles = self.selected.singles
        z = self._centred(self.matrix.take(singles).times(factors[: len(singles)].copy()))
        for factor, effect in zip(factors[len(singles) :], self.effects, strict=True):
            z = z + factor * effect
        if self._column_deviations is None:
            products, variances = self.matrix.moments(self.weight * z, self.weight, self.is_centred)
            self._column_deviations = np.sqrt(variances + 1e-300)
        else:
            products = self.matrix.transpose_times(self.weight * z)
        return np.abs(products) / self._column_deviations

    def losses(self, columns: Indices) -> tuple[Indices, Floats]:
        """Return these sorted columns and the first of each open category, with the losses to them."""
        categories = self.selected.open_categories
        tables = [self.losses_to_columns(columns) if len(columns) else np.empty((0, len(self.selected.values)))]
        tables += [self._losses_to_category(levels)[None] for levels in categories]
        return np.concatenate([columns, *(levels[:1] for levels in categories)]), np.vstack(tables)

    def losses_to_columns(self, columns: Indices) -> Floats:
        """The columns must be sorted. What their bounds do not let them take over counts as lost."""
        cross = self._covariances(columns)
        variances = self.matrix.take(columns).moments(self.weight, self.weight, self.is_centred)[1][:, None]
        follow = cross @ self.inverse
        left = np.maximum(variances - (follow * cross).sum(axis=1, keepdims=True), 0)
        own = follow**2 / self.inverse.diagonal()
        kept = np.where(own > 1e-9 * variances, own / (left + own + 1e-300), 0)
        box = self.selected.box
        if box is not None:
            wanted = (kept / np.where(follow == 0, 1, follow))[:, :, None] * self.selected.values
            allowed = np.clip(wanted, box.lower[columns, None, None], box.upper[columns, None, None])
            kept = kept * (1 - ((wanted - allowed) ** 2).sum(axis=2) / ((wanted**2).sum(axis=2) + 1e-300))
        return 1 - kept

    def partial_covariances(self, feature: int, columns: Indices) -> tuple[Floats, Floats]:
        """Return the covariances among the sorted columns and with this feature, given the other features."""
        block, cross = self.matrix.take(columns), self._covariances(columns)
        means = block.transpose_times(self.weight) * self.is_centred
        follow = cross @ self.inverse
        own = follow[:, feature] / np.sqrt(self.inverse[feature, feature])
        among = block.gram(self.weight, np.arange(len(columns))) - np.outer(means, means)
        return among - follow @ cross.T + np.outer(own, own), own

    def _losses_to_category(self, columns: Indices) -> Floats:
        """Its levels share no rows, so what they explain is just the features' means in each."""
        shares = self.matrix.take(columns).transpose_times(self.weight)
        cross = self._covariances(columns)[shares > 0]
        explained = cross.T @ (cross / shares[shares > 0, None])
        of_reference = 1 - shares.sum()
        if self.is_centred and of_reference > 1e-9:
            explained += np.outer(cross.sum(axis=0), cross.sum(axis=0)) / of_reference
        lost = self.inverse.diagonal() / np.abs(self._inverted(self.covariance - explained).diagonal())
        # Each level explains one row's worth by chance, and a level for every other row would explain anything.
        spare_share = 1 - len(cross) / self.n_rows
        return np.minimum(lost / spare_share, 1) if spare_share > 0.5 else np.ones(len(lost))


class Proxies(NamedTuple):
    """These are the proxies of each selected feature. A category goes by any one of its columns."""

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
    signs = np.where(mixing_factors(len(selected.values)) < 1.5, -1, 1)
    distances = np.abs(sample.correlations(sample.inverse @ (signs * sample.deviations)) - 1)
    near = np.flatnonzero((distances < NEAR) & selected.is_open)
    near = near[np.argsort(distances[near], kind="stable")]
    good, is_cut = near[:0], False
    for first in range(0, min(len(near), BATCH * MOST_BATCHES), BATCH):
        batch = np.sort(near[first : first + BATCH])
        found = batch[_are_good(sample, sample.losses_to_columns(batch), allowance).any(axis=1)]
        good = np.sort(np.concatenate([good, found]))
        is_cut = len(found) > 0 and first + BATCH < len(near)
        if not is_cut:
            break

    if not len(good) and not selected.open_categories:
        return Proxies({}, is_cut)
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
