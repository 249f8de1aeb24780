"""A table as its source holds it: cells, of which nothing has been interpreted, and the names that find them."""

import datetime
import difflib
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Number
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._matrix.view import Names
from .._utils import checks
from .._utils.types import Floats, Indices, Label, Mask, as_label
from .spelling import tidy

Name = Hashable
CellKind = Literal["number", "date", "duration", "text", "category", "other"]

# Among other kinds, fewer numeric columns than this are not worth copying into a block of their own.
FEW_COLUMNS = 256


class CellError(ValueError, TypeError):
    """A cell cannot be read, or can be read in more than one way."""


@dataclass(frozen=True)
class Cells:
    """The cells of one column.

    A "number", "date" or "duration" has floats as its values, in days for the last two, with NaN where one is missing.
    "text", a declared "category" and "other", such as lists, have each row's place among the labels, or else -1.
    """

    kind: CellKind
    values: NDArray[Any]
    labels: Sequence[Label] = ()
    decimal: str | None = None  # the mark of numbers that were text, and that had only one reading
    are_truths: bool = False  # whether the numbers 0 and 1 were False and True
    had_bytes: bool = False  # whether some labels only show what were bytes

    @property
    def has_labels(self) -> bool:
        return self.kind in ("text", "category", "other")

    @property
    def floats(self) -> Floats:
        return np.asarray(self.values, np.float64)

    @property
    def is_missing(self) -> Mask:
        return self.values < 0 if self.has_labels else np.isnan(self.values)

    @property
    def is_blank(self) -> Mask:
        """Whether each cell is missing, or holds only spaces."""
        if not self.labels:
            return self.is_missing
        return np.array([*(not str(label).strip() for label in self.labels), True])[self.values]

    def first_row_with(self, label: Label) -> int:
        return int(np.argmax(self.values == self.labels.index(label)))

    def by_label(self, kind: CellKind, values: Sequence[float] | Floats) -> "Cells":
        return Cells(kind, np.append(values, np.nan)[self.values])

    def relabelled(self, labels: Sequence[Label | None]) -> "Cells":
        """Return the column with a new label for each old one. Equal ones are joined, and None is a missing value."""
        places: dict[Label, int] = {}
        codes = [-1 if label is None else places.setdefault(label, len(places)) for label in labels]
        if len(places) == len(labels):
            return replace(self, labels=list(places))
        return replace(self, values=np.array([*codes, -1])[self.values], labels=list(places))

    def at(self, rows: Indices) -> "Cells":
        return replace(self, values=self.values[rows])._without_unused_labels()

    def only_in(self, is_kept: Mask) -> "Cells":
        """Return the column with missing values in the other rows."""
        values = np.where(is_kept, self.values, -1 if self.has_labels else np.nan)
        return replace(self, values=values)._without_unused_labels()

    def _without_unused_labels(self) -> "Cells":
        if not self.labels:
            return self
        is_used = np.zeros(len(self.labels) + 1, bool)
        is_used[self.values] = True
        return self.relabelled([label if is_used[place] else None for place, label in enumerate(self.labels)])

    def with_labels(self) -> "Cells":
        """Return the column with its numbers, dates or durations as the labels that they would have as categories."""
        if self.has_labels:
            return self
        distinct, places = np.unique(self.values, return_inverse=True)
        labels = [_label_for(self.kind, value) for value in distinct[~np.isnan(distinct)].tolist()]
        if self.are_truths:
            labels = [bool(label) for label in labels]
        return Cells("text", np.where(self.is_missing, -1, places), labels)


def _label_for(kind: CellKind, value: float) -> Label:
    if kind == "date":
        return str(as_dates(np.array([value]))[0]).removesuffix("T00:00:00.000")
    if kind == "duration":
        return str(datetime.timedelta(value))
    return int(value) if value.is_integer() else value


