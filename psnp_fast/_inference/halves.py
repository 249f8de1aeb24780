"""Testing what one half of the rows has selected on the other half.

A selected feature is tested beside its *rivals*, the columns that it might only be a proxy for. A rival explains much
of the feature by itself, as a near copy does, or together with others, as the parts of a total do. The second kind is
found by regressing the feature on the other columns, as in the double selection of Belloni, Chernozhukov and Hansen
(2014). Rivals are found from X and from the selecting half's model, so the testing half stays untouched.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._estimators.record import Record
from .._loss.families import HuberFamily
from .._matrix.base import Matrix, largest
from .._matrix.convert import as_matrix
from .._selection.dataset import Dataset
from .._selection.outliers import clipped
from .._selection.proxies import SelectedFeatures, Swaps
from .._selection.training_set import TrainingSet
from .._solver.settings import Settings
from .._utils import checks, tuning
from .._utils.types import Floats, Indices, PerRow
from .refit import Refit, TestResult

# For each chosen feature, so many columns are looked at closely.
N_CANDIDATES = 20
# The regression of a feature on other columns chooses among so many, and needs so many rows for each.
MOST_REGRESSORS, ROWS_PER_REGRESSOR = 256, 4
# Rivals may take up this share of the degrees of freedom that the selected columns leave.
RIVALS_SHARE = 0.5
# Items are close if they share this much of their variance. One gets no result if a close rival finds no room.
CLOSE = 0.5


class Rival(NamedTuple):
    column: int
    shared: float  # how much it has of what the chosen feature adds, alone or with other rivals


def find_rivals(
    training: TrainingSet, used: Indices, values: Floats, categories: Sequence[Indices], design_effects: Floats
) -> dict[int, list[Rival]]:
    """Return each selected feature's rivals, nearest first. A category goes by any one of its columns."""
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


class ItemTest(NamedTuple):
    """One selected item, in one split. Its p-values are already multiplied by the number selected."""

    item: int
    result: TestResult  # beside the rivals
    shared_p_value: float  # without the rivals, and together with the close items that were selected too
    rivals: list[int]
    n_selected: int


def tests_of_selection(training: TrainingSet, data: Dataset, share: PerRow, record: Record) -> list[ItemTest]:
    """`share` is how much of each row the selecting half had."""
    if not len(record.used):
        return []
    half = _Half(data, 1 - share, record, training.settings)
    rivals = _rivals_by_item(training, record, half.design_effects())
    if any(rivals.values()):
        # An item that stands out beside its rivals already on the selecting half was not chosen in their place.
        selecting = _Half(data, share, record, training.settings).compare(rivals)
        rivals = {item: [] if selecting(item).p_value < tuning.RIVALS_BEATEN else own for item, own in rivals.items()}
    plain, compared = half.refit(list(rivals)), half.compare(rivals)
    tests = []
    for item, own in rivals.items():
        result = compared(item)
        companions = plain.companions(item)
        shared_p_value = plain.test(item, *companions).p_value if own or companions else result.p_value
        others = [*companions, *(rival.column for rival in own)]
        result = result._replace(p_value=result.p_value * len(rivals))
        tests.append(ItemTest(item, result, shared_p_value * len(rivals), others, len(rivals)))
    return tests


def _rivals_by_item(training: TrainingSet, record: Record, design_effects: Floats) -> dict[int, list[Rival]]:
    """Return the rivals of each selected item, which go by their items too."""
    coding, used = record.encoder.coding, record.used
    by_item: dict[int, list[Rival]] = {item: [] for item in coding.features_of(used).tolist()}
    values = record.coefficients.by_column.toarray()
    found = find_rivals(training, used, values, list(coding.categories.values()), design_effects)
    for column, rivals in found.items():
        item, *others = coding.features_of(np.array([column, *(rival.column for rival in rivals)])).tolist()
        pairs = zip(others, rivals, strict=True)
        by_item[item] += [Rival(other, rival.shared) for other, rival in pairs if other not in by_item]
    return by_item


