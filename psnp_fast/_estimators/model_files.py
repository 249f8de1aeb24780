"""Fitted estimators as versioned JSON. docs/files.md describes the format."""

import json
import os
import zlib
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import is_classifier

from .. import _checks
from .._files.atomic import write_atomically
from .._files.libsvm.faults import LARGEST_INDEX
from .._files.streams import PathName
from .._help import documented
from .._table.coding import Coding
from . import single
from .base import LqEstimator

FORMAT, VERSION = "psnp_fast model", 3
ESTIMATORS: dict[str, Any] = {
    kind._loss_name: kind
    for kind in (
        single.LqLogisticRegression, single.LqSVC, single.LqRegression,
        single.LqHuberRegression, single.LqPoissonRegression, single.LqCoxRegression, single.LqTweedieRegression,
    )
}  # fmt: skip
# What later versions added, as an earlier file means it.
ADDED: dict[str, Any] = {
    "multinomial": False, "class_type": None, "target_names": None, "levels": [], "scale": None,
    "spreads": [], "frequencies": None, "cross_validation": [], "roles": {}, "goes_by_index": True,
    "notes": [], "has_offset": False, "missing": "auto", "options": {}, "baselines": None, "stand_ins": None,
}  # fmt: skip
# The arguments that say which member of its family a model is.
OPTIONS = {"power": float, "ties": str}


@documented()
def save_model(estimator: LqEstimator, path: PathName, index_base: int | None = None) -> None:
    """Write what a fitted estimator needs to predict and to summarise, as JSON.

    Parameters
    ----------
    estimator : estimator
        One of this library's, fitted.
    path : str or path
        The file. An earlier one survives any failure.
    index_base : {0, 1}, optional
        The first column's index in the LIBSVM files that the command line will read. The default is that of a loaded
        model, or else 1.
    """
    if not isinstance(estimator, LqEstimator):
        raise TypeError(f"estimator must be one of psnp_fast's, got {type(estimator).__name__}")
    rows, fitted = estimator._sparse_coef(), vars(estimator)
    base = fitted.get("index_base_", 1) if index_base is None else index_base
    if _checks.integer("index_base", base, least=0) > 1:
        raise ValueError(f"index_base must be 0 or 1, got {base}")
    alphas, intercepts = (np.broadcast_to(fitted[name], rows.shape[0]).tolist() for name in ("alpha_", "intercept_"))
    classes, used, coding = fitted.get("classes_"), set(rows.indices.tolist()), estimator._coding

    def by_column(name: str) -> list[Any] | None:
        return (
            None
            if name not in fitted
            else [[column, value] for column, value in fitted[name].items() if column in used]
        )

    content = {
        "format": FORMAT,
        "version": VERSION,
        "loss": estimator._loss_name,
        "multinomial": fitted.get("_is_softmax", False),
        "q": float(fitted["q_" if "q_" in fitted else "q"]),
        "n_features": int(estimator.n_features_in_),
        "index_base": int(base),
        "goes_by_index": index_base is not None or fitted.get("_goes_by_index", False),
        "classes": None if classes is None else _labels_out(classes),
        "class_type": classes.dtype.str if classes is not None and classes.dtype.kind in "mM" else None,
        "feature_names": _listed(fitted.get("feature_names_in_")),
        "target_names": _listed(fitted.get("target_names_")),
        **coding.stored(),
        "missing": estimator.missing,
        "options": {name: kind(getattr(estimator, name)) for name, kind in OPTIONS.items() if hasattr(estimator, name)},
        "baselines": fitted.get("_baselines"),
        "stand_ins": None if fitted.get("_stand_ins") is None else list(fitted["_stand_ins"].items()),
        "scale": fitted.get("scale_"),
        "models": [
            {"alpha": alpha, "intercept": intercept, "columns": rows.indices[first:last].tolist(),
             "values": rows.data[first:last].tolist()}
            for alpha, intercept, first, last in zip(alphas, intercepts, rows.indptr, rows.indptr[1:], strict=False)
        ],
        "spreads": by_column("_spreads") or [],
        "frequencies": by_column("_frequencies"),
        "cross_validation": fitted.get("_cv_summary", []),
        "notes": fitted.get("_notes", []),
        "has_offset": fitted.get("_has_offset", False),
        "roles": fitted.get("_roles", {}),
    }  # fmt: skip
    content["levels"] = [[column, _listed(levels)] for column, levels in content["levels"]]
    write_atomically(path, json.dumps(content | {"checksum": _checksum(content)}, allow_nan=False) + "\n")


