"""Dates and durations in days: how they are written as text, and which dates are placeholders.

A date counts from 1970, and a time of day from midnight. A placeholder, such as 9999-12-31, stands for "unknown" or
"never". It is read as a missing value, since a few of them would outweigh the trend in all the other dates.
"""

import datetime
import math
import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from .._utils.types import Floats, Label
from .spelling import tidy

TIME_OF_DAY = r"\d{1,2}:[0-5]\d(:[0-5]\d(\.\d+)?)?( ?[AP]M)?"
DURATION = re.compile(
    r"((?P<days>-?\d+) days?(,? \+?|$))?"
    r"((?P<minus>-?)(?P<first>\d+):(?P<second>[0-5]\d)(:(?P<third>[0-5]\d))?(?P<fraction>\.\d+)? ?(?P<half>[AP]M)?)?",
    re.IGNORECASE,
)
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
YEAR = 365.2425
# At each end of the dates, so many distinct ones can be placeholders.
MOST_PLACEHOLDERS = 2
# A placeholder lies FAR times the true dates' span away from them. A shorter span counts as FEWEST_YEARS.
FEWEST_YEARS, FAR = 10, 3
# What the number 0 becomes in Excel, SAS and Unix, and other usual placeholders.
USUAL_DATES = (
    "1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01", "1960-01-01", "1969-12-31", "1970-01-01",
    "2099-01-01", "2099-12-31", "2100-01-01",
)  # fmt: skip
# Among many distinct dates, one of those needs only this share of their span.
MANY_DATES, FAR_IF_USUAL = 20, 0.25
# New rows may lie at least so many years beyond the training rows, as a forecast does.
YEARS_OF_FORECAST = 75


class Duration(NamedTuple):
    seconds: float
    # Two fields alone, as in 59:30, may be hours and minutes, as `seconds` takes them, or minutes and seconds.
    is_short: bool


def duration(label: Label) -> Duration | None:
    match = DURATION.fullmatch(tidy(str(label)))
    if match is None or not match[0]:
        return None
    seconds = 86_400.0 * int(match["days"] or 0)
    if not match["first"]:
        return Duration(seconds, False)
    fields = [int(match["first"]), int(match["second"]), int(match["third"] or 0)]
    if match["half"]:
        fields[0] = fields[0] % 12 + (12 if match["half"].upper() == "PM" else 0)
    if match["fraction"] and not match["third"]:  # Only seconds have fractions.
        fields = [0, *fields[:2]]
    clock = 3600 * fields[0] + 60 * fields[1] + fields[2] + float(match["fraction"] or 0)
    is_short = not any(match[name] for name in ("days", "third", "fraction", "half"))
    return Duration(seconds + (-clock if match["minus"] else clock), is_short)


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
        """Return the days since 1970, or None for no true date. A short year is among the 100 from `first_year`."""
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
    """Parse a cell in a column that is known to hold dates, where bare digits and 02/2022 are dates too."""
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
    clock = duration(fields["time"]) if fields["time"] else None
    seconds = clock.seconds - _zone_seconds(fields["zone"]) if clock else 0.0
    year, is_short = int(fields["year"]), len(fields["year"]) == 2
    if "first" in fields:
        has_points = fields["mark"] == "."
        return Written(int(fields["first"]), int(fields["second"]), year, seconds, None, is_short, has_points)
    month = int(fields.get("month", 0))
    if "name" in fields:
        month = next((place for place, name in enumerate(MONTHS, 1) if name.startswith(fields["name"].lower())), 0)
    return Written(int(fields.get("day") or 1), month, year, seconds, "day-first", is_short)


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
    """Return whether dates such as 21-03-15 fit that order, and then fall into fewer years or fit no other."""
    if not all(date.has_short_year and date.days("year-first", 2000) is not None for date in dates):
        return False
    firsts, lasts = {date.first for date in dates}, {date.year for date in dates}
    return max(firsts) > 31 or 2 * len(firsts) < len(lasts)


def first_year_for(years: Sequence[int], full_years: Sequence[int]) -> int | None:
    """Say where the century of some two-digit years starts: in the one long stretch of years that has no dates.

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


def years_of(days: Floats) -> Floats:
    """Return the dates as years with a fraction, to within a day or two."""
    return 1970 + days / YEAR


def true_years(days: Floats) -> tuple[int, int]:
    """Return the first and the last year in which a date of this column is no placeholder. There must be a date."""
    ends = np.array([np.nanmin(days), np.nanmax(days)])
    dates = np.unique(days[~np.isnan(days)]) if np.ptp(ends) > FEWEST_YEARS * YEAR else ends
    cuts = [cut for cut in product(range(MOST_PLACEHOLDERS + 1), repeat=2) if _are_placeholders(dates, *cut)]
    n_early, n_late = max(cuts, key=sum, default=(0, 0))
    years = years_of(dates)
    first, last = years[n_early], years[-1 - n_late]
    reach = max(FAR * (last - first), YEARS_OF_FORECAST)
    before = min(reach, (first - years[n_early - 1]) / 2) if n_early else reach
    after = min(reach, (years[-n_late] - last) / 2) if n_late else reach
    return int(first - before), int(last + after)


def _are_placeholders(dates: Floats, n_early: int, n_late: int) -> bool:
    """Return whether so many of these sorted, distinct dates at each end are far from the others."""
    true = dates[n_early : len(dates) - n_late]
    if len(true) < 2:
        return False
    is_early = not n_early or _is_far(dates[n_early - 1], true)
    return is_early and (not n_late or _is_far(dates[-n_late], true))


def _is_far(day: float, true: Floats) -> bool:
    span, distance = np.ptp(true), max(true[0] - day, day - true[-1])
    if len(true) >= MANY_DATES and str(np.datetime64(int(day), "D")) in USUAL_DATES:
        return bool(distance > max(FAR_IF_USUAL * span, FEWEST_YEARS * YEAR))
    return bool(distance > FAR * max(span, FEWEST_YEARS * YEAR))
