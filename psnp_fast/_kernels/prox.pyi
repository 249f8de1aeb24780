import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Indices

def prox_support(
    a: Floats, lam: float, weights: Floats, q: float, positive: bool, support: Indices, values: Floats, team: int
) -> int: ...
def entry_levels(
    gradient: Floats,
    curvature: Floats,
    ridge: Floats,
    lam: float,
    weights: Floats,
    q: float,
    positive: bool,
    out: NDArray[np.float32],
    team: int,
) -> None: ...
