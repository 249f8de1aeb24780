"""One fold: a training set, and the loss on the rows that it holds out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from ..._loss.noise import Noise
from ..._loss.rowwise import RowLoss
from ..._matrix.base import Matrix
from ..._solver.search.batch import Party
from ..._solver.search.opening import has_gram_form
from ..._solver.together import Standing, standing_at
from ..._utils.status import Status
from ..._utils.types import Floats, Indices
from ..training import Model, Training
from . import class_losses
from .candidates import QAndRidge
from .splits import Split


class Unusable(Exception):
    """Why a fold is left out."""


class Scorer(Protocol):
    def __call__(self, models: Sequence[Model], q: float) -> float: ...

    def sees_shrinkage(self, models: Sequence[Model], q: float) -> bool: ...


@dataclass(frozen=True)
class HeldOut:
    """The rows on which a fold is judged. Its vectors, and the predictions that it is given, cover only these.

    On a cluster they cover all rows, the others with a weight of 0, and are Dask's.
    """

    matrix: Matrix
    places: Indices | None  # among all rows; None on a cluster
    # Losses whose values, times these signs, add up to the mean loss on the test rows.
    signed_losses: list[tuple[float, RowLoss]]
    family: Noise
    largest_row_loss: float
    # For a classifier: the number of each row's class or its row of labels, and its weight without that of the class.
    classes: Floats | None
    plain_weight: Floats

    @property
    def has_labels(self) -> bool:
        return self.classes is not None and self.classes.ndim > 1

    def losses(self, z: Floats) -> Floats:
        """One loss, or one for each factor on an SVM's scores. z has a column for each output of each target."""
        first, cap = self.signed_losses[0][1], self.largest_row_loss
        has_several_targets = z.shape[1] > first.outputs
        if self.has_labels and self.family.only_ranks:
            parts = self.matrix.per_block(partial(class_losses.label_sums, cap), z, self.classes, first.weight)
            return class_losses.label_error(np.sum(parts, axis=0))
        if self.has_labels:
            parts = self.matrix.per_block(partial(class_losses.label_log_losses, cap), z, self.classes, first.weight)
        elif self.family.only_ranks or has_several_targets:
            measure = class_losses.scaled_log_losses if self.family.only_ranks else class_losses.log_loss
            parts = self.matrix.per_block(partial(measure, cap), z, self.classes, first.weight)
        elif self.places is None:
            blank = replace(first, target=None, weight=None)
            parts = self.matrix.per_block(partial(_block_loss, blank, cap), z, first.target, first.weight)
        else:
            parts = [sign * rows.capped_value(z, cap) for sign, rows in self.signed_losses]
        return np.atleast_1d(sum(parts))

    def hits(self, z: Floats) -> float:
        """The weight of the rows whose class is predicted, which on a cluster is not yet computed."""
        if self.classes is None:
            return 0.0
        if self.has_labels:
            return (self.plain_weight * ((z > 0) == self.classes).all(axis=1)).sum()
        predicted = z[:, 0] > 0 if z.shape[1] == 1 else z.argmax(axis=1)
        return (self.plain_weight * (predicted == self.classes)).sum()


def _block_loss(blank: RowLoss, cap: float, z: Floats, target: Floats, weight: Floats) -> float:
    return replace(blank, target=target, weight=weight).capped_value(np.require(z, np.float64, ["C", "A"]), cap)


@dataclass(frozen=True)
class Fold:
    """Its models and its columns' deviations are learnt from the training rows alone."""

    number: int  # among the splits
    training: Training
    held_out: HeldOut
    scorer: Scorer | None

    def party(self, pair: QAndRidge) -> Party:
        training = self.training
        return Party(training.functions, training.penalty(*pair), self.held_out.places, training.scales)

    def null_standing(self) -> Standing:
        """The model without features."""
        zeros = [self.training.zero(target).bare() for target in range(len(self.training.functions))]
        return standing_at(self.party(QAndRidge(0.0, 0.0)), zeros, [Status.CONVERGED] * len(zeros))


def held_out_losses(folds: Sequence[Fold], standings: Sequence[Standing]) -> Floats:
    losses = [fold.held_out.losses(standing.predictions) for fold, standing in zip(folds, standings, strict=True)]
    return class_losses.at_best_factor(losses)


@dataclass(frozen=True)
class FoldMaker:
    whole: Training
    classes: Floats | None  # the number of each row's class, for a classifier
    plain_weight: Floats  # the rows' weights, without those of their classes
    # Given a fold's training set and how often each row is tested on, a user's scorer for those rows.
    make_scorer: Callable[[Training, Floats], Scorer] | None
    # Given how often each row is trained on, the training set; None if new weights are all that it needs.
    make_training: Callable[[Floats], Training] | None

    def __call__(self, number: int, split: Split) -> Fold:
        train, test = split
        weight, matrix = self.whole.evidence.weight, self.whole.functions[0].matrix
        trained, tested = map(float, matrix.computed((weight * train).sum(), (weight * test).sum()))
        if not trained or not tested:
            raise Unusable("it has no rows of positive weight to train or to test on")
        has_classes = self.classes is not None and self.classes.ndim == 1
        if has_classes and len(matrix.distinct(self.classes, weight * train)) < 2:
            raise Unusable("its training rows have only one class")
        training = self.whole.reweighted(train, trained) if self.make_training is None else self.make_training(train)
        if fault := training.evidence.family.fault_of(training.functions[0].rows):
            raise Unusable(fault)
        for function in training.functions:
            if has_gram_form(function, many=True):
                function.exact_model()  # Made once here, and not by every thread that then needs it.
        scorer = None if self.make_scorer is None else self.make_scorer(training, test)
        return Fold(number, training, self._held_out(training, split, tested), scorer)

    def _held_out(self, training: Training, split: Split, tested: float) -> HeldOut:
        first, family = self.whole.functions[0], training.evidence.family
        factors = family.held_out(*split)
        places = None
        if first.matrix.is_local:
            # Cox's rows are coupled, so all of them are needed.
            places = np.flatnonzero(split[1]) if first.rows.follow_up is None else np.arange(first.n_rows)
            places = places.astype(np.int64)

        def held(vector: Floats) -> Floats:
            return vector if places is None else vector[places]

        rows = replace(first.rows, target=held(first.rows.target), offset=None)
        signed = [(sign, rows.reweighted(held(rows.weight * factor / tested), tested)) for sign, factor in factors]
        cap = family.largest_row_loss(training.evidence.n_samples, len(training.functions) * rows.outputs)
        classes = None if self.classes is None else held(self.classes)
        return HeldOut(first.matrix, places, signed, family, cap, classes, held(self.plain_weight * split[1]))
