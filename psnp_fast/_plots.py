"""Plots. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ._solver.result import Path, Result
from ._solver.signal.api import Recovery
from ._utils import checks
from ._utils.help import FILES, documented
from ._utils.printable import printable

MOST_LINES = 200
MOST_LABELS = 8
UNNAMED_LINE = {"color": "0.75", "linewidth": 0.6, "zorder": 1}


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("plots need matplotlib: install psnp_fast with its 'plot' extra") from None
    return plt.subplots(layout="constrained")[1]


@documented(FILES)
def plot_path(path: Any, feature_names: Sequence[str] | None = None, ax: Any = None, *, output: Any = None) -> Any:
    """Draw the coefficients against the penalty.

    Lines are steps, since nothing was solved between the points. The 200 largest are drawn, and 8 are named.

    Parameters
    ----------
    path : Path or estimator
        A fitted estimator's coefficients are standardised, and stars mark its model.
    feature_names : list, optional
        The columns' names.
    output : optional
        A class or a target. Without it, several that share their features are drawn by their norm.

    Returns
    -------
    matplotlib axes
        The plot.
    """
    record, chosen, alpha = None, dict[int, float](), 0.0
    if isinstance(path, Path):
        coefficients = _by_feature(path, output)
    else:
        place = _place_of_output(path, output)
        record = path._fitted_record()
        chosen = _chosen_coefficients(path, place)
        alpha = float(np.broadcast_to(record.alpha, len(record.intercepts))[place or 0])
        path = path.path_ if isinstance(path.path_, Path) else path.path_[place or 0]
        coefficients = _by_feature(path, place)
    width = coefficients.shape[1] if record is None else record.encoder.coding.width
    if feature_names is not None and len(feature_names) != width:
        raise ValueError(f"feature_names must have {width} entries, got {len(feature_names)}")
    ax = _axes(ax)
    columns = np.union1d(coefficients.indices, list(chosen)).astype(np.int64)
    stds = np.array([1.0 if record is None else record.stds.get(column, 1.0) for column in columns.tolist()])
    narrow = coefficients.data, np.searchsorted(columns, coefficients.indices), coefficients.indptr
    lines = sp.csr_array(narrow, (len(path), len(columns))).toarray() * stds
    stars = np.array([chosen.get(column, 0.0) for column in columns.tolist()]) * stds
    order = np.lexsort((-np.abs(lines).max(axis=0, initial=0), -np.abs(stars)))[:MOST_LINES]
    named = columns[columns < width]
    names = [f"x{column}" for column in named] if record is None else record.encoder.shown_names(named)
    names = names if feature_names is None else list(np.asarray(feature_names)[named])
    names += ["(a word that is not in the model)"] * (len(columns) - len(named))
    for rank, place in enumerate(order):
        style = {"label": _literal(names[place])} if rank < MOST_LABELS else UNNAMED_LINE
        (line,) = ax.plot(path.lams, lines[:, place], drawstyle="steps-post", **style)
        # The last model is drawn a little further, or it would have no width.
        ax.hlines(lines[-1, place], path.lams[-1] / 1.3, path.lams[-1], line.get_color(), lw=line.get_linewidth())
        if stars[place]:
            ax.scatter(alpha, stars[place], marker="*", color=line.get_color(), zorder=3)
    kind = "coefficient" if record is None else "coefficient × standard deviation"
    ax.set(xscale="log", xlabel="λ" if record is None else "alpha (★ the chosen model)", ylabel=kind)
    ax.set_title(f"Path at q = {path.q:.3g}")
    ax.xaxis.set_inverted(True)
    if len(columns):
        ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def _literal(name: object) -> str:
    """matplotlib reads dollars as mathematics, and hides labels that start with an underscore."""
    text = printable(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _by_feature(path: Path, output: int | None) -> sp.csr_array:
    """Return the path's coefficients of one output, or else each feature's norm over all outputs."""
    width, entries = int(np.prod(path.intercepts.shape[1:])), path.coefs.tocoo()
    if width == 1 and entries.dtype.kind != "c":
        return path.coefs
    shape = len(path), path.coefs.shape[1] // width
    kept = slice(None) if output is None else entries.col % width == output
    places = (entries.row[kept], entries.col[kept] // width)
    if output is None or entries.dtype.kind == "c":
        return sp.csr_array((np.abs(entries.data[kept]) ** 2, places), shape).sqrt()
    return sp.csr_array((entries.data[kept], places), shape)


def _place_of_output(model: Any, output: object) -> int | None:
    if not hasattr(model, "path_"):
        raise TypeError(
            "path must be a Path, or an estimator that was fitted along one: by extended BIC or by "
            "cross-validation, without alpha or n_nonzero"
        )
    kind, labels = model._fitted_record().family.output_labels()
    if output is not None and output not in labels:
        raise ValueError(f"output must be a {kind} of the model, one of {labels}, got {output!r}")
    return None if output is None else labels.index(output)


def _chosen_coefficients(model: Any, output: int | None) -> dict[int, float]:
    """Return an estimator's coefficients by column: those of one output, or the norms of outputs that share a path."""
    record = model._fitted_record()
    columns, values = record.row(output or 0)
    if output is None and isinstance(model.path_, Path) and len(record.intercepts) > 1:
        columns = record.used
        values = np.linalg.norm(record.coefficients.by_column.toarray(), axis=1)
    return dict(zip(columns.tolist(), values.tolist(), strict=True))


