"""The kinds of model. base.py says what a family is, and each of the others has one. Importing them registers them."""

from .base import FAMILIES, Family
from .cox import CoxFamily
from .hinge import HingeFamily
from .huber import HuberFamily
from .logistic import LogisticFamily
from .poisson import PoissonFamily
from .squared import SquaredFamily
from .tweedie import TweedieFamily

__all__ = [
    "FAMILIES", "CoxFamily", "Family", "HingeFamily", "HuberFamily", "LogisticFamily", "PoissonFamily", "SquaredFamily",
    "TweedieFamily",
]  # fmt: skip
