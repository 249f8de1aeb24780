"""A user's scorer on the test rows of one fold."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import _safe_indexing
from sklearn.utils.metadata_routing import get_routing_for_object

from .._loss.base import Fit
from .._loss.families.cox import NoPairs
from .._matrix.cluster import backend, in_memory, is_partitioned
from .._matrix.convert import is_operator
from .._matrix.stack import picked
from .._matrix.tiles import is_on_disk
from .._preprocessing.encoder import Encoder
from .._selection.cv.folds import UnusableFold
from .._selection.dataset import Dataset
from .._solver.solution import Solution
from .._utils.types import Floats, Indices
from .fitted import Fitted
from .record import Predicted
from .recording import bare_record, record_for_new_rows

SklearnScorer = Callable[..., float]


def requests_of(scorer: object) -> dict[str, str | None]:
    """Map the metadata that the scorer asks for to its name in `fit`, and what it declines to None."""
    requests = getattr(getattr(get_routing_for_object(scorer), "score", None), "requests", {})
    return {name: name if alias is True else alias or None for name, alias in requests.items() if alias is not None}


class FoldScorer:
    """A fold scorer applies the user's scorer to one fold. `test` says how often each row is tested on."""

    def __init__(self, scorer: SklearnScorer, estimator: Fitted, data: Dataset, encoder: Encoder, test: Floats) -> None:
        self.scorer = scorer
        self.estimator = estimator
        self.data = data
        self.encoder = encoder
        given, requests = data.given, requests_of(scorer)
        test, weight = np.asarray(test), np.asarray(data.weight)
        is_weighed_unasked = "sample_weight" not in requests and _takes_weights(scorer)
        if data.meaning == "cases" and not (is_weighed_unasked or requests.get("sample_weight")):
            # A scorer that cannot weigh the rows of a table of counts gets its cases written out.
            counts = np.round(test * weight)
        else:
            counts = np.ceil(test) * (weight > 0)
        self.places = np.repeat(np.arange(len(test)), counts.astype(np.intp))
        positions = self.places if data.positions is None else data.positions[self.places]
        weight = (weight * test / np.maximum(counts, 1))[self.places]

        self.keywords: dict[str, object] = {}
        if is_weighed_unasked and (weight != 1).any():
            self.keywords["sample_weight"] = weight
        for name, alias in requests.items():
            value = given.get(alias or "")
            if value is not None:
                self.keywords[name] = weight if alias == "sample_weight" else _metadata_at(value, positions, given["y"])
        # scikit-learn's own scorers only predict, which needs no copy of the rows.
        only_predicts = hasattr(scorer, "_score_func") or is_operator(given["X"])
        self.X = None if only_predicts else _rows_of(given["X"], positions)
        y = _rows_of(given["y"], positions)
        self.y = in_memory(y)
        if sp.issparse(y):  # Few of scikit-learn's metrics take sparse labels.
            self.y = y.toarray()
        if isinstance(y, list):
            self.y = np.asarray(y)

    def __call__(self, solutions: Sequence[Solution]) -> float:
        return self._score(solutions, self.data)

    def sees_shrinkage(self, solutions: Sequence[Solution]) -> bool:
        """Say whether it tells these models from much flatter ones. Accuracy and the area under a curve do not."""
        flat = [replace(each, values=each.values / 4, fit=Fit(0.0, each.fit.intercept / 4)) for each in solutions]
        without_offset = replace(self.data, offset=None)
        return not np.isclose(self._score(solutions, without_offset), self._score(flat, without_offset), 1e-6, 0)

    def _score(self, solutions: Sequence[Solution], data: Dataset) -> float:
        q = solutions[0].problem.penalty.q
        if self.X is None:
            record = bare_record(data, self.encoder, solutions, q)
            X = Predicted(np.asarray(data.predict(solutions))[self.places])
        else:
            record = record_for_new_rows(self.data, self.encoder, solutions, q)
            X = self.X
        offset = None if data.offset is None else np.asarray(data.offset)[self.places]
        record = replace(record, has_offset=offset is not None, implied_offset=offset)
        try:
            score = float(self.scorer(self.estimator._copy_with(record), X, self.y, **self.keywords))
        except NoPairs as error:
            raise UnusableFold(str(error)) from None
        except ValueError as error:
            if not data.family.is_classifier or not self._lacks_a_class():
                raise
            raise UnusableFold(f"its test rows lack a class, and the scorer said: {error}") from None
        if np.isnan(score):
            raise UnusableFold("the scorer gave NaN")
        return score

    def _lacks_a_class(self) -> bool:
        y = np.asarray(self.data.y)[self.places]
        if self.data.family.is_multilabel:
            return not y.any(axis=0).all()
        return len(np.unique(y)) < max(self.data.family.n_outputs, 2)


def _rows_of(table: Any, rows: Indices) -> Any:
    if is_partitioned(table):
        return backend().picked(table, rows)
    if is_on_disk(table) and table.ndim == 2:
        return picked(table, rows, None)
    is_indexable = not sp.issparse(table) or table.format in ("csr", "csc")
    return _safe_indexing(table if is_indexable else table.tocsr(), rows)


def _metadata_at(value: Any, rows: Indices, y: Any) -> object:
    """What has no entry for each row is passed on whole, as in scikit-learn."""
    if is_partitioned(value) or is_partitioned(y):
        return _rows_of(value, rows) if np.ndim(value) else value
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    n_rows = y.shape[0] if sp.issparse(y) else len(y)
    return _rows_of(value, rows) if shape[:1] == (n_rows,) else value


def _takes_weights(scorer: SklearnScorer) -> bool:
    # scikit-learn's scorers accept the keyword whether or not their metric does.
    try:
        parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters
    except (TypeError, ValueError):
        return False
    return "sample_weight" in parameters or any(each.kind == each.VAR_KEYWORD for each in parameters.values())
