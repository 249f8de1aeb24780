"""Opening what earlier releases stored. Each function brings plain data up to date, and leaves today's as it is.

release  model file  its pickled estimators had
first    1           a dense `coef_`, and `cv_results_` with the folds' scores as one matrix
second   2           sparse `_coefficients`, and `_category_levels`
third    3           `_stored_coding`, and a private attribute for each other thing that a fit left
fourth   4           the record, and any attributes that had been edited by hand

No layer imports this module. They call the hook in `_utils/upgrades.py`, with which `register` lists these steps.
"""

import datetime
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ._kernels.columns import EVERY_ROW
from ._loss.losses import LeastSquares, Logistic, SquaredHinge
from ._loss.risk_sets import FollowUp
from ._matrix.cluster import in_memory
from ._matrix.columns import ColumnMatrix, compressed
from ._matrix.genotypes import SampleIds
from ._matrix.operator import ComplexOperator, as_pairs, is_complex
from ._matrix.tiles import Window
from ._utils.upgrades import STEPS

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
DROPPED_FROM_LOSSES = {"_function", "_family", "_starts", "_kind", "_description"}


def model_content(content: Content) -> Content:
    """Return today's content for that of a model file. Since version 4, keys have only been added, with defaults."""
    if content.get("version", 0) >= 4:
        return content
    old = ADDED | content
    # New text in a frame was read with a decimal point. Each used column of numbers has a value to impute.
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
    """Return a fitted estimator's state, with "_record" in place of its private attributes."""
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
    """Return what a model file would hold of an estimator that has attributes but no record."""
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


def loss_state(state: Content) -> Content:
    """Up to the fourth release a loss was pickled with its private objects, of which only the attributes are read."""
    if "_arguments" in state:
        return state
    if "_function" in state:
        kept = {name: value for name, value in state.items() if name not in DROPPED_FROM_LOSSES}
        weight = in_memory(state.get("_weight"))
        return kept | {"_weight": weight, "_arguments": _function_arguments(vars(state["_function"]))}
    # The first release's losses were their own functions.
    kept = {name: state[name] for name in ("n_features", "ridge", "_offsets") if name in state}
    if "_rows" in state:
        kept["_weight"] = state["_rows"].weight * (2 if "_stack" in state else 1)
    if "_matrix" in state:
        state = {"matrix": state["_matrix"], "rows": state["_rows"], "span": 1}
    return kept | {"_arguments": _function_arguments(state)}


def _function_arguments(state: Mapping[str, Any]) -> Content:
    if "_value_of" in state:
        return {name: state[f"_{name}_of"] for name in ("value", "gradient", "hessian")} | {"size": state["_size"]}
    if "_stack" in state:
        stack = _plain_matrix(state["_stack"])
        return {"stack": stack, "diagonals": state["_diagonals"], "rows": state["_rows"].to_plain()}
    rows = {name: in_memory(value) for name, value in state["rows"].to_plain().items()}
    return {"matrix": _plain_matrix(state["matrix"]), "rows": rows, "span": state["span"]}


def _plain_matrix(matrix: object) -> Any:
    """Return what `to_plain` gives today. Each storage is known by an attribute that only it had."""
    state = vars(matrix)
    if "array" in state:
        return state["array"]
    if "parts" in state:
        return {"storage": "joined", "parts": [*map(_plain_matrix, state["parts"])]}
    if "filling" in state:
        _, _, shifts, *_ = state["filling"]
        if "window" in state:
            return {"storage": "window", "window": tuple(state["window"]), "is_centred": shifts.any()}
        packed = {"storage": "packed", "packing": vars(state["packing"]), "starts": state["starts"]}
        return packed | {"is_centred": shifts.any()}
    if "operator" in state:
        operator, centring = state["operator"], {"is_centred": state.get("offsets") is not None}
        if isinstance(operator, Holder):
            return {"storage": "joined", "parts": [*map(_plain_matrix, vars(operator)["blocks"])]} | centring
        return {"storage": "operator", "operator": operator} | centring
    if "blocks" in state:  # A partitioned matrix, all of which the pickle has brought into this process.
        blocks = [_plain_matrix(block.compute().__getstate__()[0]) for block in state["blocks"]]
        return sp.vstack([*map(sp.csr_array, blocks)]) if any(map(sp.issparse, blocks)) else np.concatenate(blocks)
    if "pointers" in state:
        return compressed(sp.csr_array, state["data"], state["indices"], state["pointers"], state["shape"])
    data, indices, starts, ends = state.get("buffers") or (state[name] for name in ("data", "rows", "starts", "ends"))
    if "edges" in state:  # The first release's CSR, cut into bands.
        return compressed(sp.csr_array, data, indices, np.r_[starts[0], ends[-1, -1]], state["shape"])
    if state["is_dense"]:
        indices = EVERY_ROW
    return ColumnMatrix(state["shape"][0], data, indices, starts, ends).as_array()


