"""Testing what one half of the rows has selected on the other half."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._estimators.model.record import Record
from .._estimators.task import Task
from .._matrix.base import Matrix
from .._matrix.convert import as_matrix
from .._selection.rows import Rows
from .._selection.training import Training
from .._utils import checks, tuning
from .._utils.types import Floats, Indices, PerRow
from .refit import Refit, Verdict
from .rivals import Rival, find_rivals

# Rivals may take up this share of the degrees of freedom that the selected columns leave.
RIVALS_SHARE = 0.5
# Items are close if they share this much of their variance. One gets no verdict if a close rival finds no room.
CLOSE = 0.5


class Test(NamedTuple):
    """One selected item, in one split. Its p-values are already multiplied by the number selected."""

    item: int
    verdict: Verdict  # beside the rivals
    shared_p_value: float  # without the rivals, and together with the close items that were selected too
    rivals: list[int]
    n_selected: int


def tests_of_selection(whole: Training, task: Task, share: PerRow, record: Record) -> list[Test]:
    """`share` is how much of each row the selecting half had."""
    if not len(record.used):
        return []
    half = _Half(task, 1 - share, record)
    rivals = _rivals_by_item(whole, record, half.design_effects())
    if any(rivals.values()):
        # An item that stands out beside its rivals already on the selecting half was not chosen in their place.
        selecting = _Half(task, share, record).compare(rivals)
        rivals = {item: [] if selecting(item).p_value < tuning.RIVALS_BEATEN else own for item, own in rivals.items()}
    plain, compared = half.refit(list(rivals)), half.compare(rivals)
    tests = []
    for item, own in rivals.items():
        verdict = compared(item)
        companions = plain.companions(item)
        shared_p_value = plain.test(item, *companions).p_value if own or companions else verdict.p_value
        others = [*companions, *(rival.column for rival in own)]
        verdict = verdict._replace(p_value=verdict.p_value * len(rivals))
        tests.append(Test(item, verdict, shared_p_value * len(rivals), others, len(rivals)))
    return tests


def _rivals_by_item(whole: Training, record: Record, design_effects: Floats) -> dict[int, list[Rival]]:
    """For each selected item. The rivals go by their items too."""
    coding, used = record.encoder.coding, record.used
    by_item: dict[int, list[Rival]] = {item: [] for item in coding.features_of(used).tolist()}
    values = record.coefficients.by_column.toarray()
    found = find_rivals(whole, used, values, list(coding.categories.values()), design_effects)
    for column, rivals in found.items():
        item, *others = coding.features_of(np.array([column, *(rival.column for rival in rivals)])).tolist()
        pairs = zip(others, rivals, strict=True)
        by_item[item] += [Rival(other, rival.shared) for other, rival in pairs if other not in by_item]
    return by_item


def _affordable(task: Task, rivals: dict[int, list[Rival]], most_columns: float) -> list[int]:
    """The nearest first."""
    ranked = sorted((rival for own in rivals.values() for rival in own), key=lambda rival: -rival.shared)
    added = []
    for item in dict.fromkeys(rival.column for rival in ranked):
        n_columns = len(task.columns.coding.columns_of_features(np.array([item])))
        if n_columns <= most_columns:
            added.append(item)
            most_columns -= n_columns
    return added


class _ItemFit(NamedTuple):
    refit: Refit
    items: Indices  # behind each of its columns

    def test(self, *items: int) -> Verdict:
        return self.refit.test(np.flatnonzero(np.isin(self.items, items)))

    def companions(self, item: int) -> list[int]:
        """The other items of this fit that are close to it. Each of them hides the others."""
        alike = self.refit.alike(np.flatnonzero(self.items == item), CLOSE)
        return np.setdiff1d(self.items[alike], item).tolist()


class _Half:
    """A share of each row, in this process."""

    def __init__(self, task: Task, share: PerRow, record: Record) -> None:
        self.task, self.record, rows = task, record, task.rows
        weight = np.asarray(rows.weight * share)
        self.kept = np.flatnonzero(weight > 1e-9)
        offset = None if rows.offset is None else np.asarray(rows.offset)[self.kept]
        matrix = self._matrix(record.used)
        own = Rows(matrix, None, np.asarray(rows.y)[self.kept], weight[self.kept], offset, rows.meaning)
        own = replace(own, copies=rows.copies and rows.copies.at(self.kept))
        z = matrix.product(np.arange(len(record.used)), record.coefficients.by_column.toarray())[:, 0]
        self.rows = record.family.screen_others(own, z + record.intercepts[0] + (0 if offset is None else offset))
        self.clusters = None
        self._fits: dict[tuple[int, ...], _ItemFit] = {}
        if task.groups is not None:
            groups = checks.numbered("groups", np.asarray(task.groups), len(weight), "row")
            self.clusters = np.unique(groups[self.kept], return_inverse=True)[1]
        elif own.copies is not None:
            self.clusters = np.unique(own.copies.groups, return_inverse=True)[1]

    def _matrix(self, columns: Indices) -> Matrix:
        matrix = self.task.rows.matrix
        if matrix.has_entries:
            return matrix.take(columns).some_rows(self.kept)
        return as_matrix("X", np.asarray(matrix.product(columns, np.eye(len(columns))))[self.kept])

    def design_effects(self) -> Floats:
        """For each selected column, how many rows count as one because it is alike within a cluster."""
        effects = np.ones(len(self.record.used))
        if self.clusters is None:
            return effects
        weight = np.asarray(self.rows.weight)
        for place in range(len(effects)):
            column = self.rows.matrix.product(np.array([place]), np.ones((1, 1)))[:, 0]
            terms = weight * (column - np.average(column, weights=weight))
            effects[place] = np.sum(np.bincount(self.clusters, terms) ** 2) / (terms @ terms + 1e-300)
        return np.maximum(effects, 1)

    def refit(self, items: list[int]) -> _ItemFit:
        """With all columns of each item, such as a number and the indicator of its gaps."""
        key = tuple(items)
        if key not in self._fits:
            coding = self.task.columns.coding
            columns = coding.columns_of_features(np.array(items))
            task = replace(self.task, family=self.record.family, rows=replace(self.rows, matrix=self._matrix(columns)))
            self._fits[key] = _ItemFit(Refit(task, self.clusters), coding.features_of(columns))
        return self._fits[key]

    def compare(self, rivals: dict[int, list[Rival]]) -> Callable[[int], Verdict]:
        """The test of any of these items, in one fit with as many of their rivals as the rows allow."""
        added = _affordable(self.task, rivals, RIVALS_SHARE * self.refit(list(rivals)).refit.freedom)
        fit = self.refit([*rivals, *added])

        def test(item: int) -> Verdict:
            lacks_a_rival = any(rival.shared >= CLOSE and rival.column not in added for rival in rivals[item])
            return Verdict.open(fit.refit.freedom) if lacks_a_rival else fit.test(item)

        return test