def _listed(names: Any) -> list[Any] | None:
    return (
        None if names is None else [each if isinstance(each, str | int | float | None) else str(each) for each in names]
    )


def _labels_out(classes: Any) -> list[Any]:
    labels = (classes.astype(np.int64) if classes.dtype.kind in "mM" else classes).tolist()
    if not all(isinstance(label, str | int | float) for label in labels):
        raise TypeError(f"a model file cannot hold the class labels {classes!r}; use numbers or text, or pickle")
    return labels


@documented()
def load_model(path: PathName) -> Any:
    """Read a model file of this or any earlier release.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    estimator
        Fitted, with `index_base_`. A CV estimator comes back as the one without CV.
    """
    name = os.fspath(path)
    with open(path, "rb") as file:
        try:
            content = json.load(file)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{name} is damaged, or is not a model file: {error}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{name} is not a psnp_fast model file")
    version: Any = content.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(f"{name} is a newer model file, version {version}; upgrade psnp_fast to read it")
    try:
        if content.pop("checksum") != _checksum(content) or version not in range(1, VERSION + 1):
            raise ValueError("its contents do not match its checksum")
        return _estimator(ADDED | content if version < VERSION else content)
    except KeyError as error:
        raise ValueError(f"{name} is damaged: {error} is missing or unknown") from None
    except (ValueError, TypeError, OverflowError, IndexError) as error:
        raise ValueError(f"{name} is damaged: {error}") from None


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _estimator(content: dict[str, Any]) -> Any:
    estimator = ESTIMATORS[content["loss"]](
        q=_checks.exponent(content["q"]), missing=content["missing"], **content["options"]
    )
    n, models = _checks.integer("n_features", content["n_features"]), content["models"]
    expected = len(models) if content["loss"] == "squared" else 1
    if is_classifier(estimator):
        estimator.classes_ = np.array(content["classes"], content["class_type"])
        expected = len(estimator.classes_) - (len(estimator.classes_) <= 2)
    if n > LARGEST_INDEX + 1 or not 0 < len(models) == expected:
        raise ValueError("its sizes do not fit together")
    if content["multinomial"]:
        estimator.multi_class, estimator._is_softmax = "multinomial", True
    estimator.n_features_in_, estimator.index_base_ = n, {0: 0, 1: 1}[content["index_base"]]
    estimator._goes_by_index = bool(content["goes_by_index"]) and content["feature_names"] is None
    estimator._coding = Coding.restored(n, content)
    intercepts = _checks.vector("intercept", [model["intercept"] for model in models], len(models), "model")
    estimator._set_coefficients(_coefficients(models, estimator._coding.width), intercepts)
    alphas = [_checks.positive_number("alpha", model["alpha"]) for model in models]
    is_shared = len(alphas) == 1 or content["multinomial"] or not is_classifier(estimator)
    estimator.alpha_ = alphas[0] if is_shared else np.array(alphas)
    if content["feature_names"] is not None:
        estimator.feature_names_in_ = np.array(content["feature_names"], object).reshape(n)
    if content["target_names"] is not None:
        estimator.target_names_ = np.array(content["target_names"], object).reshape(len(models))
    if content["scale"] is not None:
        estimator.scale_ = float(content["scale"])
    if content["frequencies"] is not None:
        estimator._frequencies = dict(content["frequencies"])
    estimator._spreads, estimator._roles = dict(content["spreads"]), dict(content["roles"])
    estimator._cv_summary, estimator._notes = list(content["cross_validation"]), list(content["notes"])
    if content["baselines"] is not None:
        estimator._baselines = [(label, list(times), list(logs)) for label, times, logs in content["baselines"]]
    estimator._stand_ins = None if content["stand_ins"] is None else dict(content["stand_ins"])
    estimator._has_offset = bool(content["has_offset"])
    return estimator


def _coefficients(models: list[dict[str, Any]], width: int) -> sp.csr_array:
    columns = [_checks.integer("columns", column, least=0) for model in models for column in model["columns"]]
    if max(columns, default=0) >= width:
        raise ValueError("a column is out of range")
    values = [_checks.vector("values", model["values"], len(model["columns"]), "column") for model in models]
    pointers = np.cumsum([0, *map(len, values)])
    return sp.csr_array((np.concatenate(values), np.array(columns, np.int64), pointers), (len(models), width))
