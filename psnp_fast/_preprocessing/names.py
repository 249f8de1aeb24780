"""The names of columns: their defaults, checks, and finding a file's columns by the names that a user types."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from .._matrix.view import Names
from .._utils import checks
from .._utils.types import Indices
from .spelling import tidy
from .table import Table


def names_at(names: Names | None, places: Indices | Sequence[int]) -> Names:
    """The names of these columns. Columns without names are x0, x1 and so on, as in scikit-learn."""
    if names is not None:
        return names[places]
    return np.array([f"x{place}" for place in places], object)


def require_names(fitted: Names | None, places: Indices, names: Sequence[str] | Names | None) -> None:
    """Check that new columns, if they have names, have those of the fitted columns at these places."""
    if fitted is None or names is None:
        return
    for ours, theirs in zip(fitted[places].tolist(), names, strict=True):
        if ours != theirs:
            raise ValueError(f"X has the column {theirs!r} where the model was fitted with {ours!r}")


def folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", tidy(name)).casefold()


class Finder:
    """This finds a table's columns. `sought` names that differ only in case or spacing must match exactly."""

    def __init__(self, table: Table, sought: Iterable[str] = ()) -> None:
        self.table, self.sought = table, sought
        self.places = {name: place for place, name in enumerate(table.names)}

    @cached_property
    def _places_by_folded_name(self) -> dict[str, int]:
        names = [folded(str(name)) for name in self.table.names]
        in_table, in_sought = Counter(names), Counter(map(folded, set(self.sought)))
        return {name: place for place, name in enumerate(names) if in_table[name] == 1 and in_sought[name] <= 1}

    def find(self, name: str) -> int | None:
        """The column of that name; failing that, the only one that differs from it in case or spacing alone."""
        if tidy(name) in self.places:
            return self.places[tidy(name)]
        return self._places_by_folded_name.get(folded(name))

    def require(self, name: str) -> int:
        place = self.find(name)
        if place is not None:
            return place
        names = list(map(str, self.table.names))
        close = difflib.get_close_matches(name, names, 3)
        hint = f"its columns are {checks.first_few(list(map(repr, names)), 8)}"
        if close:
            hint = f"did you mean {' or '.join(map(repr, close))}?"
        raise ValueError(f"{self.table.source.name} has no column {name!r}; {hint}")

    def split(self, names: Sequence[str]) -> list[str]:
        """The single names, since one that is not a column may list several, with commas between them."""
        return [part for name in names for part in (name.split(",") if self.find(name) is None else [name])]

    def require_all(self, names: Sequence[str]) -> list[int]:
        return [self.require(name) for name in self.split(names)]
