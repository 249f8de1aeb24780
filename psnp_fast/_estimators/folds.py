"""Splitting the rows, and scoring one fold's path."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import PredefinedSplit, check_cv

from .._matrix.base import Matrix
from .._matrix.subset import RowSubset
from .._status import Status
from .._types import Floats, Indices
from .base import LqEstimator, Rows


@dataclass
class FoldScores:
    scores: Floats  # NaN where the path did not reach
    sizes: Floats
    statuses: list[Status]
    problem: str | None = None  # why the fold could not be used


def split(estimator: LqEstimator, cv: Any, rows: Rows, groups: Any) -> list[tuple[Indices, Indices]]:
    """Train and test positions, as if the rows of weight 0 were not there."""
    splitter, counted = check_cv(cv, rows.y, classifier=is_classifier(estimator)), rows.weight > 0
    if groups is not None and len(groups) != len(counted):
        raise ValueError(f"groups must have one entry per row of X ({len(counted)}), got {len(groups)}")
    fixed = isinstance(cv, PredefinedSplit) or not (cv is None or np.isscalar(cv) or hasattr(cv, "split"))
    shown = np.arange(len(counted)) if fixed else np.flatnonzero(counted)
    X = np.empty((len(shown), 0)) if isinstance(rows.X, Matrix) else rows.X if counted.all() else rows.X[shown]
    pairs = splitter.split(X, rows.y[shown], None if groups is None else np.asarray(groups)[shown])
    return [(shown[train][counted[shown[train]]], shown[test][counted[shown[test]]]) for train, test in pairs]


def score_fold(
    template: LqEstimator,
    rows: Rows,
    fold: tuple[Indices, Indices],
    q: float,
    alphas: Floats,
    max_features: int,
    scorer: Callable[..., float] | None,
    n_threads: int | None,
) -> FoldScores:
    """Everything, column scales included, is learnt from the training rows alone."""
    train, test = fold
    result = FoldScores(np.full(len(alphas), np.nan), np.full(len(alphas), np.nan), [])
    if not len(train) or not len(test):
        result.problem = "it has no rows of positive weight to train or to test on"
        return result
    if is_classifier(template) and len(np.unique(rows.y[train])) < 2:
        result.problem = "its training rows have only one class"
        return result

    part, estimator = rows.only(train), copy.copy(template)
    training = estimator._training(part, n_threads)
    paths = [training.path(target, q, alphas, max_features)[0] for target in estimator._targets(part.y)]
    X = RowSubset(rows.X.caching(), test) if isinstance(rows.X, Matrix) else rows.X[test]
    held_out = Rows(X, rows.y[test], rows.weight[test])
    for place, models in enumerate(zip(*paths, strict=False)):
        estimator._store(list(models))
        # A class that the training rows lack is pushed ever lower, which is the right prediction.
        result.statuses += [m.status for m in models if m.status != Status.NO_MINIMISER or len(m.support)]
        result.sizes[place] = np.count_nonzero(estimator.get_support())
        try:
            result.scores[place] = _score(estimator, held_out, scorer)
        except ValueError as error:
            if not is_classifier(template) or len(np.unique(held_out.y)) == len(template.classes_):
                raise
            result.problem = f"its test rows lack a class, and the scorer said: {error}"
            break
    if result.problem is None and np.isfinite(result.sizes).any() and np.isnan(result.scores).all():
        result.problem = "the scorer gave NaN"
    return result


def _score(estimator: LqEstimator, rows: Rows, scorer: Callable[..., float] | None) -> float:
    if scorer is not None:
        weights = {} if (rows.weight == 1).all() else {"sample_weight": rows.weight}
        return float(scorer(estimator, rows.X, rows.y, **weights))
    losses = estimator._family.row_losses(np.column_stack(estimator._targets(rows.y)), estimator._predictions(rows.X))
    return -float(np.average(losses.sum(axis=1), weights=rows.weight * estimator._class_factors(rows)))
