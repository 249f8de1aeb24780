"""The table of cross-validated scores, a user's scorer, and the lines that report the result."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._iteration.problem import Point
from .._solvers.session import Session
from .._types import Floats
from .base import LqEstimator, Predicted
from .folds import Fold, Unusable
from .rows import Rows
from .traces import Trace
from .training import Model, as_model, stacked


class Results(dict[str, Any]):
    """Columns of one length, which make a DataFrame. "fold_scores" is not listed, but gives all folds' as a matrix."""

    def __missing__(self, key: str) -> Floats:
        if key != "fold_scores":
            raise KeyError(key)
        return np.column_stack([column for name, column in self.items() if name.startswith("split")])

    def __contains__(self, key: object) -> bool:
        return key == "fold_scores" or super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


def split_columns(fold_scores: Floats) -> dict[str, Floats]:
    return {f"split{number}_score": column for number, column in enumerate(fold_scores.T)}


def tabulated(traces: Sequence[Trace], numbers: list[int], usable: list[int], n_folds: int) -> dict[str, Any]:
    """`numbers` are those of the traces' folds among all `n_folds`, and `usable` the places of those that count."""
    lengths, scores = [len(trace.alphas) for trace in traces], np.vstack([trace.scores for trace in traces])[:, usable]
    every_fold = np.full((len(scores), n_folds), np.nan)
    every_fold[:, np.array(numbers)[usable]] = scores
    return {
        "q": np.repeat([trace.setting.q for trace in traces], lengths),
        "ridge": np.repeat(
            [ridge if isinstance(ridge, float) else np.nan for _, ridge in (t.setting for t in traces)], lengths
        ),
        "alpha": np.concatenate([trace.alphas for trace in traces]),
        "mean_score": scores.mean(axis=1),
        "std_error": scores.std(axis=1) / np.sqrt(max(len(usable) - 1, 1)),
        "mean_n_nonzero": np.vstack([trace.sizes for trace in traces])[:, usable].mean(axis=1),
    } | split_columns(every_fold)


def predictions(rows: Rows, models: Sequence[Model]) -> Any:
    return np.concatenate(
        [rows.matrix.product(model.features, model.values.T) + model.intercept for model in models], axis=1
    )


@dataclass
class Scoring:
    """Calls a user's scorer on one fold's test rows."""

    scorer: Any
    template: LqEstimator
    rows: Rows
    test: Any

    def __post_init__(self) -> None:
        test, weight = np.asarray(self.test), np.asarray(self.rows.weight)
        self.places = np.repeat(np.arange(len(test)), (test * (weight > 0)).astype(np.intp))
        self.X = None if self.rows.X is None or self.template._levels else self.rows.X[self.places]
        y, weight = np.asarray(self.rows.y)[self.places], weight[self.places]
        self.y = self.template.classes_[y.astype(np.intp)] if is_classifier(self.template) else y
        self.keywords = {} if (weight == 1).all() or not _takes_weights(self.scorer) else {"sample_weight": weight}

    def __call__(self, sessions: Sequence[Session], points: Sequence[Point]) -> float:
        models = [as_model(session, 1.0, point) for session, point in zip(sessions, points, strict=True)]
        estimator: Any = object.__new__(type(self.template))
        vars(estimator).update(vars(self.template))
        vars(estimator).pop("feature_names_in_", None)
        coefficients, intercepts = stacked(models, sessions[0].loss.n_features)
        estimator._set_coefficients(coefficients, intercepts)
        X = self.X
        if X is None or self.rows.offset is not None:
            z = np.asarray(predictions(self.rows, models))
            X = Predicted((z if self.rows.offset is None else z + np.asarray(self.rows.offset)[:, None])[self.places])
        try:
            score = float(self.scorer(estimator, X, self.y, **self.keywords))
        except ValueError as error:
            if not is_classifier(estimator) or len(np.unique(self.y)) == len(estimator.classes_):
                raise
            raise Unusable(f"its test rows lack a class, and the scorer said: {error}") from None
        if np.isnan(score):
            raise Unusable("the scorer gave NaN")
        return score


def _takes_weights(scorer: Any) -> bool:
    # scikit-learn's scorers accept the keyword whether or not their metric does.
    try:
        parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters
    except (TypeError, ValueError):
        return False
    return "sample_weight" in parameters or any(each.kind == each.VAR_KEYWORD for each in parameters.values())


def accuracy(rows: Rows, folds: Sequence[Fold], models: Sequence[Sequence[Model]]) -> float:
    """Over the test rows of all folds, each predicted by its fold's models."""
    sums = []
    for fold, own in zip(folds, models, strict=True):
        z, weight = predictions(rows, own), rows.weight * fold.test
        sums += [(weight * ((z[:, 0] > 0 if z.shape[1] == 1 else z.argmax(axis=1)) == rows.y)).sum(), weight.sum()]
    totals = rows.matrix.computed(*sums)
    return float(sum(totals[::2]) / sum(totals[1::2]))
