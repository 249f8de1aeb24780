from .._utils.types import Floats, Indices
from .forms import Form

class Iterate:
    form: Form
    n_groups: int
    n_support: int
    q: float
    lam: float
    scale: float
    tol: float
    relative_tol: float
    objective: float
    penalty_value: float
    least_penalty: float
    def __init__(
        self, form: Form, first: Indices | None, scales: Floats | None, lower: Floats, upper: Floats
    ) -> None: ...
    def set_penalty(self, lam: float, q: float, weights: Floats, ridge: Floats) -> None: ...
    def load(self, support: Indices, values: Floats, intercept: Floats | None = None) -> None: ...
    def state(self) -> tuple[Indices, Floats, Floats]: ...
    def curvatures(self) -> Floats: ...
    def support_gradient(self) -> Floats: ...
