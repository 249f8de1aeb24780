"""CSV and TSV, by a strict parse: each line ends up in exactly one row, or raises an error.

Python's csv module finds the separator and the header, and pyarrow reads the rows as text. pyarrow takes only rows of
one width, and does not count lines, so the csv module also reads uneven files, and finds a row's line for a message.

A quote that was meant as text can open a cell and take in the rows below it. The csv module in strict mode refuses
nearly all such files, and `checked` looks for the others. pyarrow is not strict, so it gets only what has been checked.
"""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.csv

from .._preprocessing.arrow_text import SAMPLE, USUAL_MISSING, Texts, cells_of_text, labelled_cells, shown_mark
from .._preprocessing.table import Cells, Table
from .streams import CHUNK_BYTES, Content
from .table_file import SAMPLE_ROWS, TableFile, best_header, with_names
from .text import as_utf8, unsupported_format

# The causes behind the csv module's errors, by a word of each.
CAUSES = {
    "end of data": "a quote is never closed",
    "expected after": "a cell that opens with a quote does not end with one; in a quoted cell, a quote is written as "
    '"" and not as " or \\"',
    "new-line": "a carriage return stands inside the line; put that cell in quotes, or use one kind of line end",
}
# Lines inside quoted cells may be rows of their own if this share of them has a row's number of separators.
ROW_LIKE_SHARE = 0.9
# Texts have commas, so fewer such lines in a cell can be a coincidence, unless they start and end as the other rows do.
FEWEST_ROW_LIKE = 3
SEPARATORS = (",", ";", "\t", "|", " ")
# pyarrow reads blocks side by side. Each column of each has a fixed cost, so those of a wide table are longer.
LEAST_BLOCK, BLOCK_ROWS, MOST_BLOCK = 1 << 20, 5000, 1 << 29
END_OF_DOS_FILE = b"\x1a"


@contextmanager
def long_cells() -> Iterator[None]:
    limit = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(limit)


@dataclass(frozen=True)
class Body:
    """The part of a file below its header."""

    name: str  # of the file
    content: Content
    separator: str
    start: int  # its first byte
    first_line: int
    width: int
    has_quoted_header: bool = False  # A writer that quotes a plain name quotes every text.
    has_quoting: bool = True  # False if its quotes are only text

    def lines(self) -> Iterator[bytes]:
        position = self.start
        while position < len(self.content):
            # Whole lines are copied a block at a time, since a mapped file must not be copied whole.
            end = self.content.find(b"\n", position + io.DEFAULT_BUFFER_SIZE) + 1 or len(self.content)
            yield from io.BytesIO(self.content[position:end])
            position = end

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Return the rows, each with its line's number. A blank line is no row, unless the table has one column."""
        reader = csv.reader(
            map(bytes.decode, self.lines()),
            delimiter=self.separator,
            quotechar='"' if self.has_quoting else None,
            skipinitialspace=True,
            strict=True,
        )
        line = self.first_line
        try:
            with long_cells():
                for row in reader:
                    if self.width == 1 or len(row) > 1 or any(map(str.strip, row)):
                        yield line, row
                    line = self.first_line + reader.line_num
        except csv.Error as error:
            cause = next((cause for word, cause in CAUSES.items() if word in str(error)), error)
            raise ValueError(f"{self.name}, line {line}: {cause}") from None

    def name_row(self, position: int) -> str:
        line, _ = next(islice(self.rows(), position, None))
        return f"line {line}"

    def has(self, text: str) -> bool:
        return self.content.find(text.encode(), self.start) >= 0

    def has_usual_ends(self, row: list[str], lines: list[list[str]]) -> bool:
        """Return whether the lines of this row start and end as other rows do, apart from the cell that spans them."""
        ends = [end for end in (0, -1) if "\n" not in row[end]]
        return bool(ends) and all(_pattern(line[end]) in self._end_patterns[end] for line in lines for end in ends)

    @cached_property
    def _end_patterns(self) -> dict[int, set[str]]:
        sample = [row for _, row in islice(self.rows(), SAMPLE_ROWS) if row]
        return {end: {_pattern(row[end]) for row in sample} for end in (0, -1)}


def checked(body: Body) -> Body:
    """Return the body once it is sure that no quote hides a row. In a TSV, quotes that do not parse may be text."""
    if not body.has('"') or _has_only_simple_quotes(body):
        return body
    try:
        line = _first_cell_that_holds_rows(body)
    except ValueError:
        if not _may_be_unquoted(body):
            raise
        return replace(body, has_quoting=False)
    if line is None or body.has_quoted_header:
        return body
    if body.width > 1 and _may_be_unquoted(body):
        return replace(body, has_quoting=False)
    raise ValueError(
        f"{body.name}, line {line}: a quote opens a cell of several lines, which could also be rows of their own; "
        'if that quote is text, put its cell in quotes and write it as "", and if not, save the table with all its '
        "cells in quotes, or as Parquet"
    )


