"""Cox's risk sets, as the steps of one pass through each stratum from its latest time to its earliest."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._utils.types import NO_INDICES, NO_VALUES, Floats, Indices

# Times are tied if they differ by less than this share of their size and of their span, as in R's survival package;
# and always if they differ only in the last digits.
TIED, LAST_DIGITS = 1.5e-8, 1e-13


def with_ties_joined(times: Floats) -> Floats:
    """Each run of times that differ only by rounding, as after a subtraction, becomes its least."""
    distinct, places = np.unique(times, return_inverse=True)
    sizes = np.abs(distinct[1:])
    tolerances = np.maximum(TIED * np.minimum(sizes, np.ptp(distinct)), LAST_DIGITS * sizes)
    starts_run = np.r_[True, np.diff(distinct) > tolerances]
    return distinct[starts_run][np.cumsum(starts_run) - 1][places].reshape(times.shape)


class Steps(NamedTuple):
    entries: Indices  # step by step: i where row i joins the risk set, and ~i where it leaves
    ends: Indices  # of each step's entries
    is_fresh: Indices  # 1 where no row is left from the step before
    times: Floats
    strata: Indices


NO_STEPS = Steps(NO_INDICES, NO_INDICES, NO_INDICES, NO_VALUES, NO_INDICES)


@dataclass(frozen=True)
class FollowUp:
    """A row is at risk after its `start`, up to and including its `stop`."""

    stop: Floats
    start: Floats | None = None
    strata: Indices | None = None  # numbered from 0
    is_efron: bool = False
    # If the rows' weights are repeats, the weight of one. Efron's rule otherwise counts each row as one event.
    case_weight: float = 0.0

    def steps(self, counts: Any) -> Steps:
        """Return the steps of the rows that count."""
        rows = np.flatnonzero(counts).astype(np.int64)
        times, rank = np.unique(-self.stop[rows], return_inverse=True)
        base = (np.zeros(len(rows), np.int64) if self.strata is None else self.strata[rows]) * (len(times) + 1)
        keys, joins = np.unique(base + rank, return_inverse=True)
        # A row leaves at the first step whose time is not after its start, or else when its stratum ends.
        leaves = np.searchsorted(
            keys, base + (len(times) if self.start is None else np.searchsorted(times, -self.start[rows]))
        )
        changes = np.bincount(joins + 1, minlength=len(keys) + 1) - np.bincount(leaves, minlength=len(keys) + 1)
        is_fresh = np.cumsum(changes) == 0
        kept = ~is_fresh[leaves]
        places = np.concatenate([leaves[kept], joins])
        entries = np.concatenate([~rows[kept], rows])[np.argsort(places, kind="stable")]
        ends, (strata, ranks) = np.cumsum(np.bincount(places), dtype=np.int64), np.divmod(keys, len(times) + 1)
        return Steps(entries, ends, is_fresh[:-1].astype(np.int64), -times[ranks], strata)
