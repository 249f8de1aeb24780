"""Opening a CSV, TSV, Parquet or .xlsx file as a table. Its reader delivers cells, and makes no choice about them."""

import io
import zipfile
import zlib
from dataclasses import replace

from .._preprocessing.table import Table
from .streams import Content
from .table_file import TableFile, with_names

INSTALL = "install psnp_fast with its 'table' extra"
ZIP, OLD_EXCEL, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"


def open_table(content: Content, file: TableFile) -> Table:
    try:
        return _open(content, file)
    except ImportError as error:
        raise ImportError(f"reading {file.name} needs {error.name or 'pyarrow'}: {INSTALL}") from None


def _open(content: Content, file: TableFile) -> Table:
    if content[:4] == ZIP:
        content = bytes(content)
        member = _only_member(content, file.name)
        if member is None:
            from .workbook import read_workbook

            return read_workbook(content, file)
        content = member
    if file.sheet is not None:
        raise ValueError(f"--sheet is for workbooks, and {file.name} is not one")
    if content[:4] == OLD_EXCEL:
        raise ValueError(f"{file.name} is an old or a locked Excel workbook; save it as .xlsx without a password")
    if content[:4] == PARQUET and content.find(b"\0") >= 0:
        return _read_parquet(bytes(content), file)
    from .delimited import read_delimited

    return read_delimited(content, file)


def _only_member(content: bytes, name: str) -> bytes | None:
    """Return the one file in a zip archive, or None if the archive is a workbook."""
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
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise ValueError(f"{name}: the archive is damaged or locked ({error})") from None


def _read_parquet(content: bytes, file: TableFile) -> Table:
    """Read it through pandas, which knows the index, the periods and the categories that it stored there."""
    import pyarrow as pa
    import pyarrow.parquet

    from .._preprocessing.frames import FrameTable

    try:
        stored = pyarrow.parquet.read_table(pa.BufferReader(content))
        frame = stored.to_pandas()
    except (OSError, ValueError, pa.ArrowException) as error:
        raise ValueError(f"{file.name} is a damaged Parquet file: {error}") from None
    # Parquet gives a category of numbers back as plain numbers.
    for column in (stored.schema.pandas_metadata or {}).get("columns", ()):
        if column["pandas_type"] == "categorical" and column["name"] in frame.columns:
            frame[column["name"]] = frame[column["name"]].astype("category")
    frame = frame.reset_index([name for name in frame.index.names if name is not None and name not in frame.columns])
    table = FrameTable(frame)
    table.source = replace(file, n_rows=len(frame), name_row=lambda position: f"row {position + 1}")
    return with_names(table, list(map(str, frame.columns)), range(1, frame.shape[1] + 1))
