"""For Huber's loss: the scale of the noise, and the rows that are far beyond it.

The scale comes from the median absolute residual, in turn with the fit, from a start that outliers cannot move.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._loss.families import HuberFamily, SquaredFamily
from .._solver.minimise import refit_without_penalty
from .._solver.settings import Settings
from .._solver.solution import Solution
from .._utils import checks, tuning
from .._utils.threads.deadline import time_share
from .._utils.types import Floats, Mask, PerRow
from .dataset import Dataset, estimate
from .ebic import select_by_ebic
from .training_set import TrainingSet

# The share of max_time that the robust fit may take.
ROBUST_FIT_TIME = 0.5
# The median of |r| for a standard normal r.
NORMAL_MEDIAN = 0.6744897501960817
# Quantiles that stand for one block of rows.
N_QUANTILES = 4096
MOST_ROUNDS = 10


class RobustFit(NamedTuple):
    fitted: PerRow
    scale: float
    weight: PerRow  # the rows' own, but 0 for those that the last estimate took for outliers


def handle_outliers(data: Dataset, settings: Settings) -> Dataset:
    """Give Huber's loss its scale, and the outliers no weight. Other families' data stay as they are."""
    if not isinstance(data.family, HuberFamily):
        return data
    epsilon = checks.positive_number("epsilon", data.family.epsilon)
    with time_share(ROBUST_FIT_TIME) as limit:
        fit = _robust_fit(data, settings)
    robust = replace(
        clipped(data, fit.fitted, tuning.FAR_SCALES * fit.scale * max(epsilon, 1)),
        family=replace(data.family, scale=fit.scale),
        with_outliers=data,
        robust_fit=fit.fitted,
        ran_out_of_time=limit.has_interrupted,
    )
    is_near = _are_near(data, fit.fitted, fit.scale)
    count = int(((data.weight > 0) & ~is_near).sum())
    if not count or data.has_alpha:
        return robust
    # Huber's loss bounds a row's influence, but many on one side would still move the fit.
    note = f"{checks.counted(count, 'outlier')} left out, over {tuning.OUTLIER_SCALES:g} scales from the fit"
    return replace(robust, weight=np.where(is_near, data.weight, 0.0), notes=[*data.notes, note])


def winsorised(data: Dataset, fitted: PerRow, scale: float) -> Dataset:
    """Return least squares on targets that are clipped near a robust fit, which is what features are selected by."""
    return replace(clipped(data, fitted, tuning.CLIPPED_SCALES * scale), family=SquaredFamily())


def _robust_fit(data: Dataset, settings: Settings) -> RobustFit:
    """Features are selected on clipped targets, and then fitted to the true ones.

    A rare flag with a huge effect is thus found, and its rows are not taken for outliers.
    """
    fit, least_scale = _without_features(data)
    # Features only lower the scale. If it could rise, many outliers on one side would move the fit and pass for noise.
    scale_limits = (least_scale, fit.scale)
    features: set[int] | None = None
    for _ in range(MOST_ROUNDS):
        training = TrainingSet(winsorised(data, fit.fitted, fit.scale), settings)
        (problem,) = training.problems(0.0, 0.0)
        solution = select_by_ebic(problem, problem, training)
        selected = estimate(solution)[0].tolist()
        if features is not None and features.issuperset(selected):
            break
        # A fit leaves smaller residuals than the noise, by the square root of the share of the rows that it spares.
        spare_share = max(1 - (len(selected) + 1) / training.evidence.n_samples, 0.25)
        fit, solution = _refit(data, settings, fit, solution, spare_share, scale_limits)
        if (fit.weight != data.weight).any():  # Outliers still widen the scale, until the fit is made without them.
            fit, solution = _refit(replace(data, weight=fit.weight), settings, fit, solution, spare_share, scale_limits)
        features = set(estimate(solution)[0].tolist())
    return fit


def _without_features(data: Dataset) -> tuple[RobustFit, float]:
    """Return the fit of a constant, and the least scale that any fit may have."""
    fitted = 0.0 * data.y if data.offset is None else data.offset
    if data.has_intercept:
        fitted = fitted + _median(data, data.y - fitted, data.weight)
    sizes = abs(data.y - fitted)
    scale = _median(data, sizes, data.weight) / NORMAL_MEDIAN
    least_scale = 1e-6 * scale
    if not least_scale:  # Most rows have one value, so the others say what an error is.
        least_scale = (_median(data, sizes, data.weight * (sizes > 0)) or 1.0) / NORMAL_MEDIAN
    return RobustFit(fitted, float(max(scale, least_scale)), data.weight), least_scale


def _refit(
    data: Dataset,
    settings: Settings,
    fit: RobustFit,
    solution: Solution,
    spare_share: float,
    limits: tuple[float, float],
) -> tuple[RobustFit, Solution]:
    """Estimate the coefficients and the scale in turn, until both settle. The scale stays within its limits."""
    assert isinstance(data.family, HuberFamily)
    for _ in range(4 * MOST_ROUNDS):
        reach = tuning.FAR_SCALES * fit.scale
        at_scale = replace(clipped(data, fit.fitted, reach), family=replace(data.family, scale=fit.scale))
        problem, _ = TrainingSet(at_scale, settings).problems(0.0, 0.0)[0].with_scale()
        solution = refit_without_penalty(problem, problem.project(problem.dense(solution.point)), settings)
        fitted = data.matrix.row_vector("the fit", data.predict([solution])[:, 0])
        scale = _median(data, abs(data.y - fitted), fit.weight) / NORMAL_MEDIAN / np.sqrt(spare_share)
        scale = float(np.clip(scale, *limits))
        is_settled = 0.9 < scale / fit.scale < 1.1 and float(abs(fitted - fit.fitted).max()) < reach / 2
        fit = RobustFit(fitted, scale, data.weight * _are_near(data, fitted, scale))
        if is_settled:
            break
    return fit, solution


def _are_near(data: Dataset, fitted: PerRow, scale: float) -> Mask:
    return abs(data.y - fitted) <= tuning.OUTLIER_SCALES * scale


def clipped(data: Dataset, centre: PerRow, reach: float) -> Dataset:
    return replace(data, y=np.minimum(np.maximum(data.y, centre - reach), centre + reach))


def _quantiles(values: Floats, weight: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(values)
    values, weight = values[order], weight[order]
    if len(values) <= N_QUANTILES:
        return values, weight
    totals = np.cumsum(weight)
    places = np.searchsorted(totals, (np.arange(N_QUANTILES) + 0.5) * totals[-1] / N_QUANTILES)
    return values[places], np.full(N_QUANTILES, totals[-1] / N_QUANTILES)


def _median(data: Dataset, values: PerRow, weight: PerRow) -> float:
    points, masses = (
        np.concatenate(each) for each in zip(*data.matrix.per_block(_quantiles, values, weight), strict=True)
    )
    order = np.argsort(points)
    totals = np.cumsum(masses[order])
    return float(points[order[np.searchsorted(totals, (0.5 - 1e-12) * totals[-1])]]) if totals[-1] else 0.0
