from .._utils.types import Floats, Indices

class PointwiseLoss:
    def __init__(
        self,
        kind: int,
        target: Floats,
        weight: Floats,
        offset: Floats,
        has_intercept: bool,
        width: int,
        delta: float,
        entries: Indices,
        ends: Indices,
        is_fresh: Indices,
        is_efron: bool,
        case_weight: float,
    ) -> None: ...

class RowState:
    value: float
    z: Floats
    values: Floats
    derivative: Floats
    curvature: Floats
    intercept: Floats
    def __init__(self, loss: PointwiseLoss) -> None: ...
    def move_to(self, product: Floats, intercept: Floats, refit: bool, parts: int, team: int) -> None: ...
    def capped_value(self, z: Floats, cap: float) -> float: ...
    def hessian_times(self, move: Floats, intercept_follows: bool) -> Floats: ...
    def hessian_diagonal(self) -> Floats | None: ...
    def log_hazards(self) -> Floats: ...
    def risk_means(self) -> Floats: ...
