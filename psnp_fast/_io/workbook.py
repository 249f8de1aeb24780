"""One sheet of an .xlsx workbook, through openpyxl.

Its public readers make an object for every empty cell up to the last one that is used, which may be a million rows
away. So the sheets are read with the parser behind them, which gives only the cells that the file has.
"""

import io
import re
import warnings
import zipfile
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from xml.etree.ElementTree import Element

import numpy as np
import openpyxl
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.utils import get_column_letter
from openpyxl.utils.escape import unescape
from openpyxl.worksheet._read_only import ReadOnlyWorksheet
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from .._preprocessing.table import Table, cells_of_objects, folded
from .table_file import MOST_TRIED, SAMPLE_ROWS, TableFile, best_header, with_names

# The values of a row, by their columns' numbers from 1.
Row = dict[int, object]
DAMAGE = (KeyError, IndexError, OSError, EOFError, SyntaxError, TypeError, ValueError, zipfile.BadZipFile, zlib.error)


class SheetReader(WorkSheetParser):
    def __init__(self, sheet: ReadOnlyWorksheet) -> None:
        book = sheet.parent
        self.book = book
        # openpyxl makes a date of 25:30 unless its format has brackets, although the format shows no day.
        clocks = {style for style in book._date_formats if not re.search("[dy]|mmm", self._format_of(style).lower())}
        super().__init__(
            sheet._get_source(),
            sheet._shared_strings,
            True,
            book.epoch,
            book._date_formats,
            clocks | set(book._timedelta_formats),
        )
        self.uncalculated: list[str] = []

    def parse_cell(self, element: Element) -> dict[str, object]:
        cell = super().parse_cell(element)
        # A formula whose result is an empty text has the type "str".
        if cell["value"] is None and element.find(FORMULA_TAG) is not None and element.get("t") != "str":
            self.uncalculated.append(f"{get_column_letter(cell['column'])}{cell['row']}")
        return cell

    def filled_rows(self) -> Iterator[tuple[int, Row]]:
        for number, cells in self.parse():
            row = {cell["column"]: self._shown(cell["value"], cell["style_id"]) for cell in cells}
            row = {column: value for column, value in row.items() if value is not None and str(value).strip()}
            if row:
                yield number, row

    def _format_of(self, style: int) -> str:
        number = self.book._cell_styles[style].numFmtId
        if number < BUILTIN_FORMATS_MAX_SIZE:
            return str(BUILTIN_FORMATS.get(number, ""))
        return str(self.book._number_formats[number - BUILTIN_FORMATS_MAX_SIZE])

    def _shown(self, value: object, style: int) -> object:
        """Show the value as a spreadsheet does: a code has leading zeros, and _x000D_ is a carriage return."""
        if isinstance(value, str):
            return unescape(value)
        if type(value) is not int or not style:
            return value
        pattern = self._format_of(style)
        return f"{value:0{len(pattern)}d}" if re.fullmatch("00+", pattern) else value


@contextmanager
def _reading(file: TableFile) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # Styles and extensions that it does not know.
        try:
            yield
        except DAMAGE as error:
            raise ValueError(f"{file.name} is a damaged workbook, or not .xlsx: {error}") from None


def read_workbook(content: bytes, file: TableFile) -> Table:
    with _reading(file):
        sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
    sheet = _likeliest_sheet(sheets, file) if file.sheet is None else _named_sheet(sheets, file.sheet, file.name)
    with _reading(file):
        reader = SheetReader(sheet)
        rows = dict(sorted(reader.filled_rows(), key=lambda each: each[0]))
    if reader.uncalculated:
        raise ValueError(
            f"{file.name} has formulas that were never calculated, first in {reader.uncalculated[0]}, so it does not "
            "hold their values; open it in a spreadsheet program and save it"
        )
    header_number = _header_number(rows, file)
    header = rows[header_number]
    _fill_merged_cells(rows, reader, header_number)
    body = {number: row for number, row in rows.items() if number > header_number}
    if not body:
        raise ValueError(f"{file.name} has no rows below its header")
    numbers = sorted({*header, *(column for row in body.values() for column in row)})
    columns = [cells_of_objects([row.get(number) for row in body.values()]) for number in numbers]
    source = replace(file, n_rows=max(body) - header_number, name_row=lambda place: f"row {header_number + 1 + place}")
    table = Table(numbers, len(body), source, columns)
    table.positions = np.array(list(body)) - header_number - 1
    titles = [re.sub(r"[\r\n]+", " ", str(header.get(number, ""))) for number in numbers]
    return with_names(table, titles, numbers)


def _likeliest_sheet(sheets: list[ReadOnlyWorksheet], file: TableFile) -> ReadOnlyWorksheet:
    """Return the sheet that has the most of the wanted columns, and among those a visible one."""
    if not sheets:
        raise ValueError(f"{file.name} has no sheets")
    if len(sheets) == 1:
        return sheets[0]
    wanted = set(map(folded, file.wanted))

    def score(sheet: ReadOnlyWorksheet) -> tuple[int, bool]:
        with _reading(file):
            top = [row for _, row in islice(SheetReader(sheet).filled_rows(), MOST_TRIED)]
        seen = {folded(str(value)) for row in top for value in row.values()}
        return len(wanted & seen), sheet.sheet_state == "visible"

    scores = list(map(score, sheets))
    sheet, *others = (sheet for sheet, own in zip(sheets, scores, strict=True) if own == max(scores))
    if others and max(scores)[0]:
        listed = ", ".join(repr(each.title) for each in (sheet, *others))
        raise ValueError(f"{file.name} has the wanted columns in the sheets {listed}; name one with --sheet")
    warnings.warn(f"{file.name} has {len(sheets)} sheets; {sheet.title!r} is read, and --sheet overrides", stacklevel=2)
    return sheet


def _named_sheet(sheets: list[ReadOnlyWorksheet], wanted: str, file_name: str) -> ReadOnlyWorksheet:
    titles = [sheet.title for sheet in sheets]
    if wanted in titles:
        return sheets[titles.index(wanted)]
    if wanted.isdecimal() and 0 < int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise ValueError(f"--sheet {wanted}: {file_name} has the sheets {', '.join(map(repr, titles))}")


def _header_number(rows: dict[int, Row], file: TableFile) -> int:
    top = list(islice(rows, SAMPLE_ROWS))
    numbers = sorted({column for number in top for column in rows[number]})
    best = best_header([[str(rows[number].get(column, "")) for column in numbers] for number in top], file.wanted)
    if best is None:
        raise ValueError(f"{file.name} has no rows")
    return top[best[1]]


def _fill_merged_cells(rows: dict[int, Row], reader: SheetReader, header_number: int) -> None:
    """Copy the value of a merged cell, which only its first row holds, to all its rows."""
    numbers = list(rows)
    for area in reader.merged_cells.mergeCell if reader.merged_cells else ():
        value = rows.get(area.min_row, {}).get(area.min_col)
        if value is not None and area.min_row > header_number:
            for number in numbers[bisect_left(numbers, area.min_row) : bisect_right(numbers, area.max_row)]:
                rows[number][area.min_col] = value
