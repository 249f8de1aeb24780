from typing import Any

from numpy.typing import NDArray

from .._types import Floats, Indices

def sweep(
    data: NDArray[Any],
    rows: NDArray[Any],
    starts: Indices,
    ends: Indices,
    order: Indices,
    x: Floats,
    ridge: Floats,
    weights: Floats,
    lam: float,
    q: float,
    positive: bool,
    step: float,
    kind: int,
    target: Floats,
    weight: Floats,
    intercept: bool,
    state: Floats,
    trial: Floats,
    centred: Floats,
) -> float: ...
