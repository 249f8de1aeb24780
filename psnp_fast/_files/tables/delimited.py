"""CSV and TSV. Python's csv module finds the separator and the header, and pyarrow reads the rows as text.

pyarrow takes only rows of one width, and does not count lines, so the csv module also reads uneven files, and finds a
row's line when a message needs it.
"""

import codecs
import csv
import io
import mmap
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ..._table.arrow_text import SAMPLE, USUAL_GAPS, Texts, cells_of_text, labelled_cells, shown_mark
from ..._table.table import Cells, Table
from ..encoding import as_utf8
from ..streams import Content
from .header import SAMPLE_ROWS, best_header, with_names
from .source import FileSource, TableFile

SEPARATORS = (",", ";", "\t", "|", " ")
# pyarrow reads blocks side by side. Each column of each has a fixed cost, so those of a wide table are longer.
LEAST_BLOCK, BLOCK_ROWS, MOST_BLOCK = 1 << 20, 5000, 1 << 29
END_OF_DOS_FILE = b"\x1a"
# A line that no file has. If it does not come back as a row, a quote was left open.
END = "\0"
# In a TSV, a cell that opens a quote and leaves it open on its line.
OPEN_QUOTE = re.compile(rb'"(?<![^\t\n]")(?:[^"\n]++|"")*+(?:\n|\Z)')


