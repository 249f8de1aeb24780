"""Testing what one half of the rows has selected on the other half."""

from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._estimators.task import Task
from .._matrix.base import Matrix
from .._matrix.convert import as_matrix
from .._model.record import Record
from .._training.rows import Rows
from .._training.training import Training
from .._types import Indices, PerRow
from .refit import Refit, Verdict
from .rivals import find_rivals

# Rivals may take up this share of the degrees of freedom that the selected columns leave.
RIVALS_SHARE = 0.5


class Test(NamedTuple):
    """One selected item, in one split. Its p-values are already multiplied by the number selected."""

    item: int
    verdict: Verdict  # beside the rivals
    shared_p_value: float  # without them
    rivals: list[int]
    freedom: float
    n_selected: int


def tests_of_selection(whole: Training, task: Task, share: PerRow, record: Record) -> list[Test]:
    """`share` is how much of each row the selecting half had."""
    if not len(record.used):
        return []
    rivals = _rivals_by_item(whole, task, share, record)
    half = _Half(task, 1 - share, record)
    plain = half.refit(list(rivals))
    added = _affordable(task, rivals, RIVALS_SHARE * plain.refit.freedom)
    beside_rivals = half.refit([*rivals, *added]) if added else plain
    tests = []
    for item, others in rivals.items():
        alone = plain.test(item)
        verdict = beside_rivals.test(item) if added else alone
        verdict = verdict._replace(p_value=verdict.p_value * len(rivals))
        freedom = max(beside_rivals.refit.freedom, 1)
        tests.append(Test(item, verdict, alone.p_value * len(rivals), others, freedom, len(rivals)))
    return tests


def _rivals_by_item(whole: Training, task: Task, share: PerRow, record: Record) -> dict[int, list[int]]:
    """For each selected item, the others that the selecting half does not rule out."""
    coding, used = task.columns.coding, record.used
    by_item: dict[int, list[int]] = {item: [] for item in coding.items_of(used).tolist()}
    found = find_rivals(whole, used, record.coefficients.among(used)[1], list(coding.categories.values()))
    if not any(found.values()):
        return by_item
    selecting = _Half(task, share, record).refit(list(by_item))
    for column, rivals in found.items():
        item = int(coding.items_of(np.array(column)))
        p_value = selecting.test(item).p_value if rivals else 1.0
        columns = np.array([rival.column for rival in rivals if not rival.is_ruled_out(p_value)], np.int64)
        by_item[item] += [other for other in coding.items_of(columns).tolist() if other not in by_item]
    return by_item


def _affordable(task: Task, rivals: dict[int, list[int]], most_columns: float) -> list[int]:
    """Every item's nearest rival first, then every second nearest, and so on."""
    ranked = [item for turn in zip_longest(*rivals.values()) for item in turn if item is not None]
    added = []
    for item in dict.fromkeys(ranked):
        n_columns = len(task.columns.coding.columns_of_items(np.array([item])))
        if n_columns <= most_columns:
            added.append(item)
            most_columns -= n_columns
    return added


class _ItemFit(NamedTuple):
    refit: Refit
    items: Indices  # behind each of its columns

    def test(self, item: int) -> Verdict:
        return self.refit.test(np.flatnonzero(self.items == item))


class _Half:
    """A share of each row, in this process."""

    def __init__(self, task: Task, share: PerRow, record: Record) -> None:
        self.task, self.record, rows = task, record, task.rows
        weight = np.asarray(rows.weight * share)
        self.kept = np.flatnonzero(weight > 1e-9)
        offset = None if rows.offset is None else np.asarray(rows.offset)[self.kept]
        matrix = self._matrix(record.used)
        own = Rows(matrix, None, np.asarray(rows.y)[self.kept], weight[self.kept], offset, rows.meaning)
        z = matrix.product(np.arange(len(record.used)), record.coefficients.among(record.used)[1])[:, 0]
        self.rows = record.family.screen_others(own, z + record.intercepts[0] + (0 if offset is None else offset))
        self.clusters = None
        if task.groups is not None:
            groups = _checks.numbered("groups", np.asarray(task.groups), len(weight), "row")
            self.clusters = np.unique(groups[self.kept], return_inverse=True)[1]

    def _matrix(self, columns: Indices) -> Matrix:
        matrix = self.task.rows.matrix
        if matrix.has_entries:
            return matrix.take(columns).some_rows(self.kept)
        return as_matrix("X", np.asarray(matrix.product(columns, np.eye(len(columns))))[self.kept])

    def refit(self, items: list[int]) -> _ItemFit:
        """With all columns of each item, such as a number and the indicator of its gaps."""
        coding = self.task.columns.coding
        columns = coding.columns_of_items(np.array(items))
        task = replace(self.task, family=self.record.family, rows=replace(self.rows, matrix=self._matrix(columns)))
        return _ItemFit(Refit(task, self.clusters), coding.items_of(columns))
