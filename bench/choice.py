"""The model that cross-validation chooses, beside glmnet's: test loss, features and time."""

import numpy as np
from scipy.stats import gmean
from sklearn.model_selection import train_test_split

import psnp_fast as pf

from . import choosers
from .data import Inputs
from .report import figure, save, table, timed
from .tasks import Task

RULES = ("lambda.min", "lambda.1se")
SEEDS = 3
# Beyond this many classes times columns, glmnet takes too long to wait for.
LARGEST_COMPARED = 1_000_000


def _measured(task: Task, seeds: int) -> np.ndarray:
    """The mean test loss, features and seconds: a row for this library, and one for each of glmnet's rules."""
    runs = [
        [
            [test.loss(coef, intercept), max(np.count_nonzero(coef.any(axis=0)), 1), seconds]
            for coef, intercept, seconds in (choosers.psnp_fast(train, seed), *choosers.glmnet(train, seed))
        ]
        for train, test in task.splits()
        for seed in range(seeds)
    ]
    return np.mean(runs, axis=0)


def _compare(tasks: list[Task], seeds: int) -> tuple[str, np.ndarray]:
    """Two tables, and our figures as shares of glmnet's, by task and rule."""
    figures = np.array([_measured(task, seeds) for task in tasks])
    shares = figures[:, :1] / figures[:, 1:]
    totals = [
        [rule, gmean(loss), np.median(loss), loss.max(), gmean(size), np.median(size), gmean(time), time.max()]
        for rule, (loss, size, time) in zip(RULES, shares.transpose(1, 2, 0), strict=True)
    ]
    header = ["ours over glmnet's at", "test loss: mean", "median", "worst", "features: mean", "median"]
    rows = [
        [task.name, task.family, "{:,} × {:,}".format(*task.X.shape), "{:.3g}, {:.0f}, {:.2g} s".format(*own[0])]
        + ["{:.2f}, {:.2f}, {:.2f}".format(*each) for each in share]
        for task, own, share in zip(tasks, figures, shares, strict=True)
    ]
    sets = table(["data", "model", "size", "ours", *(f"over {rule}" for rule in RULES)], rows)
    return f"{table([*header, 'time: mean', 'worst'], totals)}\n\n{sets}", shares


def _plot(shares: np.ndarray, inputs: Inputs) -> str:
    canvas, ax = figure(1, 1, (7.5, 4.6))
    ax.axhline(1, color="0.8", linewidth=1, zorder=0)
    ax.axvline(1, color="0.8", linewidth=1, zorder=0)
    for rule, (loss, size, _), colour in zip(RULES, shares.transpose(1, 2, 0), ("C0", "C1"), strict=True):
        ax.scatter(size, loss, 22, colour, alpha=0.55, linewidths=0)
        ax.scatter(gmean(size), gmean(loss), 150, colour, edgecolors="black", label=f"beside {rule}", zorder=3)
    ax.set(xscale="log", xlabel="our features over cv.glmnet's", ylabel="our test loss over cv.glmnet's")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("{x:g}")
    ax.set_title("Small marks are data sets, and large ones their means. Lower left is better.", fontsize=10)
    ax.legend()
    return save(canvas, inputs.figures, "choice", "Test loss against features, beside cv.glmnet")


def beside_glmnet(inputs: Inputs) -> str:
    text, shares = _compare([task for task in inputs.tasks() if task.family in ("gaussian", "binomial")], SEEDS)
    return f"{_plot(shares, inputs)}\n\n{text}"


def tuned(inputs: Inputs) -> str:
    return _compare([task for task in inputs.tasks() if task.family in ("gaussian", "binomial")], 1)[0]


def _is_large(task: Task) -> bool:
    return task.family == "multinomial" and (task.y.max() + 1) * task.X.shape[1] > LARGEST_COMPARED


def families(inputs: Inputs) -> str:
    tasks = [task for task in inputs.tasks() if task.family not in ("gaussian", "binomial") and not _is_large(task)]
    return _compare(tasks, 1)[0]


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
