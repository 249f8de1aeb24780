"""Workbooks as spreadsheet programs leave them."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

from psnp_fast._io.table_file import TableFile
from psnp_fast._io.tables import open_table


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in [["block", "dose", "y"], *([f"b{row // 4}", row / 2, row] for row in range(8))]:
        book.active.append(row)
    return book


@pytest.fixture
def opened(tmp_path):
    def open_book(book, change=lambda content: content):
        book.save(tmp_path / "first.xlsx")
        with zipfile.ZipFile(tmp_path / "first.xlsx") as first, zipfile.ZipFile(tmp_path / "book.xlsx", "w") as second:
            for name in first.namelist():
                second.writestr(name, change(first.read(name)) if "worksheets" in name else first.read(name))
        return open_table((tmp_path / "book.xlsx").read_bytes(), TableFile("book.xlsx", ["y"]))

    return open_book


def texts(cells):
    return [cells.labels[code] for code in cells.values]


def test_cells_keep_their_types_and_codes_their_zeros(book, opened):
    for row in range(2, 10):
        book.active.cell(row, 2, datetime.timedelta(hours=6 * row))
        book.active.cell(row, 3).number_format = "000"
    table = opened(book)
    np.testing.assert_allclose(table.cells(1).values, np.arange(2, 10) / 4)
    assert (table.cells(1).kind, texts(table.cells(2))[:2]) == ("duration", ["000", "001"])


def test_a_merged_cell_fills_its_rows(book, opened):
    book.active.merge_cells("A2:A5")
    book.active.merge_cells("A6:A9")
    assert texts(opened(book).cells(0)) == ["b0"] * 4 + ["b1"] * 4


def test_empty_cells_take_no_room_and_rows_keep_their_numbers(book, opened):
    book.active["XFD3"], book.active["A1000000"], book.active["B1048576"] = "note", "source", " "
    table = opened(book)
    assert (table.n_rows, table.names) == (9, ["block", "dose", "y", "(column 16384)"])
    assert table.locate(0, 8) == "book.xlsx, row 1000000, column 'block'"


def test_a_visible_sheet_is_found_whatever_size_it_states(book, opened):
    book.copy_worksheet(book.active).title = "data"
    book.active.sheet_state = "hidden"
    book.active = 1
    with pytest.warns(UserWarning, match="'data' is read"):
        assert opened(book, lambda content: content.replace(b'ref="A1:C9"', b'ref="A1"')).n_rows == 8


def test_formulas_without_values_and_damage_are_named(book, opened):
    book.active["B4"] = "=C4/2"
    with pytest.raises(ValueError, match="never calculated, first in B4"):
        opened(book)
    with pytest.raises(ValueError, match=r"book\.xlsx is a damaged workbook"):
        opened(book, lambda content: content[:-40])


def test_a_clock_that_runs_past_a_day_is_a_duration(book, opened):
    for row in range(2, 10):
        book.active.cell(row, 2, row / 4).number_format = "h:mm"
    cells = opened(book).cells(1)
    assert (cells.kind, cells.values.tolist()) == ("duration", [row / 4 for row in range(2, 10)])


def test_two_sheets_that_could_be_meant_are_refused(book, opened):
    book.copy_worksheet(book.active).title = "later"
    with pytest.raises(ValueError, match="'Sheet', 'later'; name one with --sheet"):
        opened(book)


def test_a_carriage_return_in_a_text_is_one(book, opened):
    book.active["A2"] = "good_x000D_\nthanks"
    assert texts(opened(book).cells(0))[0] == "good\r\nthanks"
