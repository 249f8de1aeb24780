"""Opening what earlier releases stored. Each function brings plain data up to date, and leaves today's as it is.

release  model file  its pickled estimators had
first    1           a dense `coef_`, and `cv_results_` with the folds' scores as one matrix
second   2           sparse `_coefficients`, and `_category_levels`
third    3           `_stored_coding`, and a private attribute for each other thing that a fit left
fourth   4           the record, and any attributes that had been edited by hand
"""

import datetime
import sys
from collections import namedtuple
from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._loss.risk_sets import FollowUp

Content = dict[str, Any]

# What versions 2 and 3 added to a model file, as an earlier one means it.
ADDED: Content = {
    "multinomial": False, "class_type": None, "target_names": None, "levels": [], "spreads": [], "frequencies": None,
    "cross_validation": [], "roles": {}, "goes_by_index": True, "notes": [], "has_offset": False, "missing": "auto",
    "options": {}, "baselines": None, "stand_ins": None, "has_references": True, "trends": [], "gaps": [], "fills": [],
    "ignored": [],
}  # fmt: skip
# The private attributes of an estimator that a model file has under another key.
KEYS = {
    "_is_softmax": "multinomial", "_cv_summary": "cross_validation", "_roles": "roles", "_notes": "notes",
    "_goes_by_index": "goes_by_index", "_has_offset": "has_offset", "_baselines": "baselines", "scale_": "scale",
}  # fmt: skip
BY_COLUMN = {
    "_spreads": "spreads",
    "_frequencies": "frequencies",
    "_stand_ins": "stand_ins",
    "_category_levels": "levels",
}
OTHER_PRIVATE = ["_coefficients", "_is_flat", "_stored_coding", "_column_labels", "_stratum_labels", "_cv_table"]


def model_content(content: Content) -> Content:
    """That of a model file of version 1 to 3."""
    old = ADDED | content
    # New text in a frame was read with a decimal point. Each used column of numbers has a fill.
    readings: dict[int, Content] = {} if old["roles"] else {place: {"decimal": "."} for place, _ in old["fills"]}
    readings |= {place: {"kind": "category"} for place, _ in old["levels"]}
    readings |= {place: {"kind": "ignored"} for place in old["ignored"]}
    readings |= {place: _reading_of_trend(kind, day_first) for place, kind, _, day_first in old["trends"]}
    roles = dict(old["roles"])
    return old | old["options"] | {
        "multi_class": "multinomial" if old["multinomial"] else "ovr",
        "n_targets": len(old["models"]),
        "readings": list(readings.items()),
        "origins": [[place, origin] for place, kind, origin, _ in old["trends"] if kind == "date"],
        "event": roles.pop("event", None),
        "roles": roles,
        "role_readings": {},
    }  # fmt: skip


def _reading_of_trend(kind: str, day_first: bool | None) -> Content:
    if kind == "duration":
        return {"kind": kind, "short_times": "hours:minutes"}
    order = {True: "day-first", False: "month-first", None: None}[day_first]
    # Years of two digits were put within 50 years of the day on which they were read.
    return {"kind": kind, "order": order, "first_year": datetime.date.today().year - 50}


def estimator_state(state: Content, family_name: str) -> Content:
    """A fitted estimator's, with "_record" in place of its private attributes."""
    if "intercept_" not in state:
        return state
    if "_record" in state:
        return state if "averages_unseen" in state["_record"] else _with_edits(state, family_name)
    kept = {
        name: value
        for name, value in state.items()
        if name != "coef_" and (name not in {*KEYS, *BY_COLUMN, *OTHER_PRIVATE} or name[0] != "_")
    }
    if "_cv_table" in state:
        kept["cv_results_"] = state["_cv_table"]
    elif "cv_results_" in state:
        kept |= {"cv_results_": _first_cv_results(state), "ridge_": state["ridge"]}
    if "q_" in state:
        kept.setdefault("standardize_", state["standardize"])
    return kept | {"_record": attributes_as_content(state, family_name)}


def _with_edits(state: Content, family_name: str) -> Content:
    """The fourth release followed what users had changed by hand, and pickled that beside the record."""
    content, kept = dict(state["_record"]), {name: value for name, value in state.items() if name != "coef_"}
    if state.get("n_features_in_") != content["n_features"] and "coef_" in state:
        return kept | {"_record": attributes_as_content(state, family_name)}
    models = _models(sp.csr_array(np.atleast_2d(state["coef_"]))) if "coef_" in state else content["models"]
    content["models"] = _with_intercepts(models, state)
    content |= {"feature_names": state.get("feature_names_in_"), "index_base": state.get("index_base_")}
    content |= {key: state[f"{key}_"] for key in ("classes", "scale") if f"{key}_" in state}
    return kept | {"_record": content}


def _models(rows: sp.csr_array) -> list[Content]:
    spans = map(slice, rows.indptr[:-1], rows.indptr[1:])
    return [{"columns": rows.indices[own], "values": rows.data[own]} for own in spans]


def _with_intercepts(models: list[Content], state: Content) -> list[Content]:
    alphas = np.resize(state.get("alpha_", 1.0), len(models))
    intercepts = np.broadcast_to(state["intercept_"], len(models))
    return [
        model | {"alpha": alpha, "intercept": intercept}
        for model, alpha, intercept in zip(models, alphas, intercepts, strict=True)
    ]


