"""Parquet, through pandas, which knows the index, the periods and the categories that it stored there."""

import pyarrow as pa
import pyarrow.parquet

from ..._preprocessing.frames import FrameTable
from ..._preprocessing.table import Table
from .header import with_names
from .source import FileSource, TableFile


def read_parquet(content: bytes, file: TableFile) -> Table:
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
    table.source = FileSource(file, len(frame), lambda position: f"row {position + 1}")
    return with_names(table, list(map(str, frame.columns)), range(1, frame.shape[1] + 1))
