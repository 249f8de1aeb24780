"""What the command line's fit, predict and demo do."""

import os
import sys
import time
from argparse import Namespace
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, StratifiedKFold

from ._demo import run_demo
from ._estimators.cross_validated import LqLogisticRegressionCV, LqRegressionCV, LqSVCCV
from ._files.atomic import write_atomically
from ._files.libsvm import load_libsvm, read_libsvm
from ._files.model import ESTIMATORS, load_model, save_model
from ._types import Floats

CROSS_VALIDATED = {"logistic": LqLogisticRegressionCV, "svm": LqSVCCV, "squared": LqRegressionCV}
# Whole-number labels are classes up to this many, if each is used by a few rows on average.
MOST_INFERRED_CLASSES = 30
ROWS_PER_CLASS = 3
MOST_CLASSES = 1000


def demo(_: Namespace) -> None:
    run_demo()


def fit(options: Namespace) -> None:
    _check_output(options.output, options.train)
    started = time.perf_counter()
    X, y, base = read_libsvm(options.train, None, "auto" if options.index_base is None else options.index_base == 0)
    print(f"data      {X.shape[0]:,} rows, {X.shape[1]:,} columns, {X.nnz:,} non-zeros, indices from {base}")
    labels, codes = np.unique(y, return_inverse=True)
    loss = options.loss or _infer_loss(labels, len(y))
    reason = "" if options.loss else f" (inferred from {len(labels):,} distinct labels; --loss overrides)"
    print(f"loss      {loss}{reason}", flush=True)
    if loss != "squared" and len(labels) == 1:
        raise ValueError(f"{options.train} has only one class, {labels[0]:g}; a classifier needs two")
    if loss != "squared" and len(labels) > (MOST_CLASSES if (labels == labels.round()).all() else 2):
        raise ValueError(f"the {len(labels):,} labels of {options.train} are not classes; use --loss squared")
    if options.features is not None and options.features > X.shape[1]:
        raise ValueError(f"--features is {options.features}, but {options.train} has {X.shape[1]} columns")

    model = _estimator(options, loss).fit(X, y if loss == "squared" else codes)
    if is_classifier(model):
        model.classes_ = labels
    save_model(model, options.output, base)
    alphas = ", ".join(f"{alpha:.4g}" for alpha in np.unique(model.alpha_)[:3]) + (
        ", ..." * (np.size(model.alpha_) > 3)
    )
    print(f"model     {np.count_nonzero(model.get_support()):,} features, q {options.q:.4g}, alpha {alphas}")
    print(f"training  {_score(model, y, model.predict(X))}")
    print(f"wrote     {options.output} after {time.perf_counter() - started:.1f} s")


def predict(options: Namespace) -> None:
    if options.output is not None:
        _check_output(options.output, options.model, options.data)
    model = load_model(options.model)
    vars(model).pop("feature_names_in_", None)  # LIBSVM columns have no names.
    X, y = load_libsvm(options.data, zero_based=model.index_base_ == 0)
    X.resize(X.shape[0], model.n_features_in_)
    predictions = model.predict(X)
    text = "".join(str(value).removesuffix(".0") + "\n" for value in predictions.tolist())
    if options.output is None:
        sys.stdout.write(text)
    else:
        write_atomically(options.output, text)
    print(_score(model, y, predictions), file=sys.stderr if options.output is None else sys.stdout)


def _infer_loss(labels: Floats, n_rows: int) -> str:
    few = len(labels) <= min(MOST_INFERRED_CLASSES, n_rows // ROWS_PER_CLASS)
    return "logistic" if len(labels) <= 2 or (few and (labels == labels.round()).all()) else "squared"


def _estimator(options: Namespace, loss: str) -> Any:
    verbose = sys.stderr.isatty()
    if options.cv is None:
        return ESTIMATORS[loss](options.q, alpha=options.alpha, n_nonzero=options.features, verbose=verbose)
    # Files are often sorted, so the folds are shuffled.
    folds = (KFold if loss == "squared" else StratifiedKFold)(options.cv, shuffle=True, random_state=0)
    return CROSS_VALIDATED[loss](options.q, cv=folds, verbose=verbose)


def _score(model: Any, y: Floats, predictions: Any) -> str:
    if is_classifier(model):
        right = np.count_nonzero(predictions == y)
        return f"accuracy {right / len(y):.4f} ({right:,} of {len(y):,})"
    error = f"mean squared error {np.mean((predictions - y) ** 2):.6g}"
    return f"{error}, R^2 {r2_score(y, predictions):.4f}" if len(y) > 1 else error


def _check_output(output: str, *inputs: str) -> None:
    """Fail before the work, not after it."""
    if os.path.isdir(output):
        raise ValueError(f"-o {output} is a folder, not a file")
    if not os.path.isdir(os.path.dirname(os.path.abspath(output))):
        raise ValueError(f"-o {output}: that folder does not exist")
    if os.path.isfile(output) and any(os.path.exists(path) and os.path.samefile(output, path) for path in inputs):
        raise ValueError(f"-o {output} would overwrite an input")
