"""The command line's input, a table or LIBSVM text, as X and the columns that have other roles."""

import os
import re
import sys
import unicodedata
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from .._checks import counted
from .._files import cells, streams, table
from .._files.libsvm import read_libsvm
from .._files.partitioned import read_partitioned
from .._files.text import wide_encoding

ROW_NUMBERS = re.compile(r"\(column 1\)|unnamed: 0|(.*[ _.])?id|index|row|row[ _.]?names?|no\.?|#", re.IGNORECASE)


@dataclass
class Data:
    X: Any
    y: Any = None
    base: int | None = None  # the first column's index in a LIBSVM file
    roles: dict[str, list[str]] = field(default_factory=dict)  # the columns of "target", "weight" and "offset"
    extras: dict[str, Any] = field(default_factory=dict)  # keywords of `fit`
    row_names: Any = None


def note(text: str) -> None:
    print(f"psnp-fast: note: {text}", file=sys.stderr)


def _opened(path: str) -> tuple[Iterator[bytes], bool]:
    """The file's chunks, and whether they start like a table."""
    content = streams.chunks(path)
    head = next(content, b"")
    text = head.decode(wide_encoding(head[:4]) or "utf-8", "replace").replace("\ufeff", "")
    line = next((each for each in (line.split("#")[0].strip() for line in text.splitlines()) if each), "0")
    is_libsvm = re.match(r"[-+]?[\d.]+([eE][-+]?\d+)?(\s+(\d+|qid):|$|:)", line)
    return chain([head], content), not is_libsvm


def _table(
    content: Iterator[bytes], path: str, options: Namespace, wanted: Sequence[str], as_text: Sequence[str]
) -> Any:
    reading = table.Reading(
        "standard input" if path == "-" else path, wanted, as_text, options.encoding, options.decimal
    )
    try:
        return *table.read_table(b"".join(content), reading), reading.name
    except streams.TextError as error:
        raise ValueError(f"{reading.name}: {error}") from None


def _columns(names: Sequence[str], frame: Any, where: str) -> list[str]:
    """A name that is not a column may list several, with commas between them."""
    columns, found = list(frame.columns), []
    for name in names:
        for part in [name] if table.find_column(name, columns) else name.split(","):
            if (column := table.find_column(part, columns)) is None:
                raise table.no_such_column(where, part, columns)
            found.append(column)
    return found


def _typed(frame: Any, where: str, decimal: str, must_be: dict[str, str]) -> Any:
    plain = {name for name, dtype in frame.dtypes.items() if dtype.kind in "iuf" and must_be.get(name) != "text"}
    changed = {name: cells.typed(frame[name], where, decimal, must_be.get(name)) for name in frame if name not in plain}
    frame = frame.copy()
    for name, column in changed.items():
        frame[name] = column
    return frame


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


def _row_names(frame: Any, spared: set[str]) -> list[str]:
    """Columns that tell every row from every other, and are text or are named like an identifier."""
    found = []
    for name, dtype in frame.dtypes.items():
        if name in spared or (dtype.kind != "O" and not ROW_NUMBERS.fullmatch(name)):
            continue
        column = frame[name].dropna()
        if not column.is_unique or len(column) < max(3, len(frame) / 2):
            continue
        values = [cells.number(cell, mark) for cell in column.iloc[:50] for mark in ".,"]
        numbers = [value for value in values if value is not None]
        if 4 * len(numbers) < len(values) or (ROW_NUMBERS.fullmatch(name) and all(value % 1 == 0 for value in numbers)):
            found.append(name)
    return found


def training_data(options: Namespace) -> Data:
    zero_based = "auto" if options.index_base is None else options.index_base == 0
    table_flags = [
        name for name in ("event", "weight", "offset", "drop", "force", "categorical") if getattr(options, name)
    ]
    if not options.target:
        if table_flags:
            raise ValueError(f"--{table_flags[0]} names a column of a table, and so needs --target")
        if options.scheduler or _is_pattern(options.train):
            return Data(*read_partitioned(options.train, None, zero_based))
        try:
            return Data(*read_libsvm(options.train, None, zero_based))
        except ValueError as error:
            hint = ". If it is a table, name the column to predict with --target" * ("line 1:" in str(error))
            raise ValueError(f"{error}{hint}") from None
    if options.scheduler or _is_pattern(options.train):
        raise ValueError("--scheduler and patterns of files are for LIBSVM files; a table is read whole, from one file")
    given = [*options.target, *(part for name in options.target for part in name.split(","))]
    as_text = [*given, *options.categorical, *(part for name in options.categorical for part in name.split(","))]
    frame, decimal, where = _table(streams.chunks(options.train), options.train, options, given, as_text)
    roles = {"target": _columns(options.target + options.event, frame, where)}
    roles |= {
        role: _columns(getattr(options, role), frame, where) for role in ("weight", "offset") if getattr(options, role)
    }
    dropped, options.force, texts = (
        _columns(each, frame, where) for each in (options.drop, options.force, options.categorical)
    )
    taken = [name for names in roles.values() for name in names]
    for name in options.force:
        if name in taken + dropped:
            raise ValueError(f"--force {name}: that column is dropped, or is not a feature")
    for name in _row_names(frame, {*taken, *dropped, *options.force, *texts}):
        note(f"column {name!r} looks like row names and is left out")
        dropped.append(name)
    frame = frame.drop(columns=[name for name in dropped if name not in taken])
    must_be = dict.fromkeys(texts, "text") | dict.fromkeys(roles.get("weight", []) + roles.get("offset", []), "numbers")
    labels = {name: _labels(frame[name]) for name in roles["target"]}
    frame = _typed(frame, where, decimal, must_be | {name: "text" for name, is_text in labels.items() if is_text})
    if options.drop_incomplete and len(complete := frame.dropna()) < len(frame):
        note(f"{counted(len(frame) - len(complete), 'row')} with missing values left out")
        frame = complete
    _require_complete(
        frame, where, "fill them in, --drop those columns, or leave out those rows with --drop-incomplete"
    )
    X = frame.drop(columns=taken)
    if 0 in X.shape:
        raise ValueError(f"{where} has no {'rows' if not len(X) else 'columns'} left to fit to")
    for name in X.columns[[dtype.kind == "O" for dtype in X.dtypes]]:
        _warn_of_spellings(X[name])
        X[name] = X[name].astype("category")
    y = frame[roles["target"] if len(roles["target"]) > 1 else roles["target"][0]]
    _warn_of_spellings(frame[roles["target"][0]])
    _warn_of_lone_classes(frame[roles["target"][0]])
    keywords = {"weight": "sample_weight", "offset": "offset"}
    return Data(
        X, y, None, roles, {keyword: frame[roles[role][0]] for role, keyword in keywords.items() if role in roles}
    )


