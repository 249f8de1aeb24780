"""A table file as X and the columns that have other roles."""

import re
import sys
import unicodedata
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import counted
from .._files import streams
from .._files.tables.cells import Spelling
from .._files.tables.columns import Reading, find_column, no_such_column
from .._files.tables.formats import read_table
from .._table import kinds
from .._table.frames import PandasFrame, factorised
from .._table.spelling import TRUTHS, is_gap, level_key, matched

# The roles of one column each, and their names in `fit`.
KEYWORDS = {"weight": "sample_weight", "offset": "offset", "strata": "strata", "groups": "groups"}


@dataclass
class Data:
    X: Any
    y: Any = None
    base: int | None = None  # the first column's index in a LIBSVM file
    roles: dict[str, list[str]] = field(default_factory=dict)  # as in the model file
    extras: dict[str, Any] = field(default_factory=dict)  # keywords of `fit`
    day_first: dict[str, bool] = field(default_factory=dict)  # by column
    row_names: Any = None
    is_row: Any = None  # False for the rows of the file that are empty or hold totals; X is without them


def note(text: str) -> None:
    print(f"psnp-fast: note: {text}", file=sys.stderr)


def _parts(names: Sequence[str]) -> list[str]:
    return [*names, *(part for name in names for part in name.split(","))]


def _read(content: Iterator[bytes] | None, path: str, options: Namespace, **known: Any) -> tuple[Any, Spelling]:
    name = "standard input" if path == "-" else path
    reading = Reading(name, encoding=options.encoding, decimal=options.decimal, sheet=options.sheet, **known)
    try:
        frame, decimal = read_table(streams.whole(path, content), reading)
    except streams.TextError as error:
        raise ValueError(f"{name}: {error}") from None
    return frame, Spelling(name, decimal, options.dates and options.dates == "day-first")


def _columns(names: Sequence[str], frame: Any, where: str) -> list[str]:
    """A name that is not a column may list several, with commas between them."""
    columns, found = list(frame.columns), []
    for name in names:
        for part in [name] if find_column(name, columns) else name.split(","):
            if (column := find_column(part, columns)) is None:
                raise no_such_column(where, part, columns)
            found.append(column)
    return found


def _require_complete(frame: Any, where: str, remedy: str) -> None:
    missing = frame.isna()
    if missing.any(axis=None):
        counts = missing.sum()[missing.any()]
        listed = ", ".join(
            f"{name!r} ({counted(count, 'row')}, first at {frame.index.name or 'line'} {missing[name].idxmax()})"
            for name, count in counts.iloc[:5].items()
        )
        more = f" and {counted(len(counts) - 5, 'more column')}" * (len(counts) > 5)
        raise ValueError(f"{where} has missing values in {listed}{more}; {remedy}")


def _are_rows(frame: Any, where: str) -> Any:
    """False for rows that are empty, or that sum up others."""
    table, is_row = PandasFrame(frame), np.zeros(len(frame), bool)
    for name in frame:
        if not is_row.all():
            is_row |= frame[name].notna().to_numpy()
    cells = [table.cells(place) for place in range(min(frame.shape[1], 12))]
    cells = [each if is_row.all() else each._replace(values=each.values[is_row]) for each in cells]
    texts = [each for each in cells if each.labels]
    # A label such as "Total" turns a column of years into text, and so does a thousands mark.
    spelled = [
        each.mapped("number", [np.nan if v is None else v for v in kinds.as_numbers(each.labels)])
        for each in texts
        if len(each.labels) < 2000
    ]
    numbers = [each.values for each in cells + spelled if each.kind == "number" and not np.isnan(each.values).all()]
    sums = np.flatnonzero(is_row)[kinds.totals(numbers, texts)]
    if len(sums):
        note(
            f"{where}, {frame.index.name} {', '.join(map(str, frame.index[sums[:5]]))}: totals of other rows, left out"
        )
    is_row[sums] = False
    return is_row


def _unusable(frame: Any, spared: set[str]) -> dict[str, str]:
    """The columns that cannot be features, and why."""
    table, found = PandasFrame(frame), {}
    for place, name in enumerate(frame):
        if name in spared or (table.is_numeric[place] and not kinds.IDENTIFIER.fullmatch(name)):
            continue
        cells = table.cells(place)
        sample = [each for each in cells.labels[:50] if not is_gap(each)]
        words = min(kinds.as_numbers(sample, mark).count(None) for mark in ".,")
        is_measured = kinds.dates.kind_of(sample) or (2 * words < len(sample) and not kinds.are_codes(sample))
        if cells.kind == "other":
            found[name] = "holds lists or other objects"
        elif cells.labels and len(cells.labels) == np.count_nonzero(cells.values >= 0) >= max(3, len(frame) / 2):
            found |= {name: "looks like row names"} if not is_measured or kinds.IDENTIFIER.fullmatch(name) else {}
        elif kinds.is_identifier(name, cells):
            found[name] = "looks like an identifier"
    return found


