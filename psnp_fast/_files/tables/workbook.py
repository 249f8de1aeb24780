"""One sheet of an .xlsx workbook, through openpyxl, as the CSV that it would be saved as."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

from ..._table.spelling import tidy
from .columns import Reading, folded


def sheet_as_csv(content: bytes, reading: Reading) -> bytes:
    """Each row is one line. Without a stated sheet, it is the first that has the most of the wanted columns."""
    try:
        import openpyxl
    except ImportError:
        raise ImportError("reading workbooks needs openpyxl: install psnp_fast with its 'table' extra") from None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # Styles and extensions that it does not know.
        try:
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            sheet, text = _chosen(sheets, reading), io.StringIO()
            sheet.reset_dimensions()  # Some programs state them wrongly.
            rows = [[_spelled(cell) for cell in row] for row in sheet.iter_rows()]
        except (KeyError, OSError, SyntaxError, zipfile.BadZipFile) as error:
            raise ValueError(f"{reading.name} is a damaged workbook, or not .xlsx: {error}") from None
    if len(sheets) > 1 and reading.sheet is None:
        warnings.warn(
            f"{reading.name} has {len(sheets)} sheets; {sheet.title!r} is read, and --sheet overrides", stacklevel=2
        )
    while rows and not any(rows[-1]):
        rows.pop()
    width = max(map(len, rows), default=0)
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode()


def _chosen(sheets: list[Any], reading: Reading) -> Any:
    titles, wanted = [sheet.title for sheet in sheets], {folded(name) for name in reading.wanted}
    if reading.sheet is None:
        heads = [{folded(tidy(str(cell))) for row in islice(each.values, 30) for cell in row} for each in sheets]
        return max(zip(sheets, heads, strict=True), key=lambda each: len(wanted & each[1]))[0]
    if reading.sheet in titles:
        return sheets[titles.index(reading.sheet)]
    if reading.sheet.isdecimal() and 0 < int(reading.sheet) <= len(sheets):
        return sheets[int(reading.sheet) - 1]
    raise ValueError(f"--sheet {reading.sheet}: {reading.name} has the sheets {', '.join(map(repr, titles))}")


def _spelled(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return f"{value:0{len(cell.number_format)}d}"
    return "" if value is None else re.sub(r"[\r\n]+", " ", str(value))
