"""What the text in a cell means: a number however it is spelled, a missing value, or a level."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

MISSING = {"na", "n/a", "nan", "#n/a", "null", "<na>", "?"}
# Among numbers, these mean nothing else either.
MISSING_NUMBER = MISSING | {"none", ".", "-", "--", "\u2013", "\u2014", "#div/0!", "#value!", "#num!", "#ref!"}
TRUTHS = {"true": 1.0, "false": 0.0}
PADDED = re.compile(r"0\d+")


def _pattern(decimal: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), "[ '\u2019" + ("," if decimal == "." else ".") + "]"
    digits = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+)(?:{point}\d*)?|{point}\d+"
    return re.compile(
        rf"(?P<sign>[-+(]?)[$€£¥]? ?(?P<late>-?)(?P<digits>{digits})(?P<power>[eE][-+]?\d+)? ?(?P<unit>[%$€£¥]?)"
        r"(?P<last>-?)\)?"
    )


# The typographic minus, and the full-width forms of East Asian keyboards.
PLAIN_FORMS = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def tidy(text: str) -> str:
    text = re.sub("[\u00a0\u202f\u2009]", " ", text).replace("\u200b", "")
    return unicodedata.normalize("NFC", text).strip()


def number(cell: Any, decimal: str) -> float | None:
    if not isinstance(cell, str):
        return float(cell) if hasattr(cell, "__float__") else None
    match = PATTERNS[decimal].fullmatch(cell.translate(PLAIN_FORMS).removeprefix("'"))
    if match is None or (match["sign"] == "(") != cell.endswith(")"):
        return TRUTHS.get(cell.lower(), float(cell) if cell.lower().lstrip("+-") in ("inf", "infinity") else None)
    plain = re.sub(rf"[^\d{decimal}]", "", match["digits"]).replace(",", ".") + (match["power"] or "")
    sign = -1 if match["sign"] in ("-", "(") or match["late"] or match["last"] else 1
    return sign * float(plain) / (100 if match["unit"] == "%" else 1)


def decimal_mark(sample: Iterable[str]) -> str:
    """ "." or ",", by the cells that only one of them can spell; "" if there are none."""
    votes = {".": 0, ",": 0}
    for cell in sample:
        if max(votes.values()) > 200 + 10 * min(votes.values()):
            break
        if "." in cell or "," in cell:
            marks = [mark for mark in votes if number(tidy(cell), mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else ""


def is_gap(cell: Any, spellings: set[str] = MISSING) -> bool:
    return cell is None or (isinstance(cell, str) and (not cell.strip() or cell.strip().lower() in spellings))


def are_codes(labels: Iterable[Any]) -> bool:
    """Whether some are padded with zeros, as postcodes are and measurements are not, and none has a fraction."""
    texts = [each for each in labels if isinstance(each, str)]
    return any(map(PADDED.fullmatch, texts)) and not any("." in each[1:] or "," in each for each in texts)


def level_key(level: Any) -> str:
    """One spelling for 1, 1.0 and "1", and for True and "TRUE"."""
    text = re.sub(r"^([-+]?\d+)[.,]0+$", r"\1", tidy(str(level)))
    return text.lower() if text.lower() in TRUTHS else text


def matched(labels: list[Any], known: list[Any]) -> list[int]:
    """The place of each label among the known ones, or -1. None is a gap."""
    exact = {(type(level) is str, level): place for place, level in enumerate(known)}
    by_key = {level_key(level): place for place, level in enumerate(known) if level is not None}
    # A spreadsheet drops a code's zeros, and pandas reads the region NA as a gap.
    values = [number(level, ".") if level is not None else None for level in known]
    by_value = {value: place for place, value in enumerate(values) if value is not None}
    by_value = by_value if len(by_value) == len(values) - values.count(None) else {}
    gap = known.index(None) if None in known else next((k for k, level in enumerate(known) if is_gap(level)), -1)

    def place(label: Any) -> int:
        found = exact.get((type(label) is str, label), None if label is None else by_key.get(level_key(label)))
        if found is not None:
            return found
        value = None if label is None else number(label, ".")
        return gap if is_gap(label) else -1 if value is None else by_value.get(value, -1)

    return [place(label) for label in labels]
