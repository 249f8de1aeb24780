"""Durations and times of day that are written as text. A time of day counts from midnight."""

import re
from typing import NamedTuple

from .._utils.types import Label
from .spelling import tidy

TIME_OF_DAY = r"\d{1,2}:[0-5]\d(:[0-5]\d(\.\d+)?)?( ?[AP]M)?"
DURATION = re.compile(
    r"((?P<days>-?\d+) days?(,? \+?|$))?"
    r"((?P<minus>-?)(?P<first>\d+):(?P<second>[0-5]\d)(:(?P<third>[0-5]\d))?(?P<fraction>\.\d+)? ?(?P<half>[AP]M)?)?",
    re.IGNORECASE,
)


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


def seconds_of_day(text: str) -> float:
    found = duration(text)
    assert found is not None, "a time of day is a duration"
    return found.seconds
