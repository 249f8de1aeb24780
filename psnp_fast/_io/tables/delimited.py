"""CSV and TSV. Python's csv module finds the separator and the header, and pyarrow reads the rows as text.

pyarrow takes only rows of one width, and does not count lines, so the csv module also reads uneven files, and finds a
row's line when a message needs it. Nor is pyarrow strict, so it gets only what records.py has checked.
"""

import codecs
import csv
import io
import mmap
import re
from collections.abc import Collection
from dataclasses import replace
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ..._preprocessing.arrow_text import SAMPLE, USUAL_MISSING, Texts, cells_of_text, labelled_cells, shown_mark
from ..._preprocessing.table import Cells, Table
from ..encoding import as_utf8
from ..streams import CHUNK_BYTES, Content
from ..unsupported import unsupported_format
from .header import SAMPLE_ROWS, best_header, with_names
from .records import Body, checked, long_cells
from .source import FileSource, TableFile

SEPARATORS = (",", ";", "\t", "|", " ")
# pyarrow reads blocks side by side. Each column of each has a fixed cost, so those of a wide table are longer.
LEAST_BLOCK, BLOCK_ROWS, MOST_BLOCK = 1 << 20, 5000, 1 << 29
END_OF_DOS_FILE = b"\x1a"


class TextTable(Table):
    """A CSV or TSV file. A column whose first rows show plain decimals is parsed at once, to spare keeping its text."""

    def __init__(self, body: Body, sample: list[list[str]], file: TableFile) -> None:
        marks = [shown_mark(column) for column in zip_longest(*sample[:SAMPLE], fillvalue="")]
        self.decimal = "," if marks.count(",") > marks.count(".") else "."
        parsed = {place for place, mark in enumerate(marks) if mark == self.decimal}
        columns = _even_columns(body, parsed, self.decimal) if parsed else None
        self.body = body
        self.columns = columns or _text_columns(body)
        source = FileSource(file, len(self.columns[0]), body.name_row, body.separator)
        super().__init__(range(body.width), source.n_rows, np.zeros(body.width, bool), source)

    def as_written(self, place: int) -> Cells:
        if self.columns[place].type != pa.string():
            self.columns = _text_columns(self.body)
        return labelled_cells(self.columns[place])

    def _load(self, place: int) -> Cells:
        column = self.columns[place]
        if column.type == pa.string():
            return cells_of_text(column)
        return Cells("number", column.to_numpy(), decimal=self.decimal)


def read_delimited(content: Content, file: TableFile) -> Table:
    content = _plain_text(content, file)
    if cause := unsupported_format(content[:CHUNK_BYTES]):
        raise ValueError(f"{file.name}: {cause}")
    header, body = _find_header(content, file)
    body = checked(body)
    sample = [row for _, row in islice(body.rows(), SAMPLE_ROWS) if row]
    if not sample:
        raise ValueError(f"{file.name} has no rows below its header")
    # R leaves the row names' column out of the header. A separator at the end of each row only looks the same.
    if all(len(row) == len(header) + 1 for row in sample) and _is_last_column_used(sample):
        header = ["", *header]
    body = replace(body, width=max(map(len, [header, *sample])))
    table = TextTable(body, sample, file)
    for place in range(len(header), body.width):
        is_blank = table.cells(place).is_blank
        if not is_blank.all():
            raise _too_many_cells(file.name, body.name_row(int(np.argmin(is_blank))), len(header))
    return with_names(table, header, range(1, len(header) + 1))


def _plain_text(content: Content, file: TableFile) -> Content:
    """The content in UTF-8, with a line feed for each line end."""
    content = as_utf8(content, file.name, file.encoding)
    if content.find(codecs.BOM_UTF8) >= 0:  # Each of several files that were joined may have brought one.
        content = bytes(content).replace(codecs.BOM_UTF8, b"")
    if content.find(b"\r") >= 0:
        content = bytes(content).replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n")
        # A bare carriage return ends a line only if it ends the first, as in an old Mac's files.
        if re.match(rb"[^\r\n]*+\r", content):
            content = content.replace(b"\r", b"\n")
    return content[:-1] if content[-1:] == END_OF_DOS_FILE else content


def _as_file(content: Content) -> io.BytesIO | mmap.mmap:
    return io.BytesIO(content) if isinstance(content, bytes) else content