def _labels(column: Any) -> bool:
    """Whether a target is True and False, which stay as the file spells them."""
    return column.dtype.kind == "O" and {str(cell).lower() for cell in column.dropna().unique()} == set(cells.TRUTHS)


def _warn_of_spellings(column: Any) -> None:
    seen: dict[str, Any] = {}
    for level in column.unique() if column.dtype.kind == "O" else ():
        # Signs are kept, since "ER+" and "ER-" are meant to differ.
        plain = re.sub(r"\x1b\[[\d;]*m|</?[a-z]+>|[\s*_]|\.$", "", unicodedata.normalize("NFKC", str(level)).casefold())
        if (first := seen.setdefault(plain, level)) != level:
            note(f"column {column.name!r} has both {first!r} and {level!r}, which count as different categories")
            return


def _warn_of_lone_classes(column: Any) -> None:
    if column.dtype.kind == "O" and (counts := column.value_counts()).iloc[-1] == 1 < counts.iloc[0]:
        where = f"{column.index.name or 'line'} {(column == counts.index[-1]).idxmax()}"
        note(f"the class {counts.index[-1]!r} has only one row, at {where}; is it misspelt?")


def _is_pattern(path: str) -> bool:
    return streams.is_url(path) or (bool(re.search(r"[*?[]", path)) and not os.path.exists(path))


def new_data(options: Namespace, model: Any) -> Data:
    """Rows to predict, in the model's columns."""
    zero_based = model.index_base_ == 0
    if options.scheduler or _is_pattern(options.data):
        X, y, _ = read_partitioned(options.data, None, zero_based)
        width = model.n_features_in_
        return _unnamed(model, X.map_blocks(_resized, width, chunks=(X.chunks[0], (width,)), meta=X._meta), y.compute())
    try:
        content, is_table = _opened(options.data)
    except streams.TextError as error:
        raise ValueError(f"{options.data}: {error}") from None
    if not is_table or not hasattr(model, "feature_names_in_"):
        try:
            X, y, _ = read_libsvm(options.data, None, zero_based, content)
        except ValueError as error:
            hint = ". This model has no column names, so it cannot read a table" * is_table
            raise ValueError(f"{error}{hint}") from None
        return _unnamed(model, _resized(X, model.n_features_in_), y)
    names, roles, used = list(model.feature_names_in_), model._roles, model.get_support(indices=True)
    texts, targets = [names[place] for place in model._levels], roles.get("target", [])
    needed = [names[place] for place in used] + roles.get("offset", [])
    frame, decimal, where = _table(content, options.data, options, names + targets, texts + targets)
    found = {name: table.find_column(name, list(frame.columns)) for name in needed + targets}
    for name in needed:
        if found[name] is None:
            raise table.no_such_column(where, name, list(frame.columns))
    own = frame[[found[name] for name in needed]].set_axis(needed, axis=1)
    own = _typed(own, where, decimal, {name: "text" if name in texts else "numbers" for name in needed})
    _require_complete(own, where, "the model uses these columns, so fill them in or remove those rows")
    # Columns that the model does not use may be absent, or hold anything.
    X = own.reindex(columns=names, fill_value=0.0)
    for place in np.setdiff1d(list(model._levels), used).astype(int):
        X[names[place]] = model._levels[place][0]
    labels = _row_names(frame, {*names, *targets})
    data = Data(X, None, None, roles, {"offset": own[roles["offset"][0]]} if "offset" in roles else {})
    data.row_names = frame[labels[0]] if labels else None
    if targets and all(found[name] for name in targets):
        kind = "text" if getattr(model, "classes_", np.empty(0)).dtype.kind in "OU" else "numbers"
        data.y = _typed(frame[[found[name] for name in targets]], where, decimal, dict.fromkeys(frame.columns, kind))
    return data


def _resized(X: Any, width: int) -> Any:
    X = X.copy()
    X.resize(X.shape[0], width)
    return X


def _unnamed(model: Any, X: Any, y: Any) -> Data:
    if model._levels:
        raise ValueError("this model has categorical columns, so it needs a table with a header, not LIBSVM rows")
    vars(model).pop("feature_names_in_", None)
    return Data(X, y)
