"""The rule that chooses among validated models. It also says when a path, or the search for a ridge, may end.

A model ties with the best one if the folds cannot tell them apart, by the paired differences of their scores. Only
among the ties does size count.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..._utils import tuning
from ..._utils.types import Floats, Mask

# It takes the place of a score of -inf, so that such a model can be chosen if there is no other.
LOWEST = -1e300


class Scores(NamedTuple):
    """The points of one validation curve that all folds have reached. The first is usually the null model."""

    by_fold: Floats  # a row for each point and a column for each fold; higher is better
    n_groups: Floats  # that any target uses, on average over the folds
    n_terms: Floats  # the same, but a group counts once for each target that uses it
    q: float


@dataclass(frozen=True)
class ChoiceRule:
    n_samples: float  # independent rows or groups
    n_draws: int  # how often the folds were drawn
    n_outputs: int  # of all targets together
    least_loss: float | None  # any lower one counts as this; None if only differences between losses mean anything
    favours_high_q: bool

    def penalised_scores(self, curves: Sequence[Scores], is_allowed: Mask | bool = True) -> Floats:
        """Return a value for each point, of which the highest is chosen.

        A point gets NaN if it is not allowed, is significantly worse than the best-scoring one, or is larger than that.
        """
        by_fold = np.concatenate([curve.by_fold for curve in curves])
        means = by_fold.sum(axis=1) / by_fold.shape[1]
        top = np.where(is_allowed, np.maximum(means, LOWEST), -np.inf).argmax()
        quantile = stdtrit(max(by_fold.shape[1] // self.n_draws - 1, 1), 1 - tuning.TIE_SIGNIFICANCE)
        is_worse = means[top] - means > quantile * self.paired_errors(by_fold, int(top))
        n_terms = np.concatenate([curve.n_terms for curve in curves])
        is_tied = is_allowed & ~is_worse & (n_terms <= n_terms[top])
        values, error = self._deviance_scale(_smoothed_means(curves))
        sizes = np.minimum(n_terms, tuning.MANY_FEATURES * self.n_outputs)
        sizes /= math.log2(max(self.n_outputs, 2))  # More classes need more coefficients.
        values -= tuning.SIZE_PENALTY * error * np.log(sizes + tuning.FEW_FEATURES)
        if self.favours_high_q and len(curves) > 1:
            qs = np.concatenate([np.full(len(curve.n_terms), curve.q) for curve in curves])
            values += tuning.Q_MARGIN * qs / self.n_samples
        return np.where(is_tied, np.maximum(values, LOWEST), np.nan)

    def paired_errors(self, by_fold: Floats, row: int) -> Floats:
        """Return the standard error of each row's mean difference from this one. One fold cannot tell it."""
        n_columns = by_fold.shape[1]
        if n_columns < 2:
            return np.full(len(by_fold), np.inf)
        differences = by_fold - by_fold[row]
        differences -= differences.sum(axis=1, keepdims=True) / n_columns
        variances = np.einsum("ij,ij->i", differences, differences) / (n_columns - 1)
        # Folds that are drawn again test the same rows, and so are no further evidence.
        return np.sqrt(variances * self.n_draws / n_columns)

    def _deviance_scale(self, scores: Floats) -> tuple[Floats, float]:
        """Return the scores as minus a deviance per row, and about the standard error of a difference on that scale.

        Scores up to 0 are read as -loss, and scores up to 1, such as R^2, as 1 - loss. Others stand as they are.
        """
        highest = scores.max()
        if not -np.inf < highest <= 1:
            return scores, 0.0
        if self.least_loss is None and highest <= 0:
            values = 2 * scores
        else:  # The loss also tells the dispersion, as in least squares.
            perfect = 1.0 if highest > 0 else 0.0
            rounding = 1e-13 * (perfect - scores[scores > -np.inf].min()) + 1e-300
            values = -np.log(np.maximum(perfect - scores, max(self.least_loss or 0.0, rounding)))
        gain = values.max() - values[0]
        # A first score of -inf says nothing about the noise.
        return values, math.sqrt(gain / self.n_samples) if gain < np.inf else 0.0

    def should_stop(self, curve: Scores, patience: int) -> bool:
        """Say whether the rest of a path is unlikely to replace the model that would be chosen from it now."""
        values, error = self._deviance_scale(curve.by_fold.mean(axis=1))
        is_best_yet = values.argmax() == len(values) - 1
        if is_best_yet and values[-1] > values[-1 - patience :][0] + tuning.FLAT_ERRORS * error:
            return False
        chosen = int(np.fmax(self.penalised_scores([curve]), -np.inf).argmax())
        n_since = len(curve.n_terms) - 1 - chosen
        if curve.n_terms[-1] > curve.n_terms[chosen] + tuning.MANY_TERMS:
            return True
        if curve.n_groups[-1] > curve.n_groups[chosen] + tuning.MORE_GROUPS:
            return n_since >= patience
        return bool(n_since >= tuning.LONG_PATIENCE and curve.n_terms[-1] > 0)

    def peaks(self, curves: Sequence[Scores]) -> tuple[Floats, list[int]]:
        """Return each curve's best score on the scale of the deviance, whatever its size, and the row that has it."""
        values, _ = self._deviance_scale(_smoothed_means(curves))
        by_curve = np.split(values, np.cumsum([len(curve.n_terms) for curve in curves])[:-1])
        return np.array([own.max() for own in by_curve]), [int(own.argmax()) for own in by_curve]

    def gain(self, null_loss: float, loss: float) -> float:
        """Return what a model with this loss gains over the null model, on that scale."""
        values, _ = self._deviance_scale(-np.array([null_loss, loss]))
        return max(float(values[1] - values[0]), 0.0)


def _smoothed_means(curves: Sequence[Scores]) -> Floats:
    return np.concatenate([smoothed(curve.by_fold.mean(axis=1)) for curve in curves])


def smoothed(scores: Floats) -> Floats:
    """Smooth the scores of one path. Neighbouring models differ little, so a lone peak is luck."""
    blend = scores.copy()
    blend[1:-1] = (scores[:-2] + 2 * scores[1:-1] + scores[2:]) / 4
    # Where the score changes by a factor, as on the way to an exact fit, there is no noise to remove.
    return np.where(np.abs(blend - scores) <= np.abs(scores) / 4, blend, scores)


def sparsest_near_best(values: Floats, sizes: Floats, slack: float) -> int:
    """Return the place of the sparsest whose value is within `slack` of the highest, or ties with it up to rounding."""
    top = np.nanmax(values)
    close = np.flatnonzero(values >= top - 1e-9 * abs(top) - slack)
    sparsest = close[sizes[close] == sizes[close].min()]
    equals = sparsest[values[sparsest] >= values[sparsest].max() - 1e-9 * abs(top)]
    # Among equals, the middle of the run is the least likely to give another model on all rows.
    equals = equals[equals - equals[0] == np.arange(len(equals))]
    return int(equals[len(equals) // 2])
