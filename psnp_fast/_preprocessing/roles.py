"""A table that holds X together with the target, the weights and so on, as a file does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._matrix.missing import are_missing_targets
from .._utils import checks
from .._utils.types import Floats, Indices, Mask
from .encode import require_finite
from .label_lists import label_matrix
from .names import folded
from .numbers import are_codes, is_number
from .parse import ParsedTable, Wishes, parse_for_fitting
from .reading import NUMBER, STATEMENTS, Reading
from .spelling import TRUTHS, is_missing, level_key, two_spellings
from .table import Cells, Table, as_dates
from .totals import lenient_numbers

# The roles of one column each: their keywords in `fit`, and how they are read.
KEYWORDS = {"weight": "sample_weight", "offset": "offset", "strata": "strata", "groups": "groups"}
KINDS = {"weight": "number", "offset": "number", "strata": "category", "groups": "category"}

Vector = NDArray[Any]


@dataclass(frozen=True)
class Roles:
    """The columns that were not features. A model keeps them, to find and read them again in new rows."""

    names: dict[str, list[str]] = field(default_factory=dict)  # by role
    # The labels that mean an event, if the last target says whether there was one.
    event: list[str] | None = None
    readings: dict[str, Reading] = field(default_factory=dict)  # by name

    def stored(self) -> dict[str, object]:
        readings = {name: reading.stored() for name, reading in self.readings.items()}
        return {"roles": self.names, "event": self.event, "role_readings": readings}

    @classmethod
    def restored(cls, content: Mapping[str, Any]) -> "Roles":
        readings = {name: Reading(**choices) for name, choices in content["role_readings"].items()}
        return cls(dict(content["roles"]), content["event"], readings)


@dataclass(frozen=True)
class Casting:
    """Which role the user has given to which columns, by their places."""

    places: dict[str, list[int]]
    event: list[str] | None  # as in Roles; empty if the column's values are to show it
    dropped: Sequence[int]
    wishes: Wishes
    drops_incomplete: bool
    lists_labels: bool = False  # whether the one target lists each row's labels
    needs_features: bool = True


@dataclass(frozen=True)
class TrainingRows:
    X: ParsedTable
    y: Vector
    is_duration: bool  # whether y is one, in days
    keywords: dict[str, Vector]  # of `fit`
    roles: Roles
    read_as: dict[str, str]  # of all columns but the dropped ones
    kept: Indices | None  # among the table's rows; None for all
    labels: list[str] | None = None  # of the columns of y, if the target listed them


def training_rows(table: Table, casting: Casting, notes: list[str]) -> TrainingRows:
    """Without the rows that have no target, and the columns that are left out."""
    taken = [place for places in casting.places.values() for place in places]
    dropped = {place: Reading("ignored", is_stated=True) for place in casting.dropped if place not in taken}
    stated = _readings_for_roles(table, casting) | dict(casting.wishes.stated) | dropped
    named = {*casting.wishes.named, *taken}
    wishes = replace(casting.wishes, stated=stated, named=named, others={*taken, *dropped})
    has_target = _has_target(table, casting)
    is_counted = has_target & ~_is_weightless(table, casting)
    read = parse_for_fitting(table, wishes, None if is_counted.all() else is_counted, _lenient_target(table, casting))
    ignored = {place for place, reading in read.readings.items() if reading.kind == "ignored"}
    if ignored & named:
        raise ValueError(
            f"{table.source.name}: column {table.names[min(ignored & named)]!r} is needed, but is left out"
        )
    features = [place for place in range(len(table.names)) if place not in taken and place not in ignored]
    if casting.lists_labels:
        read.cells[taken[0]] = _with_empty_lists(read.cells[taken[0]], read.is_row)
    rows = _complete_rows(read, casting, features, has_target, notes)
    if not features and casting.needs_features:
        raise ValueError("; ".join([f"{table.source.name} has no columns left to fit to", *read.notes]))
    if rows is not None and not len(rows):
        raise ValueError(f"{table.source.name} has no rows left to fit to")
    own = read.part(taken, rows)
    require_complete(own, "fill them in, or leave out those rows with --drop-incomplete")

    columns = {place: own.cells[taken.index(place)] for place in taken}
    for place in casting.places.get("weight", ()):
        _require_no_negative(own.table, taken.index(place), columns[place].floats)
    targets = [columns[place] for place in casting.places["target"]]
    names = {role: [str(table.names[place]) for place in places] for role, places in casting.places.items()}
    spellings = {folded(str(table.names[place])) for place in features}
    if namesakes := [str(table.names[each]) for each in sorted(ignored) if folded(str(table.names[each])) in spellings]:
        names["namesakes"] = namesakes  # New rows may have one of these, which must not be taken for the feature.
    event = casting.event
    if event is not None:
        targets[-1] = targets[-1].with_labels()
        event = _event_labels(targets[-1], event, table.source.name, names["target"][-1], notes)
        targets[-1] = as_events(targets[-1], event)
    readings = {str(table.names[place]): read.readings.get(place, NUMBER) for place in range(len(table.names))}
    if len(targets) == 1 and not readings[names["target"][0]].is_stated and (pair := two_spellings(targets[0].labels)):
        raise ValueError(
            f"{table.source.name}: the target has both {pair[0]!r} and {pair[1]!r}; spell them alike or, if they are "
            f"two classes, give {table.source.saying(names['target'][0], 'category')}"
        )
    labels, y = label_matrix(targets[0]) if casting.lists_labels else (None, _target(own.table, targets, notes))
    if labels and (pair := two_spellings(labels)):
        notes.append(f"column {names['target'][0]!r} has both {pair[0]!r} and {pair[1]!r}, which count as two labels")
    return TrainingRows(
        X=read.part(features, rows),
        y=y,
        kept=rows,
        labels=labels,
        is_duration=targets[0].kind == "duration",
        keywords={KEYWORDS[role]: as_vector(columns[casting.places[role][0]]) for role in KEYWORDS if role in names},
        roles=Roles(names, event, {str(name): readings[str(name)] for name in own.table.names}),
        read_as={name: str(reading) for place, (name, reading) in enumerate(readings.items()) if place not in dropped},
    )


def _has_target(table: Table, casting: Casting) -> Mask:
    if not casting.lists_labels:
        return ~np.logical_or.reduce([table.cells(place).is_blank for place in casting.places["target"]])
    has_target = np.ones(table.n_rows, bool)
    has_target[empty_rows(table, np.arange(table.n_rows))] = False
    return has_target


def _with_empty_lists(cells: Cells, is_row: Mask | None) -> Cells:
    """A row without labels has no gap."""
    is_empty = cells.is_missing if is_row is None else cells.is_missing & is_row
    return Cells("text", np.where(is_empty, len(cells.labels), cells.values), [*cells.labels, ""])


def are_coded(table: Table, places: Sequence[int], code: float) -> Mask:
    """For each row, whether any of these columns of targets has the code for a missing value."""
    found = np.zeros(table.n_rows, bool)
    for place in places:
        numbers = lenient_numbers(table.cells(place))
        if numbers is not None:
            found |= are_missing_targets(numbers, code)
    return found


def _is_weightless(table: Table, casting: Casting) -> Mask:
    weights = lenient_numbers(table.cells(casting.places["weight"][0])) if "weight" in casting.places else None
    return np.zeros(table.n_rows, bool) if weights is None else weights == 0


def _lenient_target(table: Table, casting: Casting) -> Floats | None:
    places = casting.places["target"]
    return lenient_numbers(table.cells(places[0])) if len(places) == 1 else None


def _readings_for_roles(table: Table, casting: Casting) -> dict[int, Reading]:
    kinds = {place: KINDS[role] for role, places in casting.places.items() if role in KINDS for place in places}
    targets = casting.places["target"]
    if len(targets) == 1 and _are_truths(table.cells(targets[0])):
        kinds[targets[0]] = "category"  # They are predicted in the file's own words.
    if casting.lists_labels:
        kinds[targets[0]] = "text"
    if casting.event is not None:
        kinds[targets[-1]] = "number" if _are_plain_numbers(table.cells(targets[-1])) else "category"
    return {place: replace(STATEMENTS[kind], is_stated=True) for place, kind in kinds.items()}


def _are_plain_numbers(cells: Cells) -> bool:
    """Among which "." and "-" are gaps."""
    return all(map(is_number, cells.labels)) and not _are_truths(cells) and not are_codes(cells.labels)


def _are_truths(cells: Cells) -> bool:
    return cells.are_truths or {level_key(label) for label in cells.labels[:9] if not is_missing(label)} == set(TRUTHS)


def _any_missing(columns: Sequence[Cells]) -> Mask:
    return np.logical_or.reduce([cells.is_missing for cells in columns])


def empty_rows(table: Table, candidates: Indices) -> Indices:
    """Those of these rows that have nothing in any column."""
    for place in range(len(table.names)):
        if not len(candidates):
            break
        candidates = candidates[table.cells(place).is_blank[candidates]]
    return candidates


def _complete_rows(
    read: ParsedTable, casting: Casting, features: Sequence[int], has_target: Mask, notes: list[str]
) -> Indices | None:
    """None for all."""
    needed = [*casting.places["target"]]
    if casting.drops_incomplete:
        needed = [*features, *(place for places in casting.places.values() for place in places)]
    is_complete = ~_any_missing(read.columns(needed))
    if is_complete.all():
        return None
    n_uncounted = 0 if read.is_row is None else int(np.count_nonzero(has_target & ~read.is_row))
    n_empty = len(empty_rows(read.table, np.flatnonzero(~has_target)))
    if count := int(np.count_nonzero(~is_complete)) - n_uncounted - n_empty:
        lack = "missing values" if casting.drops_incomplete else "no target"
        notes.append(f"{checks.counted(count, 'row')} with {lack} left out")
    return np.flatnonzero(is_complete)


def require_complete(read: ParsedTable, remedy: str) -> None:
    """And finite."""
    for place, cells in read.cells.items():
        if cells.kind == "number":
            require_finite(read.table, place, cells.floats)
        if cells.is_missing.any():
            count = checks.counted(int(cells.is_missing.sum()), "missing value")
            raise ValueError(
                f"{read.table.locate(place, int(np.argmax(cells.is_missing)))}: the first of {count}; {remedy}"
            )


def _require_no_negative(table: Table, place: int, weights: Floats) -> None:
    if weights.min() < 0:
        raise ValueError(f"{table.locate(place, int(weights.argmin()))}: a weight must not be negative")


def _event_labels(cells: Cells, stated: list[str], file: str, column: str, notes: list[str]) -> list[str]:
    found = sorted(map(level_key, cells.labels))
    events = set(map(level_key, stated))
    for event, other in product(sorted(events), sorted(set(found) - events)):
        if two_spellings([event, other]):
            raise ValueError(
                f"{file}: column {column!r} has {other!r} beside the event {event!r}; spell them alike, or give "
                f"--event {column}={event},{other}"
            )
    if events & set(found):
        return stated
    if not stated and found == ["1", "2"]:
        notes.append(
            f"column {column!r} is coded 1 and 2, and is read as in R: 2 is an event; --event NAME=VALUE overrides"
        )
        return ["2"]
    if not stated and (set(found) <= {"0", "1"} or set(found) <= set(TRUTHS)):
        return ["1", "true"]
    raise ValueError(
        f"{file}: column {column!r} has the values {checks.first_few(found, 6)}; say which is the event, "
        f"as in --event {column}={found[-1]}"
    )


def as_events(cells: Cells, event: list[str]) -> Cells:
    """1 for an event and 0 for a censored row."""
    keys = set(map(level_key, event))
    return cells.by_label("number", [np.nan if is_missing(each) else level_key(each) in keys for each in cells.labels])


def as_vector(cells: Cells) -> Vector:
    """Of a column without gaps."""
    if cells.has_labels:
        is_mixed = len(set(map(type, cells.labels))) > 1
        return np.array(list(map(str, cells.labels)) if is_mixed else cells.labels)[cells.values]
    return as_dates(cells.floats) if cells.kind == "date" else cells.floats


def _target(table: Table, columns: list[Cells], notes: list[str]) -> Vector:
    """The table's first columns are the targets."""
    if len(columns) > 1:
        for place, cells in enumerate(columns):
            if cells.kind not in ("number", "duration"):
                raise ValueError(f"{table.locate(place, 0)}: one of several targets, or a time, must be a number")
        return np.column_stack([cells.floats for cells in columns])
    (cells,) = columns
    if cells.has_labels:
        counts = np.bincount(cells.values)
        if counts.min() == 1 < counts.max():
            label = cells.labels[int(np.argmin(counts))]
            where = table.source.row(table.position(cells.first_row_with(label)))
            notes.append(f"the class {label!r} has only one row, at {where}; is it misspelt?")
    values = as_vector(cells)
    is_whole = cells.kind == "number" and np.abs(values).max() < 2**53 and (values == np.floor(values)).all()
    return values.astype(np.int64) if is_whole else values
