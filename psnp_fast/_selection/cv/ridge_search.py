"""The search for the ridge: follow the validation score along a grid, for as long as it improves."""

import math
from collections.abc import Sequence

import numpy as np

from ..._utils import tuning
from ..._utils.progress import Bar
from ..._utils.status import Status
from ..._utils.types import Floats
from .candidates import RidgeGrid
from .curves import CurveMaker, ValidationCurve


def search_ridge(maker: CurveMaker, grid: RidgeGrid, bar: Bar) -> list[ValidationCurve]:
    """Return the curve of each candidate that was tried, in order of rising ridge and then of falling q."""
    by_place: dict[int, ValidationCurve] = {}
    place: int | None = grid.start
    earlier_best = None
    while place is not None and place < len(grid.candidates) and place not in by_place:
        curve = by_place[place] = maker.curve(grid.candidates[place], earlier_best, bar)
        places = sorted(by_place)
        usable = maker.usable_folds(list(by_place.values()))
        if not (curve.n_reached and usable) or Status.MAX_TIME in curve.statuses:
            break
        curves = [by_place[each].on_folds(usable) for each in places]
        # A user's score that only ranks cannot see what a ridge does.
        by_loss = not any(each.has_seen_shrinkage for each in curves)
        best_scores, rows = maker.rule.peaks([each.reached(by_loss) for each in curves])
        lowest_loss = min(each.losses[: each.n_reached].mean(axis=1).min() for each in curves)
        gain = maker.rule.gain(maker.null_loss, lowest_loss)
        if len(places) > 1:
            place = _next_place(grid, places, best_scores, gain, maker.rule.n_samples)
        elif place > 0 and rows[0] == curve.n_reached - 1 and gain >= tuning.WEAK_GAIN:
            place -= 1  # A path that never overfits has ridge enough, and so has a model of a given size.
        else:
            place += 1
        best = int(np.argmax(best_scores))
        earlier_best = curves[best].steps[rows[best]]
        if place == 0:  # At the default ridge the best model may be far smaller.
            earlier_best = None
        elif place is not None and place > places[-1] + 1:  # With a far stronger one it is among the largest.
            earlier_best = len(curve.grid)
    return _with_lower_qs(maker, [by_place[each] for each in sorted(by_place)], grid.lower_qs, bar)


def _with_lower_qs(
    maker: CurveMaker, curves: list[ValidationCurve], qs: Sequence[float], bar: Bar
) -> list[ValidationCurve]:
    """Add curves at the best ridge for these values of q, until one does not lower the loss. Each has one point."""
    for q in qs:
        losses = [curve.losses[0].mean() for curve in curves]
        if np.isnan(losses).any():  # The time has run out.
            break
        best = curves[int(np.argmin(losses))]
        curves = [*curves, maker.curve(best.candidate._replace(q=q), None, bar)]
        if not curves[-1].losses[0].mean() < min(losses):
            break
    return curves


def _next_place(
    grid: RidgeGrid, places: Sequence[int], best_scores: Floats, gain: float, n_samples: float
) -> int | None:
    """Return the next place in the grid, or None if the search is over.

    `best_scores` are the best scores at these places, and `gain` is that of the highest over the null model.
    """
    least = max(tuning.FLAT_ERRORS * math.sqrt(gain / n_samples), tuning.FLAT_SHARE * gain, 1 / n_samples)
    best = int(np.argmax(best_scores))
    place = places[best]
    is_flat = best_scores > best_scores[best] - least
    # Follow a clear gain.
    if best > 0 and not is_flat[best - 1]:
        if place + 1 not in places and place + 1 < len(grid.candidates):
            return place + 1
        if place - 1 not in places:
            return place - 1
    if best == 0 and not is_flat[1]:
        return max(place - 1, 0)
    # Where the score is flat, a near ridge would change as little, so try a far one.
    if is_flat[-1] and gain < tuning.WEAK_GAIN and grid.dense > places[-1]:
        return grid.dense
    has_lower_q = grid.candidates[0].q < grid.candidates[-1].q
    if is_flat[0] and best < len(places) - 1 and has_lower_q:  # No ridge above the weakest has helped.
        return 0
    return None
