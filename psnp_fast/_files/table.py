"""CSV, TSV and Parquet files as a DataFrame, through pandas. The index holds each row's line in the file."""

import codecs
import csv
import difflib
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from . import cells
from .text import wide_encoding

SEPARATORS = (",", ";", "\t", "|", " ")
# Rows in which the separator, the header and the decimal mark are looked for.
SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Reading:
    """What the caller knows of a table."""

    name: str
    wanted: Sequence[str]  # columns by which the header is recognised
    as_text: Collection[str] = ()
    encoding: str | None = None
    decimal: str | None = None


def pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("reading tables needs pandas and pyarrow: install psnp_fast with its 'table' extra") from None
    return pandas


def find_column(name: str, columns: Sequence[str]) -> str | None:
    """The column of that name; failing that, the only one that differs from it in case or spacing alone."""
    name = cells.tidy(name)
    if name in columns:
        return name
    alike = [column for column in columns if _folded(column) == _folded(name)]
    return alike[0] if len(alike) == 1 else None


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).casefold()


def no_such_column(table: str, name: str, columns: Sequence[str]) -> ValueError:
    close = difflib.get_close_matches(name, columns, 3)
    listed = ", ".join(map(repr, columns[:8])) + ", ..." * (len(columns) > 8)
    hint = f"did you mean {' or '.join(map(repr, close))}?" if close else f"its columns are {listed}"
    return ValueError(f"{table} has no column {name!r}; {hint}")


def read_table(content: bytes, reading: Reading) -> tuple[Any, str]:
    """The table, whose text columns may still spell numbers, and its decimal mark if that is known."""
    if content.startswith(b"PK\x03\x04"):
        content = _only_member(content, reading.name)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{reading.name} is an Excel workbook; save the sheet as CSV")
    if content.startswith(b"PAR1") and b"\0" in content:
        return _read_parquet(content, reading.name), "."
    text = re.sub("\r\n?", "\n", _decoded(content, reading)).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"{reading.name}, line {line}: a NUL byte, as in binary data; tables are CSV, TSV or Parquet")
    separator, first_line, start, header, sample = _find_header(text, reading)
    decimal = reading.decimal or cells.decimal_mark(cell for row in sample for cell in row[:1000])
    width = max(len(row) for row in [header, *sample])
    # R leaves the row names' column out of the header.
    if width == len(header) + 1 and all(len(row) == width and row[-1].strip() for row in sample if row):
        header = ["", *header]
    names = header + [""] * (width - len(header))
    as_text = {find_column(name, names) for name in reading.as_text}
    if not decimal and separator == ";":
        cells.refuse_ambiguous_points(reading.name, [cell for row in sample for cell in row[:1000]])
    try:
        frame = pandas().read_csv(
            io.StringIO(text[start:]), sep=separator, header=None, names=range(width), skip_blank_lines=False,
            skipinitialspace=True, keep_default_na=False, na_values=[""], decimal=decimal or ".", low_memory=False,
            dtype={place: object for place, name in enumerate(names) if name in as_text}, **_exact_numbers(),
        )  # fmt: skip
    except pandas().errors.ParserError as error:
        cause = re.sub(r"(line|row) (\d+)", lambda match: f"line {int(match[2]) + first_line - 1}", str(error))
        raise ValueError(
            f"{reading.name}: {cause.rpartition('error: ')[2]}; is a separator or a quote astray?"
        ) from None
    frame.index += first_line
    return _tidied(frame, names, len(header), reading.name), decimal


def _exact_numbers() -> dict[str, str]:
    """Before 3.1, pandas rounds correctly only if asked; since, it warns if asked."""
    is_old = [int(part) for part in pandas().__version__.split(".")[:2]] < [3, 1]
    return {"float_precision": "round_trip"} if is_old else {}


def _only_member(content: bytes, name: str) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [each for each in archive.namelist() if not each.endswith("/") and "__MACOSX" not in each]
            if {"[Content_Types].xml", "mimetype"} & set(members):
                raise ValueError(f"{name} is a spreadsheet workbook; save the sheet as CSV")
            if len(members) != 1:
                raise ValueError(f"{name} is a zip archive of {len(members)} files; unpack the table first")
            return archive.read(members[0])
    except (zipfile.BadZipFile, RuntimeError, EOFError) as error:
        raise ValueError(f"{name}: the archive is damaged or locked ({error})") from None


def _read_parquet(content: bytes, name: str) -> Any:
    try:
        frame = pandas().read_parquet(io.BytesIO(content))
    except ImportError:
        raise ImportError("reading Parquet needs pyarrow: install psnp_fast with its 'table' extra") from None
    except (OSError, ValueError) as error:
        raise ValueError(f"{name} is a damaged Parquet file: {error}") from None
    frame = frame.reset_index(drop=all(level is None for level in frame.index.names))
    frame.index += 1
    frame.index.name = "row"
    return _tidied(frame, [cells.tidy(str(column)) for column in frame.columns], frame.shape[1], name)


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


def _find_header(text: str, reading: Reading) -> tuple[str, int, int, list[str], list[list[str]]]:
    """The separator; the line and the position at which the rows start; the header; and the first rows."""
    wanted, found = {_folded(cells.tidy(name)) for name in reading.wanted}, []
    for separator in SEPARATORS:
        stream, rows, ends = io.StringIO(text), [], []
        reader = csv.reader(iter(stream.readline, ""), delimiter=separator, skipinitialspace=True)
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
            header = [cells.tidy(cell) for cell in rows[place]]
            hits = len(wanted & set(map(_folded, header)))
            fits = abs(len(header) - len(rows[min(place + 1, len(rows) - 1)])) <= 1
            rank = (hits, usual[0][0] > 1 and separator != " ", fits, -place, filled[place])
            found.append((rank, (separator, *ends[place], header, rows[place + 1 :])))
    if not found:
        raise ValueError(f"{reading.name} has no rows")
    best = max(found, key=lambda each: each[0])[1]
    if not any(best[4]):
        raise ValueError(f"{reading.name} has no rows below its header")
    return best


def _tidied(frame: Any, names: list[str], header_width: int, table: str) -> Any:
    """Without empty rows, empty columns that have no name, and repeats of the header."""
    frame.columns = range(len(names))
    texts = [place for place, dtype in enumerate(frame.dtypes) if dtype.kind == "O" and dtype.name != "category"]
    for place in texts:
        frame[place] = frame[place].astype(object).map(cells.tidy_cell, na_action="ignore").astype(object)
    if len(texts) >= header_width:
        frame = frame[~(frame.iloc[:, :header_width].fillna("") == names[:header_width]).all(axis=1)]
    present = frame.notna()
    for place in range(header_width, len(names)):
        if present[place].any():
            line = present[place].idxmax()
            raise ValueError(
                f"{table}, line {line}: more cells than the header's {header_width}; is a separator astray?"
            )
    kept = [place for place, name in enumerate(names) if name or present[place].any()]
    frame = frame.loc[present.any(axis=1), kept]
    frame.columns = [names[place] or f"(column {place + 1})" for place in kept]
    if frame.columns.has_duplicates:
        raise ValueError(f"{table} has two columns named {frame.columns[frame.columns.duplicated()][0]!r}; rename one")
    if not len(frame):
        raise ValueError(f"{table} has no rows below its header")
    return frame
