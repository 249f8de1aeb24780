from .._utils.types import Floats, Indices, Singles
from .columns import Columns
from .iteration import Iteration
from .losses import RowLoss
from .point import Point

class Screen:
    def __init__(
        self, columns: Columns, first: Indices, falling: Floats, rising: Floats, norms: Floats, highest_boosts: Singles
    ) -> None: ...

class Lane:
    n_support: int
    value: float
    has_converged: bool
    def __init__(
        self,
        loss: RowLoss,
        weights: Floats,
        ridge: Floats,
        scales: Floats,
        boosts: Singles,
        watched: Indices,
        predictions: Floats,
    ) -> None: ...
    def state(self) -> tuple[Indices, Floats, Floats]: ...

class Driver:
    def __init__(
        self, point: Point, iteration: Iteration, screen: Screen, usual_curvature: float, worth_a_round: float
    ) -> None: ...
    def start(self, lanes: list[Lane], forced: Indices) -> None: ...
    def step(self, lanes: list[Lane], lam: float, enough: float) -> None: ...
    def entry_lam(self, lane: Lane) -> float: ...
