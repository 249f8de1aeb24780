"""What a cell's text spells: a missing value, a number, or the same category as another text."""

import math
import re
import unicodedata
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from .._utils.printable import PLAIN_FORMS
from .._utils.types import Floats, Label

MISSING = {"", "na", "n/a", "nan", "#n/a", "null", "<na>", "?", "\\n"}
# Among numbers, dates and durations these mean nothing else either.
MISSING_AMONG_NUMBERS = MISSING | {"none", "nat", ".", "-", "--", "\u2013", "\u2014"}
# A spreadsheet's error codes in any language, such as #DIV/0! and #NV.
ERROR_CODE = re.compile(r"#(NV|N/[A-Z]|[^\W\d][\w/]*[!?])")
TRUTHS = {"true": 1.0, "false": 0.0}
MARKS = ".,"
UNITS = "%$€£¥"
PADDED = re.compile(r"0\d+")
# Two answers to a question that allows several, as in "2,4".
OPTION_PAIR = re.compile(r"([1-9]\d?),(?!\1$)([1-9]\d?)")


def tidy(text: str) -> str:
    if text.isascii():
        return text.strip()
    text = re.sub("[\u00a0\u202f\u2009]", " ", text).replace("\u200b", "")
    return unicodedata.normalize("NFC", text).strip()


def is_missing(label: Label | None) -> bool:
    if not isinstance(label, str):
        return label is None
    text = tidy(label)
    return text.lower() in MISSING and text != "Na"  # That is sodium.


def is_missing_among_numbers(label: Label) -> bool:
    if not isinstance(label, str):
        return False
    text = tidy(label)
    return text.lower() in MISSING_AMONG_NUMBERS or (text.startswith("#") and bool(ERROR_CODE.fullmatch(text)))


def as_levels(labels: Sequence[Label]) -> list[Label | None]:
    """Return the labels with one spelling for each category, and None for a missing value."""
    tidied = [tidy(label) if isinstance(label, str) else label for label in labels]
    has_region_na = "NA" in tidied and _are_short_codes([label for label in tidied if not is_missing(label)])
    first_spellings: dict[str, Label] = {}
    levels: list[Label | None] = []
    for label in tidied:
        if is_missing(label) and not (has_region_na and label == "NA"):
            levels.append(None)
        else:
            levels.append(first_spellings.setdefault(level_key(label), label))
    return levels


def _are_short_codes(labels: Sequence[Label]) -> bool:
    """Return whether all are short codes in capitals, among which NA is North America or Namibia."""
    texts = [str(label) for label in labels]
    return 2 in map(len, texts) and all(re.fullmatch("[A-Z]{2,5}", text) for text in texts)


def level_key(label: object) -> str:
    """Return a spelling that is the same for 1, 1.0 and "1", and for True and "TRUE"."""
    text = tidy(str(label))
    if text.endswith("0"):
        text = re.sub(r"^([-+]?\d+)[.,]0{1,2}$", r"\1", text)
    return text.lower() if text.lower() in TRUTHS else text


def joined_spellings(labels: Sequence[Label], levels: Sequence[Label | None]) -> tuple[Label, Label] | None:
    """Return two texts, such as "250" and "250.0", that `as_levels` has made one level although codes may differ so."""
    for label, level in zip(labels, levels, strict=True):
        if isinstance(label, str) and isinstance(level, str) and tidy(label).lower() != level.lower():
            return level, label
    return None


def two_spellings(labels: Sequence[Label]) -> tuple[Label, Label] | None:
    """Find two categories that differ only in case, spacing or markup. Signs count, as in "ER+" and "ER-"."""
    seen: dict[str, Label] = {}
    for label in labels[:10_000]:
        folded = unicodedata.normalize("NFKC", str(label)).casefold()
        first = seen.setdefault(re.sub(r"\x1b\[[\d;]*m|</?[a-z]+>|[\s*_]|\.$", "", folded), label)
        if first != label:
            return first, label
    return None


