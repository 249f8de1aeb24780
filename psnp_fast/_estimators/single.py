"""The estimators without cross-validation: at a given alpha, at a given size, or selected by extended BIC."""

from dataclasses import field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._loss.families import HuberFamily
from .._preprocessing.encoder import Encoder
from .._selection.dataset import Dataset
from .._selection.ebic import select_by_ebic
from .._selection.one_vs_rest import solve_each
from .._selection.outliers import handle_outliers, winsorised
from .._selection.shrunk_levels import notes_on_shrinking, with_levels_shrunk
from .._selection.training_set import TrainingSet
from .._selection.weights import class_factors
from .._solver.exact.prove import minimise_exactly
from .._solver.fixed_size import minimise_at_size
from .._solver.minimise import minimise
from .._solver.solution import Solution
from .._utils import checks
from .._utils.help import documented
from .._utils.progress import progress_bar
from .._utils.types import Floats, Indices
from .base import LqEstimator, with_arguments
from .glossary import DATA
from .record import Record
from .recording import make_record
from .structure import checked_ridge, checked_size


@with_arguments
class SingleFit(LqEstimator):
    q: float = field(default=0.5, kw_only=False)
    alpha: float | None = None
    n_nonzero: int | None = None
    ridge: Any = 0.0
    standardize: bool | str = True
    warm_start: bool = False

    @documented(DATA)
    def fit(
        self, X: object, y: ArrayLike, sample_weight: ArrayLike | None = None, offset: ArrayLike | None = None
    ) -> Self:
        """Select the features and fit them. A fit that fails leaves the earlier model as it was."""
        return self._fit(X=X, y=y, sample_weight=sample_weight, offset=offset)

    @property
    def _has_alpha(self) -> bool:
        return self.alpha is not None

    @property
    def _states_objective(self) -> bool:
        return self.alpha is not None or self.n_nonzero is not None

    def _select(self, data: Dataset, encoder: Encoder) -> Record:
        if self.alpha is not None and self.n_nonzero is not None:
            raise ValueError("give alpha or n_nonzero, not both")
        settings = self._settings()
        q = checks.exponent(self.q)
        alpha = checks.optional_positive("alpha", self.alpha)
        ridge = checked_ridge(self.ridge, encoder.coding, encoder.keys)
        size = None if self.n_nonzero is None else checked_size(self.n_nonzero, data.structure)
        at_alpha = minimise_exactly if settings.search == "exact" else minimise
        at_size = minimise_exactly if settings.search == "exact" else minimise_at_size

        with progress_bar("models", 0, bool(self.verbose)) as bar:
            data = handle_outliers(data.without_zero_weights(), settings)
            training = TrainingSet(data, settings)
            problems = training.problems(q, ridge, alpha or 1.0)
            ebic_training = training if data.states_objective else _training_for_ebic(data, training)
            ebic_problems = problems if ebic_training is training else ebic_training.problems(q, ridge)

            def solve_target(target: int) -> Solution:
                problem = problems[target]
                if alpha is not None:
                    x0 = self._warm_start(data, encoder, training, target)
                    return at_alpha(problem, settings, x0)
                if size is not None:
                    return at_size(problem, settings, size=size)
                solution = select_by_ebic(problem, ebic_problems[target], ebic_training)
                return with_levels_shrunk(data, training, target, ridge, solution)

            solutions = solve_each(training, solve_target, bar)
        if not data.states_objective:
            data = replace(data, notes=[*data.notes, *notes_on_shrinking(data, solutions)])
        return make_record(data, encoder, training, solutions, q, size_was_chosen=not data.states_objective)

    def _warm_start(self, data: Dataset, encoder: Encoder, training: TrainingSet, target: int) -> Floats | None:
        """Return the earlier model's coefficients as variables, if they are wanted and still mean the same."""
        if not self.warm_start or not hasattr(self, "intercept_"):
            return None
        earlier = self._fitted_record()
        if _coding_signature(earlier.encoder, earlier.support) != _coding_signature(encoder, earlier.support):
            return None
        if earlier.family.output_labels() != data.family.output_labels():
            return None
        outputs = training.layout.translation.outputs
        old = earlier.coefficients.matrix[target * outputs : (target + 1) * outputs].tocoo()
        places = encoder.coding.places_from(earlier.encoder.coding, old.col)
        is_kept = places >= 0
        coefficients = np.zeros((encoder.coding.width, outputs))
        coefficients[places[is_kept], old.row[is_kept]] = old.data[is_kept]
        return training.layout.from_coefficients(coefficients)


def _training_for_ebic(data: Dataset, training: TrainingSet) -> TrainingSet:
    """Return the training set on which supports are scored. It is usually the one that is then fitted."""
    ebic_data = data.with_capped_weights()
    if data.class_weight is not None:
        # Class weights say which errors cost most, and would only blur the evidence.
        ebic_data = replace(ebic_data, weight=ebic_data.weight * np.sign(class_factors(data)), class_weight=None)
    elif isinstance(data.family, HuberFamily) and data.robust_fit is not None:
        ebic_data = winsorised(ebic_data, data.robust_fit, data.family.scale)
    return training if ebic_data is data else TrainingSet(ebic_data, training.settings)


def _coding_signature(encoder: Encoder, support: Indices) -> tuple[object, ...]:
    coding, names = encoder.coding, None if encoder.names is None else encoder.names.tolist()
    levels = {place: own if place in support else len(own) for place, own in coding.levels.items()}
    return encoder.n_columns, names, levels, coding.missing_indicators, list(coding.vocabularies)
