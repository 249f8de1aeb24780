"""The command line's input, a table or LIBSVM text, told apart and read."""

import os
import re
from argparse import Namespace
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from .._dask.libsvm import read_partitioned
from .._files import streams
from .._files.libsvm.reader import read_libsvm
from .._files.text import wide_encoding
from .._table.spelling import matched
from .tables import Data, new_table, training_table


def _opened(path: str) -> tuple[Iterator[bytes], bool]:
    """The file's chunks, and whether they start like a table."""
    content = streams.chunks(path)
    head = next(content, b"")
    text = head.decode(wide_encoding(head[:4]) or "utf-8", "replace").replace("\ufeff", "")
    line = next((each for each in (line.split("#")[0].strip() for line in text.splitlines()) if each), "0")
    is_libsvm = re.match(r"[-+]?[\d.]+([eE][-+]?\d+)?(\s+(\d+|qid):|$|:)", line)
    return chain([head], content), not is_libsvm


def training_data(options: Namespace) -> Data:
    zero_based = "auto" if options.index_base is None else options.index_base == 0
    table_flags = [
        name
        for name in ("event", "weight", "offset", "drop", "force", "categorical", "start", "strata", "groups", "bounds")
        if getattr(options, name)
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
    return training_table(options)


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
    return new_table(content, options, model)


def _resized(X: Any, width: int) -> Any:
    X = X.copy()
    X.resize(X.shape[0], width)
    return X


def _unnamed(model: Any, X: Any, y: Any) -> Data:
    if model._coding.levels or model._coding.trends:
        raise ValueError("this model has categories or dates, so it needs a table with a header, not LIBSVM rows")
    vars(model).pop("feature_names_in_", None)
    classes = getattr(model, "classes_", None)
    return Data(X, y if classes is None else places_among(y, classes))


def places_among(labels: Any, classes: Any) -> Any:
    """-1 for a label that is not among the classes."""
    distinct, places = np.unique(labels, return_inverse=True)
    return np.array(matched(distinct.tolist(), classes.tolist()), np.float64)[places]