def _affordable(record: Record, rivals: dict[int, list[Rival]], most_columns: float) -> list[int]:
    """Return the rivals that there is room for, the nearest first."""
    ranked = sorted((rival for own in rivals.values() for rival in own), key=lambda rival: -rival.shared)
    added = []
    for item in dict.fromkeys(rival.column for rival in ranked):
        n_columns = len(record.encoder.coding.columns_of_features(np.array([item])))
        if n_columns <= most_columns:
            added.append(item)
            most_columns -= n_columns
    return added


class _ItemFit(NamedTuple):
    refit: Refit
    items: Indices  # behind each of its columns

    def test(self, *items: int) -> TestResult:
        return self.refit.test(np.flatnonzero(np.isin(self.items, items)))

    def companions(self, item: int) -> list[int]:
        """Return the other items of this fit that are close to it. Each of them hides the others."""
        alike = self.refit.alike(np.flatnonzero(self.items == item), CLOSE)
        return np.setdiff1d(self.items[alike], item).tolist()


class _Half:
    """A share of each row, in this process."""

    def __init__(self, data: Dataset, share: PerRow, record: Record, settings: Settings) -> None:
        self.settings = settings
        self.data = data
        self.record = record
        self._fits: dict[tuple[int, ...], _ItemFit] = {}
        weight = np.asarray(data.weight * share)
        self.kept = np.flatnonzero(weight > 1e-9)
        matrix = self._matrix(record.used)
        self.half = replace(data, weight=weight, family=record.family, source=None).with_rows(self.kept, matrix)
        if isinstance(record.family, HuberFamily):
            z = matrix.product(np.arange(len(record.used)), record.coefficients.by_column.toarray())[:, 0]
            z = z + record.intercepts[0] + (0 if self.half.offset is None else self.half.offset)
            self.half = clipped(self.half, z, tuning.FAR_SCALES * record.family.scale)
        self.clusters = None
        if data.clusters is not None:
            numbers = checks.numbered("groups", np.asarray(data.clusters), len(weight), "row")
            self.clusters = np.unique(numbers[self.kept], return_inverse=True)[1]

    def _matrix(self, columns: Indices) -> Matrix:
        matrix = self.data.matrix
        if matrix.has_entries:
            return matrix.take(columns).some_rows(self.kept)
        return as_matrix("X", np.asarray(matrix.product(columns, np.eye(len(columns))))[self.kept])

    def design_effects(self) -> Floats:
        """Return for each selected column how many rows count as one because it is alike within a cluster."""
        effects = np.ones(len(self.record.used))
        if self.clusters is None:
            return effects
        weight = np.asarray(self.half.weight)
        for place in range(len(effects)):
            column = self.half.matrix.product(np.array([place]), np.ones((1, 1)))[:, 0]
            terms = weight * (column - np.average(column, weights=weight))
            effects[place] = np.sum(np.bincount(self.clusters, terms) ** 2) / (terms @ terms + 1e-300)
        return np.maximum(effects, 1)

    def refit(self, items: list[int]) -> _ItemFit:
        """Fit all columns of each item, such as a number and the indicator of its missing values."""
        key = tuple(items)
        if key not in self._fits:
            coding = self.record.encoder.coding
            columns = coding.columns_of_features(np.array(items))
            half = replace(self.half, matrix=self._matrix(columns))
            self._fits[key] = _ItemFit(Refit(half, self.settings, self.clusters), coding.features_of(columns))
        return self._fits[key]

    def compare(self, rivals: dict[int, list[Rival]]) -> Callable[[int], TestResult]:
        """Return the test of any of these items, in one fit with as many of their rivals as the rows allow."""
        added = _affordable(self.record, rivals, RIVALS_SHARE * self.refit(list(rivals)).refit.freedom)
        fit = self.refit([*rivals, *added])

        def test(item: int) -> TestResult:
            lacks_a_rival = any(rival.shared >= CLOSE and rival.column not in added for rival in rivals[item])
            return TestResult.open(fit.refit.freedom) if lacks_a_rival else fit.test(item)

        return test