def _events(column: Any, values: list[str], where: str) -> Any:
    """1 for an event and 0 for a censored row."""
    codes, labels = column.factorize()
    found = sorted({level_key(each) for each in labels if not is_gap(each)})
    if not values and found == ["1", "2"]:
        note(
            f"column {column.name!r} is coded 1 and 2, and is read as in R: 2 is an event; --event NAME=VALUE overrides"
        )
    elif not values and not (set(found) <= {"0", "1"} or set(found) <= set(TRUTHS)):
        raise ValueError(
            f"{where}: column {column.name!r} has the values {', '.join(found[:6])}; say which is the event, "
            f"as in --event {column.name}={found[-1]}"
        )
    values[:] = values or (["2"] if found == ["1", "2"] else ["1", "true"])
    seen = [np.nan if is_gap(each) else float(level_key(each) in map(level_key, values)) for each in labels]
    return np.r_[seen, np.nan][codes]


def training_table(options: Namespace) -> Data:
    event, _, values = options.event[0].partition("=") if options.event else ("", "", "")
    known = {"wanted": _parts(options.target), "as_text": _parts(options.categorical), "unread": _parts(options.drop)}
    frame, spelling = _read(None, options.train, options, **known)
    where = spelling.table
    if options.event and find_column(options.event[0], list(frame.columns)):
        event, values = options.event[0], ""
    roles = {"target": _columns([*options.start, *options.target, *[event] * bool(event)], frame, where)}
    roles |= {role: _columns(getattr(options, role), frame, where) for role in KEYWORDS if getattr(options, role)}
    for role in {"strata", "groups"} & {role for role, names in roles.items() if len(names) > 1}:
        raise ValueError(f"--{role} takes one column; join these into one first")
    dropped, options.force, texts = (
        _columns(each, frame, where) for each in (options.drop, options.force, options.categorical)
    )
    taken = [name for names in roles.values() for name in names]
    options.bounds = [(_columns([name], frame, where)[0], sides) for name, sides in options.bounds]
    texts += roles.get("strata", []) + roles.get("groups", [])
    for name in options.force:
        if name in taken + dropped:
            raise ValueError(f"--force {name}: that column is dropped, or is not a feature")
    is_row = _are_rows(frame, where)
    frame = frame if is_row.all() else frame[is_row]
    for name, cause in _unusable(frame, {*taken, *dropped, *options.force, *texts}).items():
        note(f"column {name!r} {cause} and is left out")
        dropped.append(name)
    frame, data = frame.drop(columns=[name for name in dropped if name not in taken]), Data(None, roles=roles)
    if event:
        roles["event"] = values.split(",") if values else []
        frame[roles["target"][-1]] = _events(frame[roles["target"][-1]], roles["event"], where)
    must_be = dict.fromkeys(texts, "category") | dict.fromkeys(
        roles.get("weight", []) + roles.get("offset", []), "number"
    )
    for name, dtype in frame.dtypes.items():
        is_truth = (
            name in roles["target"]
            and dtype.kind in "bO"
            and {*map(level_key, frame[name].dropna().unique())} == {*TRUTHS}
        )
        if dtype.kind == "O" or name in texts:
            frame[name], order = spelling.typed(frame[name], "category" if is_truth else must_be.get(name))
            data.day_first |= {} if order is None else {name: order}
    frame = _complete(frame, roles["target"], options.drop_incomplete)
    _require_complete(frame[taken], where, "fill them in, or leave out those rows with --drop-incomplete")
    data.X = frame.drop(columns=taken)
    if 0 in data.X.shape:
        raise ValueError(f"{where} has no {'rows' if not len(frame) else 'columns'} left to fit to")
    for name in frame.columns[[dtype.kind == "O" for dtype in frame.dtypes]]:
        _warn_of_spellings(frame[name])
    data.y = frame[roles["target"]] if len(roles["target"]) > 1 else _labels(frame[roles["target"][0]])
    data.extras = {keyword: frame[roles[role][0]] for role, keyword in KEYWORDS.items() if role in roles}
    return data


