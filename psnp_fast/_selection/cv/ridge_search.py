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
    """Return the curve of each candidate that was tried, in order of rising ridge."""
    by_place: dict[int, ValidationCurve] = {}
    place, likely_step = grid.start, None
    while place < len(grid.candidates) and place not in by_place:
        curve = by_place[place] = maker.curve(grid.candidates[place], likely_step, bar)
        places = sorted(by_place)
        usable = maker.usable_folds(list(by_place.values()))
        if not (curve.n_reached and usable) or Status.MAX_TIME in curve.statuses:
            break
        curves = [by_place[each].on_folds(usable) for each in places]
        # A user's score that only ranks cannot see what a ridge does.
        by_loss = not any(each.has_seen_shrinkage for each in curves)
        heights, rows = maker.rule.peaks([each.reached(by_loss) for each in curves])
        lowest_loss = min(each.losses[: each.n_reached].mean(axis=1).min() for each in curves)
        gain = maker.rule.gain(maker.null_loss, lowest_loss)
        if len(places) > 1:
            place = _next_place(grid, places, heights, gain, maker.rule.n_samples)
        elif place > 0 and rows[0] == curve.n_reached - 1 and gain >= tuning.WEAK_GAIN:
            place -= 1  # A path that never overfits has ridge enough.
        else:
            place += 1
        best = int(np.argmax(heights))
        likely_step = curves[best].steps[rows[best]]
        if place == 0:  # Without a ridge the best model may be far smaller.
            likely_step = None
        elif place > places[-1] + 1:  # With a far stronger one it is among the largest.
            likely_step = len(curve.grid)
    return [by_place[each] for each in sorted(by_place)]


def _next_place(grid: RidgeGrid, places: Sequence[int], heights: Floats, gain: float, n_samples: float) -> int:
    """Return the next place in the grid, or one that has been tried if the search is over.

    `heights` are the best scores at these places, and `gain` is that of the highest over the null model.
    """
    least = max(tuning.LEVEL_ERRORS * math.sqrt(gain / n_samples), tuning.LEVEL_SHARE * gain, 1 / n_samples)
    best = int(np.argmax(heights))
    place = places[best]
    is_level = heights > heights[best] - least
    # Follow a clear gain.
    if best > 0 and not is_level[best - 1]:
        if place + 1 not in places and place + 1 < len(grid.candidates):
            return place + 1
        if place - 1 not in places:
            return place - 1
    if best == 0 and not is_level[1]:
        return max(place - 1, 0)
    # Where the score is level, a near ridge would change as little, so try a far one.
    if is_level[-1] and gain < tuning.WEAK_GAIN and grid.dense > places[-1]:
        return grid.dense
    return 0 if is_level[0] and best < len(places) - 1 else place
