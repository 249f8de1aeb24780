"""Dates that are written as text, in days since 1970."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._utils.types import Floats, Label
from .durations import TIME_OF_DAY, seconds_of_day
from .spelling import tidy

# Two-digit years can come first too, but that is never assumed.
ORDERS = ("day-first", "month-first")
MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
EPOCH = datetime.datetime(1970, 1, 1)
ZONED_EPOCH = EPOCH.replace(tzinfo=datetime.UTC)

_DAY = r"(?P<day>\d{1,2})(st|nd|rd|th)?"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = rf"([ T,:]+(?P<time>{TIME_OF_DAY}) ?(Z|UTC|GMT)?(?P<zone>[-+]\d\d?(:?\d\d)?)?)?"
FORMS = [
    re.compile(form + _CLOCK, re.IGNORECASE)
    for form in (
        rf"(?P<first>\d{{1,2}})(?P<mark>[-/.]) ?(?P<second>\d{{1,2}})(?P=mark) ?{_YEAR}",
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d{1,2})(?P=mark)(?P<day>\d{1,2})",
        r"(?P<year>\d{4})年(?P<month>\d{1,2})月(?P<day>\d{1,2})日",
        r"(?P<year>\d{4})-(?P<month>\d\d)",
        rf"{_WEEKDAY}{_DAY}[-. ]*{_NAME}[-, ]*{_YEAR}",
        rf"{_WEEKDAY}{_NAME}[- ]+({_DAY},? )?(?P<year>\d{{4}})",
    )
]


class Written(NamedTuple):
    """The fields of a date, before its order and its century are known."""

    first: int
    second: int
    year: int
    seconds: float  # after midnight in UTC
    fixed_order: str | None  # if the spelling shows it
    has_short_year: bool = False
    has_points: bool = False

    def days(self, order: str, first_year: int) -> float | None:
        """The days since 1970, or None if there is no such date. A short year is among the 100 from `first_year`."""
        day, month, year = self.first, self.second, self.year
        order = self.fixed_order or order
        if order == "month-first":
            day, month = month, day
        elif order == "year-first" and self.has_short_year:
            day, year = year, day
        if self.has_short_year:
            year = first_year + (year - first_year) % 100
        try:
            return (datetime.datetime(year, month, day) - EPOCH).days + self.seconds / 86_400
        except ValueError:
            return None


def iso_days(labels: Sequence[Label]) -> Floats:
    """Parse ISO 8601 dates, which are usual, quick and leave nothing open. Any other spelling gives NaN."""
    seconds = [math.nan] * len(labels)
    parse = datetime.datetime.fromisoformat
    for place, label in enumerate(labels):
        if isinstance(label, str) and label[4:5] == "-":
            try:
                moment = parse(label)
            except ValueError:
                continue
            seconds[place] = (moment - (ZONED_EPOCH if moment.tzinfo else EPOCH)).total_seconds()
    return np.array(seconds) / 86_400


def written(label: Label, order: str | None) -> Written | None:
    """The fields of a cell in a column that is known to hold dates, where bare digits and 02/2022 are dates too."""
    text = tidy(str(label))
    if re.fullmatch(r"\d{5,8}", text):
        digits = text.zfill(len(text) + len(text) % 2)  # A spreadsheet drops a leading zero.
        cuts = (4, 6) if len(digits) == 8 and order not in ORDERS else (2, 4)
        text = "/".join([digits[: cuts[0]], digits[cuts[0] : cuts[1]], digits[cuts[1] :]])
    return _written(re.sub(r"^(\d{1,2})[-/.](\d{4})$", r"\2-\1-1", text))


def _written(text: str) -> Written | None:
    match = next((found for form in FORMS if (found := form.fullmatch(text))), None)
    if match is None:
        return None
    fields = match.groupdict()
    seconds = seconds_of_day(fields["time"]) - _zone_seconds(fields["zone"]) if fields["time"] else 0.0
    year, is_short = int(fields["year"]), len(fields["year"]) == 2
    if "first" in fields:
        return Written(
            int(fields["first"]), int(fields["second"]), year, seconds, None, is_short, fields["mark"] == "."
        )
    month = _month_named(fields["name"]) if "name" in fields else int(fields["month"])
    return Written(int(fields.get("day") or 1), month, year, seconds, "day-first", is_short)


def _month_named(name: str) -> int:
    """The month's number, or 0 for another word."""
    return next((place for place, month in enumerate(MONTHS, 1) if month.startswith(name.lower())), 0)


def _zone_seconds(zone: str | None) -> int:
    if not zone:
        return 0
    digits = zone[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    seconds = 3600 * int(hours) + 60 * int(minutes)
    return -seconds if zone[0] == "-" else seconds


def is_date(label: Label) -> bool:
    if not np.isnan(iso_days([label])[0]):
        return True
    date = _written(tidy(str(label)))
    return date is not None and any(date.days(order, 2000) is not None for order in (*ORDERS, "year-first"))


def suggest_year_first(dates: Sequence[Written]) -> bool:
    """Whether dates such as 21-03-15 fit that order, and then fall into fewer years or fit no other."""
    if not all(date.has_short_year and date.days("year-first", 2000) is not None for date in dates):
        return False
    firsts, lasts = {date.first for date in dates}, {date.year for date in dates}
    return max(firsts) > 31 or 2 * len(firsts) < len(lasts)


def first_year_for(years: Sequence[int], full_years: Sequence[int]) -> int | None:
    """Where the century of some two-digit years starts: in the one long stretch of years that has no dates.

    None if there is no such stretch. The dates then lie around any full years among them, or else mostly in the past.
    """
    ends = sorted({year % 100 for year in [*years, *full_years]})
    stretches = sorted(((ends[place] - ends[place - 1]) % 100 or 100, ends[place]) for place in range(len(ends)))
    longest, earliest = stretches[-1]
    if len(stretches) > 1 and longest < 3 * stretches[-2][0]:
        return None
    start = earliest - longest // 2
    if full_years:
        return full_years[0] - (full_years[0] - start) % 100
    middle = datetime.date.today().year - (datetime.date.today().year - (start + 50)) % 100
    return middle - 50
