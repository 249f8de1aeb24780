"""Survival targets, and the concordance."""

from typing import Any

import numpy as np

from .. import _checks
from .._types import Floats, Indices


class NoPairs(ValueError):
    """No two rows can be compared."""


def time_and_event(y: Any, n_rows: int) -> Floats:
    """Two columns, from two columns or from scikit-survival's record array, whose event field is boolean."""
    fields = getattr(getattr(y, "dtype", None), "names", None) or ()
    if len(fields) == 2:
        is_event = [y.dtype[name].kind == "b" for name in fields]
        if sum(is_event) != 1:
            raise ValueError(
                f"y, a record array, must have one boolean field for the event and one for the time: {fields}"
            )
        y = np.column_stack([_checks.real_array("y", y[fields[is_event.index(role)]]) for role in (False, True)])
    elif {"time", "event"} == set(_checks.column_names(y) or ()):
        y = y[["time", "event"]]
    array = _checks.real_array("y", y)
    if array.shape != (n_rows, 2):
        raise ValueError(f"y must have two columns, time and event, for each of {n_rows} rows, got shape {array.shape}")
    pairs = _checks.vector("y", array, n_rows, "row", outputs=2)
    if not np.isin(pairs[:, 1], (0, 1)).all():
        raise ValueError("y's second column must be 1 for an event and 0 for a censored row; is time first?")
    return pairs


def concordance(time: Floats, event: Floats, risk: Floats, weight: Floats) -> float:
    """An event is compared with all later times, and with rows censored at its own. Equal risks count a half."""
    stage = np.unique(2 * np.unique(time, return_inverse=True)[1] + (event == 0), return_inverse=True)[1]
    rank = np.unique(risk, return_inverse=True)[1]
    pairs = _later_pairs(np.zeros_like(rank), stage, weight * event, weight)
    if not pairs:
        raise NoPairs("y has no event that is earlier than another row's time, so there is no concordance")
    agreeing = _later_pairs(rank, stage, weight * event, weight) / 2
    # Two ranks first differ in exactly one bit, so each ordered pair is met once.
    for bit in range(int(rank.max()).bit_length()):
        is_high = rank >> bit & 1
        agreeing += _later_pairs(rank >> bit + 1, stage, weight * event * is_high, weight * (1 - is_high))
    return agreeing / pairs


def _later_pairs(group: Indices, stage: Indices, first: Floats, second: Floats) -> float:
    """The sum of first[i] * second[j] over pairs in one group in which j has the later stage."""
    width = int(stage.max()) + 1
    keys = group.astype(np.int64) * width + stage
    order = np.argsort(keys, kind="stable")
    keys, totals = keys[order], np.r_[0, np.cumsum(second[order])]
    later = totals[np.searchsorted(keys, (keys // width + 1) * width)] - totals[np.searchsorted(keys, keys, "right")]
    return float(first[order] @ later)
