"""What the text in a table's cells means: a number however it is spelled, a missing value, or a category."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

MISSING = {"na", "n/a", "nan", "#n/a", "null", "<na>", "?"}
# Among numbers, these mean nothing else either.
MISSING_NUMBER = MISSING | {"none", ".", "-", "--", "\u2013", "\u2014", "#div/0!", "#value!", "#num!", "#ref!"}
TRUTHS = {"true": 1.0, "false": 0.0}
DATE = re.compile(
    r"\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{1,4}([ T].*)?|\d{1,2}:\d\d(:\d\d.*)?( ?[AP]M)?"
    r"|(\d{1,2}[-. ]+)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-. ]+(\d{1,2},? )?\d{2,4}",
    re.IGNORECASE,
)


def _pattern(decimal: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), "[ '\u2019" + ("," if decimal == "." else ".") + "]"
    digits = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+)(?:{point}\d*)?|{point}\d+"
    return re.compile(
        rf"(?P<sign>[-+(]?)[$€£¥]? ?(?P<late>-?)(?P<digits>{digits})(?P<power>[eE][-+]?\d+)? ?(?P<unit>[%$€£¥]?)\)?"
    )


# The typographic minus, and the full-width forms of East Asian keyboards.
PLAIN_FORMS = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def tidy(text: str) -> str:
    text = re.sub("[\u00a0\u202f\u2009]", " ", text).replace("\u200b", "")
    return unicodedata.normalize("NFC", text).strip()


def tidy_cell(cell: Any) -> Any:
    return (tidy(cell) or None) if isinstance(cell, str) else cell


def number(cell: Any, decimal: str) -> float | None:
    if not isinstance(cell, str):
        return float(cell) if hasattr(cell, "__float__") else None
    match = PATTERNS[decimal].fullmatch(cell.translate(PLAIN_FORMS).removeprefix("'"))
    if match is None or (match["sign"] == "(") != cell.endswith(")"):
        return TRUTHS.get(cell.lower(), float(cell) if cell.lower().lstrip("+-") in ("inf", "infinity") else None)
    plain = re.sub(rf"[^\d{decimal}]", "", match["digits"]).replace(",", ".") + (match["power"] or "")
    sign = -1 if match["sign"] in ("-", "(") or match["late"] else 1
    return sign * float(plain) / (100 if match["unit"] == "%" else 1)


def decimal_mark(sample: Iterable[str]) -> str:
    """ "." or ",", by the cells that only one of them can spell; "" if there are none."""
    votes = {".": 0, ",": 0}
    for cell in sample:
        if "." in cell or "," in cell:
            marks = [mark for mark in votes if number(tidy(cell), mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else ""


def refuse_ambiguous_points(table: str, sample: list[str]) -> None:
    """Where semicolons separate, a point before three digits is as likely to mark thousands."""
    for cell in sample:
        if "." in cell and number(tidy(cell), ".") is not None:
            raise _ambiguous(table, cell)


def _ambiguous(where: str, cell: str) -> ValueError:
    values = " or ".join(f"{number(tidy(cell), mark):g}" for mark in ".,")
    return ValueError(f"{where}: {cell!r} could mean {values}; give --decimal . or --decimal ,")


def typed(column: Any, table: str, decimal: str, must_be: str | None = None) -> Any:
    """A column as numbers, or as text with None where it is missing. `must_be` is "numbers", "text" or None."""
    if must_be != "text" and (column.dtype.kind in "biufmM" or (column.dtype.name == "category" and not must_be)):
        return column
    distinct = column.dropna().unique()

    def where(cell: Any) -> str:
        return f"{table}, {column.index.name or 'line'} {(column == cell).idxmax()}, column {column.name!r}"

    if must_be != "text":
        known = [cell for cell in distinct if str(cell).lower() not in MISSING_NUMBER]
        readings = {mark: [number(cell, mark) for cell in known] for mark in (decimal or ".,")}
        values = min(readings.values(), key=lambda each: each.count(None))
        if None not in values:
            for other in readings.values():
                if None not in other and other != values:
                    cell = next(cell for cell, *pair in zip(known, other, values, strict=True) if pair[0] != pair[1])
                    raise _ambiguous(where(cell), cell)
            return column.astype(object).map(dict(zip(known, values, strict=True))).astype(float)
        words = [cell for cell, value in zip(known, values, strict=True) if value is None]
        if any(DATE.fullmatch(str(cell)) for cell in words) and (must_be or 2 * len(words) > len(known)):
            raise ValueError(
                f"{where(words[0])}: {words[0]!r} is a date or a time; convert it to a number, or --drop it"
            )
        is_measured = len(known) - len(words) > len(words) or all(
            re.match(r"[-+<>~]? ?\d*[.,]\d", str(each)) for each in known
        )
        if must_be or is_measured:
            remedy = "" if must_be else f", or give --categorical {column.name!r} if these are categories"
            mark = f" with the decimal mark {decimal!r}" if decimal and re.search(r"\d[.,]\d", str(words[0])) else ""
            raise ValueError(f"{where(words[0])}: {words[0]!r} is not a number{mark}; correct it{remedy}")
    labels = {cell: str(cell) for cell in distinct if str(cell).lower() not in MISSING}
    return column.astype(object).map(labels).astype(object)


def as_csv_cell(value: Any) -> Any:
    """Spreadsheets run text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    text = str(value)
    is_formula = isinstance(value, str) and text.startswith(tuple("=+-@\t\r")) and number(text, ".") is None
    return "'" + text if is_formula else text
