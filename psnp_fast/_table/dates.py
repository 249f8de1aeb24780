"""Dates and durations that are written as text, in days. pandas does the parsing."""

import re
import warnings
from typing import Any

import numpy as np

from .._types import Floats

MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
CLOCK = r"([ T,]+\d{1,2}:\d\d.*)?"
ISO = r"\d{4}-(0[1-9]|1[0-2])(-\d\d([ T]\d.*)?)?"
NUMERIC = rf"(\d{{1,2}})([-/.]) ?(\d{{1,2}})\2 ?(?:\d{{4}}|\d\d){CLOCK}"
DATE = re.compile(
    rf"{NUMERIC}|{ISO}|\d{{4}}[-/.]\d{{1,2}}[-/.]\d{{1,2}}{CLOCK}|([a-z]{{3,9}},? )?"
    rf"(\d{{1,2}}(st|nd|rd|th)?[-. ]*{MONTH}[-, ]*\d{{2,4}}|{MONTH}[- ]+(\d{{1,2}}(st|nd|rd|th)?,? )?\d{{4}}){CLOCK}",
    re.IGNORECASE,
)
DURATION = re.compile(r"(-?\d+ days?,? \+?)?\d+:[0-5]\d(:[0-5]\d(\.\d+)?)?( ?[AP]M)?|-?\d+ days?", re.IGNORECASE)
# The texts from which a column's kind is judged.
SAMPLE = 50


class Ambiguous(ValueError):
    """Day and month cannot be told apart in this text."""


def kind_of(texts: list[Any]) -> str | None:
    """ "date" or "duration", if most of a sample of the texts are spelled so."""
    sample = texts[:: len(texts) // SAMPLE + 1]
    for kind, pattern in (("date", DATE), ("duration", DURATION)):
        if 2 * sum(isinstance(text, str) and bool(pattern.fullmatch(text)) for text in sample) > len(sample):
            return kind
    return None


def in_days(times: Any) -> Floats:
    """NumPy's dates, since 1970, or its durations."""
    ticks = times if times.dtype.str.endswith("[ns]") else times.astype(f"{times.dtype.kind}8[us]")
    per_day = 86_400 * 10 ** (9 if ticks.dtype.str.endswith("[ns]") else 6)
    whole, rest = np.divmod(ticks.view(np.int64), per_day)
    return np.where(np.isnat(times), np.nan, whole + rest / per_day)


def durations(texts: list[str]) -> Floats:
    """NaN where a text is none. A time of day counts from midnight."""
    import pandas as pd

    def plain(text: str) -> str:
        if clock := re.fullmatch(r"(\d+)(:.*?) ?([AP])M", text, re.IGNORECASE):
            text = f"{int(clock[1]) % 12 + 12 * (clock[3] in 'pP')}{clock[2]}"
        return text + ":00" * (text.count(":") == 1) if DURATION.fullmatch(text) else ""

    return in_days(pd.to_timedelta([plain(str(text)) for text in texts], errors="coerce").to_numpy())


def dates(texts: list[Any], day_first: bool | None) -> tuple[Floats, bool | None]:
    """Days since 1970 in UTC, NaN where a text is no date; and whether the day came first, if that arose.

    `day_first` counts only where the texts themselves leave it open.
    """
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    column = pd.Series(texts, dtype=object).astype(str)

    def parsed(some: Any, **how: Any) -> Floats:
        return in_days(pd.to_datetime(some, errors="coerce", utc=True, **how).dt.tz_localize(None).to_numpy())

    days = np.where(column.str.len() > 6, parsed(column, format="ISO8601"), np.nan)
    rest = column[np.isnan(days)]
    rest = rest[[bool(DATE.fullmatch(text)) for text in rest]] if len(rest) else rest
    fields = [match for text in rest if (match := re.fullmatch(NUMERIC, text))]
    order = _order(fields, day_first) if fields else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for is_year_first in (False, True):
            own = rest[[text[:4].isdigit() == is_year_first for text in rest]] if len(rest) else rest
            if len(own):
                flag = bool(order) and not is_year_first
                days[own.index] = parsed(own, format=guess_datetime_format(own.iloc[0], flag) or "mixed", dayfirst=flag)
                if len(left := own[np.isnan(days[own.index])]):
                    days[left.index] = parsed(left, format="mixed", dayfirst=flag)
    return days, order


def _order(fields: list[re.Match[str]], day_first: bool | None) -> bool:
    shown = [next((match for match in fields if int(match[place]) > 12), None) for place in (1, 3)]
    if shown[0] and shown[1]:
        raise ValueError(f"{shown[0][0]!r} has the day first and {shown[1][0]!r} the month; write all dates one way")
    if shown[0] or shown[1]:
        return bool(shown[0])
    unclear = next((match for match in fields if match[2] != "." and int(match[1]) != int(match[3])), None)
    if day_first is None and unclear:
        raise Ambiguous(f"{unclear[0]!r} could have the day or the month first")
    return day_first is not False
