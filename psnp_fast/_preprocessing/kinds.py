"""Inferring a column's type, and whether it only tells the rows apart."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from .._utils.types import Label
from . import dates, spelling
from .reading import NUMBER, ColumnKind, Reading
from .spelling import is_missing, is_missing_among_numbers
from .table import CellError, Cells, Name, Table
from .terms import WORD

# More distinct values than this are not a short list of options, such as 4, 6, 8 and "rotary".
FEW_OPTIONS = 20
# The labels from which a kind is guessed. `convert` then checks all of them.
SAMPLE = 200

AMOUNT = re.compile(r"-?\d[\d.,]*(?P<unit>( [^\d\s]|°)[^\d\s]{0,7})|(?P<currency>[^\d\s]{1,3}) -?\d[\d.,']*[.,]\d\d")

TESTS: dict[ColumnKind, Callable[[Label], bool]] = {
    "number": spelling.is_number,
    "date": dates.is_date,
    "duration": lambda label: dates.duration(label) is not None,
}
# More words than a name has.
PROSE_WORDS = 4

IDENTIFIER = re.compile(
    r"(.*[ _.-])?(id|uuid)|id[ _.-].*|(?-i:.*[a-z]I[Dd])|\(column 1\)|unnamed: 0|#|no\.?|index|row[ _.]?names?"
    r"|(p|s|u|pt|pat|sub|subj|cust|user|item|order)[ _.]?id"
    r"|(row|case|record|patient|subject|sample|customer|participant|respondent|serial)"
    r"([ _.]?(id|no\.?|nr|num|number))?",
    re.IGNORECASE,
)


def decide_kind(table: Table, place: int, notes: list[str]) -> Reading:
    """Infer a column's type. Text is what most of its distinct cells spell, and else a category."""
    cells, name = table.cells(place), table.names[place]
    if cells.kind == "other":
        return Reading("ignored")
    if cells.kind != "text":
        return Reading(cells.kind)
    sample = [
        label for label in cells.labels[:: len(cells.labels) // SAMPLE + 1] if not is_missing_among_numbers(label)
    ]
    if not sample:
        return NUMBER if len(cells.labels) < 2 else Reading("category")
    kind, misfits = _commonest_kind(sample)
    if kind == "category" and len(sample) > FEW_OPTIONS:
        example = f"{table.locate(place, cells.first_row_with(sample[0]))}: {sample[0]!r}"
        remedy = f"convert the column, or give {table.source.saying(name, 'category')}"
        if _are_amounts(sample):
            raise CellError(f"{example} is a number with a unit that is not known; {remedy} if these are categories")
        if all(map(_has_parted_digits, sample)):
            notes.append(f"{example} is no number or date in a known spelling, so it is a category; {remedy}")
    if kind == "category" or (kind == "number" and spelling.are_codes(cells.labels)):
        return Reading("category")
    # A stray word among many measurements must not turn each of them into a category, so `convert` will refuse it.
    if not misfits or len(sample) > FEW_OPTIONS:
        return Reading(kind)
    where = table.locate(place, cells.first_row_with(misfits[0]))
    notes.append(f"{where}: {misfits[0]!r} is not a {kind}, so the column is taken as categories")
    return Reading("category")


def _commonest_kind(sample: Sequence[Label]) -> tuple[ColumnKind, list[Label]]:
    for kind, is_of_kind in TESTS.items():
        misfits = [label for label in sample if not is_of_kind(label)]
        n_fitting = len(sample) - len(misfits)
        if n_fitting > len(misfits) or (kind == "number" and n_fitting > 0 and _are_limits(misfits)):
            return kind, misfits
    return "category", []


def _are_amounts(labels: Sequence[Label]) -> bool:
    """Return whether all are numbers before one unit, or with a fraction after a currency. "Shop 12" is a name."""
    found = [AMOUNT.fullmatch(str(label).strip()) for label in labels]
    return all(found) and len({each["unit"] or each["currency"] for each in found if each}) == 1


def _has_parted_digits(label: Label) -> bool:
    """Return whether a mark stands between digits, as in amounts and dates, and in few names."""
    return bool(re.search(r"\d[.,/:]\d|^[A-Za-z]{3}[- ]\d\d$", str(label)))


def _are_limits(labels: Sequence[Label]) -> bool:
    """Return whether all are limits such as "<0.5", which stand for measurements however many they are."""
    return all(str(label)[:1] in "<>≤≥~" and spelling.is_number(str(label)[1:]) for label in labels)


def is_named_as_identifier(name: Name) -> bool:
    return bool(IDENTIFIER.fullmatch(str(name)))


def never_repeats(cells: Cells, n_rows: int) -> bool:
    """Return whether at least half the rows have a label or a whole number, and no two the same one."""
    if cells.has_labels and 2 * len(cells.labels) < n_rows:
        return False
    present = cells.values[~cells.is_missing]
    if cells.has_labels:  # A spelling of a missing value may repeat.
        repeated = np.flatnonzero(np.bincount(present) > 1)
        if not all(is_missing(cells.labels[code]) for code in repeated.tolist()):
            return False
        return len(cells.labels) - len(repeated) >= max(3, n_rows / 2)
    if len(present) < max(3, n_rows / 2):
        return False
    return _are_whole(present) and len(np.unique(present)) == len(present)


def why_left_out(name: Name, kind: ColumnKind, cells: Cells, n_rows: int, may_drop: bool) -> str | None:
    # In a few rows, as in a table of counts, a true category may never repeat either.
    is_telling = n_rows > FEW_OPTIONS or is_named_as_identifier(name)
    if cells.kind == "text" and is_telling and never_repeats(cells, n_rows):
        return "has a different text in every row, like row names,"
    if may_drop and _is_prose(cells):
        return "has sentences that seldom repeat, like free text,"
    # Measurements may be whole and distinct too, so the name must agree.
    if may_drop and kind == "number" and is_named_as_identifier(name) and never_repeats(cells, n_rows):
        return "has a different number in every row, like an identifier,"
    return None


def _is_prose(cells: Cells) -> bool:
    """Return whether its texts are many, occur less than twice on average, and have several words."""
    if cells.kind != "text" or len(cells.labels) <= max(FEW_OPTIONS, np.count_nonzero(~cells.is_missing) / 2):
        return False
    sample = [str(label) for label in cells.labels[:: len(cells.labels) // SAMPLE + 1]]
    return 2 * sum(len(re.findall(WORD, text[:200])) >= PROSE_WORDS for text in sample) > len(sample)


def may_be_codes(name: Name, cells: Cells) -> bool:
    """Return whether numbers that stay in the table deserve a warning if they are selected."""
    values = cells.values[~cells.is_missing]
    if len(values) > FEW_OPTIONS and values[0] in (0, 1) and (np.diff(values) == 1).all():
        return True
    return is_named_as_identifier(name) and len(values) > 0 and _are_whole(values) and bool(np.ptp(values) > 1)


def _are_whole(values: np.ndarray) -> bool:
    return bool((values == np.floor(values)).all())
