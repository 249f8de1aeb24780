"""Entry scores, by which a pass over the matrix screens the columns and checks the KKT conditions."""

from typing import NamedTuple

import numpy as np

from .._kernels import prox as kernels
from .._utils import threads
from .._utils.types import EntryScores, Floats


class EntryRule(NamedTuple):
    """What a column must overcome to leave 0, in the order that the kernels take it."""

    ridge: Floats
    lam: float
    weights: Floats
    q: float
    lower: Floats  # empty if there are no bounds
    upper: Floats

    def entry_scores(self, gradient: Floats, curvature: Floats) -> EntryScores:
        """Return log2(the lam at which each column would leave 0 / lam), to about 1e-6."""
        out = np.empty(len(gradient), np.float32)
        kernels.entry_scores(gradient, curvature, *self, out, threads.team_for(len(out) * 2))
        return out