@documented(FILES)
def plot_cv(estimator: Any, ax: Any = None) -> Any:
    """Draw the cross-validated score against the number of features, with one standard error, and mark the choice.

    Parameters
    ----------
    estimator : estimator
        A fitted CV estimator.

    Returns
    -------
    matplotlib axes
        The plot.
    """
    if not hasattr(estimator, "cv_results_") or not hasattr(estimator, "q_"):
        raise TypeError("estimator must be a fitted ...CV estimator, such as LqRegressionCV")
    ax, results = _axes(ax), estimator.cv_results_
    settings = list(zip(results["q"], map(str, results["ridge"]), strict=True))
    for q, ridge in dict.fromkeys(settings):
        own = np.array([each == (q, ridge) for each in settings])
        size, mean, error = (results[name][own] for name in ("mean_n_nonzero", "mean_score", "std_error"))
        shown = ridge if ridge.isalpha() else f"{float(ridge):.2g}"
        ax.plot(size, mean, marker=".", label=f"q = {q:.3g}, ridge {shown}")
        ax.fill_between(size, mean - error, mean + error, alpha=0.15)
    if np.isnan(estimator.best_score_):
        raise ValueError("estimator has no scores to plot, since its max_time ran out before the first")
    best = np.flatnonzero(results["mean_score"] == estimator.best_score_)[0]
    label = f"chosen: {checks.counted(len(estimator._fitted_record().selected_features), 'feature')} on all rows"
    ax.plot(results["mean_n_nonzero"][best], estimator.best_score_, "k*", markersize=12, label=label)
    ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.xaxis.set_major_formatter("{x:g}")
    score = f"cross-validated {estimator._score_name()}".replace(": ", ":\n")
    ax.set(xlim=(0, None), xlabel="features, on average over the folds", ylabel=score)
    ax.legend(fontsize="small")
    return ax


def plot_stability(stability: Any, ax: Any, count: int) -> Any:
    ax, rows = _axes(ax), stability.ranked(checks.integer("count", count))[::-1]
    colours = ["C0" if share >= stability.threshold - 1e-12 else "0.7" for _, share in rows]
    labels = [_literal(name) for name, _ in rows]
    ax.barh(range(len(rows)), [share for _, share in rows], tick_label=labels, color=colours)
    ax.axvline(stability.threshold, color="k", linestyle="--", linewidth=0.8)
    ax.set(xlim=(0, 1), xlabel=f"share of {stability.n_subsamples} subsamples that chose the feature")
    return ax


@documented(FILES)
def plot_convergence(result: Result, label: str | None = None, ax: Any = None) -> Any:
    """Draw the gradient on the support against the iteration.

    Parameters
    ----------
    result : Result
        The run.
    label : str, optional
        Its name in the legend.

    Returns
    -------
    matplotlib axes
        The plot.
    """
    ax, history = _axes(ax), result.history
    shown = history[history["residual"] > 0]
    ax.plot(shown["iteration"], shown["residual"], marker=".", label=label and _literal(label))
    ax.set(yscale="log", xlabel="iteration", ylabel="largest gradient entry on the support")
    if label is not None:
        ax.legend()
    return ax


@documented(FILES)
def plot_recovery(x: Result | Recovery | ArrayLike, truth: ArrayLike, ax: Any = None) -> Any:
    """Draw the non-zeros of a recovered signal over those of the true one. Complex ones are drawn by their size.

    Parameters
    ----------
    x : array
        The recovered signal.
    truth : array
        The true one.

    Returns
    -------
    matplotlib axes
        The plot.
    """
    x = x.x if isinstance(x, Result | Recovery) else x
    if np.iscomplexobj(x) or np.iscomplexobj(truth):
        x, truth = np.abs(x), np.abs(truth)
    found = checks.real_array("x", x).ravel()
    true = checks.vector("truth", np.ravel(truth), len(found), "entry of x")
    ax = _axes(ax)
    ax.axhline(0, color="0.7", linewidth=0.6)
    ax.plot(np.flatnonzero(true), true[true != 0], "o", markerfacecolor="none", markersize=8, label="true")
    ax.plot(np.flatnonzero(found), found[found != 0], ".", label="recovered")
    ax.set(xlim=(-0.02 * len(true), 1.02 * len(true)), xlabel="position", ylabel="value")
    ax.legend()
    return ax
