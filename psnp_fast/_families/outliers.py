"""The scale of the noise, and the rows that are far beyond it, from a start that outliers cannot move."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import _tuning as tuning
from .._training.rows import Rows
from .._training.training import Model, Training, predictions
from .._types import Floats, Mask, PerRow

# The median of |r| for a standard normal r.
NORMAL_MEDIAN = 0.6744897501960817
# Quantiles that stand for one block of rows.
OUTLINE = 4096
MOST_ROUNDS = 10


def find_outliers(
    rows: Rows, has_intercept: bool, training: Callable[[Rows, float | None], Training]
) -> tuple[float, PerRow, Mask]:
    """The scale, the fitted values, and whether each row is within OUTLIER_SCALES of them.

    `training` gives Huber's loss at a scale, and least squares without one. Features are chosen on clipped
    targets and then fitted to the true ones, so that a rare flag with a huge effect is found, and its rows are not
    taken for outliers.
    """
    shift = 0.0 * rows.y if rows.offset is None else rows.offset
    fitted = shift + (_median(rows, rows.y - shift, rows.weight) if has_intercept else 0.0)
    sizes = abs(rows.y - fitted)
    scale = _median(rows, sizes, rows.weight) / NORMAL_MEDIAN
    # If most rows have one value, the others say what an error is.
    least = 1e-6 * scale or (_median(rows, sizes, rows.weight * (sizes > 0)) or 1.0) / NORMAL_MEDIAN
    scale, model, weight = max(scale, least), None, rows.weight
    for _ in range(MOST_ROUNDS):
        chooser = training(clipped(rows, fitted, tuning.CLIPPED_SCALES * scale), None)
        before, model = model, chooser.by_rule(0, 0.0, 0.0)
        if before is not None and set(model.features) <= set(before.features):
            break
        spare = max(1 - (len(model.features) + 1) / chooser.evidence.n_samples, 0.25)
        for _refit in range(4 * MOST_ROUNDS):
            model = training(clipped(rows, fitted, tuning.FAR_SCALES * scale), scale).on_features(0, 0.0, model)
            earlier, fitted = fitted, _fitted(rows, model)
            found = max(_median(rows, abs(rows.y - fitted), weight) / NORMAL_MEDIAN / np.sqrt(spare), least)
            weight = rows.weight * (abs(rows.y - fitted) <= tuning.OUTLIER_SCALES * found)
            is_settled = (
                0.9 < found / scale < 1.1 and float(abs(fitted - earlier).max()) < tuning.FAR_SCALES * scale / 2
            )
            scale = found
            if is_settled:
                break
    return float(scale), fitted, abs(rows.y - fitted) <= tuning.OUTLIER_SCALES * scale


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
