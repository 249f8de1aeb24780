"""What the readers of tables share: how a file names its cells in messages, and how its header is found."""

import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._preprocessing.spelling import tidy
from .._preprocessing.table import Name, Part, Source, Table, folded

# The rows in which the header is looked for, and the most of them that are tried.
SAMPLE_ROWS, MOST_TRIED = 200, 20


@dataclass(frozen=True)
class TableFile(Source):
    """What the user has said of a table's file, and then what its reader has found."""

    name: str
    wanted: Sequence[str] = ()  # columns by which the header and the sheet are recognised
    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    n_rows: int = 0
    separator: str = ""
    name_row: Callable[[int], str] = str

    def cell(self, column: Name, row: str) -> str:
        return f"{self.name}, {row}, column {column!r}"

    def saying(self, column: Name, how: str) -> str:
        if how == "text":
            return f"--text {shlex.quote(str(column))}"
        return f"--read-as {shlex.quote(f'{column}={how}')}"


class HeaderScore(NamedTuple):
    """How much a row looks like the header. Earlier fields count more."""

    n_wanted: int
    is_in_a_table: bool
    fits_the_next_row: bool
    earliness: int
    n_filled: int


def best_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> tuple[HeaderScore, int] | None:
    """Return the score and the place of the likeliest header, or None if all rows are empty."""
    n_filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(n_filled):
        return None
    usual = Counter(count for count in n_filled if count).most_common(1)[0][0]
    names = set(map(folded, wanted))
    # A title has fewer cells than the rows below it.
    places = [place for place, count in enumerate(n_filled) if 2 * count > usual][:MOST_TRIED]
    found = []
    for place in places:
        row, following = rows[place], rows[min(place + 1, len(rows) - 1)]
        n_wanted = len(names & set(map(folded, row)))
        score = HeaderScore(n_wanted, usual > 1, abs(len(row) - len(following)) <= 1, -place, n_filled[place])
        found.append((score, place))
    return max(found)


def with_names(body: Table, titles: Sequence[str], numbers: Sequence[int]) -> Table:
    """Name the columns by their titles, or without one by their numbers in the file.

    Empty columns without a title are dropped, and so are rows that repeat the header.
    """
    titles = [tidy(title) for title in titles]
    places = [place for place, title in enumerate(titles) if title or not body.cells(place).is_blank.all()]
    names = [titles[place] or f"(column {numbers[place]})" for place in places]
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{body.source.name} has two columns named {name!r}; rename one")
    is_header = np.full(body.n_rows, any(titles))
    for place, title in enumerate(titles):
        if title and is_header.any():
            cells = body.cells(place)
            codes = [code for code, label in enumerate(cells.labels) if str(label).strip() == title]
            is_header &= np.isin(cells.values, codes)
    if is_header.all():
        raise ValueError(f"{body.source.name} has no rows below its header")
    return Part(body, places, names, np.flatnonzero(~is_header) if is_header.any() else None)
