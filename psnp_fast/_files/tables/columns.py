"""What a caller knows of a table, and finding its columns by name."""

import difflib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from ..._table.spelling import tidy


@dataclass(frozen=True)
class Reading:
    """What the caller knows of a table."""

    name: str
    wanted: Sequence[str]  # columns by which the header is recognised
    as_text: Collection[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    unread: Collection[str] = ()  # columns whose numbers do not matter


def pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("reading tables needs pandas and pyarrow: install psnp_fast with its 'table' extra") from None
    return pandas


def find_column(name: str, columns: Sequence[str]) -> str | None:
    """The column of that name; failing that, the only one that differs from it in case or spacing alone."""
    name = tidy(name)
    if name in columns:
        return name
    alike = [column for column in columns if folded(column) == folded(name)]
    return alike[0] if len(alike) == 1 else None


def folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).casefold()


def no_such_column(table: str, name: str, columns: Sequence[str]) -> ValueError:
    close = difflib.get_close_matches(name, columns, 3)
    listed = ", ".join(map(repr, columns[:8])) + ", ..." * (len(columns) > 8)
    hint = f"did you mean {' or '.join(map(repr, close))}?" if close else f"its columns are {listed}"
    return ValueError(f"{table} has no column {name!r}; {hint}")
