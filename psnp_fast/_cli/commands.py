"""What the command line's fit, predict, show and demo do."""

import csv
import io
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import clone

from .._checks import counted
from .._estimators import cross_validated
from .._estimators.fitted import Predicted
from .._estimators.model_files import ESTIMATORS, load_model, save_model
from .._files.atomic import open_descriptor, write_atomically
from .._files.tables.cells import as_csv_cell
from .._matrix.convert import is_partitioned
from .._report.summary import coefficient_names, output_labels
from .._resampling.significance import significance
from .._resampling.stability import stability_selection
from .data import new_data, places_among, training_data
from .demo import run_demo
from .scores import scored
from .tables import Data, note

CLASSIFYING = ("logistic", "multinomial", "svm")
# Whole-number labels are classes up to this many, if each is used by a few rows on average.
MOST_INFERRED_CLASSES = 30
ROWS_PER_CLASS = 3
MOST_CLASSES = 1000


def demo(_: Namespace) -> None:
    run_demo()


def show(options: Namespace) -> None:
    summary = load_model(options.model).summary()
    if options.output is None:
        print(summary)
        return
    _check_output(options.output, options.model)
    header = list(summary.rows[0]) if summary.rows else ["feature", "effect", "coefficient"]
    write_atomically(options.output, _csv([header, *(row.values() for row in summary.rows)]))


def fit(options: Namespace) -> None:
    _check_output(options.output, options.train)
    # If the model goes to standard output, nothing else may.
    say = partial(print, file=sys.stderr if open_descriptor(options.output) == 1 else sys.stdout, flush=True)
    started = time.perf_counter()
    with _cluster(options.scheduler):
        data = training_data(options)
        X, y = data.X, data.y
        details = "" if data.base is None else f", indices from {data.base}"
        details = f", {counted(X.nnz, 'non-zero')}{details}" if sp.issparse(X) else details
        say(f"data      {counted(X.shape[0], 'row')}, {counted(X.shape[1], 'column')}{details}")
        loss, labels = _loss(options, data, say)
        if options.features is not None and options.features > X.shape[1]:
            raise ValueError(
                f"--features is {options.features}, but {options.train} has {counted(X.shape[1], 'column')}"
            )
        # scikit-learn takes labels such as 0.5 for measurements.
        is_renumbered = labels is not None and labels.dtype.kind == "f" and bool((labels % 1).any())
        target = 1 * (y == labels[1]) if is_renumbered else y
        split = {"groups": data.extras.pop("groups")} if "groups" in data.extras else {}
        model = _estimator(options, loss).fit(X, target, **data.extras, **(split if options.cv else {}))
        model._roles, trends = data.roles, model._coding.trends
        for name, order in data.day_first.items():
            if (place := X.columns.get_loc(name) if name in X else None) in trends:
                trends[place] = trends[place]._replace(day_first=order)
        if is_renumbered:
            model.classes_ = labels
        if data.base is not None:
            model.index_base_, model._goes_by_index = data.base, True
        stability = _stability(model, data, target, options.stability, split) if options.stability else []
        if options.significance:
            tested = significance(clone(model), X, target, verbose=sys.stderr.isatty(), **data.extras, **split)
            stability.append(f"{tested}\n")
        z = model._predictions(X, is_partitioned(X), data.extras.get("offset"))
        if labels is not None:
            y = y.map_blocks(places_among, labels, dtype=float) if is_partitioned(y) else places_among(y, labels)
        score = scored(model, y, z, **data.extras)
    save_model(model, options.output, data.base)
    say(f"\n{model.summary()}\n", *stability, sep="\n")
    caution = "; --cv 5 estimates it for new rows" * (options.cv is None)
    say(f"training  {score}, on the rows that it was fitted to{caution}")
    say(f"wrote     {options.output} after {time.perf_counter() - started:.1f} s")


def predict(options: Namespace) -> None:
    if options.output is not None:
        _check_output(options.output, options.model, options.data)
    model = load_model(options.model)
    if options.probabilities and not hasattr(model, "predict_proba"):
        raise ValueError(f"--probabilities needs a logistic model, and {options.model} is {model._loss_name}")
    if options.times and model._loss_name != "cox":
        raise ValueError(f"--times needs a survival model, and {options.model} is {model._loss_name}")
    with _cluster(options.scheduler):
        data = new_data(options, model)
        z = model._predictions(data.X, False, data.extras.get("offset")) if data.X.shape[0] else np.empty((0, 1))
    predictions = model.predict(Predicted(z))
    header = [] if predictions.ndim == 1 else output_labels(model)[1]
    rows = [[each] for each in _plain(predictions)] if predictions.ndim == 1 else predictions.tolist()
    if options.probabilities:
        header = ["prediction", *(f"P({as_csv_cell(label).removeprefix(chr(39))})" for label in _plain(model.classes_))]
        rows = [row + each for row, each in zip(rows, model.predict_proba(Predicted(z)).tolist(), strict=True)]
    if options.times:
        header = [f"survival({time:g})" for time in options.times]
        rows = model.predict_survival(Predicted(z), options.times, strata=data.extras.get("strata")).tolist()
    if data.is_row is not None:  # Each row of the file keeps its place.
        found = iter(rows)
        rows = [next(found) if is_row else [np.nan] * max(len(header), 1) for is_row in data.is_row]
    if (options.probabilities or options.times) and data.row_names is not None:
        header = [data.row_names.name, *header]
        rows = [[name, *row] for name, row in zip(data.row_names, rows, strict=True)]
    text = _csv([header, *rows] if header else rows)
    if options.output is None:
        sys.stdout.write(text)
    else:
        write_atomically(options.output, text)
    if data.y is not None and (model._loss_name != "cox" or np.ndim(data.y) == 2):
        is_known = ~np.isnan(np.reshape(data.y, (len(z), -1))).any(axis=1) if len(z) else np.zeros(0, bool)
        extras = {name: np.asarray(each)[is_known] for name, each in data.extras.items()}
        to_error = options.output is None or open_descriptor(options.output) == 1
        if extras.get("sample_weight", is_known).any():
            print(scored(model, data.y[is_known], z[is_known], **extras), file=sys.stderr if to_error else sys.stdout)


