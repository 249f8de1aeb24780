"""CSV and TSV: the encoding, the separator, the header and the decimal mark are found; pandas reads the rows."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..._table.spelling import PADDED, decimal_mark, is_gap, number, tidy
from ..text import wide_encoding
from .body import Body
from .cells import ambiguous
from .columns import Reading, find_column, folded, pandas

SEPARATORS = (",", ";", "\t", "|", " ")
# Rows in which the separator, the header and the decimal mark are looked for.
SAMPLE_ROWS = 200
POINTED = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")


class Header(NamedTuple):
    separator: str
    line: int  # of the first row
    start: int  # that row's first byte
    names: list[str]
    sample: list[list[str]]


def read_delimited(content: bytes, reading: Reading) -> tuple[Any, list[str], int, str]:
    """The rows, with their lines as the index and text as categories; the names; how many the header has; the mark."""
    content = _as_utf8(content, reading)
    with _long_cells():
        separator, first_line, start, header, sample = _find_header(content, reading)
        spread = sample + _spread_rows(content, start, separator, max(map(len, sample)))
    decimal = reading.decimal or decimal_mark(cell for row in spread for cell in row[:1000])
    width = max(len(row) for row in [header, *sample])
    # R leaves the row names' column out of the header.
    if width == len(header) + 1 and all(len(row) == width and row[-1].strip() for row in sample if row):
        header = ["", *header]
    names = header + [""] * (width - len(header))
    wanted, unread = ({find_column(name, names) for name in each} for each in (reading.as_text, reading.unread))
    texts = {place for place, name in enumerate(names) if name in wanted}
    words: set[int] = set()
    for place, name in enumerate(names[:1000]):
        column = [row[place].strip() for row in spread if place < len(row) and row[place].strip()]
        if not reading.decimal and name not in unread:
            _refuse_thousands(f"{reading.name}, column {name!r}", column, decimal, separator)
        if any(map(PADDED.fullmatch, column)):
            texts.add(place)
        elif any(number(cell, decimal or ".") is None and not is_gap(cell) for cell in column[:20]):
            words.add(place)
    has_spaces = separator == " " or content.find(f"{separator} ".encode(), start, start + (1 << 20)) >= 0
    try:
        frame = Body(content, start, separator, decimal or ".", width, has_spaces).read(words - texts, texts)
    except pandas().errors.ParserError as error:
        cause = re.sub(
            r"(line|row) (\d+)",
            lambda found: (
                f"line {first_line + _lines_before(content[start:], separator, int(found[2]) - (found[1] == 'line'))}"
            ),
            str(error),
        )
        raise ValueError(
            f"{reading.name}: {cause.rpartition('error: ')[2].strip()}; is a separator or a quote astray?"
        ) from None
    breaks = np.zeros(len(frame), np.int64)
    for place in (place for place, dtype in enumerate(frame.dtypes) if dtype.kind == "O"):
        labels = frame[place].cat.categories.tolist()
        if "\n" in "".join(labels):
            breaks += np.array([*(each.count("\n") for each in labels), 0])[frame[place].cat.codes]
    frame.index = first_line + np.arange(len(frame)) + np.cumsum(breaks) - breaks
    return _without_blank_lines(frame, content, width), names, len(header), decimal


def _without_blank_lines(frame: Any, content: bytes, width: int) -> Any:
    """Separators alone make an empty row, but a blank line is no row, unless the table has one column."""
    empty = np.arange(len(frame))
    for place in range(width):
        empty = empty[frame[place].iloc[empty].isna().to_numpy()]
    if not len(empty):
        return frame
    lines = content.split(b"\n")
    last = len(content.rstrip().split(b"\n")) if width == 1 else 0
    return frame.drop([line for line in frame.index[empty] if line > last and not lines[line - 1].strip(b" ")])


@contextmanager
def _long_cells() -> Iterator[None]:
    limit = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(limit)


def _rows(stream: io.BytesIO, separator: str) -> Any:
    return csv.reader((line.decode() for line in stream), delimiter=separator, skipinitialspace=True)


def _lines_before(content: bytes, separator: str, row: int) -> int:
    with _long_cells():
        reader = _rows(io.BytesIO(content), separator)
        for _ in islice(reader, row):
            pass
    return int(reader.line_num)


def _spread_rows(content: bytes, start: int, separator: str, width: int) -> list[list[str]]:
    """From all over the file, since a sorted table shows only its smallest values at the top."""
    starts = {
        content.find(b"\n", each) + 1 for each in range(start, len(content), (len(content) - start) // SAMPLE_ROWS + 1)
    }
    lines = (content[each : content.find(b"\n", each)] for each in sorted(starts - {0}))
    rows: list[list[str]] = [
        next(_rows(io.BytesIO(line), separator), []) for line in lines if line.count(b'"') % 2 == 0
    ]
    return [row for row in rows if len(row) == width]


def _refuse_thousands(where: str, column: list[str], decimal: str, separator: str) -> None:
    """A point before exactly three digits may mark thousands."""
    pointed = [cell for cell in column if "." in cell]
    if decimal == "," or not pointed or not all(map(POINTED.fullmatch, pointed)):
        return
    # No way of writing decimals gives both 500 and 1.250.
    is_mixed = any(re.fullmatch(r"[-+]?[1-9]\d{0,2}", cell) for cell in column) and any(
        cell[-1] == "0" for cell in pointed
    )
    if is_mixed or (not decimal and separator != ","):
        raise ambiguous(where, pointed[0])
    if not decimal:
        warnings.warn(
            f"{where}: the point in {pointed[0]!r} is read as a decimal point; --decimal overrides", stacklevel=2
        )


def _as_utf8(content: bytes, reading: Reading) -> bytes:
    """With plain line ends."""
    if reading.encoding or wide_encoding(content[:4]) or not content.isascii():
        content = _decoded(content, reading).replace("\ufeff", "").encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = content.rstrip(b"\x1a\0")
    if b"\0" in content:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise ValueError(
            f"{reading.name}, line {line}: a NUL byte, as in binary data; tables are CSV, TSV, Parquet or xlsx"
        )
    return content


def _decoded(content: bytes, reading: Reading) -> str:
    encoding = reading.encoding or wide_encoding(content[:4])
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not an encoding that Python knows") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        # Text in a code page hardly ever spells a UTF-8 letter by chance, so such letters show damage or a mixture.
        wide = re.findall("[^\0-\x7f]", content.decode("utf-8", "replace"))
        if encoding or content.startswith(codecs.BOM_UTF8) or 2 * wide.count("\ufffd") <= len(wide):
            cause = f"this is not valid {encoding or 'UTF-8'}; correct the line, or give the right --encoding"
            raise ValueError(f"{reading.name}, line {line}: {cause}") from None
    if b"\0" not in content:
        warnings.warn(
            f"{reading.name} is not UTF-8 (line {line}), and is read as Windows-1252; "
            "if names look wrong, give --encoding",
            stacklevel=2,
        )
    return content.decode("cp1252", errors="replace")


def _find_header(content: bytes, reading: Reading) -> Header:
    wanted, found = {folded(tidy(name)) for name in reading.wanted}, []
    for separator in SEPARATORS:
        stream, rows, ends = io.BytesIO(content), [], []
        reader = _rows(stream, separator)
        try:
            for row in islice(reader, SAMPLE_ROWS):
                rows.append(row)
                ends.append((reader.line_num + 1, stream.tell()))
        except csv.Error:
            continue
        filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
        usual = Counter(count for count in filled if count).most_common(1)
        # A title has fewer cells than the rows below it.
        places = [place for place, count in enumerate(filled) if count and 2 * count > usual[0][0]][:20]
        for place in places:
            header = [tidy(cell) for cell in rows[place]]
            hits = len(wanted & set(map(folded, header)))
            fits = abs(len(header) - len(rows[min(place + 1, len(rows) - 1)])) <= 1
            rank = (hits, usual[0][0] > 1 and separator != " ", fits, -place, filled[place])
            found.append((rank, Header(separator, ends[place][0], ends[place][1], header, rows[place + 1 :])))
    if not found:
        raise ValueError(f"{reading.name} has no rows")
    best = max(found, key=lambda each: each[0])[1]
    if not any(best.sample):
        raise ValueError(f"{reading.name} has no rows below its header")
    return best
