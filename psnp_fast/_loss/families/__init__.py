"""The kinds of model. base.py says what a family is, and importing a subclass registers it."""

from .base import FAMILIES, Family
from .classes import HingeFamily, LogisticFamily
from .cox import CoxFamily
from .regression import HuberFamily, PoissonFamily, SquaredFamily
from .tweedie import TweedieFamily

__all__ = [
    "FAMILIES", "CoxFamily", "Family", "HingeFamily", "HuberFamily", "LogisticFamily", "PoissonFamily", "SquaredFamily",
    "TweedieFamily",
]  # fmt: skip
