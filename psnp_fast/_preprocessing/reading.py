"""How one column is read, and the words in which users state or see that."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from .._utils import checks
from .table import Name

ColumnKind = Literal["number", "category", "date", "duration", "text", "ignored"]


@dataclass(frozen=True)
class Reading:
    """A column's type and spelling. None stands for a choice that no cell has called for yet."""

    kind: ColumnKind = "number"
    is_stated: bool = False  # by the user, so that cells which do not fit it are refused
    decimal: str | None = None
    has_thousands: bool = False  # whether the other mark was seen to part thousands
    has_other_mark_beside: bool = False  # whether other columns had that as their decimal mark
    unit: str = ""  # a percent or currency sign
    order: str | None = None  # of a date's fields
    first_year: int | None = None  # of the hundred that two digits can mean
    middle_year: int | None = None  # of the training dates, near which later years of two digits are put
    # A date outside these years is a placeholder, and so a missing value.
    earliest_year: int | None = None
    latest_year: int | None = None
    short_times: str | None = None  # what a duration of two fields holds

    def __str__(self) -> str:
        """Return words that `stated` understands."""
        if self.kind == "number" and (self.decimal == "," or self.has_thousands or (self.decimal and self.is_stated)):
            return "decimal-comma" if self.decimal == "," else "decimal-point"
        words = self.order or self.short_times or self.kind
        return words if self.first_year is None else f"{words} from {self.first_year}"

    def overruled_by(self, statement: "Reading") -> "Reading":
        """This reading with the choices that a user has stated since the fit. The kind cannot change."""
        if statement.kind != self.kind:
            raise ValueError(
                f"a column that was fitted as {str(self)!r} cannot be read as {str(statement)!r}; fit again"
            )
        return replace(self, **statement.stored())  # type: ignore[arg-type]

    def stored(self) -> dict[str, object]:
        usual = asdict(Reading())
        return {name: value for name, value in asdict(self).items() if value != usual[name]}


NUMBER = Reading()
STATEMENTS = {
    "number": NUMBER,
    "decimal-point": Reading(decimal="."),
    "decimal-comma": Reading(decimal=","),
    "category": Reading("category"),
    "date": Reading("date"),
    "day-first": Reading("date", order="day-first"),
    "month-first": Reading("date", order="month-first"),
    "year-first": Reading("date", order="year-first"),
    "duration": Reading("duration"),
    "hours:minutes": Reading("duration", short_times="hours:minutes"),
    "minutes:seconds": Reading("duration", short_times="minutes:seconds"),
    "text": Reading("text"),
    "ignored": Reading("ignored"),
}


def stated(argument: str, words: object) -> Reading:
    match = re.fullmatch(r"(\S+)( from ([1-9]\d{3}))?", words) if isinstance(words, str) else None
    reading = STATEMENTS.get(match[1]) if match else None
    if match is None or reading is None or (match[2] and reading.kind != "date"):
        raise ValueError(
            f"{argument} must be one of {', '.join(map(repr, STATEMENTS))}, or a date's with the first year that two "
            f"digits can mean, as in 'day-first from 1930'; got {words!r}"
        )
    return replace(reading, is_stated=True, first_year=int(match[3]) if match[2] else None)


def stated_by_place(read_as: object, names: Sequence[Name]) -> dict[int, Reading]:
    if read_as is None:
        return {}
    if not isinstance(read_as, Mapping):
        raise TypeError(f"read_as must be a dict, such as {{'zip': 'category'}}, got {read_as!r:.80}")
    readings = {name: stated(f"read_as[{name!r}]", words) for name, words in read_as.items()}
    in_order = checks.by_name("read_as", readings, names, NUMBER)
    return {place: reading for place, reading in enumerate(in_order) if reading.is_stated}


@dataclass(frozen=True)
class Roles:
    """The columns that were not features. A model keeps them, to find and read them again in new rows."""

    names: dict[str, list[str]] = field(default_factory=dict)  # by role
    # The labels that mean an event, if the last target says whether there was one.
    event: list[str] | None = None
    readings: dict[str, Reading] = field(default_factory=dict)  # by name

    def stored(self) -> dict[str, object]:
        readings = {name: reading.stored() for name, reading in self.readings.items()}
        return {"roles": self.names, "event": self.event, "role_readings": readings}

    @classmethod
    def restored(cls, content: Mapping[str, Any]) -> "Roles":
        readings = {name: Reading(**choices) for name, choices in content["role_readings"].items()}
        return cls(dict(content["roles"]), content["event"], readings)
