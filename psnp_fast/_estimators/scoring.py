"""A user's scorer on the test rows of one fold."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import _safe_indexing
from sklearn.utils.metadata_routing import get_routing_for_object

from .._dask import pairing
from .._loss.families.concordance import NoPairs
from .._matrix.convert import is_operator, is_partitioned
from .._matrix.stack import picked
from .._matrix.tiles import is_on_disk
from .._selection.cv.folds import Unusable
from .._selection.training import Model, Training, predictions
from .._utils.types import Floats, Indices
from .base import LqEstimator
from .model.predict import Predicted
from .outcome import bare_record, with_means
from .task import Task

Scorer = Callable[..., float]


def requests_of(scorer: object) -> dict[str, str | None]:
    """The scorer's metadata that has been asked for, with its name in `fit`, or declined, with None."""
    requests = getattr(getattr(get_routing_for_object(scorer), "score", None), "requests", {})
    return {name: name if alias is True else alias or None for name, alias in requests.items() if alias is not None}


class Scoring:
    """`test` says how often each of the task's rows is tested on."""

    def __init__(self, scorer: Scorer, estimator: LqEstimator, task: Task, training: Training, test: Floats) -> None:
        self.scorer, self.estimator, self.task, self.training = scorer, estimator, task, training
        rows, given, requests = task.rows, task.given, requests_of(scorer)
        test, weight = np.asarray(test), np.asarray(rows.weight)
        is_weighed_unasked = "sample_weight" not in requests and _takes_weights(scorer)
        if rows.meaning == "cases" and not (is_weighed_unasked or requests.get("sample_weight")):
            # A scorer that cannot weigh the rows of a table of counts gets its cases written out.
            counts = np.round(test * weight)
        else:
            counts = np.ceil(test) * (weight > 0)
        self.places = np.repeat(np.arange(len(test)), counts.astype(np.intp))
        positions = self.places if rows.positions is None else rows.positions[self.places]
        weight = (weight * test / np.maximum(counts, 1))[self.places]

        self.keywords: dict[str, object] = {}
        if is_weighed_unasked and (weight != 1).any():
            self.keywords["sample_weight"] = weight
        for name, alias in requests.items():
            value = given.metadata.get(alias or "")
            if value is not None:
                self.keywords[name] = weight if alias == "sample_weight" else _metadata_at(value, positions, given.y)
        # scikit-learn's own scorers only predict, which needs no copy of the rows.
        only_predicts = hasattr(scorer, "_score_func") or is_operator(given.X)
        self.X = None if only_predicts else _rows_of(given.X, positions)
        y = _rows_of(given.y, positions)
        self.y = y.compute() if is_partitioned(y) else y
        if sp.issparse(y):  # Few of scikit-learn's metrics take sparse labels.
            self.y = y.toarray()
        if isinstance(y, list):
            self.y = np.asarray(y)

    def __call__(self, models: Sequence[Model], q: float) -> float:
        return self._score(models, q, self.task)

    def sees_shrinkage(self, models: Sequence[Model], q: float) -> bool:
        """Whether it tells these models from much flatter ones. Accuracy and the area under a curve do not."""
        flat = [replace(model, values=model.values / 4, intercept=model.intercept / 4) for model in models]
        without_offset = replace(self.task, rows=replace(self.task.rows, offset=None))
        return not np.isclose(self._score(models, q, without_offset), self._score(flat, q, without_offset), 1e-6, 0)

    def _score(self, models: Sequence[Model], q: float, task: Task) -> float:
        record, rows = bare_record(task, models, q, models[0].lam), task.rows
        if rows.offset is not None:
            record = replace(record, implied_offset=np.asarray(rows.offset)[self.places])
        if self.X is None:
            X = Predicted(np.asarray(predictions(rows, models))[self.places])
        else:
            X = self.X
            columns = replace(record.encoder, coding=with_means(task, record.used))
            family = task.family.after_fit(self.task.rows, models, self.training)
            record = replace(record, encoder=columns, family=family)
        try:
            score = float(self.scorer(self.estimator._copy_with(record), X, self.y, **self.keywords))
        except NoPairs as error:
            raise Unusable(str(error)) from None
        except ValueError as error:
            if not task.family.is_classifier or not self._lacks_a_class():
                raise
            raise Unusable(f"its test rows lack a class, and the scorer said: {error}") from None
        if np.isnan(score):
            raise Unusable("the scorer gave NaN")
        return score

    def _lacks_a_class(self) -> bool:
        y = np.asarray(self.task.rows.y)[self.places]
        if self.task.family.is_multilabel:
            return not y.any(axis=0).all()
        return len(np.unique(y)) < max(self.task.family.n_outputs, 2)


def _rows_of(table: Any, rows: Indices) -> Any:
    if is_partitioned(table):
        return pairing.picked(table, rows)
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


def _takes_weights(scorer: Scorer) -> bool:
    # scikit-learn's scorers accept the keyword whether or not their metric does.
    try:
        parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters
    except (TypeError, ValueError):
        return False
    return "sample_weight" in parameters or any(each.kind == each.VAR_KEYWORD for each in parameters.values())
