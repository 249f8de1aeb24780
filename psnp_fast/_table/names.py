"""Finding a file's columns by the names that a user types."""

import difflib
import re
from collections.abc import Sequence

from .. import _checks
from .spelling import tidy
from .table import Table


def folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", tidy(name)).casefold()


class Finder:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.places = {name: place for place, name in enumerate(table.names)}

    def find(self, name: str) -> int | None:
        """The column of that name; failing that, the only one that differs from it in case or spacing alone."""
        if tidy(name) in self.places:
            return self.places[tidy(name)]
        alike = [place for other, place in self.places.items() if folded(str(other)) == folded(name)]
        return alike[0] if len(alike) == 1 else None

    def require(self, name: str) -> int:
        place = self.find(name)
        if place is not None:
            return place
        names = list(map(str, self.table.names))
        close = difflib.get_close_matches(name, names, 3)
        hint = f"its columns are {_checks.first_few(list(map(repr, names)), 8)}"
        if close:
            hint = f"did you mean {' or '.join(map(repr, close))}?"
        raise ValueError(f"{self.table.source.name} has no column {name!r}; {hint}")

    def require_all(self, names: Sequence[str]) -> list[int]:
        """A name that is not a column may list several, with commas between them."""
        parts = [part for name in names for part in (name.split(",") if self.find(name) is None else [name])]
        return [self.require(part) for part in parts]
