from typing import Any

from numpy.typing import NDArray

from .._utils.types import EntryScores, Floats, Indices

def split_rows(
    indices: NDArray[Any], pointers: Indices, bands: NDArray[Any], shift: int, splits: Indices, team: int
) -> None: ...
def sparse_sums(
    data: NDArray[Any],
    indices: NDArray[Any],
    starts: Indices,
    ends: Indices,
    edges: Indices,
    u: Floats,
    h: Floats,
    out: Floats,
    channels: int,
    team: int,
) -> None: ...
def sparse_entry_scores(
    data: NDArray[Any],
    indices: NDArray[Any],
    starts: Indices,
    ends: Indices,
    edges: Indices,
    u: Floats,
    h: Floats,
    total: float,
    ridge: Floats,
    lam: float,
    weights: Floats,
    q: float,
    lower: Floats,
    upper: Floats,
    scratch: Floats,
    out: EntryScores,
    team: int,
) -> None: ...
def count_columns(
    data: NDArray[Any], indices: NDArray[Any], starts: Indices, ends: Indices, counts: NDArray[Any], team: int
) -> None: ...
def extract(
    data: NDArray[Any],
    indices: NDArray[Any],
    starts: Indices,
    ends: Indices,
    wanted: NDArray[Any],
    slots: NDArray[Any],
    cursors: Indices,
    out_data: NDArray[Any],
    out_rows: NDArray[Any],
    team: int,
) -> None: ...
