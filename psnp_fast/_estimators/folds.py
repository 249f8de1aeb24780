"""Splitting the rows. A fold is a set of weights on the one shared matrix, so nothing is copied."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, PredefinedSplit, StratifiedKFold, check_cv
from sklearn.utils import check_random_state

from .. import _checks
from .._iteration.problem import Point
from .._loss.row_sum import RowSum
from .._loss.rowwise import Kind
from .._search.opening import has_gram_form
from .._solvers.session import Session
from .._types import Floats, Indices
from .rows import Rows
from .training import Training

# For each row, how often it is trained on and how often tested on.
Split = tuple[Any, Any]
CHANCES = (Kind.LOGISTIC, Kind.MULTINOMIAL)


class Unusable(Exception):
    """Why a fold is left out."""


def splits(cv: Any, rows: Rows, strata: Any, groups: Any, random_state: Any) -> Iterator[Split]:
    """`strata` are the rows' classes, or None. Rows of weight 0 are as if they were not there."""
    m, cv = rows.matrix.shape[0], 5 if cv is None else cv
    if groups is not None and len(groups) != m:
        raise ValueError(f"groups must have one entry per row of X ({m}), got {len(groups)}")
    if isinstance(cv, Integral):
        count = _checks.integer("cv", cv, least=2)
        if not rows.matrix.is_local:
            seed = check_random_state(random_state).randint(1 << 31)
            numbers = rows.matrix.map_rows(dealt, 0 * rows.weight if strata is None else strata, count, seed)
            return ((1.0 * (numbers != fold), 1.0 * (numbers == fold)) for fold in range(count))
        can_stratify = strata is not None and np.unique(strata[rows.weight > 0], return_counts=True)[1].max() >= count
        cv = (StratifiedKFold if can_stratify else KFold)(count, shuffle=True, random_state=random_state)
        return _listed(cv, rows, strata if can_stratify else None, None)
    return _listed(cv, rows, rows.y if strata is None else strata, groups)


def dealt(strata: Floats, count: int, seed: int) -> Floats:
    """Fold numbers for one block of rows: shuffled, sorted by class, and dealt out in turn."""
    rng = np.random.default_rng([seed, len(strata)])
    order, numbers = rng.permutation(len(strata)), np.empty(len(strata))
    order = order[np.argsort(strata[order], kind="stable")]
    numbers[order] = (np.arange(len(strata)) + rng.integers(count)) % count
    return numbers


def _listed(cv: Any, rows: Rows, y: Any, groups: Any) -> Iterator[Split]:
    splitter, counted = check_cv(cv), np.asarray(rows.weight > 0)
    y, groups = (None if each is None else np.asarray(each) for each in (y, groups))

    def split(shown: Indices) -> list[tuple[Indices, Indices]]:
        X = np.empty((len(shown), 0)) if rows.X is None else rows.X if len(shown) == len(counted) else rows.X[shown]
        pairs = splitter.split(X, *(None if each is None else each[shown] for each in (y, groups)))
        return [(shown[train], shown[test]) for train, test in pairs]

    # Only scikit-learn's own splitters are known to work from the rows that they are shown. Others may hold positions.
    adapts = type(cv).__module__.startswith("sklearn.") and hasattr(cv, "n_splits") | hasattr(cv, "p")
    adapts |= type(cv).__name__ in ("LeaveOneOut", "LeaveOneGroupOut", "RepeatedKFold", "RepeatedStratifiedKFold")
    try:
        pairs = split(
            np.flatnonzero(counted) if adapts and not isinstance(cv, PredefinedSplit) else np.arange(len(counted))
        )
    except IndexError as error:
        raise ValueError(f"cv gave rows that X does not have: {error}") from None
    for pair in pairs:
        counts = [np.bincount(each, minlength=len(counted)) * 1.0 for each in pair]
        if rows.X is not None:
            counts = [each[counted] for each in counts]
        train, test = (each if rows.matrix.is_local else rows.matrix.row_vector("cv", each) for each in counts)
        yield train, test


@dataclass
class Fold:
    """Everything, column scales included, is learnt from the training rows alone."""

    training: Training
    test: Any
    # For each target, functions whose values, times these factors, add up to the mean loss on the test rows.
    held_out: list[list[tuple[float, RowSum]]]
    # Judges a model for each target instead, if the user gave a scorer.
    scorer: Callable[[Sequence[Session], Sequence[Point]], float] | None = None

    @classmethod
    def of(cls, whole: Training, split: Split, classes: Any) -> "Fold":
        (train, test), weight, first = split, whole.evidence.weight, whole.functions[0]
        trained, tested = map(float, first.matrix.computed((weight * train).sum(), (weight * test).sum()))
        if not trained or not tested:
            raise Unusable("it has no rows of positive weight to train or to test on")
        if classes is not None and len(first.matrix.distinct(classes, weight * train)) < 2:
            raise Unusable("its training rows have only one class")
        training = whole.reweighted(train, trained)
        for function in training.functions:
            if has_gram_form(function, many=True):
                function.exact_model()  # Made once here, and not by every thread that then needs it.
        if first.rows.kind != Kind.COX:
            return cls(training, test, [[(1.0, each)] for each in whole.weighted_functions(test / tested)])
        if not first.rows.target @ (weight * train):
            raise Unusable("its training rows have no events")
        # A few test rows make poor risk sets, so they join the training rows' (Verweij and van Houwelingen).
        both = whole.weighted_functions(np.maximum(train, test) / tested)[0]
        return cls(training, test, [[(1.0, both), (-1.0, whole.weighted_functions(train / tested)[0])]])

    def score(self, sessions: Sequence[Session], points: Sequence[Point]) -> tuple[float, int]:
        """Higher is better. Also the number of units that any target uses."""
        size = len(points[0].support if len(points) == 1 else np.unique(np.concatenate([p.support for p in points])))
        if self.scorer is not None:
            return self.scorer(sessions, points), size
        # N rows cannot vouch for a probability under 1 / N, and one mislabelled row must not choose the model.
        evidence = self.training.evidence
        cap = np.log(max(evidence.n_samples, 10) * sessions[0].loss._outputs) if evidence.kind in CHANCES else None
        loss = sum(
            factor * function.value_at(session.problem.features(point.support), point.values, point.fit.intercept, cap)
            for session, point, terms in zip(sessions, points, self.held_out, strict=True)
            for factor, function in terms
        )
        return -loss, size
