"""The rows that `fit` is given."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from .._io.libsvm import Indexing
from .._io.plink import is_bed, load_bed
from .._matrix.cluster import backend
from .._matrix.genotypes import Genotypes
from .._matrix.stack import hstack
from .._preprocessing.table import Finder, Name, Part, Table
from .._preprocessing.terms import checked_settings
from .._utils.checks import counted
from .._utils.types import Indices, chain_indices
from .inputs import (
    is_partitioned_input,
    label_columns,
    libsvm_at,
    match_samples,
    once_each,
    peek,
    require_bed_for_table,
    table_at,
)
from .output import report_notes
from .split_table import KEYWORDS, ColumnFlags, TrainingData, are_coded, split_table

TABLE_FLAGS = ("event", "drop", "force", "categorical", "text", "text_setting", "start", "bounds", "read_as", *KEYWORDS)
PLINK_MISSING = -9


def training_data(options: Namespace) -> TrainingData:
    require_bed_for_table(options.train, options)
    wanted = [*options.target, *(part for name in options.target for part in name.split(","))]
    if is_bed(options.train):
        if not (options.table and options.target):
            raise ValueError(
                "a .bed file needs --table, with a column 'IID', and the --target to predict from that table"
            )
        genotypes, table, matching = match_samples(load_bed(options.train), options.train, options, wanted)
        return replace(_table_data(table, options, genotypes), matching=matching)
    if not options.target:
        return _libsvm_data(options)
    if is_partitioned_input(options.train, options):
        raise ValueError("--scheduler and patterns of files are for LIBSVM files; a table is read whole, from one file")
    return _table_data(table_at(options.train, options, wanted), options, None)


def _libsvm_data(options: Namespace) -> TrainingData:
    for flag in TABLE_FLAGS:
        if getattr(options, flag):
            raise ValueError(f"--{flag.replace('_', '-')} names a column of a table, and so needs --target")
    zero_based = "auto" if options.index_base is None else options.index_base == 0
    if is_partitioned_input(options.train, options):
        if options.multilabel:
            raise ValueError("--multilabel reads one file, without --scheduler")
        return TrainingData(*backend().read_partitioned(options.train, None, zero_based))
    content, is_table = peek(options.train)
    hint = "If it is a table, name the column to predict with --target" if is_table else None
    X, y, base = libsvm_at(options.train, Indexing.checked(None, zero_based, options.multilabel), content, hint)
    if not options.multilabel:
        return TrainingData(X, y, base)
    labels, matrix = label_columns(y)
    return TrainingData(X, matrix, base, labels)


def _table_data(table: Table, options: Namespace, genotypes: Genotypes | None) -> TrainingData:
    """Read a table's rows. Any genotypes have the same rows, and come before its columns."""
    finder, notes = Finder(table), list[str]()
    flags = ColumnFlags(finder, options)
    snps = set() if genotypes is None else set(genotypes.columns.tolist())

    def true_name(name: str) -> Name:
        return name if name in snps else finder.table.names[finder.require(name)]

    forced = dict.fromkeys(map(true_name, finder.split(options.force)), 0)
    bounds = once_each("--bounds", [(true_name(name), sides) for name, sides in options.bounds])
    named = {"force": forced, "bounds": bounds}
    keep = {flag: [finder.places[name] for name in names if name not in snps] for flag, names in named.items()}
    taken = {*flags.dropped, *flags.taken}
    for flag, places in (*keep.items(), ("text", finder.require_all(options.text))):
        if clash := taken.intersection(places):
            raise ValueError(f"--{flag} {table.names[min(clash)]}: that column is dropped, or is not a feature")
    known = _rows_with_known_targets(table, flags.places["target"], options, notes)
    if known is not None:
        table = Part(table, range(len(table.names)), table.names, known)
    data, rows = split_table(table, flags, {*keep["force"], *keep["bounds"]}, genotypes is None, notes)
    report_notes(notes)
    arguments: dict[str, object] = {"penalty_weight": forced or None, "bounds": bounds or None}
    texts = [name for name in data.X.names if data.read_as[str(name)] == "text"]
    if options.text_setting and not texts:
        raise ValueError("--text-setting is for the columns that --text names")
    if texts:
        settings = once_each("--text-setting", options.text_setting)
        arguments["text"] = dict.fromkeys(texts, checked_settings("--text-setting", settings))
    X = data.X if genotypes is None else hstack([genotypes.picked(chain_indices(known, rows), None), data.X])
    return replace(data, X=X, arguments=arguments)


def _rows_with_known_targets(table: Table, targets: list[int], options: Namespace, notes: list[str]) -> Indices | None:
    """Return the rows whose target is not the code for a missing value, or None for all."""
    if options.missing is None:
        if options.table and (count := int(are_coded(table, targets, PLINK_MISSING).sum())):
            notes.append(
                f"the target is {PLINK_MISSING} in {counted(count, 'row')}; if that is PLINK's code for a missing "
                f"value, give --missing {PLINK_MISSING}"
            )
        return None
    is_missing = are_coded(table, targets, options.missing)
    if not is_missing.any():
        return None
    notes.append(f"{counted(int(is_missing.sum()), 'row')} with the target {options.missing:g} left out")
    return np.flatnonzero(~is_missing)
