import numpy as np
from numpy.typing import NDArray

from .._utils.types import Indices

def copy_all(source: NDArray[np.uint8], out: NDArray[np.uint8], team: int) -> None: ...
def copy_some(source: NDArray[np.uint8], columns: Indices, out: NDArray[np.uint8], team: int) -> None: ...
