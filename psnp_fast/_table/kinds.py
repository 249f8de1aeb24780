"""What a column is: numbers or dates written as text, a category, an identifier, or a row of totals."""

import re
from typing import Any

import numpy as np

from .._types import Floats, Indices
from . import dates
from .frames import Cells
from .spelling import MISSING_NUMBER, TRUTHS, are_codes, is_gap, number, tidy

IDENTIFIER = re.compile(
    r"(.*[ _.-])?(id|uuid)|id[ _.-].*|(?-i:.*[a-z]I[Dd])|\(column 1\)|unnamed: 0|#|no\.?|index|row[ _.]?names?"
    r"|(p|s|u|pt|pat|sub|subj|cust|user|item|order)[ _.]?id"
    r"|(row|case|record|patient|subject|sample|customer|participant|respondent|serial)"
    r"([ _.]?(id|no\.?|nr|num|number))?",
    re.IGNORECASE,
)
TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|totale|sum|summe|gesamt|all|mean|average|合计|合計)\b.{0,30}", re.IGNORECASE
)
# Text with more distinct values than this is not a short list of options.
FEW_LEVELS = 20


def as_numbers(labels: list[Any], decimal: str = ".") -> list[float | None]:
    """NaN for a gap, and None for a word."""
    return [
        np.nan if is_gap(each, MISSING_NUMBER) else number(tidy(each) if isinstance(each, str) else each, decimal)
        for each in labels
    ]


def as_times(cells: Cells, kind: str, day_first: bool | None) -> tuple[Cells, Any]:
    """Text as dates or durations, and the first label that is neither one nor a gap, or None."""
    days, order = dates.dates(cells.labels, day_first) if kind == "date" else (dates.durations(cells.labels), None)
    faults = (cells.labels[place] for place in np.flatnonzero(np.isnan(days)))
    return cells.mapped(kind, days, order), next((each for each in faults if not is_gap(each, MISSING_NUMBER)), None)


def interpreted(name: Any, cells: Cells) -> Cells:
    """A DataFrame's text as what it spells."""
    if cells.kind != "text":
        return cells
    labels, is_few = cells.labels, len(cells.labels) <= FEW_LEVELS
    if kind := dates.kind_of([each for each in labels[:1000] if not is_gap(each, MISSING_NUMBER)]):
        try:
            times, fault = as_times(cells, kind, None)
        except ValueError as error:
            times, fault = cells, error
        if fault is None or is_few:
            return cells if fault else times
        cause = fault if isinstance(fault, ValueError) else f"{fault!r} is not a {kind}"
        raise ValueError(f"X's column {name!r}: {cause}; convert it, for example with to_datetime(dayfirst=True)")
    if are_codes(labels) or (not is_few and as_numbers(labels[:200]).count(None) > min(len(labels), 200) / 2):
        return cells
    values = min((as_numbers(labels, mark) for mark in ".,"), key=lambda each: each.count(None))
    words = [label for label, value in zip(labels, values, strict=True) if value is None]
    # A few options such as "10%" or "$5" may as well be categories.
    is_plain = all(re.fullmatch(r"\s*([-+\d.eE]+|nan|NaN|-?inf)\s*", str(each)) for each in labels[: FEW_LEVELS + 1])
    if not words and (is_plain or not is_few) and not TRUTHS.keys() & set(labels):
        return cells.mapped("number", values)
    # A stray word among measurements must not turn each measurement into a category.
    in_words = np.count_nonzero(np.isin(cells.values, [place for place, each in enumerate(values) if each is None]))
    if words and 2 * in_words < len(cells.values) and len(labels) - len(words) > max(10, len(cells.values) // 10):
        raise ValueError(
            f"X's column {name!r} holds numbers, but also the text {words[0]!r}; correct it or, if "
            "the values are categories, convert the column with astype('category')"
        )
    return cells


def is_identifier(name: Any, cells: Cells) -> bool:
    """Whether it tells every row from every other as text, or many rows from others under a name such as "id"."""
    m, is_named = len(cells.values), bool(IDENTIFIER.fullmatch(str(name)))
    if cells.kind == "text":
        present = np.count_nonzero(cells.values >= 0)
        return bool(len(cells.labels) == present >= max(3 if is_named else FEW_LEVELS + 1, m / 2))
    if cells.kind != "number" or not is_named:
        return False
    distinct = np.unique(cells.values[~np.isnan(cells.values)])
    return not (distinct % 1).any() and (len(distinct) == m >= 3 or len(distinct) > max(FEW_LEVELS, m / 20))


def is_running(values: Floats) -> bool:
    return len(values) > FEW_LEVELS and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def totals(numbers: list[Floats], texts: list[Cells]) -> Indices:
    """The rows that sum up or average others: the last row, and those with a label such as "Total"."""
    m = len(numbers[0]) if numbers else 0
    if m < 5:
        return np.empty(0, np.int64)
    is_labelled = np.zeros(m, bool)
    for cells in texts:
        # A column of very many texts is searched only at its end.
        places = range(len(cells.labels)) if len(cells.labels) < 10_000 else cells.values[-5:]
        if named := [place for place in places if place >= 0 and TOTAL.fullmatch(str(cells.labels[place]))]:
            is_labelled |= np.isin(cells.values, named)
    labelled = np.flatnonzero(is_labelled) if 3 * is_labelled.sum() <= m else np.empty(0, np.int64)
    rows = np.union1d(labelled, [m - 1])
    agreeing, present = np.zeros((2, len(rows)))
    for values in numbers:
        own, rest = values[rows], np.nan_to_num(values)
        rest[rows] = 0
        runs, whole = np.add.reduceat(rest, np.r_[0, rows[:-1]]), rest.sum()
        sums = [np.where(np.diff(np.r_[-1, rows]) > 2, runs, np.nan), whole]
        means = [np.where(is_labelled[rows], whole / (m - len(rows)), np.nan)]
        agreeing += np.any([np.isclose(own, each, 1e-3, 0) for each in sums + means], axis=0) & (np.abs(own) > 0)
        present += ~np.isnan(own)
        # One flag that is set in one other row adds up by chance.
        agreeing -= np.isclose(own, whole, 1e-3, 0) & (np.abs(own) > 0) & (np.count_nonzero(rest) < 2)
    return rows[(2 * agreeing >= present) & (agreeing >= np.where(np.isin(rows, labelled), 1, 2))]
