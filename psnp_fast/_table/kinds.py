"""Deciding what a column is."""

import re
from collections.abc import Callable, Sequence

from . import dates, durations, numbers
from .reading import NUMBER, ColumnKind, Reading
from .spelling import is_gap_among_numbers
from .table import Label, Table

# More distinct values than this are not a short list of options, such as 4, 6, 8 and "rotary".
FEW_OPTIONS = 20
# The labels from which a kind is guessed. `convert` then checks all of them.
SAMPLE = 200

TESTS: dict[ColumnKind, Callable[[Label], bool]] = {
    "number": numbers.is_number,
    "date": dates.is_date,
    "duration": lambda label: durations.duration(label) is not None,
}


def decide_kind(table: Table, place: int, notes: list[str]) -> Reading:
    """Text is what most of its distinct cells spell, and else a category."""
    cells, name = table.cells(place), table.names[place]
    if cells.kind == "other":
        return Reading("ignored")
    if cells.kind != "text":
        return Reading(cells.kind)
    sample = [label for label in cells.labels[:: len(cells.labels) // SAMPLE + 1] if not is_gap_among_numbers(label)]
    if not sample:
        return NUMBER if len(cells.labels) < 2 else Reading("category")
    kind, misfits = _commonest_kind(sample)
    if kind == "category" and len(sample) > FEW_OPTIONS and all(map(_has_parted_digits, sample)):
        notes.append(
            f"{table.locate(place, cells.first_row_with(sample[0]))}: {sample[0]!r} is no number or date in a known "
            f"spelling; if it is one, convert the column, and if not, give {table.source.saying(name, 'category')}"
        )
    if kind == "category" or (kind == "number" and numbers.are_codes(cells.labels)):
        return Reading("category")
    # A stray word among many measurements must not turn each of them into a category, so `convert` will refuse it.
    if not misfits or len(sample) > FEW_OPTIONS:
        return Reading(kind)
    where = table.locate(place, cells.first_row_with(misfits[0]))
    notes.append(f"{where}: {misfits[0]!r} is not a {kind}, so the column is taken as categories")
    return Reading("category")


def _commonest_kind(sample: Sequence[Label]) -> tuple[ColumnKind, list[Label]]:
    """And the labels that are not of it."""
    for kind, is_of_kind in TESTS.items():
        misfits = [label for label in sample if not is_of_kind(label)]
        n_fitting = len(sample) - len(misfits)
        if n_fitting > len(misfits) or (kind == "number" and n_fitting > 0 and _are_limits(misfits)):
            return kind, misfits
    return "category", []


def _has_parted_digits(label: Label) -> bool:
    """As amounts and dates have, and few names do."""
    return bool(re.search(r"\d[.,/:]\d|^[A-Za-z]{3}[- ]\d\d$", str(label)))


def _are_limits(labels: Sequence[Label]) -> bool:
    """Such as "<0.5", which stand for measurements however many they are."""
    return all(str(label)[:1] in "<>≤≥~" and numbers.is_number(str(label)[1:]) for label in labels)