def row_loss_state(state: Content | list[object]) -> Content:
    """A RowLoss was a list in the first release, and in the second Cox's loss held only its times."""
    if isinstance(state, list):
        return dict(zip(["kind", "target", "weight", "has_intercept"], state, strict=True))
    kept = dict(state)
    time = kept.pop("time", None)
    return kept if time is None else kept | {"follow_up": FollowUp(time)}


def packing_state(state: Content) -> Content:
    return {"rows" if name == "picks" else name: value for name, value in state.items()}


class Holder:
    """Takes the place of a class that is gone, and only keeps the state that a pickle gives it."""

    def __setstate__(self, state: object) -> None:
        vars(self).update(state if isinstance(state, dict) else {"state": state})

    def __getstate__(self) -> object:
        return vars(self).get("state")


class TupleHolder(tuple[object, ...]):
    """Takes the place of a named tuple that is gone."""

    def __new__(cls, *fields: object) -> Self:
        return super().__new__(cls, fields)


# The names in old pickles that their modules no longer have. A class that moves or goes needs an entry here.
FORMER_NAMES: dict[str, dict[str, object]] = {
    "_cross_validation.results": {"Results": dict},
    "_estimators.scores": {"Results": dict},
    "_loss.linear": {"LeastSquares": LeastSquares, "Logistic": Logistic, "SquaredHinge": SquaredHinge},
    "_loss.noise": dict.fromkeys(["Noise", "Unknown", "Squares", "HalfSquares", "Counts", "Amounts"], Holder),
    "_loss.partitioned": {"PartitionedFunction": Holder},
    "_loss.spectral": {"phase_starts": Holder},
    "_matrix.base": {"ColumnBuffers": TupleHolder},
    "_matrix.blocks": {"RowBlock": Holder},
    "_matrix.complex": {"ComplexOperator": ComplexOperator, "as_pairs": as_pairs, "is_complex": is_complex},
    "_matrix.filled": {"Filling": TupleHolder, "Census": TupleHolder},
    "_matrix.genotypes": {"People": SampleIds},
    "_matrix.joined": {"_JoinedProducts": Holder},
    "_matrix.partitioned": {"PartitionedMatrix": Holder, "Traffic": Holder},
    "_matrix.rows": {"Pieces": TupleHolder},
    "_matrix.tiled": {"TiledMatrix": Holder, "Taken": TupleHolder, "Window": Window},
}
# Former modules whose classes the package now names itself, and imports only when they are asked for.
FORMER_MODULES = ["_estimators.outcome", "_model.summary", "_solvers.result"]


def dask_name(name: str) -> type:
    if name != "Traffic":
        raise AttributeError(name)
    return Holder


def register() -> None:
    """Hand the steps to the layers' hook, and give old pickles their names. The modules that exist must be loaded."""
    STEPS.update(
        model=model_content,
        estimator=estimator_state,
        loss=loss_state,
        rows=row_loss_state,
        packing=packing_state,
        dask_name=dask_name,
    )
    for place, names in FORMER_NAMES.items():
        module = f"psnp_fast.{place}"
        vars(sys.modules.setdefault(module, ModuleType(module))).update(names)
    for place in FORMER_MODULES:
        module = f"psnp_fast.{place}"
        sys.modules[module] = ModuleType(module)
        vars(sys.modules[module])["__getattr__"] = _public_class


def _public_class(name: str) -> object:
    if name.startswith("_"):  # Tools that search all modules must not find the package's own __file__ or __path__.
        raise AttributeError(name)
    return getattr(sys.modules["psnp_fast"], name)