def in_days(times: NDArray[np.datetime64] | NDArray[np.timedelta64]) -> Floats:
    """Convert NumPy's dates to days since 1970, or its durations to days."""
    is_in_nanoseconds = times.dtype.str.endswith("[ns]")
    ticks = times if is_in_nanoseconds else times.astype(f"{times.dtype.kind}8[us]")
    per_day = 86_400 * 10 ** (9 if is_in_nanoseconds else 6)
    whole, rest = np.divmod(ticks.view(np.int64), per_day)
    return np.where(np.isnat(times), np.nan, whole + rest / per_day)


def as_dates(days: Floats) -> NDArray[np.datetime64]:
    return np.round(days * 86_400_000).astype(np.int64).view("M8[ms]")


def cells_of_objects(objects: Iterable[object], is_declared: bool = False) -> Cells:
    objects = list(objects)
    if not all(isinstance(each, Hashable) for each in objects):
        return Cells("other", np.zeros(len(objects), np.int64))
    places: dict[object, int] = {}
    codes = [-1 if checks.is_missing(each) else places.setdefault(each, len(places)) for each in objects]
    return cells_of_codes(np.array(codes, np.int64), list(places), is_declared)


def cells_of_codes(codes: NDArray[np.integer], objects: Sequence[object], is_declared: bool = False) -> Cells:
    """Make a column from each row's place among the distinct objects. If all are of one type, it has that type."""
    types = set(map(type, objects))
    cells = Cells("category" if is_declared else "text", codes, objects)  # type: ignore[arg-type]
    if types == {str}:
        return cells
    if objects and all(issubclass(each, datetime.date | np.datetime64) for each in types):
        return cells.by_label("date", in_days(np.array([_in_utc(each) for each in objects], "M8[us]")))
    if objects and all(issubclass(each, datetime.timedelta | np.timedelta64) for each in types):
        return cells.by_label("duration", in_days(np.array(objects, "m8[us]")))
    if not is_declared and all(issubclass(each, Number | np.bool_) for each in types):
        are_truths = bool(types) and types <= {bool, np.bool_}
        return replace(cells.by_label("number", np.array(objects, np.float64)), are_truths=are_truths)
    had_bytes = any(issubclass(each, bytes) for each in types)
    return replace(cells.relabelled([as_label(each) for each in objects]), had_bytes=had_bytes)


def _in_utc(moment: object) -> object:
    if isinstance(moment, datetime.datetime) and moment.tzinfo:
        return moment.astimezone(datetime.UTC).replace(tzinfo=None)
    return moment


class Source:
    """Where a table came from, for messages. This one is the argument X."""

    name = "X"
    n_rows = 0  # of a file, with the empty ones
    # What the user has said of all columns.
    decimal: str | None = None
    date_order: str | None = None
    separator = ""  # of a CSV or TSV file
    name_row: Callable[[int], str] = "row {}, counting from 0".format

    def cell(self, column: Name, row: str) -> str:
        return f"{self.name}'s column {column!r} ({row})"

    def saying(self, column: Name, how: str) -> str:
        """Say what a user types to have the column read so."""
        if how == "text":
            return f"text=[{column!r}]"
        return f"read_as={{{column!r}: {how!r}}}"


