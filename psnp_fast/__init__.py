"""Minimise f(x) + lam * sum(|x_j|^q) for q in [0, 1) by proximal semismooth Newton pursuit."""

from importlib import import_module as _import_module
from pkgutil import extend_path as _extend_path
from typing import TYPE_CHECKING

# From the root of a checkout this folder hides the installed package, which alone has the kernels.
__path__ = _extend_path(__path__, __name__)

from . import _dask, _migrations
from ._matrix import cluster as _cluster

if TYPE_CHECKING:
    from ._dask.libsvm import load_libsvm_partitioned
    from ._estimators.public import (
        LqCoxRegression,
        LqCoxRegressionCV,
        LqHuberRegression,
        LqHuberRegressionCV,
        LqLogisticRegression,
        LqLogisticRegressionCV,
        LqPoissonRegression,
        LqPoissonRegressionCV,
        LqRegression,
        LqRegressionCV,
        LqSVC,
        LqSVCCV,
        LqTweedieRegression,
        LqTweedieRegressionCV,
        load_model,
        save_model,
    )
    from ._estimators.selector import LqSelector
    from ._inference.significance import Significance, significance
    from ._inference.stability import Stability, stability_selection
    from ._io.libsvm import load_libsvm
    from ._io.plink import load_bed
    from ._loss.losses import Cox, Huber, LeastSquares, Logistic, Multinomial, Poisson, SquaredHinge, Tweedie
    from ._loss.penalty import prox_lq
    from ._loss.quadratic import PhaseRetrieval, QuadraticSensing
    from ._loss.smooth import SmoothFunction
    from ._matrix.stack import hstack
    from ._plots import plot_convergence, plot_cv, plot_path, plot_recovery
    from ._selection.ebic import solve_auto
    from ._solver.api import lambda_max, solve, solve_k, solve_path
    from ._solver.certify import Certificate, certify
    from ._solver.result import Path, Result
    from ._solver.signal.api import Recovery, solve_signal
    from ._utils.status import ConvergenceWarning, Status

_cluster.register(_dask.is_collection, f"{__name__}._dask.backend")
_migrations.register()

# A name's module is imported when it is first used, so that a command starts quickly. All other public names are in
# _estimators/public.py. Users get a FitWarning, a Progress and a Summary, and so may pickle them, but never make one.
_NAMES = {
    "._dask.libsvm": ["load_libsvm_partitioned"],
    "._estimators.recording": ["FitWarning"],
    "._estimators.selector": ["LqSelector"],
    "._estimators.summary": ["Summary"],
    "._inference.significance": ["Significance", "significance"],
    "._inference.stability": ["Stability", "stability_selection"],
    "._io.libsvm": ["load_libsvm"],
    "._io.plink": ["load_bed"],
    "._loss.losses": ["Cox", "Huber", "LeastSquares", "Logistic", "Multinomial", "Poisson", "SquaredHinge", "Tweedie"],
    "._loss.penalty": ["prox_lq"],
    "._loss.quadratic": ["PhaseRetrieval", "QuadraticSensing"],
    "._loss.smooth": ["SmoothFunction"],
    "._matrix.stack": ["hstack"],
    "._plots": ["plot_convergence", "plot_cv", "plot_path", "plot_recovery"],
    "._selection.ebic": ["solve_auto"],
    "._solver.api": ["lambda_max", "solve", "solve_k", "solve_path"],
    "._solver.certify": ["Certificate", "certify"],
    "._solver.result": ["Path", "Result", "Progress"],
    "._solver.signal.api": ["Recovery", "solve_signal"],
    "._utils.status": ["ConvergenceWarning", "Status"],
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = [
    "Certificate", "ConvergenceWarning", "Cox", "Huber", "LeastSquares", "Logistic", "LqCoxRegression",
    "LqCoxRegressionCV", "LqHuberRegression", "LqHuberRegressionCV", "LqLogisticRegression", "LqLogisticRegressionCV",
    "LqPoissonRegression", "LqPoissonRegressionCV", "LqRegression", "LqRegressionCV", "LqSVC", "LqSVCCV", "LqSelector",
    "LqTweedieRegression", "LqTweedieRegressionCV", "Multinomial", "Path", "PhaseRetrieval", "Poisson",
    "QuadraticSensing", "Recovery", "Result", "Significance", "SmoothFunction", "SquaredHinge", "Stability", "Status",
    "Tweedie", "certify", "hstack", "lambda_max", "load_bed", "load_libsvm", "load_libsvm_partitioned", "load_model",
    "plot_convergence", "plot_cv", "plot_path", "plot_recovery", "prox_lq", "save_model", "significance", "solve",
    "solve_auto", "solve_k", "solve_path", "solve_signal", "stability_selection",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version("psnp-fast")
    if name in __all__ or name in _MODULES:
        globals()[name] = getattr(_import_module(_MODULES.get(name, "._estimators.public"), __name__), name)
        return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
