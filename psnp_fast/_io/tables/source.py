"""What is known of a table's file, and how its cells are named in messages."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..._preprocessing.table import Name, Source

INSTALL = "install psnp_fast with its 'table' extra"


@dataclass(frozen=True)
class TableFile:
    """What the user has said of a table's file."""

    name: str
    wanted: Sequence[str]  # columns by which the header and the sheet are recognised
    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None


class FileSource(Source):
    def __init__(self, file: TableFile, n_rows: int, name_row: Callable[[int], str], separator: str = "") -> None:
        self.name, self.decimal, self.date_order = file.name, file.decimal, file.date_order
        self.n_rows, self.name_row = n_rows, name_row
        self.is_comma_separated = separator == ","

    def row(self, position: int) -> str:
        return self.name_row(position)

    def cell(self, column: Name, position: int) -> str:
        return f"{self.name}, {self.row(position)}, column {column!r}"

    def saying(self, column: Name, how: str) -> str:
        if how == "text":
            return f"--text {shlex.quote(str(column))}"
        return f"--read-as {shlex.quote(f'{column}={how}')}"
