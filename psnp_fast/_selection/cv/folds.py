"""One fold: a training set, and the loss on its test rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from ..._loss.rowwise import RowLoss
from ..._solver.path import suits_threads
from ..._solver.search.opening import steps_on_gram
from ..._solver.solution import Solution, predict
from ..._utils.threads.jobs import map_jobs
from ..._utils.types import Floats, Indices
from ..dataset import Dataset
from ..outliers import handle_outliers
from ..training_set import TrainingSet
from .class_losses import at_best_factor, label_error, label_log_losses, label_sums, log_loss, scaled_log_losses
from .splits import Split


class UnusableFold(Exception):
    """It says why a fold is left out."""


class Scorer(Protocol):
    def __call__(self, solutions: Sequence[Solution]) -> float: ...

    def sees_shrinkage(self, solutions: Sequence[Solution]) -> bool: ...


# Given how often each row is tested on, it makes a user's scorer for those rows.
MakeScorer = Callable[[Floats], Scorer]


@dataclass(frozen=True)
class Fold:
    """A fold holds a training set, and what is needed to score it. Its vectors cover only the test rows.

    On a cluster they cover all rows, the others with a weight of 0.
    """

    number: int  # among the splits
    training: TrainingSet  # whose scales are learnt from the training rows alone
    scorer: Scorer | None
    test_rows: Indices | None  # None on a cluster
    # Losses whose values, times these signs, add up to the mean loss on the test rows.
    signed_losses: list[tuple[float, RowLoss]]
    largest_row_loss: float
    # For a classifier: the number of each row's class or its row of labels, and its weight without that of the class.
    classes: Floats | None
    plain_weight: Floats

    @property
    def is_multilabel(self) -> bool:
        return self.classes is not None and self.classes.ndim > 1

    def losses(self, z: Floats) -> Floats:
        """Return one loss, or one for each factor on an SVM's scores. z has a column for each output of each target."""
        first, cap = self.signed_losses[0][1], self.largest_row_loss
        per_block, only_ranks = self.training.matrix.per_block, self.training.evidence.family.only_ranks
        is_one_vs_rest = z.shape[1] > first.outputs
        if self.is_multilabel and only_ranks:
            parts = per_block(partial(label_sums, cap), z, self.classes, first.weight)
            return label_error(np.sum(parts, axis=0))
        if self.is_multilabel:
            parts = per_block(partial(label_log_losses, cap), z, self.classes, first.weight)
        elif only_ranks or is_one_vs_rest:
            measure = scaled_log_losses if only_ranks else log_loss
            parts = per_block(partial(measure, cap), z, self.classes, first.weight)
        elif self.test_rows is None:
            blank = replace(first, target=None, weight=None)
            parts = per_block(partial(_block_loss, blank, cap), z, first.target, first.weight)
        else:
            parts = [sign * rows.capped_value(z, cap) for sign, rows in self.signed_losses]
        return np.atleast_1d(sum(parts))

    def hits(self, z: Floats) -> float:
        """Return the weight of the rows whose class is predicted. On a cluster it is not yet computed."""
        if self.classes is None:
            return 0.0
        if self.is_multilabel:
            return (self.plain_weight * ((z > 0) == self.classes).all(axis=1)).sum()
        predicted = z[:, 0] > 0 if z.shape[1] == 1 else z.argmax(axis=1)
        return (self.plain_weight * (predicted == self.classes)).sum()


def _block_loss(blank: RowLoss, cap: float, z: Floats, target: Floats, weight: Floats) -> float:
    return replace(blank, target=target, weight=weight).capped_value(np.require(z, np.float64, ["C", "A"]), cap)


def null_loss(folds: Sequence[Fold]) -> float:
    """Return the mean loss of the models without features."""
    losses = []
    for fold in folds:
        zeros = [Solution.at(problem, problem.zero()) for problem in fold.training.problems(0.0, 0.0)]
        losses.append(fold.losses(predict(zeros, fold.test_rows)))
    return float(at_best_factor(losses).mean())


def make_folds(
    data: Dataset, full: TrainingSet, splits: Sequence[Split], make_scorer: MakeScorer | None
) -> tuple[list[Fold], dict[int, str]]:
    """Return the folds that can be used, and by their numbers why the others cannot."""
    left_out: dict[int, str] = {}

    def attempt(number: int) -> Fold | None:
        try:
            return _make_fold(data, full, number, splits[number], make_scorer)
        except UnusableFold as reason:
            left_out[number] = str(reason)
            return None

    made = map_jobs(attempt, range(len(splits)), suits_threads(full.functions[0]))
    folds = [fold for fold in made if fold is not None]
    return folds, dict(sorted(left_out.items()))


def _make_fold(data: Dataset, full: TrainingSet, number: int, split: Split, make_scorer: MakeScorer | None) -> Fold:
    train, test = split
    weight, matrix, family = full.evidence.weight, full.matrix, data.family
    trained, tested = map(float, matrix.computed((weight * train).sum(), (weight * test).sum()))
    if not trained or not tested:
        raise UnusableFold("it has no rows of positive weight to train or to test on")
    if family.is_classifier and not family.is_multilabel and len(matrix.distinct(data.y, weight * train)) < 2:
        raise UnusableFold("its training rows have only one class")
    if data.with_outliers is None:
        training = full.reweighted(train, trained)
    else:  # The test rows must not help to find the outliers.
        rows = replace(data.with_outliers, weight=data.with_outliers.weight * train)
        training = full.with_targets(handle_outliers(rows, full.settings))
    if fault := family.fault_of(training.functions[0].rows):
        raise UnusableFold(fault)
    for function in training.functions:
        if steps_on_gram(function):
            function.gram_form()  # Made once here, and not by every thread that then needs it.

    loss = full.functions[0].rows
    test_rows = None
    if matrix.is_local:
        # Cox's rows are coupled, so all of them are needed.
        test_rows = (np.flatnonzero(test) if loss.follow_up is None else np.arange(len(test))).astype(np.int64)

    def held(vector: Floats) -> Floats:
        return vector if test_rows is None else vector[test_rows]

    loss = replace(loss, target=held(loss.target), offset=None)
    return Fold(
        number,
        training,
        scorer=None if make_scorer is None else make_scorer(test),
        test_rows=test_rows,
        signed_losses=[
            (sign, loss.reweighted(held(loss.weight * factor / tested), tested))
            for sign, factor in family.held_out(train, test)
        ],
        largest_row_loss=family.largest_row_loss(training.evidence.n_samples, family.n_outputs),
        classes=held(data.y) if family.is_classifier else None,
        plain_weight=held(data.weight * test),
    )
