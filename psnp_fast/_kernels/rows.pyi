from typing import Any

from numpy.typing import NDArray

from .._types import Floats, Indices

def inspect(
    data: NDArray[Any],
    indices: NDArray[Any],
    pointers: Indices,
    size: int,
    limit: float,
    cuts: Indices,
    faults: NDArray[Any],
    team: int,
) -> tuple[bool, bool, bool]: ...
def dense_sums(data: NDArray[Any], u: Floats, h: Floats, out: Floats, n_parts: int, team: int) -> None: ...
