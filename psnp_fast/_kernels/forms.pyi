from collections.abc import Callable
from typing import Any

from .._utils.types import Floats
from .columns import Columns
from .losses import PointwiseLoss

class Form:
    x: memoryview
    value: float
    thread_plan: dict[str, int]
    checkpoint: Callable[[], None] | None

class ResidualForm(Form):
    def __init__(self, columns: Columns, loss: PointwiseLoss) -> None: ...

class GramForm(Form):
    def __init__(self, matrix: Floats, origin: Floats, linear: Floats, value: float, sum_zero: int = 0) -> None: ...

class CallbackForm(Form):
    source: Any
    def __init__(self, source: Any, size: int, n_rows: int, sum_zero: int, is_quadratic: bool) -> None: ...
