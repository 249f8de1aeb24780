"""Turning a column's cells into what its reading says: in fitting and in predicting, for files and for frames.

A choice that the cells leave open is taken from the reading, which holds what the user stated or the training rows
showed. If that has none, the column is refused.
"""

from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np

from .._utils.types import Floats, Label
from . import dates, spelling
from .reading import Reading
from .spelling import is_missing_among_numbers
from .table import CellError, Cells, Part, Table, as_dates

# The labels of each column in which the table's decimal mark is looked for.
SAMPLE = 200
# The unit of a column that has several, which the user has accepted.
MIXED_UNITS = "mixed"


@dataclass
class Column:
    """A column that is being converted. Its reading gains the choices that are made."""

    table: Table
    place: int
    reading: Reading
    # Whether the kind was the library's guess, so that a misfit may mean that the guess was wrong.
    is_guessed: bool = False
    is_fitted: bool = False  # whether the reading is a model's
    notes: list[str] = field(default_factory=list)
    cells: Cells = field(init=False)

    def choose(self, **choices: object) -> None:
        self.reading = replace(self.reading, **choices)  # type: ignore[arg-type]

    def where(self, label: Label) -> str:
        return self.table.locate(self.place, self.cells.first_row_with(label))

    def saying(self, *hows: str) -> str:
        return " or ".join(self.table.source.saying(self.table.names[self.place], how) for how in hows)

    def note(self, label: Label, news: str) -> None:
        self.notes.append(f"{self.where(label)}: {label!r} {news}")

    def refuse(self, label: Label, cause: str, *hows: str) -> NoReturn:
        remedy = f"; give {self.saying(*hows)}" if hows else ""
        raise CellError(f"{self.where(label)}: {label!r} {cause}{remedy}")

    def refuse_misfit(self, label: Label, detail: str = "") -> NoReturn:
        remedy = f", or give {self.saying('category')} if these are categories" if self.is_guessed else ""
        self.refuse(label, f"is not a {self.reading.kind}{detail}; correct it{remedy}")


def convert(column: Column) -> Cells:
    table, place, kind = column.table, column.place, column.reading.kind
    cells = table.cells(place)
    if cells.kind == "other" and kind != "category":
        raise CellError(f"{table.locate(place, 0)}: it must hold a {kind} in each row, but has lists or other objects")
    if kind == "text" and cells.had_bytes:
        raise CellError(f"{table.source.name}'s column {table.names[place]!r} holds bytes; decode them into text")
    stated = _stated_mark(column)
    defies_stated_mark = bool(stated and cells.decimal and cells.decimal != stated)
    if cells.kind == kind and not cells.has_labels and not defies_stated_mark:
        if cells.decimal:
            _keep_mark(column, cells.decimal, has_thousands=False)
        _refuse_lost_percent(column, cells.floats)
        return cells
    column.cells = (cells if cells.has_labels else table.read(place, as_written=True)).with_labels()
    if kind in ("category", "text"):
        return column.cells
    values = {"number": _numbers, "date": _dates, "duration": _durations}[kind](column)
    return column.cells.by_label(kind, values)  # type: ignore[arg-type]


def _stated_mark(column: Column) -> str | None:
    reading = column.reading
    return (reading.decimal if reading.is_stated else None) or column.table.source.decimal


def _numbers(column: Column) -> Floats:
    labels, stated = column.cells.labels, _stated_mark(column)
    texts = [label for label in labels if isinstance(label, str) and not is_missing_among_numbers(label)]
    seen = [mark for mark in spelling.MARKS if any(mark in text for text in texts)]
    marks = spelling.MARKS if seen else "."
    if stated:
        marks = stated
    values = {mark: spelling.leading_numbers(labels, mark) for mark in marks}
    fitting = [mark for mark in marks if len(values[mark]) == len(labels)]
    if not fitting:
        misfit = next((label for label in labels if not spelling.is_number(label)), None)
        if misfit is not None:
            column.refuse_misfit(misfit)
        mark = max(marks, key=lambda each: len(values[each]))
        column.refuse_misfit(labels[len(values[mark])], f" with the decimal mark {mark!r}")
    mark = fitting[0] if len(fitting) == 1 else _mark_among_two(column, texts, seen[0])
    if mark == "," and not stated and column.reading.decimal != ",":
        _doubt_options(column, texts)
    if not stated:
        _note_changed_meaning(column, texts, mark)
    if seen:
        _keep_mark(column, mark, has_thousands=spelling.other_mark(mark) in seen)
    _settle_unit(column, texts, values[mark])
    return values[mark]


def _keep_mark(column: Column, mark: str, has_thousands: bool) -> None:
    if not column.is_fitted:
        is_mixed = spelling.other_mark(mark) in _shown_marks(column.table)
        column.choose(decimal=mark, has_thousands=has_thousands, has_other_mark_beside=is_mixed)


