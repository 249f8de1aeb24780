"""Array aliases."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

NO_INDICES: Indices = np.empty(0, np.int64)
NO_VALUES: Floats = np.empty(0)
