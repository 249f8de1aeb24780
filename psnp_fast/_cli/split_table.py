"""Splitting a file's table into X, the target, the weights and the other arguments of `fit`."""

import re
from argparse import Namespace
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from .._matrix.missing import are_missing_targets
from .._preprocessing.encode import require_finite
from .._preprocessing.parse import ParsedTable, parse_for_fitting
from .._preprocessing.reading import NUMBER, STATEMENTS, Reading, Roles
from .._preprocessing.spelling import TRUTHS, are_codes, is_missing, is_number, level_key, tidy, two_spellings
from .._preprocessing.table import Cells, Finder, Table, as_dates, folded
from .._preprocessing.totals import lenient_numbers
from .._utils import checks
from .._utils.types import Floats, Indices, Label, Labels, Mask
from .inputs import stated_readings

# The roles of one column each: their keywords in `fit`, and how they are read.
KEYWORDS = {"weight": "sample_weight", "offset": "offset", "strata": "strata", "groups": "groups"}
KINDS = {"weight": "number", "offset": "number", "strata": "category", "groups": "category"}
SEPARATOR = re.compile(r"[,;|]")
# A list, an array, a tuple or a set, as pandas writes it to a CSV.
ITEM = r"""'[^']*'|"[^"]*"|\d++"""
PYTHON_LIST = re.compile(rf"[\[({{](?:(?:{ITEM})[\s,]*)*[\])}}]|set\(\)")


class ColumnFlags:
    """What the flags of `fit` say of a table's columns, by their places."""

    def __init__(self, finder: Finder, options: Namespace) -> None:
        for flag in ("event", "start"):
            if len(getattr(options, flag)) > 1:
                raise ValueError(f"--{flag} is given twice, but takes one column")
        places = {"target": finder.require_all([*options.start, *options.target])}
        self.event: list[str] | None = None  # as in Roles; empty if the column's values are to show it
        if options.event:
            name, labels = options.event[0], ""
            if finder.find(name) is None:
                name, _, labels = name.partition("=")
            places["target"].append(finder.require(name))
            self.event = labels.split(",") if labels else []
        if len(set(places["target"])) < len(places["target"]):
            raise ValueError("--target, --start and --event name one column twice")
        for role in KEYWORDS:
            if found := finder.require_all(getattr(options, role)):
                places[role] = found
            if len(found) > 1:
                raise ValueError(f"--{role} takes one column; join these into one first")
        statements = [(name, "category") for name in options.categorical] + [(name, "text") for name in options.text]
        states_objective = options.cv is None and (options.alpha is not None or options.features is not None)
        self.places = places  # by role
        self.taken = [place for own in places.values() for place in own]  # the columns that have a role
        self.stated = stated_readings([*statements, *options.read_as], finder)
        self.dropped = finder.require_all(options.drop)
        self.may_drop = not states_objective  # as in the encoder
        self.drops_incomplete: bool = options.drop_incomplete
        self.lists_labels: bool = options.multilabel and len(places["target"]) == 1


@dataclass(frozen=True)
class TrainingData:
    X: Any
    y: Labels
    index_base: int | None = None  # of a LIBSVM file
    labels: Labels | None = None  # of the columns of y, if the file had a list of them for each row
    # The rest is for a table.
    keywords: dict[str, Labels] = field(default_factory=dict)  # of the estimator's `fit`
    arguments: dict[str, object] = field(default_factory=dict)  # of the estimator, by the columns' true names
    roles: Roles = field(default_factory=Roles)
    read_as: dict[str, str] = field(default_factory=dict)  # of all columns but the dropped ones
    is_duration: bool = False  # whether y is one, in days
    table: Table | None = None  # whose rows these are
    matching: str | None = None  # says how many samples of a .bed file were found in it


