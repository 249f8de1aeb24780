"""The problems that a dataset poses, with its columns standardised as in glmnet.

Standardising never touches the matrix: to penalise s_j x_j is to give each column a weight and a ridge of its own.
The usual scale s_j is the standard deviation. A column that is nearly always 0 has a tiny one, so that a word that was
seen twice could take a huge coefficient for nothing. standardize="auto" measures it by the size of its entries.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._loss.linear import centred_function
from .._loss.loss import Translation
from .._loss.rowwise import RowLoss, RowSum
from .._matrix.base import Matrix
from .._solver.layout import Layout
from .._solver.problem import Problem
from .._solver.search.batch import Screening, null_curvature
from .._solver.settings import Settings
from .._utils import tuning
from .._utils.types import Floats, Indices, Mask, PerRow, repeated
from .dataset import Dataset
from .weights import class_factors, weigh_rows

# "auto", a number, or a checked value for each of the user's columns.
Ridge = str | float | Floats


class TrainingSet:
    """A training set holds the columns' scales, and a function for each target, such as a class against the rest."""

    def __init__(self, data: Dataset, settings: Settings, many_passes: bool = False) -> None:
        self.settings = settings
        self.standardize = data.standardize
        (loss, *others), target_scales = self._read_targets(data)
        function, means = centred_function(data.matrix, loss)
        translation = Translation(data.matrix.shape[1], loss.outputs, means, target_scales=target_scales)
        self.layout = Layout(function, data.structure, translation)
        first = self.layout.function.prepared(many_passes or bool(others) or settings.search == "local")
        assert isinstance(first, RowSum)
        self.matrix = first.matrix
        self.least_scales = repeated(0.0, first.n_features)
        if self.standardize == "auto":
            self.least_scales = least_scales(self.matrix, self.evidence.weight)
        # The targets' weights are equal, so one copy serves.
        self._measure([first, *(first.with_rows(replace(other, weight=first.rows.weight)) for other in others)])

    def _read_targets(self, data: Dataset) -> tuple[list[RowLoss], Floats | float]:
        """Weigh the rows. Return the loss of each target, and what the targets were divided by."""
        family = data.family
        self.evidence, n_repeats, self.n_counted = weigh_rows(data, class_factors(data))
        weight = self.evidence.weight
        scales: Floats | float = 1.0
        if not data.states_objective and not data.has_bounds:  # Bounds are in the targets' own units.
            scales = family.target_scales(data.matrix, data.y, data.offset, weight, data.has_intercept)
        losses = family.row_losses(data.matrix, data.y / scales, weight, data.has_intercept)
        if data.meaning != "relative":
            losses = [loss.counting_cases(1 / n_repeats) for loss in losses]
        if data.offset is not None:
            offsets = [data.offset / scales] if len(losses) == 1 else [data.offset[:, k] for k in range(len(losses))]
            losses = [family.with_offset(loss, offset) for loss, offset in zip(losses, offsets, strict=True)]
        return losses, scales

    def _measure(self, functions: Sequence[RowSum]) -> None:
        self.functions = functions
        rows, weight = functions[0].rows, self.evidence.weight
        self.auto_ridge = tuning.PRIOR_PRECISION * self.evidence.family.loss_size(rows) / self.n_counted
        self.variance = self.matrix.moments(weight, weight, rows.ignores_shifts)[1]
        for function in functions:
            function.variances = self.variance
        self.is_constant = self.variance <= 0
        self.scales = None
        if self.standardize:
            self.scales = np.maximum(np.sqrt(self.variance + self.is_constant), self.least_scales)
        vars(self).pop("curvature", None)

    def reweighted(self, factor: PerRow, share: float) -> "TrainingSet":
        """Multiply each row's weight by `factor`, which keeps this share of the total. That is how a fold is made."""
        factor = factor / share
        twin = copy.copy(self)
        evidence = self.evidence
        twin.evidence = replace(evidence, weight=evidence.weight * factor, n_samples=evidence.n_samples * share)
        twin.n_counted = self.n_counted * share
        weight = self.functions[0].rows.weight * factor
        twin._measure([each.with_rows(each.rows.reweighted(weight, share)) for each in self.functions])
        return twin

    def with_targets(self, data: Dataset) -> "TrainingSet":
        """Take other targets or weights, in the same units, for the same rows and columns."""
        twin = copy.copy(self)
        losses, _ = twin._read_targets(data)
        twin._measure([each.with_rows(loss) for each, loss in zip(self.functions, losses, strict=True)])
        return twin

    def problems(self, q: float, ridge: Ridge, alpha: float = 1.0) -> list[Problem]:
        """Return the problem of each target."""
        penalty = self.layout.penalty(alpha, q, self.ridge(ridge), self.scales)
        penalty = replace(penalty, weights=self.without_constants(penalty.weights))
        return [Problem(function, penalty, layout=self.layout) for function in self.functions]

    def screening(self, problem: Problem, folds: Sequence["TrainingSet"] = ()) -> Screening:
        """Return the statistics by which the batched path solver screens this set's problems, or those of its folds."""
        return Screening(problem, self.variance, self.curvature, self.scales, [fold.scales for fold in folds])

    def ridge(self, given: Ridge) -> Floats:
        """Return the ridge of each feature, in the units of X."""
        if isinstance(given, str):
            return self.auto_ridge * np.maximum(self.variance, self.least_scales**2)
        ridge = repeated(given, len(self.variance)) if isinstance(given, float) else self.layout.pick(given)
        return ridge * self.scales**2 if self.scales is not None and np.any(given) else ridge

    def without_constants(self, weights: Floats) -> Floats:
        """Bar the groups in which no column varies."""
        if not self.is_constant.any():
            return weights
        first = self.layout.first
        is_constant = self.is_constant if first is None else np.minimum.reduceat(self.is_constant, first)
        return np.where(is_constant, np.inf, weights)

    @cached_property
    def curvature(self) -> float:
        """The loss's curvature at x = 0 along a standardised column, on average over the targets."""
        return sum(map(null_curvature, self.functions)) / len(self.functions)

    @property
    def may_enter(self) -> Mask:
        """For each feature, whether the user allows it."""
        is_allowed, first = self.layout.weights < np.inf, self.layout.first
        return is_allowed if first is None else is_allowed.repeat(np.diff(np.r_[first, len(self.variance)]))

    @property
    def varies(self) -> Mask:
        """For each of the user's columns, whether it is not constant."""
        varies = np.zeros(self.layout.translation.n_features, bool)
        varies[slice(None) if self.layout.order is None else self.layout.order] = ~self.is_constant
        return varies

    def deviations(self, columns: Indices) -> dict[int, float]:
        """Return the standard deviations of some of the user's columns."""
        deviations = np.sqrt(self.variance[self.layout.features_of(columns)])
        return dict(zip(columns.tolist(), deviations.tolist(), strict=True))


