"""Harrell's concordance: the share of comparable pairs in which the earlier event has the higher risk."""

import numpy as np

from ..._utils.types import Floats, Indices
from ..risk_sets import with_ties_joined


class NoPairs(ValueError):
    """No two rows can be compared."""


def concordance(columns: Floats, strata: Indices, risk: Floats, weight: Floats) -> float:
    """An event is compared with the rows of its stratum that are still at risk after it. Equal risks count a half."""
    start, time, event = columns.T
    # A row that enters late is taken back, by a censored copy of negative weight, from the events before its start.
    late = np.flatnonzero(start > -np.inf)
    time = with_ties_joined(np.r_[time, start[late]])
    event = np.r_[event, np.zeros(len(late))]
    weight = np.r_[weight, -weight[late]]
    strata = np.r_[strata, strata[late]]
    rank = _ranks(np.r_[risk, risk[late]])
    # At one time, the events come before the censored rows.
    stage = _ranks(2 * _ranks(time) + (event == 0))
    events = weight * event
    pairs = _later_pairs(strata, stage, events, weight)
    if pairs <= 1e-12 * events.sum() * weight.max():
        raise NoPairs("y has no event that is earlier than another row's time, so there is no concordance")
    bits = int(rank.max()).bit_length()
    rank = rank + (strata << bits)
    agreeing = _later_pairs(rank, stage, events, weight) / 2
    # Two ranks first differ in exactly one bit, so each ordered pair is met once.
    for bit in range(bits):
        is_high = rank >> bit & 1
        agreeing += _later_pairs(rank >> bit + 1, stage, events * is_high, weight * (1 - is_high))
    return agreeing / pairs


def _later_pairs(group: Indices, stage: Indices, first: Floats, second: Floats) -> float:
    """Return the sum of first[i] * second[j] over pairs in one group in which j has the later stage."""
    width = int(stage.max()) + 1
    keys = group.astype(np.int64) * width + stage
    order = np.argsort(keys, kind="stable")
    keys, totals = keys[order], np.r_[0, np.cumsum(second[order])]
    later = totals[np.searchsorted(keys, (keys // width + 1) * width)] - totals[np.searchsorted(keys, keys, "right")]
    return float(first[order] @ later)


def _ranks(values: Floats | Indices) -> Indices:
    return np.unique(values, return_inverse=True)[1]