def split_table(
    raw: Table, flags: ColumnFlags, keep: Collection[int], needs_features: bool, notes: list[str]
) -> tuple[TrainingData, Indices | None]:
    """Return the training data, and which rows they are, or None for all. Rows without a target are left out."""
    taken, file = flags.taken, raw.source.name
    column_names = list(map(str, raw.names))
    dropped = {place: Reading("ignored", is_stated=True) for place in flags.dropped if place not in taken}
    stated = _readings_for_roles(raw, flags) | flags.stated | dropped
    needed = {*keep, *taken}
    has_target = _has_target(raw, flags)
    weights = lenient_numbers(raw.cells(flags.places["weight"][0])) if "weight" in flags.places else None
    is_counted = has_target if weights is None else has_target & (weights != 0)
    counted = None if is_counted.all() else is_counted
    lone_target = lenient_numbers(raw.cells(taken[0])) if len(flags.places["target"]) == 1 else None
    table = parse_for_fitting(raw, stated, needed, flags.may_drop, counted, lone_target, {*taken, *dropped})
    ignored = {place for place, reading in table.readings.items() if reading.kind == "ignored"}
    if ignored & needed:
        raise ValueError(f"{file}: column {raw.names[min(ignored & needed)]!r} is needed, but is left out")
    features = [place for place in range(len(raw.names)) if place not in taken and place not in ignored]
    if flags.lists_labels:
        table.parsed[taken[0]] = _with_empty_lists(table.parsed[taken[0]], table.is_row)
    rows = _complete_rows(table, flags, features, has_target, notes)
    if not features and needs_features:
        raise ValueError("; ".join([f"{file} has no columns left to fit to", *table.warnings]))
    if rows is not None and not len(rows):
        raise ValueError(f"{file} has no rows left to fit to")

    own = table.part(taken, rows)
    for place, cells in own.parsed.items():
        require_complete(own, place, cells, "impute them, or leave out those rows with --drop-incomplete")
    columns = {place: own.parsed[taken.index(place)] for place in taken}
    for place in flags.places.get("weight", ()):
        if (weights := columns[place].floats).min() < 0:
            raise ValueError(f"{own.locate(taken.index(place), int(weights.argmin()))}: a weight must not be negative")
    names = {role: [column_names[place] for place in places] for role, places in flags.places.items()}
    spellings = {folded(column_names[place]) for place in features}
    if namesakes := [column_names[place] for place in sorted(ignored) if folded(column_names[place]) in spellings]:
        names["namesakes"] = namesakes  # New rows may have one of these, which must not be taken for the feature.

    targets, event = [columns[place] for place in flags.places["target"]], flags.event
    if event is not None:
        targets[-1] = targets[-1].with_labels()
        event = _event_labels(targets[-1], event, file, names["target"][-1], notes)
        targets[-1] = as_events(targets[-1], event)
    readings = {name: table.readings.get(place, NUMBER) for place, name in enumerate(column_names)}
    if len(targets) == 1 and not readings[names["target"][0]].is_stated and (pair := two_spellings(targets[0].labels)):
        raise ValueError(
            f"{file}: the target has both {pair[0]!r} and {pair[1]!r}; spell them alike or, if they are "
            f"two classes, give {raw.source.saying(names['target'][0], 'category')}"
        )
    labels, y = label_matrix(targets[0]) if flags.lists_labels else (None, _target(own, targets, notes))
    if labels and (pair := two_spellings(labels)):
        notes.append(f"column {names['target'][0]!r} has both {pair[0]!r} and {pair[1]!r}, which count as two labels")
    X = table.part(features, rows)
    data = TrainingData(
        X=X,
        y=y,
        labels=None if labels is None else np.array(labels),
        keywords={KEYWORDS[role]: as_vector(columns[flags.places[role][0]]) for role in KEYWORDS if role in names},
        roles=Roles(names, event, {column_names[place]: readings[column_names[place]] for place in taken}),
        read_as={name: str(reading) for place, (name, reading) in enumerate(readings.items()) if place not in dropped},
        is_duration=targets[0].kind == "duration",
        table=X,
    )
    return data, rows


def _has_target(table: Table, flags: ColumnFlags) -> Mask:
    if not flags.lists_labels:
        return ~np.logical_or.reduce([table.cells(place).is_blank for place in flags.places["target"]])
    has_target = np.ones(table.n_rows, bool)
    has_target[empty_rows(table, np.arange(table.n_rows))] = False
    return has_target


def _with_empty_lists(cells: Cells, is_row: Mask | None) -> Cells:
    """Make each missing cell an empty list, since a row without labels has a target all the same."""
    is_empty = cells.is_missing if is_row is None else cells.is_missing & is_row
    return Cells("text", np.where(is_empty, len(cells.labels), cells.values), [*cells.labels, ""])


def are_coded(table: Table, places: Sequence[int], code: float) -> Mask:
    found = np.zeros(table.n_rows, bool)
    for place in places:
        numbers = lenient_numbers(table.cells(place))
        if numbers is not None:
            found |= are_missing_targets(numbers, code)
    return found


