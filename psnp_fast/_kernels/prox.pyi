import numpy as np
from numpy.typing import NDArray

from .._utils.types import EntryScores, Floats, Indices

def prox_support(
    a: Floats, lam: float, weights: Floats, q: float, support: Indices, values: Floats, team: int
) -> int: ...
def mark_steep(gradient: Floats, bounds: Floats, out: NDArray[np.uint8], team: int) -> None: ...
def entry_scores(
    gradient: Floats,
    curvature: Floats,
    ridge: Floats,
    lam: float,
    weights: Floats,
    q: float,
    lower: Floats,
    upper: Floats,
    out: EntryScores,
    team: int,
) -> None: ...