def least_scales(matrix: Matrix, weight: Floats) -> Floats:
    """Return for each column what its scale must not fall under. The rows' weights sum to 1.

    It is 0 unless the column's share of non-zeros is under a limit. Near that limit it nears the standard deviation
    of a column of zeros and its unit.
    """
    shares = matrix.nonzero_weights(weight)
    limit = _limit_of_rare(shares[shares > 0])
    rare = np.flatnonzero((shares > 0) & (shares < limit))
    floors = np.zeros(len(shares))
    if len(rare):
        mean_squares = matrix.moments(weight, weight, centred=False)[1]
        sizes = np.sqrt(mean_squares[rare] / shares[rare])
        typical = _weighted_median(sizes, shares[rare])
        at_limit = _units(sizes, typical) * np.sqrt(limit * (1 - limit))
        floors[rare] = at_limit * (shares[rare] / limit) ** tuning.SHARE_POWER
    return floors


def _limit_of_rare(shares: Floats) -> float:
    """Where most columns are rare, as words are, all that are mostly 0 are measured alike."""
    are_mostly_rare = 2 * np.count_nonzero(shares < tuning.RARE_SHARE) > len(shares)
    return 0.5 if are_mostly_rare else tuning.RARE_SHARE


def _units(sizes: Floats, typical: float) -> Floats:
    """Return the typical size for columns near it, and their own for those far from it, with no jump in between."""
    distances = np.abs(np.log(sizes / typical))
    shifts = np.clip(2 * np.log(tuning.SAME_UNIT) - distances, 0, distances)
    return sizes * np.exp(np.sign(typical - sizes) * shifts)


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])