def _first_cv_results(state: Content) -> Content:
    table = dict(state["cv_results_"])
    scores = table.pop("fold_scores")
    table["ridge"] = np.full(len(scores), state["ridge"] if isinstance(state["ridge"], float) else np.nan)
    return table | {f"split{number}_score": column for number, column in enumerate(scores.T)}


def attributes_as_content(state: Content, family_name: str) -> Content:
    """What a model file would hold of an estimator that has attributes but no record."""
    rows = sp.csr_array(np.atleast_2d(state["coef_"])) if "coef_" in state else state["_coefficients"]
    content = {
        "loss": family_name,
        "q": state.get("q_", state["q"] or 0.0),
        "multinomial": state.get("multi_class") == "multinomial",
        "n_features": state.get("n_features_in_", rows.shape[1]),
        "index_base": state.get("index_base_"),
        "goes_by_index": False,
        "feature_names": state.get("feature_names_in_"),
        "classes": state.get("classes_"),
        "target_names": list(state["target_names_"]) if "target_names_" in state else None,
        "models": _with_intercepts(_models(rows), state),
        "missing": state.get("missing", "auto"),
        "options": {name: state[name] for name in ("power", "ties", "epsilon") if name in state},
    }
    content |= {key: state[name] for name, key in KEYS.items() if name in state}
    content |= {key: list(state[name].items()) for name, key in BY_COLUMN.items() if state.get(name) is not None}
    return model_content(content | state.get("_stored_coding", {}))


def restore_loss(loss: object, state: Content) -> None:
    if "_n_rows" in state and "_function" not in state:
        arguments, keywords = _first_arguments(type(loss).__name__, state)
        type(loss).__init__(loss, *arguments, **keywords)
        return
    # Poisson's and Tweedie's losses held a description of their noise, which is now their class's.
    vars(loss).update({name: value for name, value in state.items() if name != "_family"})


def _first_arguments(name: str, state: Content) -> tuple[list[object], Content]:
    """The first release's losses were built otherwise throughout, so they are made again from what they were given."""
    keywords = {"ridge": state["ridge"]}
    if name == "SmoothFunction":
        return [state["_value_of"], state["_gradient_of"], state["n_features"]], keywords | {
            "hessian": state["_hessian_of"]
        }
    rows = state["_rows"]
    keywords |= {"sample_weight": rows.weight, "intercept": rows.has_intercept}
    if name == "QuadraticSensing":
        stack, size = _first_matrix(vars(state["_stack"])), state["n_features"]
        return [[stack[start : start + size] for start in range(0, stack.shape[0], size)], rows.target], keywords
    A = _first_matrix(vars(state["_matrix"]))
    if state["_offsets"] is not None:
        A = A + state["_offsets"]
    if name == "SquaredHinge":
        keywords["scale"] = rows.weight.sum()
    return [A, rows.target], keywords


def _first_matrix(state: Mapping[str, Any]) -> Any:
    if "operator" in state or "array" in state:
        return state.get("operator", state.get("array"))
    data, indices, starts, ends = state["buffers"]
    if "edges" in state:  # Rows, cut into bands.
        return sp.csr_array((data, indices, np.r_[starts[0], ends[-1, -1]]), state["shape"])
    if state["is_dense"]:
        return data.reshape(state["shape"], order="F")
    return sp.csc_array((data, indices, np.r_[starts, ends[-1]]), state["shape"])


def row_loss_state(state: Content | list[object]) -> Content:
    """It was a list in the first release, and in the second Cox's loss held only its times."""
    if isinstance(state, list):
        return dict(zip(["kind", "target", "weight", "has_intercept"], state, strict=True))
    kept = dict(state)
    time = kept.pop("time", None)
    return kept if time is None else kept | {"follow_up": FollowUp(time)}


def operator_state(state: Content) -> Content:
    """Up to the second release, an operator measured its columns at once, and kept no Gram matrix."""
    if "_known" in state:
        return state
    from ._matrix.operator import KeptGram

    return state | {"_known": [(state["squares"], state["means"])], "_kept": KeptGram()}


# Pickled losses name these classes by the modules that they were in.
MOVED = {
    "_matrix.partitioned": ("_dask.matrix", ["PartitionedMatrix", "Traffic"]),
    "_matrix.blocks": ("_dask.blocks", ["RowBlock"]),
    "_loss.partitioned": ("_dask.function", ["PartitionedFunction"]),
}


class FormerModule(ModuleType):
    """It imports its successor only when a pickle asks for a class, since Dask is optional."""

    def __getattr__(self, name: str) -> object:
        successor, names = MOVED[self.__name__.removeprefix("psnp_fast.")]
        if name not in names:
            raise AttributeError(name)
        return getattr(import_module(f"psnp_fast.{successor}"), name)


class FormerNoise:
    """Takes the place of a class whose objects `restore_loss` drops."""


FormerBuffers = namedtuple("FormerBuffers", "data rows starts ends")


def restore_former_names() -> None:
    """It needs the layers that import this module, so the package calls it once they are there."""
    from ._loss import linear, losses, noise
    from ._matrix import base

    for name in MOVED:
        sys.modules[f"psnp_fast.{name}"] = FormerModule(f"psnp_fast.{name}")
    vars(noise).update(Counts=FormerNoise, Amounts=FormerNoise)
    vars(base).update(ColumnBuffers=FormerBuffers)
    vars(linear).update(LeastSquares=losses.LeastSquares, Logistic=losses.Logistic, SquaredHinge=losses.SquaredHinge)
