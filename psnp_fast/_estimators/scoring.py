"""A user's scorer on the test rows of one fold."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import is_classifier
from sklearn.utils import _safe_indexing
from sklearn.utils.metadata_routing import get_routing_for_object

from .._cross_validation.folds import Unusable
from .._dask.pairing import picked
from .._matrix.convert import is_operator, is_partitioned
from .._training.rows import Rows
from .._training.training import Model, predictions, stacked
from .._types import Floats, Indices
from .base import LqEstimator
from .fitted import Predicted
from .survival import NoPairs


def requests_of(scorer: Any) -> dict[str, str | None]:
    """The scorer's metadata that has been asked for, with its name in `fit`, or declined, with None."""
    requests = getattr(getattr(get_routing_for_object(scorer), "score", None), "requests", {})
    return {name: name if alias is True else alias or None for name, alias in requests.items() if alias is not None}


@dataclass(frozen=True)
class Given:
    """The arguments of `fit`, untouched."""

    X: Any
    y: Any
    metadata: dict[str, Any]
    counted: Indices | None  # the positions of the rows that are in the folds; None for all


def _rows_of(table: Any, rows: Indices) -> Any:
    if is_partitioned(table):
        return picked(table, rows)
    is_indexable = not sp.issparse(table) or table.format in ("csr", "csc")
    return _safe_indexing(table if is_indexable else table.tocsr(), rows)


class Scoring:
    def __init__(self, scorer: Any, template: LqEstimator, given: Given | None, rows: Rows, test: Floats) -> None:
        assert given is not None
        self.scorer, self.template, self.rows = scorer, template, rows
        requests, test, weight = requests_of(scorer), np.asarray(test), np.asarray(rows.weight)
        weighs = "sample_weight" not in requests and _takes_weights(scorer)
        # A scorer that cannot weigh the rows of a table of counts gets its cases written out.
        spells_out = rows.meaning == "cases" and not (weighs or requests.get("sample_weight"))
        counts = np.round(test * weight) if spells_out else np.ceil(test) * (weight > 0)
        self.places = np.repeat(np.arange(len(test)), counts.astype(np.intp))
        own = self.places if given.counted is None else given.counted[self.places]
        weight = (weight * test / np.maximum(counts, 1))[self.places]
        self.keywords = {"sample_weight": weight} if weighs and (weight != 1).any() else {}
        for name, alias in requests.items():
            if (value := given.metadata.get(alias or "")) is not None:
                self.keywords[name] = weight if alias == "sample_weight" else _rows_of(value, own)
        # scikit-learn's own scorers only predict, which needs no copy of the rows.
        self.X = None if hasattr(scorer, "_score_func") or is_operator(given.X) else _rows_of(given.X, own)
        y = _rows_of(given.y, own)
        self.y = y.compute() if is_partitioned(y) else np.asarray(y) if isinstance(y, list) else y
        self.offset = None if rows.offset is None else np.asarray(rows.offset)[self.places]

    def __call__(self, models: Sequence[Model]) -> float:
        estimator: Any = object.__new__(type(self.template))
        vars(estimator).update(vars(self.template), _test_offset=self.offset)
        estimator._set_coefficients(*stacked(models, self.rows.matrix.shape[1]))
        X = Predicted(np.asarray(predictions(self.rows, models))[self.places]) if self.X is None else self.X
        try:
            score = float(self.scorer(estimator, X, self.y, **self.keywords))
        except NoPairs as error:
            raise Unusable(str(error)) from None
        except ValueError as error:
            if not is_classifier(estimator) or len(np.unique(self.y)) == len(estimator.classes_):
                raise
            raise Unusable(f"its test rows lack a class, and the scorer said: {error}") from None
        if np.isnan(score):
            raise Unusable("the scorer gave NaN")
        return score

    def sees_shrinkage(self, models: Sequence[Model]) -> bool:
        """Whether it tells these models from much flatter ones. Accuracy and the area under a curve do not."""
        flat = [replace(model, values=model.values / 4, intercept=model.intercept / 4) for model in models]
        still = Scoring.__new__(Scoring)
        vars(still).update(vars(self), rows=replace(self.rows, offset=None), offset=None if self.offset is None else 0)
        return not np.isclose(still(models), still(flat), 1e-6, 0)


def _takes_weights(scorer: Any) -> bool:
    # scikit-learn's scorers accept the keyword whether or not their metric does.
    try:
        parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters
    except (TypeError, ValueError):
        return False
    return "sample_weight" in parameters or any(each.kind == each.VAR_KEYWORD for each in parameters.values())
