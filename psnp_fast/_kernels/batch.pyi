from .._utils.types import Floats, Indices, Singles
from .columns import Columns
from .coordinate_descent import Iteration
from .losses import PointwiseLoss
from .point import Iterate

class Screener:
    def __init__(
        self, columns: Columns, first: Indices, falling: Floats, rising: Floats, norms: Floats, highest_factors: Singles
    ) -> None: ...

class PathState:
    n_support: int
    value: float
    has_converged: bool
    def __init__(
        self,
        loss: PointwiseLoss,
        weights: Floats,
        ridge: Floats,
        scales: Floats,
        fold_factors: Singles,
        test_rows: Indices,
        predictions: Floats,
    ) -> None: ...
    def state(self) -> tuple[Indices, Floats, Floats]: ...

class BatchSolver:
    def __init__(
        self, point: Iterate, iteration: Iteration, screener: Screener, usual_curvature: float, kkt_tol: float
    ) -> None: ...
    def start(self, states: list[PathState], forced: Indices) -> None: ...
    def step(self, states: list[PathState], lam: float, ftol: float) -> None: ...
    def entry_lam(self, state: PathState) -> float: ...
