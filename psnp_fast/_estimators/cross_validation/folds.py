"""One fold: a training set, and the loss on the rows that it holds out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._iteration.problem import Point
from ..._loss.row_sum import RowSum
from ..._search.opening import has_gram_form
from ..._solvers.session import Session
from ..training import Model, Training, as_model
from .splits import Split


class Unusable(Exception):
    """Why a fold is left out."""


@dataclass
class Fold:
    """Everything, column scales included, is learnt from the training rows alone."""

    training: Training
    test: Any
    # For each target, functions whose values, times these signs, add up to the mean loss on the test rows.
    held_out: list[list[tuple[float, RowSum]]]
    # Judges the targets' models, if the user gave a scorer.
    scorer: Callable[[Sequence[Model]], float] | None = None

    @classmethod
    def of(cls, whole: Training, split: Split, classes: Any) -> "Fold":
        (train, test), weight, first = split, whole.evidence.weight, whole.functions[0]
        trained, tested = map(float, first.matrix.computed((weight * train).sum(), (weight * test).sum()))
        if not trained or not tested:
            raise Unusable("it has no rows of positive weight to train or to test on")
        if classes is not None and len(first.matrix.distinct(classes, weight * train)) < 2:
            raise Unusable("its training rows have only one class")
        training, family = whole.reweighted(train, trained), whole.evidence.family
        if fault := family.fault_of(training.functions[0].rows):
            raise Unusable(fault)
        for function in training.functions:
            if has_gram_form(function, many=True):
                function.exact_model()  # Made once here, and not by every thread that then needs it.
        terms = [
            [(sign, each) for each in whole.weighted_functions(factor / tested)]
            for sign, factor in family.held_out(train, test)
        ]
        return cls(training, test, [list(own) for own in zip(*terms, strict=True)])

    def loss(self, sessions: Sequence[Session], points: Sequence[Point]) -> float:
        evidence = self.training.evidence
        cap = evidence.family.largest_row_loss(evidence.n_samples, sessions[0].loss._outputs)
        return sum(
            sign * function.value_at(session.problem.features(point.support), point.values, point.fit.intercept, cap)
            for session, point, terms in zip(sessions, points, self.held_out, strict=True)
            for sign, function in terms
        )

    def judge(self, sessions: Sequence[Session], points: Sequence[Point]) -> tuple[float, float, int]:
        """The score, which is better when higher; the loss; and the number of units that any target uses."""
        size = len(points[0].support if len(points) == 1 else np.unique(np.concatenate([p.support for p in points])))
        loss = self.loss(sessions, points)
        return -loss if self.scorer is None else self.scorer(models_of(sessions, points)), loss, size


def models_of(sessions: Sequence[Session], points: Sequence[Point]) -> list[Model]:
    return [as_model(session, 1.0, point) for session, point in zip(sessions, points, strict=True)]