def _pattern(decimal: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    thousands = "[ '\u2019" + other_mark(decimal) + "]"
    digits = rf"(?:[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+|\d+)(?:{point}\d*)?|{point}\d+"
    return re.compile(
        rf"(?P<sign>[-+(]?)[$€£¥]? *(?P<late_sign>[-(]?)(?P<digits>{digits})(?P<power>[eE][-+]?\d+)? ?"
        rf"(?P<unit>[{UNITS}]?)(?P<last_sign>-?)\)?"
    )


def other_mark(mark: str) -> str:
    return "," if mark == "." else "."


PATTERNS = {mark: _pattern(mark) for mark in MARKS}


def number(label: Label, decimal: str) -> float | None:
    """Return the label's value under this decimal mark: NaN for a missing value, and None for anything else."""
    if not isinstance(label, str):
        return float(label)
    text = tidy(label).translate(PLAIN_FORMS).removeprefix("'")
    match = PATTERNS[decimal].fullmatch(text)
    if match is None or ("(" in text) != text.endswith(")"):
        return _word(text)
    digits = re.sub(rf"[^\d{decimal}]", "", match["digits"]).replace(",", ".")
    size = float(digits + (match["power"] or ""))
    if math.isinf(size):  # A hash, such as 61e52301.
        return None
    if match["unit"] == "%":
        size /= 100
    is_negative = match["sign"] in ("-", "(") or match["late_sign"] or match["last_sign"]
    return -size if is_negative else size


def _word(text: str) -> float | None:
    if is_missing_among_numbers(text):
        return math.nan
    if re.fullmatch("[$€£¥] *-|- *[$€£¥]", text):  # How accountants write 0.
        return 0.0
    if re.fullmatch("[-+]?inf(inity)?", text, re.IGNORECASE):
        return float(text)
    return TRUTHS.get(text.lower())


def is_number(label: Label) -> bool:
    return any(number(label, mark) is not None for mark in MARKS)


def leading_numbers(labels: Sequence[Label], decimal: str) -> Floats:
    """Return the labels' values under this decimal mark, as far as the first label that does not fit it."""
    values = (number(label, decimal) for label in labels)
    return np.array(list(takewhile(lambda value: value is not None, values)), np.float64)


def may_mark_thousands(text: str) -> bool:
    return bool(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}([eE][-+]?\d+)?", text))


def rule_out_decimals(texts: Sequence[str], mark: str) -> bool:
    """Return whether the mark can only be for thousands: no way of writing decimals gives both 500 and 1.250."""
    keeps_zeros = any(re.search(rf"{re.escape(mark)}\d\d0", text) for text in texts)
    drops_zeros = any(mark not in text and re.search("[1-9]", text) for text in texts)
    return keeps_zeros and drops_zeros


def may_be_options(texts: Sequence[str], n_rows: int) -> bool:
    """Return whether each comma may part two answers out of a short list, as in "2,4"."""
    pairs = [OPTION_PAIR.fullmatch(tidy(text)) for text in texts if "," in text]
    if not pairs or 2 * len(texts) > n_rows:
        return False
    return all(pair and int(pair[1]) <= 20 and int(pair[2]) <= 20 for pair in pairs)


def unit_of(text: str) -> str:
    return next((unit for unit in UNITS if unit in text), "")


def are_codes(labels: Sequence[Label]) -> bool:
    """Return whether some are padded with zeros, as postcodes are and measurements are not, and none has a fraction."""
    texts = [tidy(label) for label in labels if isinstance(label, str)]
    return any(map(PADDED.fullmatch, texts)) and not any("." in text[1:] or "," in text for text in texts)


def places_among(labels: Sequence[Label | None], levels: Sequence[Label | None]) -> list[int]:
    """Return the place of each label among a model's levels, however it is spelled, or -1. None is a missing value."""
    exact = {(isinstance(level, str), level): place for place, level in enumerate(levels)}
    places = [exact.get((isinstance(label, str), label), -1) for label in labels]
    unknown = [index for index, place in enumerate(places) if place < 0]
    # pandas reads the region NA as a missing value.
    missing = exact.get((False, None), next((place for place, level in enumerate(levels) if is_missing(level)), -1))
    if all(labels[index] is None for index in unknown):
        return [missing if place < 0 else place for place in places]
    by_key = {level_key(level): place for place, level in enumerate(levels) if level is not None}
    by_value = _places_by_value(levels)
    for index in unknown:
        label = labels[index]
        if label is not None and level_key(label) in by_key:
            places[index] = by_key[level_key(label)]
        elif label is None or is_missing(label):
            places[index] = missing
        else:
            places[index] = by_value.get(number(label, "."), -1)
    return places


def _places_by_value(levels: Sequence[Label | None]) -> dict[float | None, int]:
    """A spreadsheet drops a code's zeros. That can be undone only if no two levels have the same value."""
    places: dict[float | None, int] = {}
    for place, level in enumerate(levels):
        value = None if level is None else number(level, ".")
        if value is not None and places.setdefault(value, place) != place:
            return {}
    return places
