"""The model that cross-validation chooses, beside other libraries': test loss, features and time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import gmean
from sklearn.model_selection import train_test_split

import psnp_fast as pf

from . import choosers
from .data import Inputs
from .peers import under_limit
from .report import figure, save, table, timed
from .tasks import Task

CHOOSERS = {"psnp_fast": choosers.psnp_fast, "adelie": choosers.adelie, "L0Learn": choosers.l0learn}
STYLES = {"psnp_fast": ("C0", "o"), "adelie": ("C2", "s"), "L0Learn": ("C1", "^")}
# Beyond this many classes times columns, glmnet takes too long to wait for.
LARGEST_COMPARED = 1_000_000

# By library and task: the test loss, the features and the seconds, or a few words on why there are none.
Outcomes = dict[str, dict[str, Any]]


def evaluation(chooser: Callable[[Task], choosers.Chosen], task: Task) -> Callable[[], np.ndarray]:
    def means() -> np.ndarray:
        rows = []
        for train, test in task.splits():
            coef, intercept, seconds = chooser(train)
            rows.append([test.loss(coef, intercept), max(np.count_nonzero(coef.any(axis=0)), 1), seconds])
        return np.mean(rows, axis=0)

    return means


def _compare(tasks: list[Task], names: list[str], limit: float) -> tuple[str, Outcomes]:
    """Two tables, and each outcome as a share of glmnet's."""
    shares: Outcomes = {name: {} for name in names}
    rows = []
    for task in tasks:
        base = evaluation(choosers.glmnet, task)()
        for name in names:
            outcome = under_limit(limit * len(task.splits()), evaluation, CHOOSERS[name], task)
            shares[name][task.name] = outcome.replace(f"{limit * len(task.splits()):g} s", f"{limit:g} s") \
                if isinstance(outcome, str) else outcome[1] / base  # fmt: skip
        cells = [_cell(shares[name][task.name]) for name in names]
        size = "{:,} × {:,}".format(*task.X.shape)
        rows.append([task.name, task.family, size, "{:.3g}, {:.0f}, {:.2g} s".format(*base), *cells])
    totals = []
    for name in names:
        finished = _finished(shares[name])
        means = (*gmean(finished), *finished.max(axis=0)[[0, 2]]) if len(finished) else [""] * 5
        totals.append([name, f"{len(finished)} of {len(tasks)}", *means])
    summary = table(
        ["as a share of glmnet's", "sets", "test loss", "features", "time", "worst loss", "worst time"], totals
    )
    return f"{summary}\n\n{table(['data', 'model', 'size', 'glmnet', *names], rows)}", shares


def _cell(outcome: Any) -> str:
    return outcome if isinstance(outcome, str) else "{:.2f}, {:.2f}, {:.2f}".format(*outcome)


def _finished(outcomes: dict[str, Any]) -> np.ndarray:
    return np.reshape([each for each in outcomes.values() if not isinstance(each, str)], (-1, 3))


def _plot(shares: Outcomes, inputs: Inputs) -> str:
    canvas, ax = figure(1, 1, (7.5, 4.6))
    ax.axhline(1, color="0.8", linewidth=1, zorder=0)
    ax.axvline(1, color="0.8", linewidth=1, zorder=0)
    for name, (colour, marker) in STYLES.items():
        if len(finished := _finished(shares[name])):
            (loss, size, _), style = gmean(finished), {"color": colour, "marker": marker}
            ax.scatter(finished[:, 1], finished[:, 0], 22, alpha=0.55, linewidths=0, **style)
            ax.scatter(size, loss, 150, edgecolors="black", label=f"{name}, {len(finished)} sets", zorder=3, **style)
    ax.scatter(1, 1, 150, "black", "+", label="cv.glmnet", zorder=4)
    ax.set(xscale="log", xlabel="features, as a share of cv.glmnet's", ylabel="test loss, as a share of cv.glmnet's")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_title("Small marks are data sets, and large ones their means. Lower left is better.", fontsize=10)
    ax.legend()
    return save(canvas, inputs.figures, "choice", "Test loss against features, beside cv.glmnet")


def beside_glmnet(inputs: Inputs) -> str:
    tasks = [task for task in inputs.tasks() if task.family in ("gaussian", "binomial")]
    text, shares = _compare(tasks, list(CHOOSERS), inputs.limit)
    return f"{_plot(shares, inputs)}\n\n{text}"


def _is_large(task: Task) -> bool:
    return task.family == "multinomial" and (task.y.max() + 1) * task.X.shape[1] > LARGEST_COMPARED


def families(inputs: Inputs) -> str:
    tasks = [task for task in inputs.tasks() if task.family not in ("gaussian", "binomial") and not _is_large(task)]
    return _compare(tasks, ["psnp_fast"], inputs.limit)[0]


def many_classes(inputs: Inputs) -> str:
    rows = []
    for task in filter(_is_large, inputs.tasks()):
        X, X_test, y, y_test = train_test_split(task.X, task.y, random_state=0)
        for kind in ("multinomial", "ovr"):
            model = pf.LqLogisticRegressionCV(multi_class=kind)
            seconds, _ = timed(lambda model=model, X=X, y=y: model.fit(X, y))
            size = "{:,} × {:,}".format(*X.shape)
            rows.append(
                [task.name, size, kind, seconds, model.get_support().sum(), f"{model.score(X_test, y_test):.1%}"]
            )
    return table(["data", "training size", "multi_class", "seconds", "features", "test accuracy"], rows)
