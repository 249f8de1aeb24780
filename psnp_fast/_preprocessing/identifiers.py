"""Columns that only tell the rows apart, or that would unless they were read as free text."""

import re

import numpy as np

from .kinds import FEW_OPTIONS, SAMPLE
from .spelling import is_missing
from .table import Cells, Name
from .tokeniser import WORD

# More words than a name has.
PROSE_WORDS = 4

IDENTIFIER = re.compile(
    r"(.*[ _.-])?(id|uuid)|id[ _.-].*|(?-i:.*[a-z]I[Dd])|\(column 1\)|unnamed: 0|#|no\.?|index|row[ _.]?names?"
    r"|(p|s|u|pt|pat|sub|subj|cust|user|item|order)[ _.]?id"
    r"|(row|case|record|patient|subject|sample|customer|participant|respondent|serial)"
    r"([ _.]?(id|no\.?|nr|num|number))?",
    re.IGNORECASE,
)


def is_named_as_identifier(name: Name) -> bool:
    return bool(IDENTIFIER.fullmatch(str(name)))


def never_repeats(cells: Cells, n_rows: int) -> bool:
    """Whether at least half the rows have a label or a whole number, and no two the same one."""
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


def are_row_names(name: Name, cells: Cells, n_rows: int) -> bool:
    """Whether its text never repeats. In a few rows, as in a table of counts, a true category may not either."""
    is_telling = n_rows > FEW_OPTIONS or is_named_as_identifier(name)
    return cells.kind == "text" and is_telling and never_repeats(cells, n_rows)


def is_prose(cells: Cells) -> bool:
    """Whether its texts are many, occur less than twice on average, and have several words."""
    if cells.kind != "text" or len(cells.labels) <= max(FEW_OPTIONS, np.count_nonzero(~cells.is_missing) / 2):
        return False
    sample = [str(label) for label in cells.labels[:: len(cells.labels) // SAMPLE + 1]]
    return 2 * sum(len(re.findall(WORD, text[:200])) >= PROSE_WORDS for text in sample) > len(sample)


def are_row_numbers(name: Name, cells: Cells, n_rows: int) -> bool:
    """Whether it numbers the rows. Measurements may be whole and distinct too, so the name must agree."""
    return is_named_as_identifier(name) and never_repeats(cells, n_rows)


def may_be_codes(name: Name, cells: Cells) -> bool:
    """Whether numbers that stay in the table deserve a warning if they are selected."""
    values = cells.values[~cells.is_missing]
    if len(values) > FEW_OPTIONS and values[0] in (0, 1) and (np.diff(values) == 1).all():
        return True
    return is_named_as_identifier(name) and len(values) > 0 and _are_whole(values) and bool(np.ptp(values) > 1)


def _are_whole(values: np.ndarray) -> bool:
    return bool((values == np.floor(values)).all())