@dataclass(frozen=True)
class Body:
    """The part of a file below its header."""

    content: Content
    separator: str
    start: int  # its first byte
    first_line: int
    width: int
    sample: list[list[str]]  # its first rows

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each with its line. A blank line is no row, unless the table has one column."""
        stream = io.BytesIO(self.content)
        stream.seek(self.start)
        reader = csv.reader(chain(map(bytes.decode, stream), [END]), delimiter=self.separator, skipinitialspace=True)
        line = self.first_line
        with _long_cells():
            for row in reader:
                if self.width == 1 or len(row) > 1 or any(map(str.strip, row)):
                    yield line, row
                line = self.first_line + reader.line_num

    def name_row(self, position: int) -> str:
        line, _ = next(islice(self.rows(), position, None))
        return f"line {line}"


class TextTable(Table):
    """A column whose first rows show plain decimals is parsed as such at once, which spares keeping its text."""

    def __init__(self, body: Body, file: TableFile) -> None:
        marks = [shown_mark(column) for column in zip_longest(*body.sample[:SAMPLE], fillvalue="")]
        self.decimal = "," if marks.count(",") > marks.count(".") else "."
        parsed = {place for place, mark in enumerate(marks) if mark == self.decimal}
        columns = _even_columns(body, parsed, self.decimal) if parsed else None
        self.body = body
        self.columns = columns or _text_columns(body, file)
        self.file = file
        source = FileSource(file, len(self.columns[0]), body.name_row, body.separator)
        super().__init__(range(body.width), source.n_rows, np.zeros(body.width, bool), source)

    def as_written(self, place: int) -> Cells:
        if self.columns[place].type != pa.string():
            self.columns = _text_columns(self.body, self.file)
        return labelled_cells(self.columns[place])

    def _load(self, place: int) -> Cells:
        column = self.columns[place]
        if column.type == pa.string():
            return cells_of_text(column)
        return Cells("number", column.to_numpy(), decimal=self.decimal)


def read_delimited(content: Content, file: TableFile) -> Table:
    header, body = _find_header(_with_stray_quotes_escaped(_plain_text(content, file)), file)
    table = TextTable(body, file)
    for place in range(len(header), body.width):
        is_blank = table.cells(place).is_blank
        if not is_blank.all():
            raise _too_many_cells(file, body.name_row(int(np.argmin(is_blank))), len(header))
    return with_names(table, header, range(1, len(header) + 1))


def _plain_text(content: Content, file: TableFile) -> Content:
    content = as_utf8(content, file.name, file.encoding)
    if content.find(codecs.BOM_UTF8) >= 0:  # Each of several files that were joined may have brought one.
        content = bytes(content).replace(codecs.BOM_UTF8, b"")
    if content.find(b"\r") >= 0:
        content = bytes(content).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content[:-1] if content[-1:] == END_OF_DOS_FILE else content


def _with_stray_quotes_escaped(content: Content) -> Content:
    """Texts are often written to a TSV as they are. If each line is a whole row, no quote can reach into the next."""
    n_tabs = content[: content.find(b"\n")].count(b"\t")
    if not n_tabs or not OPEN_QUOTE.search(content):
        return content
    rows = [line.split(b"\t") for line in bytes(content).rstrip(b"\r\n").splitlines()]
    if any(len(row) != n_tabs + 1 for row in rows):
        return content
    return b"\n".join(b"\t".join(b'"' + cell.replace(b'"', b'""') + b'"' for cell in row) for row in rows)


@contextmanager
def _long_cells() -> Iterator[None]:
    limit = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(limit)


def _as_file(content: Content) -> io.BytesIO | mmap.mmap:
    """As a file, without a copy."""
    return io.BytesIO(content) if isinstance(content, bytes) else content


def _first_rows(content: Content, separator: str) -> tuple[list[list[str]], list[tuple[int, int]]]:
    """And the byte and the line that follow each."""
    stream = _as_file(content)
    stream.seek(0)
    reader = csv.reader(map(bytes.decode, iter(stream.readline, b"")), delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    with _long_cells():
        for row in islice(reader, SAMPLE_ROWS):
            rows.append(row)
            ends.append((stream.tell(), reader.line_num + 1))
    return rows, ends


def _find_header(content: Content, file: TableFile) -> tuple[list[str], Body]:
    found = []
    for separator in SEPARATORS:
        rows, ends = _first_rows(content, separator)
        if best := best_header(rows, file.wanted):
            merit, place = best
            if separator == " ":  # Spaces part the words of any text.
                merit = merit._replace(is_in_a_table=False)
            found.append((merit, separator, rows[place:], ends[place]))
    if not found:
        raise ValueError(f"{file.name} has no rows")
    is_one_column = all(len(rows[0]) == 1 for _, separator, rows, _ in found if separator != " ")
    if is_one_column and ".tsv" in file.name.lower():  # Its commas are text.
        found = [each for each in found if each[1] == "\t"]
    _, separator, (header, *sample), (start, first_line) = max(found, key=lambda each: each[0])
    sample = [row for row in sample if row]
    if not sample:
        raise ValueError(f"{file.name} has no rows below its header")
    # R leaves the row names' column out of the header. A separator at the end of each row only looks the same.
    if all(len(row) == len(header) + 1 for row in sample) and _is_last_column_used(sample):
        header = ["", *header]
    if len(header) == 1:
        content = bytes(content).rstrip()
    return header, Body(content, separator, start, first_line, max(map(len, [header, *sample])), sample)


def _is_last_column_used(sample: list[list[str]]) -> bool:
    """And the first could hold row names. One stray cell after a closing separator is no column."""
    n_filled = sum(bool(row[-1].strip()) for row in sample)
    are_distinct = len({row[0] for row in sample}) == len(sample)
    return n_filled == len(sample) or (are_distinct and n_filled > 1)


def _text_columns(body: Body, file: TableFile) -> list[Texts]:
    return _even_columns(body, (), ".") or _uneven_columns(body, file)


def _even_columns(body: Body, parsed: Collection[int], decimal: str) -> list[Texts] | None:
    """As text, but for those that are to be `parsed`. None if the rows are not all as pyarrow needs them."""
    content, names = body.content, [str(place) for place in range(body.width)]
    has_quotes = content.find(b'"', body.start) >= 0
    if has_quotes and body.separator != " " and content.find(f'{body.separator} "'.encode(), body.start) >= 0:
        return None
    row_length = content.find(b"\n", body.start) - body.start
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[body.start :]),
            pyarrow.csv.ReadOptions(
                column_names=names, block_size=min(max(LEAST_BLOCK, BLOCK_ROWS * row_length), MOST_BLOCK)
            ),
            pyarrow.csv.ParseOptions(
                delimiter=body.separator, newlines_in_values=has_quotes, ignore_empty_lines=body.width > 1
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types={
                    name: pa.float64() if place in parsed else pa.string() for place, name in enumerate(names)
                },
                null_values=USUAL_GAPS,  # Only among numbers.
                decimal_point=decimal,
            ),
        )
    except pa.ArrowInvalid:
        return None
    # A quote that is left open takes in the rest of the file.
    is_doubtful = not len(table) or "\n" in str(table.columns[-1][-1])
    return None if is_doubtful else table.columns


def _uneven_columns(body: Body, file: TableFile) -> list[Texts]:
    """A short row ends in gaps."""
    rows, pieces, last_line, last_row = body.rows(), [], 0, [END]
    while batch := list(islice(rows, BLOCK_ROWS)):
        for line, row in batch:
            if len(row) > body.width and any(map(str.strip, row[body.width :])):
                raise _too_many_cells(file, f"line {line}", body.width)
        last_line, last_row = batch[-1]
        # A first row of the full width gives every column, and is then cut off.
        columns = zip_longest([""] * body.width, *(row for _, row in batch))
        pieces.append([pa.array(column, pa.string())[1:] for column in islice(columns, body.width)])
    if last_row != [END]:
        raise ValueError(f"{file.name}, line {last_line}: a quote is never closed")
    return [pa.chunked_array(own)[:-1] for own in zip(*pieces, strict=True)]


def _too_many_cells(file: TableFile, where: str, width: int) -> ValueError:
    return ValueError(f"{file.name}, {where}: more cells than the header's {width}; is a separator or a quote astray?")
