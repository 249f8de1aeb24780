"""The rows that `fit` is given."""

from argparse import Namespace
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._dask.libsvm import read_partitioned
from .._files.libsvm.reader import Indexing, read_libsvm
from .._table.names import Finder
from .._table.read import Wishes
from .._table.reading import stated
from .._table.roles import KEYWORDS, Casting, Roles, training_rows
from .._table.table import Table
from .._table.tokeniser import checked_settings
from .._types import Labels
from .inputs import is_partitioned_input, label_columns, peek, stated_readings, table_at
from .output import report_notes

TABLE_FLAGS = ("event", "drop", "force", "categorical", "text", "text_setting", "start", "bounds", "read_as", *KEYWORDS)


@dataclass(frozen=True)
class Data:
    X: Any
    y: Labels
    index_base: int | None = None  # of a LIBSVM file
    labels: Labels | None = None  # of the columns of y, if the file had a list of them for each row
    # The rest is for a table.
    keywords: dict[str, Labels] = field(default_factory=dict)  # of the estimator's `fit`
    arguments: dict[str, object] = field(default_factory=dict)  # of the estimator, by the columns' true names
    roles: Roles = field(default_factory=Roles)
    read_as: dict[str, str] = field(default_factory=dict)
    is_duration: bool = False


def training_data(options: Namespace) -> Data:
    if not options.target:
        return _libsvm_data(options)
    if is_partitioned_input(options.train, options):
        raise ValueError("--scheduler and patterns of files are for LIBSVM files; a table is read whole, from one file")
    wanted = [*options.target, *(part for name in options.target for part in name.split(","))]
    return _table_data(table_at(options.train, options, wanted), options)


def _libsvm_data(options: Namespace) -> Data:
    for flag in TABLE_FLAGS:
        if getattr(options, flag):
            raise ValueError(f"--{flag.replace('_', '-')} names a column of a table, and so needs --target")
    zero_based = "auto" if options.index_base is None else options.index_base == 0
    if is_partitioned_input(options.train, options):
        if options.multilabel:
            raise ValueError("--multilabel reads one file, without --scheduler")
        return Data(*read_partitioned(options.train, None, zero_based))
    content, is_table = peek(options.train)
    try:
        X, y, base = read_libsvm(options.train, Indexing.checked(None, zero_based, options.multilabel), content)
    except ValueError as error:
        if not is_table:
            raise
        raise ValueError(f"{error}. If it is a table, name the column to predict with --target") from None
    if not options.multilabel:
        return Data(X, y, base)
    labels, matrix = label_columns(y)
    return Data(X, matrix, base, labels)


def _table_data(table: Table, options: Namespace) -> Data:
    finder = Finder(table)
    casting = _casting(finder, options)
    forced = finder.require_all(options.force)
    bounded = {finder.require(name): sides for name, sides in options.bounds}
    taken = {*casting.dropped, *(place for places in casting.places.values() for place in places)}
    for flag, places in (("force", forced), ("bounds", bounded), ("text", finder.require_all(options.text))):
        if clash := taken.intersection(places):
            raise ValueError(f"--{flag} {table.names[min(clash)]}: that column is dropped, or is not a feature")
    notes: list[str] = []
    rows = training_rows(table, replace(casting, wishes=replace(casting.wishes, named={*forced, *bounded})), notes)
    report_notes(notes)
    arguments: dict[str, object] = {}
    if forced:
        arguments["penalty_weight"] = {table.names[place]: 0 for place in forced}
    if bounded:
        arguments["bounds"] = {table.names[place]: sides for place, sides in bounded.items()}
    texts = [name for name in rows.X.table.names if rows.read_as[str(name)] == "text"]
    if options.text_setting and not texts:
        raise ValueError("--text-setting is for the columns that --text names")
    if texts:
        arguments["text"] = dict.fromkeys(texts, checked_settings("--text-setting", dict(options.text_setting)))
    labels = None if rows.labels is None else np.array(rows.labels)
    return Data(rows.X, rows.y, None, labels, rows.keywords, arguments, rows.roles, rows.read_as, rows.is_duration)


def _casting(finder: Finder, options: Namespace) -> Casting:
    places = {"target": finder.require_all([*options.start, *options.target])}
    event = None
    if options.event:
        name, labels = options.event[0], ""
        if finder.find(name) is None:
            name, _, labels = name.partition("=")
        places["target"].append(finder.require(name))
        event = labels.split(",") if labels else []
    for role in KEYWORDS:
        if found := finder.require_all(getattr(options, role)):
            places[role] = found
        if len(found) > 1:
            raise ValueError(f"--{role} takes one column; join these into one first")
    readings = dict.fromkeys(finder.require_all(options.categorical), stated("--categorical", "category"))
    readings |= dict.fromkeys(finder.require_all(options.text), stated("--text", "text"))
    states_objective = options.cv is None and (options.alpha is not None or options.features is not None)
    wishes = Wishes(readings | stated_readings(options, finder), (), states_objective)
    lists_labels = options.multilabel and len(places["target"]) == 1
    return Casting(places, event, finder.require_all(options.drop), wishes, options.drop_incomplete, lists_labels)
