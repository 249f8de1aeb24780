import numpy as np
from numpy.typing import NDArray

from .._utils.types import Floats, Indices

def parse(
    text: bytes,
    least: int,
    most: int,
    last_label: int,
    labels: Floats,
    label_ends: Indices,
    ends: Indices,
    lines: Indices,
    indices: NDArray[np.int32],
    values: Floats,
) -> tuple[int, int, int]: ...