def _plain(values: Any) -> list[Any]:
    return values.astype(str).tolist() if values.dtype.kind in "mM" else values.tolist()


def _csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_csv_cell, row) for row in rows)
    return text.getvalue()


def _cluster(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: install psnp_fast with its 'dask' extra") from None
    return Client(address)


def _loss(options: Namespace, data: Data, say: Any) -> tuple[str, Any]:
    """The loss, and the classes if it has any."""
    y, loss = data.y, options.loss or ("cox" if options.event else "poisson" if options.offset else None)
    if (loss == "cox") != bool(options.event):
        raise ValueError("--loss cox and --event go together: --target names the time, and --event whether it was seen")
    for flag, owner in (("start", "cox"), ("strata", "cox"), ("ties", "cox"), ("power", "tweedie")):
        if getattr(options, flag) and loss != owner:
            raise ValueError(f"--{flag} is for --loss {owner}")
    if options.groups and not (options.cv or options.stability or options.significance):
        raise ValueError("--groups is for --cv, --stability or --significance")
    if y.ndim == 2 and loss not in (None, "cox", "squared"):
        raise ValueError(f"--loss {loss} takes one --target; only --loss squared takes several")
    labels, reason = None, ""
    if y.ndim == 1 and loss in (None, *CLASSIFYING):
        labels = _distinct(y)
        is_text = labels.dtype.kind not in "iuf"
        is_whole = is_text or bool((labels == labels.round()).all())
        if loss is None:
            is_few = len(labels) <= min(MOST_INFERRED_CLASSES, len(y) // ROWS_PER_CLASS)
            loss = "logistic" if is_text or len(labels) <= 2 or (is_few and is_whole) else "squared"
            count = f"over {MOST_CLASSES:,}" if len(labels) > MOST_CLASSES else f"{len(labels):,}"
            reason = f" (inferred from {count} distinct labels; --loss overrides)"
            if loss == "logistic" and not is_text and len(labels) > 2:
                note(
                    f"the {len(labels)} whole numbers to predict are taken as classes, in no order; if they are "
                    "counts or scores, give --loss poisson or --loss squared"
                )
        if loss != "squared" and len(labels) == 1:
            raise ValueError(
                f"{options.train} has only one class, {as_csv_cell(labels.tolist()[0])}; a classifier needs two"
            )
        if loss != "squared" and (
            len(labels) > (MOST_CLASSES if is_whole else 2) or (is_text and len(labels) == len(y) > 2)
        ):
            raise ValueError(f"the labels of {options.train} are not classes; use --loss squared, or another --target")
    say(f"loss      {loss or 'squared'}{reason}")
    return loss or "squared", labels if loss in CLASSIFYING else None


def _distinct(y: Any) -> Any:
    """The sorted labels; from a cluster, just enough of them to show that they are too many."""
    if is_partitioned(y):
        y = y.map_blocks(lambda block: np.unique(block)[: MOST_CLASSES + 1], dtype=y.dtype).compute()
    return np.unique(np.asarray(y))


def _estimator(options: Namespace, loss: str) -> Any:
    kind = ESTIMATORS[{"multinomial": "logistic", "gamma": "tweedie"}.get(loss, loss)]
    keywords = {"n_nonzero": options.features, "verbose": sys.stderr.isatty()}
    keywords |= {"multi_class": loss} if loss == "multinomial" else {}
    keywords |= {"penalty_weight": dict.fromkeys(options.force, 0)} if options.force else {}
    stated = {"q": options.q, "power": 2.0 if loss == "gamma" else options.power, "ties": options.ties}
    keywords |= {name: value for name, value in stated.items() if value is not None}
    keywords |= {"bounds": dict(options.bounds)} if options.bounds else {}
    if options.cv is None:
        return kind(alpha=options.alpha, **keywords)
    return getattr(cross_validated, kind.__name__ + "CV")(cv=options.cv, **keywords)


def _stability(model: Any, data: Data, y: Any, count: int, split: dict[str, Any]) -> list[str]:
    found = stability_selection(
        clone(model), data.X, y, n_subsamples=count, verbose=sys.stderr.isatty(), **data.extras, **split
    )
    used = model._used()
    model._frequencies = dict(zip(used.tolist(), found.frequency[model._coding.sources(used)].tolist(), strict=True))
    names = coefficient_names(model, found.support) if data.base is not None else model._names(found.support)
    listed = ", ".join(
        f"{name} ({share:.0%})" for name, share in zip(names, found.frequency[found.support], strict=True)
    )
    return [
        f"stable    {listed or 'none'}: chosen in at least {found.threshold:.0%} of {count} random halves of the rows",
        f"          by chance alone, at most {found.expected_false:.2g} features are expected to be that stable",
    ]


def _check_output(output: str, *inputs: str) -> None:
    """Fail before the work, not after it."""
    if os.path.isdir(output):
        raise ValueError(f"-o {output} is a folder, not a file")
    if not os.path.isdir(os.path.dirname(os.path.abspath(output))):
        raise ValueError(f"-o {output}: that folder does not exist")
    if os.path.isfile(output) and any(os.path.exists(path) and os.path.samefile(output, path) for path in inputs):
        raise ValueError(f"-o {output} would overwrite an input")
