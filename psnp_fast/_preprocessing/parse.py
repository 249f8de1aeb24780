"""Reading a whole table: for fitting, which decides how, or as a fitted model has decided."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .._utils.threads.jobs import run_jobs
from .._utils.types import NO_INDICES, Floats, Indices, Mask
from . import identifiers
from .convert import Column, convert
from .kinds import decide_kind
from .placeholders import true_years, years_of
from .reading import NUMBER, Reading
from .spelling import as_levels, joined_spellings, two_spellings
from .table import Cells, CellTable, Name, Part, Table, as_dates
from .totals import find_totals, is_label_of_total, lenient_numbers

# Rows from which columns are loaded side by side on threads.
MANY_ROWS = 20_000


@dataclass(frozen=True)
class ParsedTable:
    """A table whose columns are numbers, dates, durations, categories and free text. Keys are places of columns."""

    table: Table
    readings: dict[int, Reading]  # of the columns that are not plain numbers
    cells: dict[int, Cells]  # of those that are not ignored, or left in the table's block of numbers
    notes: list[str] = field(default_factory=list)  # on what was done unasked
    suspects: dict[int, str] = field(default_factory=dict)  # a warning for each, in case it is selected
    is_row: Mask | None = None  # False for a row that was left out, and whose cells are now gaps
    unstored_warnings: list[str] = field(default_factory=list)  # they quote cells, so no model may keep them

    @property
    def shape(self) -> tuple[int, int]:
        return self.table.shape

    @property
    def column_names(self) -> Sequence[Name]:
        return self.table.names

    def columns(self, places: Sequence[int]) -> list[Cells]:
        """Of which none is ignored."""
        in_block = sorted({place for place in places if place not in self.cells})
        block = np.asarray(self.table.numbers(np.array(in_block)).T, np.float64) if in_block else ()
        found = {place: Cells("number", values) for place, values in zip(in_block, block, strict=True)}
        if self.is_row is not None:
            found = {place: cells.only_in(self.is_row) for place, cells in found.items()}
        return [self.cells.get(place) or found[place] for place in places]

    def part(self, places: Sequence[int], rows: Indices | None) -> "ParsedTable":
        """Some columns that are not ignored, in all or some rows."""
        columns = [cells if rows is None else cells.at(rows) for cells in self.columns(places)]
        names = [self.table.names[place] for place in places]
        table = CellTable(names, columns, self.table.n_rows if rows is None else len(rows), self.table.source)
        table.positions = Part(self.table, places, names, rows).positions
        readings = {new: self.readings[old] for new, old in enumerate(places) if old in self.readings}
        suspects = {new: self.suspects[old] for new, old in enumerate(places) if old in self.suspects}
        return ParsedTable(
            table, readings, dict(enumerate(columns)), self.notes, suspects, unstored_warnings=self.unstored_warnings
        )


@dataclass(frozen=True)
class Wishes:
    """What the user has said about a table that is to be fitted."""

    stated: Mapping[int, Reading]
    # Columns that the user has named, which are therefore wanted.
    named: Collection[int] = ()
    # With a stated objective, no row and no column of numbers is left out.
    states_objective: bool = False
    others: Collection[int] = ()  # a file's columns that are not features


def parse_for_fitting(
    table: Table, wishes: Wishes, is_counted: Mask | None, target: Floats | None = None
) -> ParsedTable:
    """Rows that do not count, as with a weight of 0, decide nothing."""
    in_block = table.in_block(np.arange(len(table.names)))
    places = sorted({*np.flatnonzero(~in_block).tolist(), *wishes.stated, *_may_identify(table)})
    wanted = [place for place in places if wishes.stated.get(place, NUMBER).kind != "ignored"]
    load(table, wanted)
    notes: list[str] = []
    counted, is_row = _without_totals(table, wishes, is_counted, target, notes)
    if is_row is not None:
        counted = _Blanked(counted, is_row)
    n_rows = table.n_rows if is_row is None else int(is_row.sum())
    read = ParsedTable(table, dict(wishes.stated), {}, notes, {}, is_row)
    for place in wanted:
        _parse_column(read, counted, place, wishes, n_rows)
        if in_block[place] and read.readings.get(place, NUMBER).kind == "number":
            del read.cells[place]  # Taking the block whole spares a copy.
    return read


def parse_as_fitted(table: Table, readings: Mapping[int, Reading], places: Indices) -> ParsedTable:
    """Only these columns, so that the others may hold anything."""
    not_numbers = [place for place, reading in readings.items() if reading.kind != "number" or reading.unit]
    is_special = ~table.in_block(places) | np.isin(places, not_numbers)
    wanted = [place for place in places[is_special].tolist() if readings.get(place, NUMBER).kind != "ignored"]
    load(table, wanted)
    read = ParsedTable(table, dict(readings), {})
    for place in wanted:
        column = Column(table, place, readings.get(place, NUMBER), is_fitted=True, notes=read.unstored_warnings)
        read.cells[place] = _without_placeholders(column, convert(column))
    return read


def load(table: Table, places: Sequence[int]) -> None:
    run_jobs([partial(table.cells, place) for place in places], table.n_rows > MANY_ROWS)


def _is_suspect(place: int, name: Name) -> bool:
    return place == 0 or identifiers.is_named_as_identifier(name)


def _may_identify(table: Table) -> list[int]:
    if isinstance(table.names, range):  # An array's columns are all meant.
        return []
    return [place for place, name in enumerate(table.names) if _is_suspect(place, name)]


def _without_totals(
    table: Table, wishes: Wishes, is_counted: Mask | None, target: Floats | None, notes: list[str]
) -> tuple[Table, Mask | None]:
    """The table to read, and the rows that count."""
    is_array = isinstance(table.names, range)
    totals = NO_INDICES if is_array else find_totals(table, is_counted, target, wishes.others)
    if not len(totals):
        return table, is_counted
    if wishes.states_objective:
        notes.append(f"{table.locate_rows(totals)}: totals of other rows, but kept, since the objective is stated")
        return _WithoutLabelsOfTotals(table, range(len(table.names)), table.names), is_counted
    notes.append(f"{table.locate_rows(totals)}: totals of other rows, left out")
    is_row = np.ones(table.n_rows, bool) if is_counted is None else is_counted.copy()
    is_row[totals] = False
    return table, is_row


class _WithoutLabelsOfTotals(Part):
    """A table in which "Total" among numbers, as in a column of years, is a gap."""

    def _own_rows(self, cells: Cells) -> Cells:
        if cells.kind != "text" or lenient_numbers(cells) is None:
            return cells
        return cells.relabelled([None if is_label_of_total(label) else label for label in cells.labels])


class _Blanked(Part):
    """A table with gaps in the rows that do not count."""

    def __init__(self, whole: Table, is_row: Mask) -> None:
        super().__init__(whole, range(len(whole.names)), whole.names)
        self.is_row = is_row

    def _own_rows(self, cells: Cells) -> Cells:
        return cells.only_in(self.is_row)


def _parse_column(read: ParsedTable, table: Table, place: int, wishes: Wishes, n_rows: int) -> None:
    name = table.names[place]
    reading = wishes.stated.get(place) or decide_kind(table, place, read.unstored_warnings)
    if reading.kind == "ignored":
        read.notes.append(f"column {name!r} holds lists or other objects and is left out")
        read.readings[place] = reading
        return
    column = Column(table, place, reading, is_guessed=not reading.is_stated, notes=read.unstored_warnings)
    cells = convert(column)
    if reading.kind == "text":
        read.readings[place], read.cells[place] = reading, cells
        return
    if not reading.is_stated and place not in wishes.named:
        if cause := _why_left_out(name, reading, cells, n_rows, wishes):
            remedy = f"{column.saying(reading.kind)} keeps it"
            if reading.kind == "category":
                remedy = f"{column.saying('text')} uses its words, and {remedy} as it is"
            read.notes.append(f"column {name!r} {cause} and is left out; {remedy}")
            read.readings[place] = Reading("ignored")
            return
        if reading.kind == "number" and _is_suspect(place, name) and identifiers.may_be_codes(name, cells):
            read.suspects[place] = (
                f"column {name!r} was selected, but looks like an identifier, a code or a running number; "
                f"give {column.saying('ignored', 'category')}, or {column.saying('number')} if it is a measurement"
            )
    if cells.kind == "text":
        levels = as_levels(cells.labels)
        if pair := joined_spellings(cells.labels, levels):
            read.unstored_warnings.append(
                f"column {name!r} has both {pair[0]!r} and {pair[1]!r}, which count as one category"
            )
        cells = cells.relabelled(levels)
    if cells.kind == "date" and not cells.is_missing.all():
        earliest, latest = true_years(cells.floats)
        column.choose(earliest_year=earliest, latest_year=latest)
        cells = _without_placeholders(column, cells)
        column.choose(middle_year=int(np.nanmean(years_of(cells.floats))))
    if cells.has_labels and (pair := two_spellings(cells.labels)):
        read.unstored_warnings.append(
            f"column {name!r} has both {pair[0]!r} and {pair[1]!r}, which count as two categories"
        )
    if column.reading != NUMBER:
        read.readings[place] = column.reading
    read.cells[place] = cells


def _why_left_out(name: Name, reading: Reading, cells: Cells, n_rows: int, wishes: Wishes) -> str | None:
    if reading.kind == "category" and identifiers.are_row_names(name, cells, n_rows):
        return "has a different text in every row, like row names,"
    if not wishes.states_objective and identifiers.is_prose(cells):
        return "has sentences that seldom repeat, like free text,"
    if reading.kind == "number" and not wishes.states_objective and identifiers.are_row_numbers(name, cells, n_rows):
        return "has a different number in every row, like an identifier,"
    return None


def _without_placeholders(column: Column, cells: Cells) -> Cells:
    reading = column.reading
    if reading.earliest_year is None or reading.latest_year is None:
        return cells
    years = years_of(cells.floats)
    is_placeholder = (years < reading.earliest_year) | (years >= reading.latest_year + 1)
    if not is_placeholder.any():
        return cells
    row = int(np.argmax(is_placeholder))
    day = as_dates(cells.floats[row : row + 1])[0].astype("M8[D]")
    where = column.table.locate(column.place, row)
    column.notes.append(f"{where}: {day} is far from the other dates, so it is a placeholder for a missing value")
    return cells.only_in(~is_placeholder)
