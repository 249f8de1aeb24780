"""Parsing a whole table: in fitting, which infers each column's reading, or with the readings of a fitted model."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._utils.threads.jobs import run_jobs
from .._utils.types import NO_INDICES, Floats, Indices, Mask
from . import kinds
from .convert import Column, convert
from .dates import true_years, years_of
from .reading import NUMBER, Reading
from .spelling import as_levels, joined_spellings, two_spellings
from .table import Cells, Name, Part, Table, as_dates
from .totals import find_totals, without_labels_of_totals

# Rows from which columns are loaded side by side on threads.
MANY_ROWS = 20_000


class ParsedTable(Table):
    """A table whose cells have become numbers, dates, durations, categories and free text. Keys are places."""

    def __init__(self, raw: Table, readings: Mapping[int, Reading]) -> None:
        super().__init__(raw.names, raw.n_rows, raw.source)
        self.is_numeric = raw.is_numeric
        self.raw = raw
        self.positions = raw.positions
        self.readings = dict(readings)  # of the columns that are not plain numbers
        self.parsed: dict[int, Cells] = {}  # all columns but the ignored ones, and those in the block of numbers
        self.is_row: Mask | None = None  # False for a row that was left out, whose cells are now missing
        self.warnings: list[str] = []  # on what was done unasked
        self.unstored_warnings: list[str] = []  # These quote cells, so no model may keep them.
        self.suspects: dict[int, str] = {}  # a warning for each of some columns, in case it is selected

    def numbers(self, places: Indices) -> NDArray[np.number]:
        return self.raw.numbers(places)

    def read(self, place: int, as_written: bool) -> Cells:
        return self.cells_at([place])[0]

    def cells_at(self, places: Sequence[int]) -> list[Cells]:
        in_block = sorted({place for place in places if place not in self.parsed})
        block = np.asarray(self.numbers(np.array(in_block)).T, np.float64) if in_block else ()
        found = {place: Cells("number", values) for place, values in zip(in_block, block, strict=True)}
        if self.is_row is not None:
            found = {place: cells.only_in(self.is_row) for place, cells in found.items()}
        return [self.parsed.get(place) or found[place] for place in places]

    def part(self, places: Sequence[int], rows: Indices | None) -> "ParsedTable":
        """Some columns that are not ignored, in all or some rows. The result does not keep the raw cells alive."""
        columns = [cells if rows is None else cells.at(rows) for cells in self.cells_at(places)]
        outline = Part(self, places, [self.names[place] for place in places], rows)
        readings = {new: self.readings[old] for new, old in enumerate(places) if old in self.readings}
        part = ParsedTable(Table(outline.names, outline.n_rows, self.source, columns), readings)
        part.positions = outline.positions
        part.parsed = dict(enumerate(columns))
        part.warnings = self.warnings
        part.unstored_warnings = self.unstored_warnings
        part.suspects = {new: self.suspects[old] for new, old in enumerate(places) if old in self.suspects}
        return part


def parse_for_fitting(
    raw: Table,
    stated: Mapping[int, Reading],
    keep: Collection[int],
    may_drop: bool,
    is_counted: Mask | None,
    target: Floats | None,
    others: Collection[int] = (),
) -> ParsedTable:
    """Infer the readings that are not `stated`, from the rows that count. `others` are columns that are not features.

    Row names are left out and, if `may_drop`, so are totals, prose and numbers that identify the rows. The columns to
    `keep` are never left out.
    """
    in_block = raw.in_block(np.arange(len(raw.names)))
    is_array = isinstance(raw.names, range)  # An array's rows and columns are all meant.
    suspects = [] if is_array else [place for place, name in enumerate(raw.names) if _is_suspect(place, name)]
    places = sorted({*np.flatnonzero(~in_block).tolist(), *stated, *suspects})
    wanted = [place for place in places if stated.get(place, NUMBER).kind != "ignored"]
    _load(raw, wanted)
    table = ParsedTable(raw, stated)
    table.is_row = is_counted

    totals = NO_INDICES if is_array else find_totals(raw, is_counted, target, others)
    if len(totals) and may_drop:
        table.warnings.append(f"{raw.locate_rows(totals)}: totals of other rows, left out")
        table.is_row = np.ones(raw.n_rows, bool) if is_counted is None else is_counted.copy()
        table.is_row[totals] = False
    elif len(totals):
        table.warnings.append(
            f"{raw.locate_rows(totals)}: totals of other rows, but kept, since the objective is stated"
        )
        raw = _Edited(raw, without_labels_of_totals)

    counted = raw if table.is_row is None else _Edited(raw, partial(Cells.only_in, is_kept=table.is_row))
    for place in wanted:
        _parse_column(table, counted, place, place in keep, may_drop)
        if in_block[place] and table.readings.get(place, NUMBER).kind == "number":
            del table.parsed[place]  # Taking the block whole spares a copy.
    return table


def parse_as_fitted(raw: Table, readings: Mapping[int, Reading], places: Indices) -> ParsedTable:
    """Parse only these columns, so that the others may hold anything."""
    not_numbers = [place for place, reading in readings.items() if reading.kind != "number" or reading.unit]
    is_special = ~raw.in_block(places) | np.isin(places, not_numbers)
    wanted = [place for place in places[is_special].tolist() if readings.get(place, NUMBER).kind != "ignored"]
    _load(raw, wanted)
    table = ParsedTable(raw, readings)
    for place in wanted:
        column = Column(raw, place, readings.get(place, NUMBER), is_fitted=True, notes=table.unstored_warnings)
        table.parsed[place] = _without_placeholders(column, convert(column))
    return table


def _load(table: Table, places: Sequence[int]) -> None:
    run_jobs([partial(table.cells, place) for place in places], table.n_rows > MANY_ROWS)


def _is_suspect(place: int, name: Name) -> bool:
    return place == 0 or kinds.is_named_as_identifier(name)


class _Edited(Part):
    """A table whose cells pass through a function."""

    def __init__(self, whole: Table, edit: Callable[[Cells], Cells]) -> None:
        super().__init__(whole, range(len(whole.names)), whole.names)
        self.edit = edit

    def read(self, place: int, as_written: bool) -> Cells:
        return self.edit(super().read(place, as_written))


def _parse_column(table: ParsedTable, counted: Table, place: int, must_keep: bool, may_drop: bool) -> None:
    """Add one column of the rows that count to the table, or leave it out with a warning."""
    name, quoting = table.names[place], table.unstored_warnings
    reading = table.readings.get(place) or kinds.decide_kind(counted, place, quoting)
    if reading.kind == "ignored":
        table.warnings.append(f"column {name!r} holds lists or other objects and is left out")
        table.readings[place] = reading
        return
    column = Column(counted, place, reading, is_guessed=not reading.is_stated, notes=quoting)
    cells = convert(column)
    if not reading.is_stated and not must_keep:
        n_rows = table.n_rows if table.is_row is None else int(np.count_nonzero(table.is_row))
        if cause := kinds.why_left_out(name, reading.kind, cells, n_rows, may_drop):
            remedy = f"{column.saying(reading.kind)} keeps it"
            if reading.kind == "category":
                remedy = f"{column.saying('text')} uses its words, and {remedy} as it is"
            table.warnings.append(f"column {name!r} {cause} and is left out; {remedy}")
            table.readings[place] = Reading("ignored")
            return
        if reading.kind == "number" and _is_suspect(place, name) and kinds.may_be_codes(name, cells):
            table.suspects[place] = (
                f"column {name!r} was selected, but looks like an identifier, a code or a running number; "
                f"give {column.saying('ignored', 'category')}, or {column.saying('number')} if it is a measurement"
            )
    if reading.kind == "category":
        cells = _with_joined_spellings(name, cells, quoting)
    elif reading.kind == "date" and not cells.is_missing.all():
        earliest, latest = true_years(cells.floats)
        column.choose(earliest_year=earliest, latest_year=latest)
        cells = _without_placeholders(column, cells)
        column.choose(middle_year=int(np.nanmean(years_of(cells.floats))))
    if column.reading != NUMBER:
        table.readings[place] = column.reading
    table.parsed[place] = cells


def _with_joined_spellings(name: Name, cells: Cells, warnings: list[str]) -> Cells:
    if cells.kind == "text":
        levels = as_levels(cells.labels)
        if pair := joined_spellings(cells.labels, levels):
            warnings.append(f"column {name!r} has both {pair[0]!r} and {pair[1]!r}, which count as one category")
        cells = cells.relabelled(levels)
    if pair := two_spellings(cells.labels):
        warnings.append(f"column {name!r} has both {pair[0]!r} and {pair[1]!r}, which count as two categories")
    return cells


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
