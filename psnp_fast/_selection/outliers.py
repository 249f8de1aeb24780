"""The scale of the noise, and the rows that are far beyond it, from a start that outliers cannot move."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._utils import tuning
from .._utils.types import Floats, Mask, PerRow
from .rows import Rows
from .training import Model, Training, predictions

# The median of |r| for a standard normal r.
NORMAL_MEDIAN = 0.6744897501960817
# Quantiles that stand for one block of rows.
OUTLINE = 4096
MOST_ROUNDS = 10


# Gives Huber's loss on some rows at a scale, and least squares without one.
PrepareAtScale = Callable[[Rows, float | None], Training]


class RobustFit(NamedTuple):
    fitted: PerRow
    scale: float
    weight: PerRow  # the rows' own, but 0 for those that the last estimate took for outliers


def find_outliers(rows: Rows, has_intercept: bool, prepare: PrepareAtScale) -> tuple[float, PerRow, Mask]:
    """The scale, the fitted values, and whether each row is near enough to them to be no outlier.

    Features are chosen on clipped targets and then fitted to the true ones, so that a rare flag with a huge effect is
    found, and its rows are not taken for outliers.
    """
    fit, least_scale = _without_features(rows, has_intercept)
    # Features only lower the scale. If it could rise, many outliers on one side would pull the fit and pass for noise.
    scale_limits = (least_scale, fit.scale)
    features: set[int] | None = None
    for _ in range(MOST_ROUNDS):
        chooser = prepare(clipped(rows, fit.fitted, tuning.CLIPPED_SCALES * fit.scale), None)
        model = chooser.by_rule(0, 0.0, 0.0)
        if features is not None and features.issuperset(model.features.tolist()):
            break
        # A fit leaves smaller residuals than the noise, by the square root of the share of the rows that it spares.
        spare_share = max(1 - (len(model.features) + 1) / chooser.evidence.n_samples, 0.25)
        fit, model = _refit(rows, fit, model, prepare, spare_share, scale_limits)
        has_outliers = (fit.weight != rows.weight).any()
        if has_outliers:  # They still pull the fit, and so widen the scale, until it is made without them.
            fit, model = _refit(replace(rows, weight=fit.weight), fit, model, prepare, spare_share, scale_limits)
        features = set(model.features.tolist())
    return float(fit.scale), fit.fitted, _are_near(rows, fit.fitted, fit.scale)


def _without_features(rows: Rows, has_intercept: bool) -> tuple[RobustFit, float]:
    """And the least scale that any fit may have."""
    fitted = 0.0 * rows.y if rows.offset is None else rows.offset
    if has_intercept:
        fitted = fitted + _median(rows, rows.y - fitted, rows.weight)
    sizes = abs(rows.y - fitted)
    scale = _median(rows, sizes, rows.weight) / NORMAL_MEDIAN
    least_scale = 1e-6 * scale
    if not least_scale:  # Most rows have one value, so the others say what an error is.
        least_scale = (_median(rows, sizes, rows.weight * (sizes > 0)) or 1.0) / NORMAL_MEDIAN
    return RobustFit(fitted, max(scale, least_scale), rows.weight), least_scale


def _refit(
    rows: Rows, fit: RobustFit, model: Model, prepare: PrepareAtScale, spare_share: float, limits: tuple[float, float]
) -> tuple[RobustFit, Model]:
    """The model's coefficients and the scale in turn, until both settle. The scale stays within its limits."""
    for _ in range(4 * MOST_ROUNDS):
        reach = tuning.FAR_SCALES * fit.scale
        model = prepare(clipped(rows, fit.fitted, reach), fit.scale).on_features(0, 0.0, model)
        fitted = _fitted(rows, model)
        scale = _median(rows, abs(rows.y - fitted), fit.weight) / NORMAL_MEDIAN / np.sqrt(spare_share)
        scale = float(np.clip(scale, *limits))
        is_settled = 0.9 < scale / fit.scale < 1.1 and float(abs(fitted - fit.fitted).max()) < reach / 2
        fit = RobustFit(fitted, scale, rows.weight * _are_near(rows, fitted, scale))
        if is_settled:
            break
    return fit, model


def _are_near(rows: Rows, fitted: PerRow, scale: float) -> Mask:
    return abs(rows.y - fitted) <= tuning.OUTLIER_SCALES * scale


def _fitted(rows: Rows, model: Model) -> PerRow:
    return rows.matrix.row_vector("the fit", predictions(rows, [model])[:, 0])


def clipped(rows: Rows, centre: PerRow, reach: float) -> Rows:
    return replace(rows, y=np.minimum(np.maximum(rows.y, centre - reach), centre + reach))


def _outline(values: Floats, weight: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(values)
    values, weight = values[order], weight[order]
    if len(values) <= OUTLINE:
        return values, weight
    totals = np.cumsum(weight)
    places = np.searchsorted(totals, (np.arange(OUTLINE) + 0.5) * totals[-1] / OUTLINE)
    return values[places], np.full(OUTLINE, totals[-1] / OUTLINE)


def _median(rows: Rows, values: PerRow, weight: PerRow) -> float:
    points, masses = (
        np.concatenate(each) for each in zip(*rows.matrix.per_block(_outline, values, weight), strict=True)
    )
    order = np.argsort(points)
    totals = np.cumsum(masses[order])
    return float(points[order[np.searchsorted(totals, (0.5 - 1e-12) * totals[-1])]]) if totals[-1] else 0.0
