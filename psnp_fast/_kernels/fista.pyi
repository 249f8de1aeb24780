from .._utils.types import Floats, Indices

def step(
    x: Floats,
    earlier: Floats,
    gradient: Floats,
    earlier_gradient: Floats,
    momentum: float,
    length: float,
    scaling: Floats,
    ridge: Floats,
    lam: float,
    weights: Floats,
    first: Indices,
    lower: Floats,
    upper: Floats,
    out: Floats,
    sizes: Floats,
) -> tuple[float, float, float]: ...