def _readings_for_roles(table: Table, flags: ColumnFlags) -> dict[int, Reading]:
    kinds = {place: KINDS[role] for role, places in flags.places.items() if role in KINDS for place in places}
    targets = flags.places["target"]
    if len(targets) == 1 and _are_truths(table.cells(targets[0])):
        kinds[targets[0]] = "category"  # They are predicted in the file's own words.
    if flags.lists_labels:
        kinds[targets[0]] = "text"
    if flags.event is not None:
        kinds[targets[-1]] = "number" if _are_plain_numbers(table.cells(targets[-1])) else "category"
    return {place: replace(STATEMENTS[kind], is_stated=True) for place, kind in kinds.items()}


def _are_plain_numbers(cells: Cells) -> bool:
    """Return whether the cells are numbers, among which "." and "-" are missing values."""
    return all(map(is_number, cells.labels)) and not _are_truths(cells) and not are_codes(cells.labels)


def _are_truths(cells: Cells) -> bool:
    return cells.are_truths or {level_key(label) for label in cells.labels[:9] if not is_missing(label)} == set(TRUTHS)


def empty_rows(table: Table, candidates: Indices) -> Indices:
    for place in range(len(table.names)):
        if not len(candidates):
            break
        candidates = candidates[table.cells(place).is_blank[candidates]]
    return candidates


def _complete_rows(
    table: ParsedTable, flags: ColumnFlags, features: Sequence[int], has_target: Mask, notes: list[str]
) -> Indices | None:
    """Return the rows that have all the values that are needed, or None if every row has."""
    needed = [*features, *flags.taken] if flags.drops_incomplete else flags.places["target"]
    is_incomplete = np.logical_or.reduce([cells.is_missing for cells in table.cells_at(needed)])
    if not is_incomplete.any():
        return None
    n_uncounted = 0 if table.is_row is None else int(np.count_nonzero(has_target & ~table.is_row))
    n_empty = len(empty_rows(table.raw, np.flatnonzero(~has_target)))
    if count := int(np.count_nonzero(is_incomplete)) - n_uncounted - n_empty:
        lack = "missing values" if flags.drops_incomplete else "no target"
        notes.append(f"{checks.counted(count, 'row')} with {lack} left out")
    return np.flatnonzero(~is_incomplete)


def require_complete(table: Table, place: int, cells: Cells, remedy: str) -> None:
    if cells.kind == "number":
        require_finite(table, place, cells.floats)
    if cells.is_missing.any():
        count = checks.counted(int(cells.is_missing.sum()), "missing value")
        raise ValueError(f"{table.locate(place, int(np.argmax(cells.is_missing)))}: the first of {count}; {remedy}")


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
    keys = set(map(level_key, event))
    return cells.by_label("number", [np.nan if is_missing(each) else level_key(each) in keys for each in cells.labels])


def as_vector(cells: Cells) -> Labels:
    """Return the values of a column in which none is missing."""
    if cells.has_labels:
        is_mixed = len(set(map(type, cells.labels))) > 1
        return np.array(list(map(str, cells.labels)) if is_mixed else cells.labels)[cells.values]
    return as_dates(cells.floats) if cells.kind == "date" else cells.floats


def _target(table: Table, columns: list[Cells], notes: list[str]) -> Labels:
    """Make y from the targets, which are the table's first columns."""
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
            where = table.name_row(cells.first_row_with(label))
            notes.append(f"the class {label!r} has only one row, at {where}; is it misspelt?")
    values = as_vector(cells)
    is_whole = cells.kind == "number" and np.abs(values).max() < 2**53 and (values == np.floor(values)).all()
    return values.astype(np.int64) if is_whole else values


def label_matrix(cells: Cells, known: Sequence[str] = ()) -> tuple[list[str], Floats]:
    """Return the labels, with the known ones first, and a matrix of 0 and 1 with a column for each."""
    lists = [_split(text) for text in cells.labels]  # A cell's own "label" is its whole text.
    labels = [*known, *sorted({label for own in lists for label in own} - set(known))]
    places = {label: place for place, label in enumerate(labels)}
    by_text = np.zeros((len(lists) + 1, len(labels)))
    for row, own in enumerate(lists):
        by_text[row, [places[label] for label in own]] = 1
    return labels, by_text[cells.values]


def _split(text: Label) -> list[str]:
    """Return the labels in one cell. Inside a list, "NA" is a label like any other."""
    text = tidy(str(text))
    if PYTHON_LIST.fullmatch(text):
        return [item[1:-1] if item[0] in "'\"" else item for item in re.findall(ITEM, text)]
    return [part for part in map(tidy, SEPARATOR.split(text)) if part]
