"""Choosing one model: at a given alpha, of a given size, or by the default rule."""

from dataclasses import field, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._preprocessing.encoder import Encoder
from .._selection.shrunk_levels import notes_on_shrinking, with_levels_shrunk
from .._selection.training import Model, Training
from .._selection.turns import fit_in_turns
from .._utils import checks
from .._utils.progress import progress_bar
from .._utils.types import Indices
from .base import LqEstimator, with_arguments
from .model.record import Record
from .outcome import Outcome, outcome_of
from .structure import checked_ridge, checked_size
from .task import Given, Statement, Task


@with_arguments
class SingleFit(LqEstimator):
    q: float = field(default=0.5, kw_only=False)
    alpha: float | None = None
    n_nonzero: int | None = None
    ridge: Any = 0.0
    standardize: bool | str = True
    warm_start: bool = False

    def fit(
        self, X: object, y: ArrayLike, sample_weight: ArrayLike | None = None, offset: ArrayLike | None = None
    ) -> Self:
        """Select the features and fit them. A fit that fails leaves the earlier model as it was.

        Parameters
        ----------
        X : matrix or DataFrame
            A row for each case. It may be sparse, on disk, Dask's, or what `load_bed` and `hstack` give.
        y : array
            The target.
        sample_weight : array, optional
            A weight for each row.
        offset : array, optional
            A known part of each row's prediction, such as the logarithm of its exposure.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit(Given(X, y, sample_weight, offset))

    @property
    def _statement(self) -> Statement:
        return Statement(self.alpha is not None, self.n_nonzero is not None)

    @property
    def _weighs_evidence(self) -> bool:
        return not self._statement.states_objective

    @property
    def _may_prove(self) -> bool:
        return self._statement.states_objective

    def _choose(self, task: Task) -> Outcome:
        if self.alpha is not None and self.n_nonzero is not None:
            raise ValueError("give alpha or n_nonzero, not both")
        q = checks.exponent(self.q)
        alpha = checks.optional_positive("alpha", self.alpha)
        ridge = checked_ridge(self.ridge, task.columns.coding, task.keys)
        size = None if self.n_nonzero is None else checked_size(self.n_nonzero, task.rules.structure)
        with progress_bar("models", 0, task.is_verbose) as bar:
            task = task.ready_to_fit()
            training = task.prepare()
            judge = None if task.statement.states_objective else task.prepare_judge()

            def fit_one(target: int) -> Model:
                if alpha is not None:
                    return training.at_alpha(target, q, ridge, alpha, _warm_start(task, training, target))
                if size is not None:
                    return training.at_size(target, q, ridge, size)
                return with_levels_shrunk(task, training, target, ridge, training.by_rule(target, q, ridge, judge))

            models = fit_in_turns(training, fit_one, bar)
        if not task.statement.states_objective:
            task = replace(task, notes=[*task.notes, *notes_on_shrinking(task, models)])
        alphas = models[0].lam if len(models) == 1 else np.array([model.lam for model in models])
        return outcome_of(task, training, models, q, alphas, size_was_chosen=not task.statement.states_objective)

    def _model_to_start_from(self) -> Record | None:
        is_fitted = hasattr(self, "intercept_")
        return self._fitted_record() if self.warm_start and is_fitted else None


def _warm_start(task: Task, training: Training, target: int) -> sp.csr_array | None:
    """The earlier model's coefficients, if they still mean the same."""
    earlier = task.earlier
    if earlier is None or _meaning(earlier.encoder, earlier.support) != _meaning(task.columns, earlier.support):
        return None
    if earlier.family.output_labels() != task.family.output_labels():
        return None
    outputs = training.translation.outputs
    start = earlier.coefficients.matrix[target * outputs : (target + 1) * outputs].tocoo()
    places = task.columns.coding.places_from(earlier.encoder.coding, start.col)
    is_kept = places >= 0
    shape = outputs, task.columns.coding.width
    return sp.csr_array((start.data[is_kept], (start.row[is_kept], places[is_kept])), shape)


def _meaning(columns: Encoder, support: Indices) -> tuple[object, ...]:
    coding, names = columns.coding, None if columns.names is None else columns.names.tolist()
    levels = {place: own if place in support else len(own) for place, own in coding.levels.items()}
    return columns.n_columns, names, levels, coding.missing_indicators, list(coding.vocabularies)