def _has_only_simple_quotes(body: Body) -> bool:
    """Return whether each quote belongs to a whole cell within one line. That is quicker to see than to parse."""
    inside = b"[^\\n" + re.escape(body.separator.encode()) + b"]"
    cell = b'(?<!%b)"[^"\\n]*+(?:""[^"\\n]*+)*+"(?!%b)' % (inside, inside)
    return bool(re.compile(b'[^"]*+(?:%b[^"]*+)*+' % cell).fullmatch(body.content, body.start))


def _first_cell_that_holds_rows(body: Body) -> int | None:
    """Return the line of the first row that spans several lines, if nearly all such lines look like rows themselves."""
    first, n_further, n_row_like = None, 0, 0
    for line, row in body.rows():
        text = body.separator.join(row)
        if "\n" not in text:
            continue
        rows = [each.split(body.separator) for each in text.split("\n") if each.strip()]
        is_row_like = [len(each) == body.width for each in rows]
        n_further += len(rows[1:])
        if len(rows) > 1 and is_row_like[0]:
            count = sum(is_row_like[1:])
            n_row_like += count
            fewest = 1 if body.separator == "\t" or body.has_usual_ends(row, rows) else FEWEST_ROW_LIKE
            if first is None and count >= fewest:
                first = line
    if body.width == 1 and ".csv" in body.name.lower():  # Any line looks like a row, so the format's own rule holds.
        return None
    return first if n_row_like >= ROW_LIKE_SHARE * n_further else None


def _pattern(cell: str) -> str:
    """Return a text that is the same for any two numbers, dates or identifiers of one form."""
    return re.sub(r"-?\d+", "0", cell)


def _may_be_unquoted(body: Body) -> bool:
    """Texts are often written to a TSV as they are. Its header then has no quotes, and each line is a whole row."""
    if body.separator != "\t" or body.content.find(b'"', 0, body.start) >= 0:
        return False
    return all(line.count(b"\t") == body.width - 1 for line in body.lines() if line.strip())


class TextTable(Table):
    """A CSV or TSV file. A column whose first rows show plain decimals is parsed at once, to spare keeping its text."""

    def __init__(self, body: Body, sample: list[list[str]], file: TableFile) -> None:
        marks = [shown_mark(column) for column in zip_longest(*sample[:SAMPLE], fillvalue="")]
        self.decimal = "," if marks.count(",") > marks.count(".") else "."
        parsed = {place for place, mark in enumerate(marks) if mark == self.decimal}
        columns = _even_columns(body, parsed, self.decimal) if parsed else None
        self.body = body
        self.columns = columns or _text_columns(body)
        source = replace(file, n_rows=len(self.columns[0]), name_row=body.name_row, separator=body.separator)
        super().__init__(range(body.width), source.n_rows, source)

    def read(self, place: int, as_written: bool) -> Cells:
        if as_written and self.columns[place].type != pa.string():
            self.columns = _text_columns(self.body)
        column = self.columns[place]
        if column.type == pa.string():
            return labelled_cells(column) if as_written else cells_of_text(column)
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
    """Return the content in UTF-8, with a line feed for each line end."""
    content = as_utf8(content, file.name, file.encoding)
    if content.find(codecs.BOM_UTF8) >= 0:  # Each of several files that were joined may have brought one.
        content = bytes(content).replace(codecs.BOM_UTF8, b"")
    if content.find(b"\r") >= 0:
        content = bytes(content).replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n")
        # A bare carriage return ends a line only if it ends the first, as in an old Mac's files.
        if re.match(rb"[^\r\n]*+\r", content):
            content = content.replace(b"\r", b"\n")
    return content[:-1] if content[-1:] == END_OF_DOS_FILE else content


def _first_rows(content: Content, separator: str) -> tuple[list[list[str]], list[tuple[int, int]]]:
    """Return the first rows, and the byte and line after each. The separator may be wrong, so none is refused."""
    stream = io.BytesIO(content) if isinstance(content, bytes) else content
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
    """Return whether the last column has values and the first could be row names. One stray cell is no column."""
    n_filled = sum(bool(row[-1].strip()) for row in sample)
    are_distinct = len({row[0] for row in sample}) == len(sample)
    return n_filled == len(sample) or (are_distinct and n_filled > 1)


def _text_columns(body: Body) -> list[Texts]:
    return _even_columns(body, (), ".") or _uneven_columns(body)


def _even_columns(body: Body, parsed: Collection[int], decimal: str) -> list[Texts] | None:
    """Read the columns as text, but for the `parsed` ones. Return None if pyarrow cannot take all the rows."""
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
    pattern = re.compile(b'[\\n%b] ++"' % re.escape(body.separator.encode()))
    return body.has(' "') and bool(pattern.search(body.content, body.start - 1))


def _uneven_columns(body: Body) -> list[Texts]:
    """Return the columns as text, where a short row ends in missing values."""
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
