from .._types import Floats

def evaluate(
    kind: int, z: Floats, shift: float, target: Floats, weight: Floats, out: Floats, sums: Floats, team: int
) -> tuple[float, float, float]: ...