class Table:
    """Named columns of cells. They are given as `columns`, or a subclass reads each when it is first asked for."""

    def __init__(self, names: Sequence[Name], n_rows: int, source: Source, columns: Sequence[Cells] = ()) -> None:
        self.names, self.n_rows = names, n_rows
        self.column_names = names  # the attribute that `hstack` asks for
        self.shape = n_rows, len(names)
        self.is_numeric = np.zeros(len(names), bool)  # for each column, whether the source holds it as numbers
        self.source = source
        # Each row's place in the source, if some of its rows are not in the table.
        self.positions: Indices | None = None
        self.shown_marks: set[str] | None = None  # the decimal marks of its text, once they have been looked for
        self._cells = dict(enumerate(columns))

    def read(self, place: int, as_written: bool) -> Cells:
        """Return a column's cells. Unless `as_written`, text that can only be plain numbers may come as those."""
        return self._cells[place]

    def cells(self, place: int) -> Cells:
        if place not in self._cells:
            self._cells[place] = self.read(place, as_written=False)
        return self._cells[place]

    def labels_by_row(self, place: int) -> list[Label]:
        """Return a column's cells as they are written, so that 007 is not 7. A missing one is empty."""
        cells = self.read(place, as_written=True).with_labels()
        labels = [*cells.labels, ""]
        return [labels[code] for code in cells.values.tolist()]

    def numbers(self, places: Indices) -> NDArray[np.number]:
        """Some sorted numeric columns, without a copy where possible. A missing value is NaN."""
        return np.array([self.cells(place).values for place in places.tolist()]).T

    def in_block(self, places: Indices) -> Mask:
        """Say which of these columns are best taken together, through `numbers`."""
        is_numeric = self.is_numeric[places]
        if is_numeric.all() or len(places) > FEW_COLUMNS:
            return is_numeric
        return np.zeros(len(places), bool)

    def name_row(self, row: int) -> str:
        return self.source.name_row(row if self.positions is None else int(self.positions[row]))

    def locate(self, place: int, row: int) -> str:
        return self.source.cell(self.names[place], self.name_row(row))

    def locate_rows(self, rows: Indices | Sequence[int]) -> str:
        listed = [self.name_row(int(row)) for row in rows[:3]]
        return f"{self.source.name}, {checks.first_few(listed, 3, len(rows))}"


class ArrayTable(Table):
    def __init__(self, array: NDArray[np.generic], names: Sequence[Name] | None = None) -> None:
        super().__init__(names or range(array.shape[1]), len(array), Source())
        self.is_numeric[:] = array.dtype.kind in "biuf"
        self.array = array

    def numbers(self, places: Indices) -> NDArray[np.number]:
        return self.array if len(places) == len(self.names) else self.array[:, places]  # type: ignore[return-value]

    def read(self, place: int, as_written: bool) -> Cells:
        column = self.array[:, place]
        if self.is_numeric[place]:
            return Cells("number", column.astype(np.float64))
        return cells_of_objects(column)


class Part(Table):
    """Some columns of another table, perhaps under other names, and all or some of its rows.

    A column whose place is -1 is absent, and must not be read.
    """

    def __init__(self, whole: Table, places: Sequence[int], names: Sequence[Name], rows: Indices | None = None) -> None:
        super().__init__(names, whole.n_rows if rows is None else len(rows), whole.source)
        self.is_numeric = np.append(whole.is_numeric, False)[np.asarray(places, np.int64)]
        self.whole, self.places, self.rows = whole, places, rows
        self.positions = whole.positions
        if rows is not None:
            self.positions = rows if whole.positions is None else whole.positions[rows]

    def read(self, place: int, as_written: bool) -> Cells:
        own = self.places[place]
        cells = self.whole.read(own, as_written=True) if as_written else self.whole.cells(own)
        return cells if self.rows is None else cells.at(self.rows)

    def numbers(self, places: Indices) -> NDArray[np.number]:
        own = np.asarray(self.places)[places]
        distinct, order = np.unique(own, return_inverse=True)
        block = self.whole.numbers(distinct)[:, order]
        return block if self.rows is None else block[self.rows]


def names_at(names: Names | None, places: Indices | Sequence[int]) -> Names:
    """Return the names of these columns. Columns without names are x0, x1 and so on, as in scikit-learn."""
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
        """Return the column of that name; failing that, the only one that differs from it in case or spacing alone."""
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
        """Return the single names, since one that is not a column may list several, with commas between them."""
        return [part for name in names for part in (name.split(",") if self.find(name) is None else [name])]

    def require_all(self, names: Sequence[str]) -> list[int]:
        return [self.require(name) for name in self.split(names)]
