"""Fitted estimators as versioned JSON. docs/files.md describes the format."""

import json
import os
import zlib
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from .. import _checks
from .._estimators.base import LqEstimator
from .._estimators.single import LqLogisticRegression, LqRegression, LqSVC
from .atomic import write_atomically
from .faults import LARGEST_INDEX
from .text import PathName

FORMAT, VERSION = "psnp_fast model", 1
ESTIMATORS = {"logistic": LqLogisticRegression, "svm": LqSVC, "squared": LqRegression}


def save_model(estimator: LqEstimator, path: PathName, index_base: int | None = None) -> None:
    """Write what a fitted estimator needs to predict. An earlier file survives any failure.

    `index_base` is the first column's index in the LIBSVM files that the command line will read. The
    default is that of a loaded model, or else 1.
    """
    if not isinstance(estimator, LqEstimator):
        raise TypeError(f"estimator must be one of psnp_fast's, got {type(estimator).__name__}")
    check_is_fitted(estimator)
    base = getattr(estimator, "index_base_", 1) if index_base is None else index_base
    if _checks.integer("index_base", base, least=0) > 1:
        raise ValueError(f"index_base must be 0 or 1, got {base}")
    rows, names = np.atleast_2d(estimator.coef_), getattr(estimator, "feature_names_in_", None)
    alphas = np.broadcast_to(estimator.alpha_, len(rows))
    content = {
        "format": FORMAT,
        "version": VERSION,
        "loss": next(name for name, kind in ESTIMATORS.items() if kind._family == estimator._family),
        "q": float(estimator.q_ if hasattr(estimator, "q_") else estimator.q),
        "n_features": int(estimator.n_features_in_),
        "index_base": int(base),
        "classes": estimator.classes_.tolist() if is_classifier(estimator) else None,
        "feature_names": None if names is None else names.tolist(),
        "models": [
            {"alpha": float(alpha), "intercept": float(intercept), "columns": np.flatnonzero(row).tolist(),
             "values": row[row != 0].tolist()}
            for row, intercept, alpha in zip(rows, np.atleast_1d(estimator.intercept_), alphas, strict=True)
        ],
    }  # fmt: skip
    write_atomically(path, json.dumps(content | {"checksum": _checksum(content)}, allow_nan=False) + "\n")


def load_model(path: PathName) -> Any:
    """The fitted LqRegression, LqLogisticRegression or LqSVC in a model file, with `index_base_`."""
    name = os.fspath(path)
    with open(path, "rb") as file:
        try:
            content = json.load(file)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{name} is damaged, or is not a model file: {error}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{name} is not a psnp_fast model file")
    version = content.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(f"{name} is a newer model file, version {version}; upgrade psnp_fast to read it")
    try:
        if content.pop("checksum") != _checksum(content) or version != VERSION:
            raise ValueError("its contents do not match its checksum")
        return _estimator(content)
    except KeyError as error:
        raise ValueError(f"{name} is damaged: {error} is missing or unknown") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{name} is damaged: {error}") from None


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _estimator(content: dict[str, Any]) -> Any:
    estimator = ESTIMATORS[content["loss"]](q=_checks.exponent(content["q"]))
    n, models = _checks.integer("n_features", content["n_features"]), content["models"]
    n_classes = len(content["classes"]) if is_classifier(estimator) else 2
    if n > LARGEST_INDEX + 1 or n_classes < 2 or len(models) != (n_classes if n_classes > 2 else 1):
        raise ValueError("its sizes do not fit together")
    coef = np.zeros((len(models), n))
    for row, model in zip(coef, models, strict=True):
        columns = [_checks.integer("columns", column, least=0) for column in model["columns"]]
        if max(columns, default=0) >= n:
            raise ValueError("a column is out of range")
        row[columns] = _checks.vector("values", model["values"], len(columns), "column")
    intercepts = _checks.vector("intercept", [model["intercept"] for model in models], len(models), "model")
    estimator._set_coefficients(coef, intercepts)
    alphas = [_checks.positive_number("alpha", model["alpha"]) for model in models]
    estimator.alpha_ = alphas[0] if len(alphas) == 1 else np.array(alphas)
    estimator.n_features_in_, estimator.index_base_ = n, {0: 0, 1: 1}[content["index_base"]]
    if is_classifier(estimator):
        estimator.classes_ = np.array(content["classes"])
    if content["feature_names"] is not None:
        estimator.feature_names_in_ = np.array(content["feature_names"], object).reshape(n)
    return estimator
