from typing import Any

from numpy.typing import NDArray

from .._utils.types import Floats, Indices, Singles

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
def openmp_counts() -> tuple[int, int]: ...
def fill_panel(
    array: NDArray[Any], rows: Indices, columns: Indices, means: Floats, factors: Floats, roots: Singles, out: Singles
) -> None: ...
