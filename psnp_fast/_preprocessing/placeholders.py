"""Dates that stand for "unknown" or "never", such as 9999-12-31 and 1900-01-01. They are read as missing values.

Taken as dates, a few of them would outweigh the trend in all the others.
"""

from itertools import product

import numpy as np

from .._utils.types import Floats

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


def years_of(days: Floats) -> Floats:
    """The dates as years with a fraction, to within a day or two."""
    return 1970 + days / YEAR


def true_years(days: Floats) -> tuple[int, int]:
    """The first and the last year in which a date of this column is no placeholder. There must be a date."""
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
    """Whether so many of these sorted, distinct dates at each end are far from the others."""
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
