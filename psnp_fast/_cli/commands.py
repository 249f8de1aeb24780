"""What the command line's fit, predict, show and demo do."""

import csv
import io
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.metrics import d2_tweedie_score, r2_score

from .._checks import counted
from .._estimators import cross_validated
from .._estimators.stability import stability_selection
from .._estimators.survival import concordance
from .._files.atomic import open_descriptor, write_atomically
from .._files.cells import as_csv_cell
from .._files.model import ESTIMATORS, load_model, save_model
from .._matrix.convert import is_partitioned
from .._report.summary import coefficient_names, output_labels
from .data import Data, new_data, training_data
from .demo import run_demo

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
        details = f", {counted(X.nnz, 'non-zero')}{details}" if hasattr(X, "nnz") else details
        say(f"data      {counted(X.shape[0], 'row')}, {counted(X.shape[1], 'column')}{details}")
        loss, labels = _loss(options, data, say)
        if options.features is not None and options.features > X.shape[1]:
            raise ValueError(
                f"--features is {options.features}, but {options.train} has {counted(X.shape[1], 'column')}"
            )
        # scikit-learn takes labels such as 0.5 for measurements.
        is_renumbered = labels is not None and labels.dtype.kind == "f" and bool((labels % 1).any())
        target = 1 * (y == labels[1]) if is_renumbered else y
        model = _estimator(options, loss).fit(X, target, **data.extras)
        model._roles = data.roles
        if is_renumbered:
            model.classes_ = labels
        if data.base is not None:
            model.index_base_, model._goes_by_index = data.base, True
        stability = _stability(model, data, target, options.stability) if options.stability else []
        score = _score(model, y, _predictions(model, data, lazy=is_partitioned(X)))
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
    with _cluster(options.scheduler):
        data = new_data(options, model)
        predictions = _predictions(model, data)
        chances = model.predict_proba(data.X) if options.probabilities else None
    rows = (
        [[each] for each in _plain(predictions)]
        if predictions.ndim == 1
        else [output_labels(model)[1], *predictions.tolist()]
    )
    if chances is not None:
        header = ["prediction", *(f"P({as_csv_cell(label).removeprefix(chr(39))})" for label in _plain(model.classes_))]
        rows = [header, *(row + each for row, each in zip(rows, chances.tolist(), strict=True))]
        if data.row_names is not None:
            rows = [[name, *row] for name, row in zip([data.row_names.name, *data.row_names], rows, strict=True)]
    if options.output is None:
        sys.stdout.write(_csv(rows))
    else:
        write_atomically(options.output, _csv(rows))
    y = data.y
    if hasattr(y, "iloc"):
        is_known = y.notna().all(axis=1).to_numpy()
        y, predictions = y[is_known].to_numpy()[:, 0 if y.shape[1] == 1 else slice(None)], predictions[is_known]
    if y is not None and len(y) and (model._loss_name != "cox" or np.ndim(y) == 2):
        to_error = options.output is None or open_descriptor(options.output) == 1
        print(_score(model, y, predictions), file=sys.stderr if to_error else sys.stdout)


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


def _predictions(model: Any, data: Data, lazy: bool = False) -> Any:
    offset = {"offset": data.extras["offset"]} if "offset" in data.extras else {}
    return model.predict(data.X, lazy=lazy, **offset)


def _loss(options: Namespace, data: Data, say: Any) -> tuple[str, Any]:
    """The loss, and the classes if it has any."""
    y, loss = data.y, options.loss or ("cox" if options.event else "poisson" if options.offset else None)
    if (loss == "cox") != bool(options.event):
        raise ValueError("--loss cox and --event go together: --target names the time, and --event whether it was seen")
    if options.offset and loss != "poisson":
        raise ValueError("--offset is for --loss poisson")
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
    kind = ESTIMATORS["logistic" if loss == "multinomial" else loss]
    keywords = {"n_nonzero": options.features, "verbose": sys.stderr.isatty()}
    keywords |= {"multi_class": loss} if loss == "multinomial" else {}
    keywords |= {"penalty_weight": dict.fromkeys(options.force, 0)} if options.force else {}
    keywords |= {} if options.q is None else {"q": options.q}
    if options.cv is None:
        return kind(alpha=options.alpha, **keywords)
    return getattr(cross_validated, kind.__name__ + "CV")(cv=options.cv, **keywords)


def _stability(model: Any, data: Data, y: Any, count: int) -> list[str]:
    found = stability_selection(clone(model), data.X, y, n_subsamples=count, verbose=sys.stderr.isatty(), **data.extras)
    used = np.unique(model._sparse_coef().indices)
    source = model._sources()[used] if model._levels else used
    model._frequencies = dict(zip(used.tolist(), found.frequency[source].tolist(), strict=True))
    names: Sequence[str] = model._names(found.support) if model._levels else coefficient_names(model, found.support)
    listed = ", ".join(
        f"{name} ({share:.0%})" for name, share in zip(names, found.frequency[found.support], strict=True)
    )
    return [
        f"stable    {listed or 'none'}: chosen in at least {found.threshold:.0%} of {count} random halves of the rows",
        f"          by chance alone, at most {found.expected_false:.2g} features are expected to be that stable",
    ]


def _score(model: Any, y: Any, predictions: Any) -> str:
    if is_partitioned(predictions):
        if is_classifier(model):
            right = int((predictions == y).sum())
            return f"accuracy {right / len(y):.4f} ({right:,} of {len(y):,})"
        return f"mean squared error {float(((predictions - y) ** 2).mean()):.6g}"
    y = np.asarray(y)
    if is_classifier(model):
        right = int(np.count_nonzero(predictions == y))
        return f"accuracy {right / len(y):.4f} ({right:,} of {len(y):,})"
    if model._loss_name == "cox":
        time, event = y.T.astype(float)
        if not (time[event > 0] < time.max()).any():
            return "no pairs to score"
        return f"concordance {concordance(time, event, predictions, np.ones(len(y))):.4f}"
    error = f"mean squared error {np.mean((predictions - y) ** 2):.6g}"
    if model._loss_name == "poisson" and y.min() >= 0 and np.ptp(y):
        return f"{error}, deviance explained {d2_tweedie_score(y, np.maximum(predictions, 1e-300), power=1):.4f}"
    return f"{error}, R^2 {r2_score(y, predictions):.4f}" if len(y) > 1 else error


def _check_output(output: str, *inputs: str) -> None:
    """Fail before the work, not after it."""
    if os.path.isdir(output):
        raise ValueError(f"-o {output} is a folder, not a file")
    if not os.path.isdir(os.path.dirname(os.path.abspath(output))):
        raise ValueError(f"-o {output}: that folder does not exist")
    if os.path.isfile(output) and any(os.path.exists(path) and os.path.samefile(output, path) for path in inputs):
        raise ValueError(f"-o {output} would overwrite an input")
