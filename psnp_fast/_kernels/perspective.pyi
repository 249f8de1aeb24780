import numpy as np
from numpy.typing import NDArray

from .._utils.types import Floats
from .forms import Form

FREE: int
CHOSEN: int
BARRED: int

class Perspective:
    states: NDArray[np.int8]
    points: Floats
    multipliers: Floats
    best: Floats
    is_open: NDArray[np.int8]
    n_ended: int
    least: float
    work: float
    def __init__(
        self,
        form: Form,
        costs: Floats,
        ridge: Floats,
        lower: Floats,
        upper: Floats,
        size: int,
        cutoff_share: float,
        capacity: int,
        pass_work: float,
    ) -> None: ...
    def begin(self, least: float) -> None: ...
    def has_room(self) -> bool: ...
    def search(
        self, state: NDArray[np.int8], point: Floats, multiplier: float, budget: float, may_split: bool
    ) -> None: ...
