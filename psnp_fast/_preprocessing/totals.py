"""Rows that sum up or average others. A label such as "Total" only says where to look; the numbers decide."""

import math
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .._utils.types import NO_INDICES, Floats, Indices, Label, Mask
from . import spelling
from .table import Cells, Table

_WORDS = "totals?|totale|sum|summe|gesamt|all|mean|average|合计|合計"
TOTAL = re.compile(rf"\s*((grand |sub-? ?)?({_WORDS})\b.{{0,30}}|.{{1,30}} (sub-?)?total)\s*", re.IGNORECASE)
# The first columns, which are all that is looked at; and the most labels that are read in one of them.
MOST_COLUMNS, MOST_LABELS = 12, 2000
# Totals are often rounded.
TOLERANCE = 1e-3
FEWEST_ROWS = 5


@dataclass
class Sums:
    """The sums of each numeric column over some rows."""

    values: Floats
    n_nonzero: Floats
    n_rows: int = 0

    def add(self, other: "Sums") -> None:
        self.values = self.values + other.values
        self.n_nonzero = self.n_nonzero + other.n_nonzero
        self.n_rows += other.n_rows

    def agree_with(self, row: Floats) -> Mask:
        # One flag that is set in one other row adds up by chance.
        return np.isclose(row, self.values, TOLERANCE, 0) & (row != 0) & (self.n_nonzero >= 2)


def find_totals(
    table: Table, is_counted: Mask | None, target: Floats | None = None, others: Collection[int] = ()
) -> Indices:
    """Find the rows of totals. The target must add up too. `others` are the columns that are not features."""
    counted = np.arange(table.n_rows) if is_counted is None else np.flatnonzero(is_counted)
    if len(counted) < FEWEST_ROWS:
        return NO_INDICES
    last = int(counted[-1])
    first_places = range(min(len(table.names), MOST_COLUMNS + len(others)))
    labels = _labelled_rows([table.cells(place) for place in first_places if not table.is_numeric[place]])
    if not labels and target is not None and not np.isclose(target[last], np.nansum(target[:last]), TOLERANCE, 0):
        return NO_INDICES
    # Reading very many texts is slow, so it needs a first sign of totals.
    most_labels = math.inf if labels or target is not None else MOST_LABELS
    features = [table.cells(place) for place in first_places if place not in others][:MOST_COLUMNS]
    columns = [lenient_numbers(cells) for cells in features if len(cells.labels) <= most_labels]
    numeric = [values for values in (*columns, target) if values is not None]
    totals = _scan(numeric, {last: None} | labels, has_target=target is not None)
    return totals if is_counted is None else totals[is_counted[totals]]


def without_labels_of_totals(cells: Cells) -> Cells:
    """Make a missing value of "Total" among numbers, as in a column of years."""
    if cells.kind != "text" or lenient_numbers(cells) is None:
        return cells
    return cells.relabelled([None if TOTAL.fullmatch(str(label)) else label for label in cells.labels])


def _labelled_rows(columns: list[Cells]) -> dict[int, Label | None]:
    found: dict[int, Label | None] = {}
    for cells in columns:
        if not cells.labels:
            continue
        # A column of very many texts is searched only at its end.
        codes = range(len(cells.labels)) if len(cells.labels) <= MOST_LABELS else cells.values[-5:].tolist()
        for code in codes:
            if code >= 0 and TOTAL.fullmatch(str(cells.labels[code])):
                rows = np.flatnonzero(cells.values == code)
                if 3 * len(rows) <= len(cells.values):
                    found |= dict.fromkeys(rows.tolist(), cells.labels[code])
    return found


def lenient_numbers(cells: Cells) -> Floats | None:
    """Return the cells as numbers, with NaN for a word such as "Total" among years; or None if most cells are words."""
    if cells.kind == "number":
        return cells.floats
    if cells.kind != "text":
        return None
    sample = [*cells.labels[:50], *cells.labels[-5:]]
    n_words = {mark: [spelling.number(label, mark) for label in sample].count(None) for mark in spelling.MARKS}
    mark = min(n_words, key=n_words.__getitem__)
    if 2 * n_words[mark] >= len(sample):
        return None
    values = np.array([spelling.number(label, mark) for label in cells.labels], np.float64)
    return cells.by_label("number", values).floats


def _scan(columns: list[Floats], candidates: dict[int, Label | None], has_target: bool) -> Indices:
    """Test the candidates from the top, against the sums of the ordinary rows: of all, and since the last total.

    The target, if there is one, is the last column.
    """
    counts = Counter(candidates.values())
    # A label that one ordinary row has is a category, such as the rating "Average".
    ordinary: set[Label | None] = set()
    whole, recent = _sums(columns, 0, 0), _sums(columns, 0, 0)
    totals, start = [], 0
    for row in sorted(candidates):
        label = candidates[row]
        if label in ordinary:
            continue
        latest = _sums(columns, start, row)
        whole.add(latest)
        recent.add(latest)
        own = np.array([values[row] for values in columns])
        agrees = whole.agree_with(own)
        if label is not None:
            agrees |= recent.agree_with(own)
        if label is not None and counts[label] == 1 and whole.n_rows >= FEWEST_ROWS - 1:
            # An ordinary row is often near the mean in one column, so here all must agree.
            with_means = agrees | np.isclose(own, whole.values / whole.n_rows, TOLERANCE, 0)
            if (with_means | np.isnan(own)).all():
                agrees = with_means & (own != 0)
        needed = max(1 if label is not None else 2, np.count_nonzero(~np.isnan(own)) / 2)
        if np.count_nonzero(agrees) >= needed and (not has_target or agrees[-1]):
            totals.append(row)
            recent, start = _sums(columns, 0, 0), row + 1
        else:
            ordinary.add(label)
            start = row
    return np.array([row for row in totals if candidates[row] not in ordinary], np.int64)


def _sums(columns: list[Floats], start: int, end: int) -> Sums:
    sums = Sums(np.zeros(len(columns)), np.zeros(len(columns)), end - start)
    for place, values in enumerate(columns):
        own = values[start:end]
        total = own.sum()
        if np.isnan(total):
            own = own[~np.isnan(own)]
            total = own.sum()
        # Only whether there are two matters, and the first rows nearly always show that.
        n_nonzero = np.count_nonzero(own[:100])
        sums.values[place] = total
        sums.n_nonzero[place] = n_nonzero if n_nonzero >= 2 else np.count_nonzero(own)
    return sums