def _complete(frame: Any, targets: list[str], drops_all: bool) -> Any:
    is_known = (frame if drops_all else frame[targets]).notna().all(axis=1)
    if is_known.all():
        return frame
    note(f"{counted(int((~is_known).sum()), 'row')} with {'missing values' if drops_all else 'no target'} left out")
    return frame[is_known]


def _labels(column: Any) -> Any:
    """A target, with one spelling for each class."""
    if column.dtype.kind != "O":
        return column
    first: dict[str, Any] = {}
    column = column.astype(object).map({each: first.setdefault(level_key(each), each) for each in column.unique()})
    if (counts := column.value_counts()).iloc[-1] == 1 < counts.iloc[0]:
        where = f"{column.index.name} {(column == counts.index[-1]).idxmax()}"
        note(f"the class {counts.index[-1]!r} has only one row, at {where}; is it misspelt?")
    return column


def _warn_of_spellings(column: Any) -> None:
    seen: dict[str, Any] = {}
    for level in factorised(column)[1][:10_000]:
        # Signs are kept, since "ER+" and "ER-" are meant to differ.
        plain = re.sub(r"\x1b\[[\d;]*m|</?[a-z]+>|[\s*_]|\.$", "", unicodedata.normalize("NFKC", str(level)).casefold())
        if (first := seen.setdefault(plain, level)) != level and level_key(first) != level_key(level):
            note(f"column {column.name!r} has both {first!r} and {level!r}, which count as different categories")
            return


def new_table(content: Iterator[bytes], options: Namespace, model: Any) -> Data:
    """Rows to predict, in the model's columns. Those that it does not use may be absent, or hold anything."""
    names, roles, coding = list(model.feature_names_in_), model._roles, model._coding
    used, targets = model.get_support(indices=True).tolist(), roles.get("target", [])
    wanted = {names[place]: "text" if place in coding.levels else "number" for place in used}
    wanted |= {names[place]: trend.kind for place, trend in coding.trends.items() if place in used}
    wanted |= dict.fromkeys(roles.get("offset", []), "number")
    classes = getattr(model, "classes_", None)
    texts = (
        roles.get("strata", [])
        + [name for name, kind in wanted.items() if kind == "text"]
        + targets * (classes is not None)
    )
    unread = [name for name in names if name not in wanted]
    frame, spelling = _read(content, options.data, options, wanted=names + targets, as_text=texts, unread=unread)
    is_row = _are_rows(frame, spelling.table)
    labels = _unusable(frame[is_row], {*names, *targets})

    def column(name: str, kind: str) -> Any:
        if (found := find_column(name, list(frame.columns))) is None:
            raise no_such_column(spelling.table, name, list(frame.columns))
        trend = coding.trends.get(names.index(name)) if name in names else None
        own = replace(spelling, day_first=trend.day_first) if trend and spelling.day_first is None else spelling
        return own.typed(frame[found][is_row], kind)[0].rename(name)

    own = frame.iloc[is_row, :0].assign(**{name: column(name, kind) for name, kind in wanted.items()})
    unfilled = [names[place] for place in used if place not in coding.fills and place not in coding.levels]
    _require_complete(own[unfilled + roles.get("offset", [])], spelling.table, "this model cannot fill them in")
    data = Data(own.reindex(columns=names, fill_value=0.0), roles=roles, is_row=is_row)
    data.extras = {"offset": own[roles["offset"][0]]} if "offset" in roles else {}
    if "strata" in roles and (options.times or find_column(roles["strata"][0], list(frame.columns))):
        data.extras["strata"] = column(roles["strata"][0], "text")
    data.row_names = next((frame[name] for name, cause in labels.items() if "lists" not in cause), None)
    if not targets or not all(find_column(name, list(frame.columns)) for name in targets):
        return data
    if classes is not None:
        codes, seen = column(targets[0], "text").factorize()
        known = [*classes.tolist(), None]
        data.y = np.array([*matched(seen.tolist(), known), len(classes)], np.float64)[codes]
        data.y[data.y == len(classes)] = np.nan
    else:
        seen = [_events(column(targets[-1], "text"), list(roles["event"]), spelling.table)] if "event" in roles else []
        data.y = np.column_stack([column(name, "number") for name in targets[: len(targets) - len(seen)]] + seen)
    if "weight" in roles and find_column(roles["weight"][0], list(frame.columns)):
        data.extras["sample_weight"] = column(roles["weight"][0], "number").fillna(0)
    return data
