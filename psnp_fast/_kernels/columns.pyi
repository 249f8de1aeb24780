from typing import Any

from numpy.typing import NDArray

from .._types import Floats, Indices

def column_sums(
    data: NDArray[Any],
    rows: NDArray[Any],
    starts: Indices,
    ends: Indices,
    u: Floats,
    h: Floats,
    out: Floats,
    cuts: Indices,
    team: int,
) -> None: ...
def times(
    data: NDArray[Any],
    rows: NDArray[Any],
    starts: Indices,
    ends: Indices,
    v: Floats,
    out: Floats,
    cuts: Indices,
    team: int,
) -> None: ...
def list_by_row(
    data: NDArray[Any],
    rows: NDArray[Any],
    starts: Indices,
    ends: Indices,
    h: Floats,
    pointers: Indices,
    members: NDArray[Any],
    weighted: Floats,
) -> None: ...
def times_listed(
    data: NDArray[Any],
    rows: NDArray[Any],
    starts: Indices,
    ends: Indices,
    pointers: Indices,
    members: NDArray[Any],
    weighted: Floats,
    out: Floats,
    team: int,
) -> None: ...
def centre_squares(squares: Floats, sums: Floats, total: float) -> None: ...