def _first_rows(content: Content, separator: str) -> tuple[list[list[str]], list[tuple[int, int]]]:
    """The first rows, and the byte and the line after each. The separator may be wrong, so nothing is refused here."""
    stream = _as_file(content)
    stream.seek(0)
    lines = (line.decode().replace("\r", " ") for line in iter(stream.readline, b""))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    with long_cells():
        for row in islice(reader, SAMPLE_ROWS):
            rows.append(row)
            ends.append((stream.tell(), reader.line_num + 1))
    return rows, ends


def _find_header(content: Content, file: TableFile) -> tuple[list[str], Body]:
    found = []
    for separator in SEPARATORS:
        rows, ends = _first_rows(content, separator)
        if best := best_header(rows, file.wanted):
            score, place = best
            if separator == " ":  # Spaces part the words of any text.
                score = score._replace(is_in_a_table=False)
            found.append((score, separator, rows[place], ends[place]))
    if not found:
        raise ValueError(f"{file.name} has no rows")
    is_one_column = all(len(header) == 1 for _, separator, header, _ in found if separator != " ")
    if is_one_column and ".tsv" in file.name.lower():  # Its commas are text.
        found = [each for each in found if each[1] == "\t"]
    _, separator, header, (start, first_line) = max(found, key=lambda each: each[0])
    if len(header) == 1:
        content = bytes(content).rstrip()
    last_name = header[-1].replace('"', '""').encode()
    is_quoted = content[:start].endswith(b'"%b"\n' % last_name) and separator not in header[-1]
    return header, Body(file.name, content, separator, start, first_line, len(header), is_quoted)


def _is_last_column_used(sample: list[list[str]]) -> bool:
    """Whether the last column has values and the first could be row names. One stray cell is no column."""
    n_filled = sum(bool(row[-1].strip()) for row in sample)
    are_distinct = len({row[0] for row in sample}) == len(sample)
    return n_filled == len(sample) or (are_distinct and n_filled > 1)


def _text_columns(body: Body) -> list[Texts]:
    return _even_columns(body, (), ".") or _uneven_columns(body)


def _even_columns(body: Body, parsed: Collection[int], decimal: str) -> list[Texts] | None:
    """The columns as text, but for those to be `parsed`; or None if the rows are not all as pyarrow needs them."""
    content, names = body.content, [str(place) for place in range(body.width)]
    has_quotes = body.has_quoting and body.has('"')
    # pyarrow would end a line at a carriage return, and take a quote after a space for text.
    if body.has("\r") or (has_quotes and _has_quote_after_space(body)):
        return None
    row_length = content.find(b"\n", body.start) - body.start
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[body.start :]),
            pyarrow.csv.ReadOptions(
                column_names=names, block_size=min(max(LEAST_BLOCK, BLOCK_ROWS * row_length), MOST_BLOCK)
            ),
            pyarrow.csv.ParseOptions(
                delimiter=body.separator,
                quote_char=has_quotes and '"',
                newlines_in_values=has_quotes,
                ignore_empty_lines=body.width > 1,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types={
                    name: pa.float64() if place in parsed else pa.string() for place, name in enumerate(names)
                },
                null_values=USUAL_MISSING,  # Only among numbers.
                decimal_point=decimal,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return table.columns


def _has_quote_after_space(body: Body) -> bool:
    """Whether a cell starts with spaces and then a quote."""
    pattern = re.compile(b'[\\n%b] ++"' % re.escape(body.separator.encode()))
    return body.has(' "') and bool(pattern.search(body.content, body.start - 1))


def _uneven_columns(body: Body) -> list[Texts]:
    """The columns as text, where a short row ends in missing values."""
    rows, pieces = body.rows(), []
    while batch := list(islice(rows, BLOCK_ROWS)):
        for line, row in batch:
            if len(row) > body.width and any(map(str.strip, row[body.width :])):
                raise _too_many_cells(body.name, f"line {line}", body.width)
        # A first row of the full width gives every column, and is then cut off.
        columns = zip_longest([""] * body.width, *(row for _, row in batch))
        pieces.append([pa.array(column, pa.string())[1:] for column in islice(columns, body.width)])
    return [pa.chunked_array(own) for own in zip(*pieces, strict=True)]


def _too_many_cells(name: str, where: str, width: int) -> ValueError:
    return ValueError(f"{name}, {where}: more cells than the header's {width}; is a separator or a quote astray?")
