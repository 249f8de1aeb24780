"""One training set, prepared once for all of its classes and penalties."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._loss.base import Loss
from .._matrix.base import Matrix
from .._path import Model, walk
from .._result import Result
from .._solve import checked_settings, solve_quietly
from .._solve_k import sized_result
from .._types import Floats

# The ridge="auto" of the classifiers, as a share of each column's variance.
AUTO_RIDGE = 1e-3
# The path that extended BIC chooses from: its points, and how far past the best model it looks.
CRITERION_POINTS = 60
PATIENCE = 6


@dataclass(frozen=True)
class Family:
    """What differs between the estimators."""

    loss: Callable[..., Loss]
    row_losses: Callable[[Floats, Floats], Floats]  # of (targets, predictions)
    deviance: Callable[[float, float], float]  # for each row, from (mean loss, mean loss of the null model)
    multiplicity: float  # extended BIC's gamma


@dataclass(frozen=True)
class Options:
    """The estimators' arguments that shape every solve."""

    ridge: Any
    fit_intercept: bool
    standardize: bool
    penalty_weight: Any
    positive: bool
    search: str
    tol: float | None
    max_iter: int
    n_threads: int | None


class Training:
    """Standardising never touches the matrix: penalising s_j x_j is a weight and a ridge for each column."""

    def __init__(self, matrix: Matrix, weight: Floats, n_samples: float, family: Family, options: Options) -> None:
        self.family, self.options, self.n_samples = family, options, n_samples
        self.weight, n = weight / weight.sum(), matrix.shape[1]
        centred = _checks.flag("fit_intercept", options.fit_intercept)
        self.matrix, self.offsets = matrix.recentred() if centred else (matrix, None)
        variance = np.array(self.matrix.moments(self.weight, self.weight, centred)[1])
        self.scales = np.sqrt(variance) if _checks.flag("standardize", options.standardize) else np.ones(n)
        if isinstance(options.ridge, str):
            _checks.choice("ridge", options.ridge, ["auto"])
            self.ridge = AUTO_RIDGE * variance
        else:
            self.ridge = _checks.weights("ridge", options.ridge, n, "column") * self.scales**2
        given = 1.0 if options.penalty_weight is None else options.penalty_weight
        self.weights = np.where(variance > 0, _checks.weights("penalty_weight", given, n, "column", True), np.inf)
        self.scales[variance == 0] = 1
        self.n_candidates = int(np.count_nonzero((self.weights > 0) & (self.weights < np.inf)))

    def _loss(self, target: Floats) -> Loss:
        intercept = self.options.fit_intercept
        return self.family.loss(self.matrix, target, ridge=self.ridge, sample_weight=self.weight, intercept=intercept)

    def _keywords(self, q: float) -> dict[str, Any]:
        names = ("positive", "search", "tol", "max_iter", "n_threads")
        weights = self.weights * self.scales ** _checks.exponent(q)
        return {"penalty_weight": weights, **{name: getattr(self.options, name) for name in names}}

    def _in_user_units(self, model: Model) -> Model:
        if self.offsets is None:
            return model
        return model._replace(intercept=model.intercept - float(self.offsets[model.support] @ model.values))

    def _from_result(self, result: Result) -> Model:
        values = result.x[result.support]
        data_loss = result.loss - float(self.ridge[result.support] @ values**2) / 2
        losses = (result.objective, result.loss, data_loss)
        model = Model(result.lam, result.support, values, result.intercept, *losses, result.n_iter, result.status)
        return self._in_user_units(model)

    def at_alpha(self, target: Floats, q: float, alpha: float, x0: Floats | None) -> Model:
        keywords: dict[str, Any] = self._keywords(q) | {"x0": x0, "max_time": None, "callback": None, "verbose": False}
        settings = checked_settings("psnp", keywords.pop("tol"))
        return self._from_result(solve_quietly(self._loss(target), alpha, q, settings, **keywords))

    def at_size(self, target: Floats, q: float, size: int) -> Model:
        return self._from_result(sized_result(self._loss(target), size, q, **self._keywords(q)))

    def path(
        self, target: Floats, q: float, alphas: Floats | None, max_features: int, **keywords: Any
    ) -> tuple[list[Model], str]:
        largest = max_features + int(np.count_nonzero(self.weights == 0))
        models, reason = walk(self._loss(target), q, alphas, largest, **self._keywords(q), **keywords)
        return [self._in_user_units(model) for model in models], reason

    def by_criterion(self, target: Floats, q: float, max_features: int, verbose: bool) -> Model:
        """The model of least extended BIC on a path, among those with a penalised feature if there are any."""

        def best_of(models: list[Model]) -> int:
            scores = [self._extended_bic(model, models[0]) for model in models[1:]]
            return 1 + int(np.argmin(scores)) if scores else 0

        def has_enough(models: list[Model]) -> bool:
            best = best_of(models)
            return len(models) - best > PATIENCE and len(models[-1].support) > 1.5 * len(models[best].support) + 10

        keywords = {"n_lams": CRITERION_POINTS, "verbose": verbose, "has_enough": has_enough}
        models, _ = self.path(target, q, None, max_features, **keywords)
        return models[best_of(models)]._replace(n_iter=sum(model.n_iter for model in models))

    def _extended_bic(self, model: Model, null: Model) -> float:
        """deviance + k (log rows + 2 gamma log columns). gamma is scaled down where columns are few."""
        log_rows, log_columns = math.log(max(self.n_samples, 2)), math.log(self.n_candidates)
        gamma = self.family.multiplicity * min(1, log_columns / log_rows)
        deviance = self.n_samples * self.family.deviance(model.data_loss, null.data_loss)
        return deviance + len(model.support) * (log_rows + 2 * gamma * log_columns)
