"""CSV, TSV, Parquet and .xlsx files as a DataFrame, through pandas. The index holds each row's line in the file."""

import io
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

from ..._table.frames import factorised
from ..._table.spelling import tidy
from .columns import Reading, pandas
from .delimited import read_delimited
from .workbook import sheet_as_csv


def read_table(content: bytes, reading: Reading) -> tuple[Any, str]:
    """The table, and its decimal mark if that is known. Empty rows are kept, and text may still spell numbers."""
    pandas()
    member = _only_member(content, reading.name) if content.startswith(b"PK\x03\x04") else content
    if member is None:
        content, reading = (
            sheet_as_csv(content, reading),
            replace(reading, decimal=reading.decimal or ".", encoding=None),
        )
    elif reading.sheet is not None:
        raise ValueError(f"--sheet is for workbooks, and {reading.name} is not one")
    elif (content := member).startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{reading.name} is an old or a locked Excel workbook; save it as .xlsx without a password")
    if content.startswith(b"PAR1") and b"\0" in content:
        return _read_parquet(content, reading.name), "."
    frame, names, header_width, decimal = read_delimited(content, reading)
    frame.index.name = "row" if member is None else "line"
    return _tidied(frame, names, header_width, reading.name), decimal


def _only_member(content: bytes, name: str) -> bytes | None:
    """None for a workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [each for each in archive.namelist() if not each.endswith("/") and "__MACOSX" not in each]
            if "[Content_Types].xml" in members:
                return None
            if "mimetype" in members:
                raise ValueError(f"{name} is an OpenDocument file; save it as .xlsx or as CSV")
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
    kept = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = (frame.reset_index(kept) if kept else frame).reset_index(drop=True)
    frame.index += 1
    frame.index.name = "row"
    return _tidied(frame, [tidy(str(column)) for column in frame.columns], frame.shape[1], name)


def _tidied_text(column: Any) -> Any:
    """As a category. Each distinct text is tidied once."""
    try:
        codes, labels = factorised(column)
    except (TypeError, NotImplementedError):
        return column  # Lists, which are left out later.
    labels = labels.tolist()
    if not all(type(each) is str for each in labels):
        return column
    if not ("".join(labels).isascii() and labels == [each.strip() for each in labels] and all(labels)):
        places, labels = pandas().Series([tidy(each) or None for each in labels], dtype=object).factorize()
        codes = np.r_[places, -1][codes]
    return pandas().Categorical.from_codes(codes, pandas().Index(labels, dtype=object), validate=False)


def _tidied(frame: Any, names: list[str], header_width: int, table: str) -> Any:
    """Without empty columns that have no name, and repeats of the header."""
    frame.columns = range(len(names))
    texts = [place for place, dtype in enumerate(frame.dtypes) if dtype.kind == "O"]
    for place in texts:
        frame[place] = _tidied_text(frame[place])
    named = [place for place, name in enumerate(names) if name]
    if named and set(named) <= set(texts) and all(frame[place].dtype.name == "category" for place in named):
        frame = frame[~np.all([frame[place] == names[place] for place in named], axis=0)]
    for place in range(header_width, len(names)):
        if (present := frame[place].notna()).any():
            where = f"{table}, {frame.index.name} {present.idxmax()}"
            raise ValueError(f"{where}: more cells than the header's {header_width}; is a separator astray?")
    kept = [place for place, name in enumerate(names) if name or frame[place].notna().any()]
    frame = frame if len(kept) == len(names) else frame[kept]
    frame.columns = [names[place] or f"(column {place + 1})" for place in kept]
    if frame.columns.has_duplicates:
        raise ValueError(f"{table} has two columns named {frame.columns[frame.columns.duplicated()][0]!r}; rename one")
    if not len(frame):
        raise ValueError(f"{table} has no rows below its header")
    return frame