def _remembered_mark(reading: Reading, written: str) -> str | None:
    """Return the training rows' decimal mark, if they showed what the written mark means."""
    return reading.decimal if reading.decimal == written or reading.has_thousands else None


def _note_changed_meaning(column: Column, texts: list[str], mark: str) -> None:
    """Warn if other cells have ruled out the training rows' mark, under which one of these means something else."""
    earlier = column.reading.decimal
    if earlier is None or earlier == mark:
        return
    for text in texts:
        written = next((each for each in spelling.MARKS if each in text), None)
        if written and _remembered_mark(column.reading, written) and spelling.number(text, earlier) is not None:
            meaning = spelling.number(text, mark)
            column.note(text, f"is read as {meaning:g}, since this column has another decimal mark than in fitting")
            return


def _mark_among_two(column: Column, texts: list[str], written: str) -> str:
    """Choose the decimal mark where each cell that has the written mark has it before three digits, as 1.250 has."""
    reading, other = column.reading, spelling.other_mark(written)
    example = next(text for text in texts if written in text)
    usual, remembered = _usual_mark(column.table), _remembered_mark(reading, written)
    is_usual_in_csv = written == "." and column.table.source.separator == ","
    if remembered is not None:
        if usual in (None, remembered) or reading.has_other_mark_beside:
            return remembered
    elif usual is not None:
        if usual == other or not spelling.rule_out_decimals(texts, written):
            return usual
    elif spelling.rule_out_decimals(texts, written) != is_usual_in_csv:
        # There is one hint alone: the column's other cells, or else the file's separator.
        mark = written if is_usual_in_csv else other
        contrary = "decimal-comma" if mark == "." else "decimal-point"
        column.note(example, f"is read as {spelling.number(example, mark):g}; {column.saying(contrary)} overrules that")
        return mark
    meanings = " or ".join(f"{spelling.number(example, mark):g}" for mark in (written, other))
    column.refuse(example, f"could mean {meanings}", "decimal-point", "decimal-comma")


def _usual_mark(table: Table) -> str | None:
    shown = _shown_marks(table)
    return next(iter(shown)) if len(shown) == 1 else None


def _shown_marks(table: Table) -> set[str]:
    """Return the decimal marks of the columns that leave no doubt about theirs."""
    while isinstance(table, Part):  # Columns that a model does not use are evidence too.
        table = table.whole
    if table.shown_marks is None:
        places = np.flatnonzero(~table.is_numeric).tolist()
        table.shown_marks = {mark for place in places if (mark := _shown_mark(table.cells(place), table.n_rows))}
    return table.shown_marks


def _shown_mark(cells: Cells, n_rows: int) -> str | None:
    if cells.kind != "text":
        return cells.decimal
    texts = [label for label in cells.labels[:SAMPLE] if isinstance(label, str)]
    fitting = [mark for mark in spelling.MARKS if len(spelling.leading_numbers(texts, mark)) == len(texts)]
    return fitting[0] if len(fitting) == 1 and not spelling.may_be_options(texts, n_rows) else None


def _doubt_options(column: Column, texts: list[str]) -> None:
    if not column.is_guessed or not spelling.may_be_options(texts, column.table.n_rows):
        return
    example = next(text for text in texts if "," in text)
    if _usual_mark(column.table) != ",":
        column.refuse(example, "could be a number, or two answers out of a list", "decimal-comma", "category")
    column.note(example, f"is read as a number, not as two answers; {column.saying('category')} overrules that")


def _settle_unit(column: Column, texts: list[str], values: Floats) -> None:
    """A number without a currency's sign is in that currency, but one without a percent sign may not be a share."""
    examples = {spelling.unit_of(text): text for text in texts if text.strip(" 0.,")}
    if "%" not in examples:
        examples.pop("", None)
        _refuse_lost_percent(column, values)
    if len(examples) > 1 and not column.reading.is_stated:
        first, second = list(examples.values())[:2]
        cause = f"is not in the unit of {first!r}; use one unit or, to take them as they stand"
        column.refuse(second, f"{cause}, give {column.saying('number')}")
    if not column.is_fitted:
        column.choose(unit=MIXED_UNITS if len(examples) > 1 else "".join(examples))
    earlier = column.reading.unit
    for unit, example in examples.items():
        if earlier not in (unit, MIXED_UNITS) and (unit == "%" or earlier) and not column.reading.is_stated:
            cause = "is in another unit than the training rows; convert it or, to take it as it stands"
            column.refuse(example, f"{cause}, give {column.saying('number')}")


def _refuse_lost_percent(column: Column, values: Floats) -> None:
    if column.reading.unit == "%" and not column.reading.is_stated and (np.abs(values) > 1).any():
        where = column.table.locate(column.place, 0)
        raise CellError(
            f"{where}: this column had percent signs in fitting and has none now, so 5 could mean 5% or 500%; "
            f"add the signs or, if 1 means 100%, give {column.saying('number')}"
        )


