"""The rows of a CSV or TSV file, by a strict parse: each line ends up in exactly one row, or raises an error.

A quote that was meant as text can open a cell and take in the rows below it. Python's csv module in strict mode
refuses nearly all such files, since the next quote is seldom followed by a separator. `checked` looks for the others.
"""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

from ..streams import Content
from .header import SAMPLE_ROWS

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
        """The rows, each with its line's number. A blank line is no row, unless the table has one column."""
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
        """Whether the lines of this row start and end as other rows do, apart from the cell that spans them."""
        ends = [end for end in (0, -1) if "\n" not in row[end]]
        return bool(ends) and all(_pattern(line[end]) in self._end_patterns[end] for line in lines for end in ends)

    @cached_property
    def _end_patterns(self) -> dict[int, set[str]]:
        sample = [row for _, row in islice(self.rows(), SAMPLE_ROWS) if row]
        return {end: {_pattern(row[end]) for row in sample} for end in (0, -1)}


def checked(body: Body) -> Body:
    """The body, once it is sure that no quote hides a row. In a TSV, quotes that do not parse may be plain text."""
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
    """Whether each quote belongs to a whole cell within one line. That is usual, and quicker to see than to parse."""
    inside = b"[^\\n" + re.escape(body.separator.encode()) + b"]"
    cell = b'(?<!%b)"[^"\\n]*+(?:""[^"\\n]*+)*+"(?!%b)' % (inside, inside)
    return bool(re.compile(b'[^"]*+(?:%b[^"]*+)*+' % cell).fullmatch(body.content, body.start))


def _first_cell_that_holds_rows(body: Body) -> int | None:
    """The line of the first row that spans several lines, if nearly all such lines look like rows themselves."""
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
    """A text that is the same for any two numbers, dates or identifiers of one form."""
    return re.sub(r"-?\d+", "0", cell)


def _may_be_unquoted(body: Body) -> bool:
    """Texts are often written to a TSV as they are. Its header then has no quotes, and each line is a whole row."""
    if body.separator != "\t" or body.content.find(b'"', 0, body.start) >= 0:
        return False
    return all(line.count(b"\t") == body.width - 1 for line in body.lines() if line.strip())
