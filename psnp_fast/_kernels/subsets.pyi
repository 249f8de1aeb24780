from collections.abc import Callable

from .._utils.types import Floats, Indices

LARGEST_SCANNED: int

class Subsets:
    work: float
    def __init__(
        self,
        data: Floats,
        first: Indices,
        costs: Floats,
        least_costs: Floats,
        tiny: float,
        has_bounds: bool,
        judge: Callable[[Indices], float],
        leave: Callable[[Indices, Indices, int, float], None],
        checkpoint: Callable[[], None],
    ) -> None: ...
    def search(
        self, gram: Floats, inverse: Floats | None, n_frames: int, cost: float, cutoff: float, budget: float
    ) -> None: ...