def _dates(column: Column) -> Floats:
    labels = column.cells.labels
    days = dates.iso_days(labels)
    others: dict[int, dates.Written] = {}
    for place in np.flatnonzero(np.isnan(days)).tolist():
        if not is_missing_among_numbers(labels[place]):
            others[place] = dates.written(labels[place], column.reading.order) or column.refuse_misfit(labels[place])
    order = _date_order(column, others)
    first_year = _first_year(column, others, order, np.nanmax(days, initial=-np.inf))
    for place, date in others.items():
        found = date.days(order, first_year)
        if found is None:
            column.refuse_misfit(labels[place])
        days[place] = found
    return days


def _date_order(column: Column, written: dict[int, dates.Written]) -> str:
    labels, reading = column.cells.labels, column.reading
    unordered = {labels[place]: date for place, date in written.items() if date.fixed_order is None}
    if not unordered:
        return dates.ORDERS[0]
    if reading.is_stated and reading.order:
        return reading.order
    expected = column.table.source.date_order or reading.order
    if not expected and dates.suggest_year_first(list(unordered.values())):
        column.refuse(next(iter(unordered)), "could have the year first", "year-first", *dates.ORDERS)
    day_first = next((label for label, date in unordered.items() if date.first > 12), None)
    month_first = next((label for label, date in unordered.items() if date.second > 12), None)
    if day_first is not None and month_first is not None:
        column.refuse(day_first, f"has the day first, and {month_first!r} the month; write all dates one way")
    if day_first is not None or month_first is not None:
        order = "month-first" if day_first is None else "day-first"
        if expected and order != expected:
            column.note(day_first or month_first or "", f"shows that these dates are {order}, and not {expected}")
    elif expected:
        order = expected
    elif all(date.has_points for date in unordered.values()):
        order = "day-first"  # Nobody writes the month first with points.
    else:
        unclear = next((label for label, date in unordered.items() if date.first != date.second), None)
        if unclear is None:
            return dates.ORDERS[0]
        column.refuse(unclear, "could have the day or the month first", *dates.ORDERS)
    column.choose(order=order)
    return order


def _first_year(column: Column, written: dict[int, dates.Written], order: str, latest_iso_day: float) -> int:
    short = {place: date for place, date in written.items() if date.has_short_year}
    if not short or column.reading.first_year is not None:
        return column.reading.first_year or 0
    if column.reading.middle_year is not None:
        return column.reading.middle_year - 50
    full_years = [date.year for date in written.values() if not date.has_short_year]
    if np.isfinite(latest_iso_day):
        full_years.append(1970 + int(latest_iso_day // 365.2425))
    years = [date.first if order == "year-first" and not date.fixed_order else date.year for date in short.values()]
    first_year = dates.first_year_for(years, full_years)
    place, date = next(iter(short.items()))
    example, statement = column.cells.labels[place], f"{column.reading.order or 'date'} from"
    if first_year is None:
        column.refuse(example, "has a year of two digits, and its century is not clear", f"{statement} 1930")
    column.choose(first_year=first_year)
    meaning = as_dates(np.array([date.days(order, first_year) or 0.0]))[0].astype("M8[D]")
    column.note(
        example,
        f"is read as {meaning}, and all years of two digits as {first_year} to {first_year + 99}; "
        f"{column.saying(f'{statement} {first_year}')} confirms that, and another year changes it",
    )
    return first_year


def _durations(column: Column) -> Floats:
    found: dict[Label, dates.Duration] = {}
    for label in column.cells.labels:
        if not is_missing_among_numbers(label):
            found[label] = dates.duration(label) or column.refuse_misfit(label)
    short = [label for label, each in found.items() if each.is_short]
    if short and column.reading.short_times is None:
        _choose_short_times(column, found, max(short, key=lambda label: found[label].seconds))
    days = {label: each.seconds / 86_400 for label, each in found.items()}
    if column.reading.short_times == "minutes:seconds":
        days |= {label: days[label] / 60 for label in short}
    return np.array([days.get(label, np.nan) for label in column.cells.labels])


def _choose_short_times(column: Column, found: dict[Label, dates.Duration], longest: Label) -> None:
    """If all training rows are short, the choice changes only the unit. Beside longer ones it changes their order."""
    is_alone = all(each.is_short for each in found.values())
    if not is_alone or column.is_fitted:
        column.refuse(longest, "could be hours or minutes", "hours:minutes", "minutes:seconds")
    column.choose(short_times="hours:minutes")
    if found[longest].seconds > 86_400:
        column.note(longest, f"is read as hours and minutes; {column.saying('minutes:seconds')} overrules that")
