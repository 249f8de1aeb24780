"""Minimise f(x) + lam * sum(|x_j|^q) for q in [0, 1) by proximal semismooth Newton pursuit."""

from importlib import import_module as _import_module
from pkgutil import extend_path as _extend_path
from typing import TYPE_CHECKING

# From the root of a checkout this folder hides the installed package, which alone has the kernels.
__path__ = _extend_path(__path__, __name__)

from . import _dask, _migrations
from ._io.libsvm import load_libsvm
from ._io.plink import load_bed
from ._loss.losses import Cox, Huber, LeastSquares, Logistic, Multinomial, Poisson, SquaredHinge, Tweedie
from ._loss.penalty import prox_lq
from ._loss.quadratic import PhaseRetrieval, QuadraticSensing
from ._loss.smooth import SmoothFunction
from ._matrix import cluster as _cluster
from ._matrix.stack import hstack
from ._plots import plot_convergence, plot_cv, plot_path, plot_recovery
from ._selection.ebic import solve_auto
from ._solver.api import lambda_max, solve, solve_k, solve_path
from ._solver.certify import Certificate, certify
from ._solver.result import Path, Result
from ._solver.signal.api import Recovery, solve_signal
from ._utils.status import ConvergenceWarning, Status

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

_cluster.register(_dask.is_collection, f"{__name__}._dask.backend")
_migrations.register()

# These need scikit-learn or Dask, which take long to import. So do all the other names, which are in public.py.
_LAZY = {
    "LqSelector": "._estimators.selector",
    "Significance": "._inference.significance",
    "significance": "._inference.significance",
    "Stability": "._inference.stability",
    "stability_selection": "._inference.stability",
    "load_libsvm_partitioned": "._dask.libsvm",
    # Users get these, and so may pickle them, but never make one.
    "FitWarning": "._estimators.recording",
    "Progress": "._solver.result",
    "Summary": "._estimators.summary",
}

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
    if name in __all__ or name in _LAZY:
        globals()[name] = getattr(_import_module(_LAZY.get(name, "._estimators.public"), __name__), name)
        return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
