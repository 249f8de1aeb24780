"""Minimise f(x) + lam * sum(|x_j|^q) for q in [0, 1) by proximal semismooth Newton pursuit."""

from importlib import import_module as _import_module
from pkgutil import extend_path as _extend_path
from typing import TYPE_CHECKING

# From the root of a checkout this folder hides the installed package, which alone has the kernels.
__path__ = _extend_path(__path__, __name__)

from ._certify import Certificate, certify
from ._files.libsvm import load_libsvm
from ._loss.linear import LeastSquares, Logistic, SquaredHinge
from ._loss.quadratic import PhaseRetrieval, QuadraticSensing
from ._loss.smooth import SmoothFunction
from ._path import Path, solve_path
from ._penalty import prox_lq
from ._plots import plot_convergence, plot_cv, plot_path, plot_recovery
from ._result import Result
from ._solve import lambda_max, solve
from ._solve_k import solve_k
from ._status import ConvergenceWarning, Status

if TYPE_CHECKING:
    from ._estimators.cross_validated import LqLogisticRegressionCV, LqRegressionCV, LqSVCCV
    from ._estimators.single import LqLogisticRegression, LqRegression, LqSVC
    from ._files.model import load_model, save_model
    from ._files.partitioned import load_libsvm_partitioned

# These need scikit-learn or Dask, which take long to import.
_LAZY = {
    "._estimators.single": ("LqRegression", "LqLogisticRegression", "LqSVC"),
    "._estimators.cross_validated": ("LqRegressionCV", "LqLogisticRegressionCV", "LqSVCCV"),
    "._files.model": ("load_model", "save_model"),
    "._files.partitioned": ("load_libsvm_partitioned",),
}

__all__ = [
    "Certificate", "ConvergenceWarning", "LeastSquares", "Logistic", "LqLogisticRegression",
    "LqLogisticRegressionCV", "LqRegression", "LqRegressionCV", "LqSVC", "LqSVCCV", "Path", "PhaseRetrieval",
    "QuadraticSensing", "Result", "SmoothFunction", "SquaredHinge", "Status", "certify", "lambda_max",
    "load_libsvm", "load_libsvm_partitioned", "load_model", "plot_convergence", "plot_cv", "plot_path",
    "plot_recovery", "prox_lq", "save_model", "solve", "solve_k", "solve_path",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version("psnp-fast")
    for module, names in _LAZY.items():
        if name in names:
            return getattr(_import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
