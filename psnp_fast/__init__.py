"""Minimise f(x) + lam * sum(|x_j|^q) for q in [0, 1) by proximal semismooth Newton pursuit."""

from pkgutil import extend_path

# From the root of a checkout this folder hides the installed package, which alone has the kernels.
__path__ = extend_path(__path__, __name__)

from ._loss.linear import LeastSquares, Logistic, SquaredHinge
from ._penalty import prox_lq
from ._result import Result
from ._solve import lambda_max, solve
from ._status import ConvergenceWarning, Status

__all__ = [
    "ConvergenceWarning",
    "LeastSquares",
    "Logistic",
    "Result",
    "SquaredHinge",
    "Status",
    "lambda_max",
    "prox_lq",
    "solve",
]
