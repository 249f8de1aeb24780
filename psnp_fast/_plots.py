"""Plots. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._path import Path
from ._result import Result

MOST_LINES = 200
MOST_LABELS = 8


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("plots need matplotlib: install psnp_fast with its 'plot' extra") from None
    return plt.subplots(layout="constrained")[1]


def plot_path(path: Path, feature_names: Sequence[str] | None = None, ax: Any = None) -> Any:
    """Coefficients against lam, for the first 200 features to enter; the first 8 are named."""
    if feature_names is not None and len(feature_names) != path.coefs.shape[1]:
        raise ValueError(f"feature_names must have {path.coefs.shape[1]} entries, got {len(feature_names)}")
    ax = _axes(ax)
    columns, first_seen = np.unique(path.coefs.indices, return_index=True)
    columns = columns[np.argsort(first_seen)][:MOST_LINES]
    for rank, (column, line) in enumerate(zip(columns, path.coefs[:, columns].toarray().T, strict=True)):
        name = f"x{column}" if feature_names is None else str(np.asarray(feature_names)[column])
        style = {"label": name} if rank < MOST_LABELS else {"color": "0.7", "linewidth": 0.6, "zorder": 1}
        ax.plot(path.lams, line, drawstyle="default" if path.q else "steps-post", **style)
    ax.set(xscale="log", xlabel="λ", ylabel="coefficient", title=f"Path at q = {path.q:.3g}")
    ax.xaxis.set_inverted(True)
    if len(columns):
        ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def plot_cv(estimator: Any, ax: Any = None) -> Any:
    """A fitted ...CV estimator's score against alpha, with one standard error, and its choice."""
    if not hasattr(estimator, "cv_results_") or not hasattr(estimator, "q_"):
        raise TypeError("estimator must be a fitted LqRegressionCV, LqLogisticRegressionCV or LqSVCCV")
    ax, results = _axes(ax), estimator.cv_results_
    for q in np.unique(results["q"]):
        alpha, mean, error = (results[name][results["q"] == q] for name in ("alpha", "mean_score", "std_error"))
        ax.plot(alpha, mean, marker=".", label=f"q = {q:.3g}")
        ax.fill_between(alpha, mean - error, mean + error, alpha=0.2)
    ax.plot(estimator.alpha_, estimator.best_score_, "k*", markersize=12, label="chosen")
    ax.set(xscale="log", xlabel="alpha", ylabel="cross-validated score")
    ax.xaxis.set_inverted(True)
    ax.legend()
    return ax


def plot_convergence(result: Result, label: str | None = None, ax: Any = None) -> Any:
    """The gradient on the support against the iteration."""
    ax, history = _axes(ax), result.history
    shown = history[history["residual"] > 0]
    ax.plot(shown["iteration"], shown["residual"], marker=".", label=label)
    ax.set(yscale="log", xlabel="iteration", ylabel="largest gradient entry on the support")
    if label is not None:
        ax.legend()
    return ax


def plot_recovery(x: Result | ArrayLike, truth: ArrayLike, ax: Any = None) -> Any:
    """The non-zeros of a recovered signal over those of the true one."""
    found = _checks.real_array("x", x.x if isinstance(x, Result) else x).ravel()
    true = _checks.vector("truth", truth, len(found), "entry of x")
    ax = _axes(ax)
    ax.axhline(0, color="0.7", linewidth=0.6)
    ax.plot(np.flatnonzero(true), true[true != 0], "o", markerfacecolor="none", markersize=8, label="true")
    ax.plot(np.flatnonzero(found), found[found != 0], ".", label="recovered")
    ax.set(xlim=(-0.02 * len(true), 1.02 * len(true)), xlabel="position", ylabel="value")
    ax.legend()
    return ax
