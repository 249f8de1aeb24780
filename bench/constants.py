"""The library's own choice of a model, with one statistical constant at a time switched off."""

import warnings
from collections.abc import Callable
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.stats import gmean
from sklearn.base import BaseEstimator

import psnp_fast as pf
from psnp_fast._utils import tuning

from .data import Inputs
from .report import table
from .tasks import Task

NEVER = 10**9
SINGLE = {"gaussian": pf.LqRegression, "binomial": pf.LqLogisticRegression}
VALIDATED = {"gaussian": pf.LqRegressionCV, "binomial": pf.LqLogisticRegressionCV}


class Chooser(NamedTuple):
    make: Callable[[str], BaseEstimator]
    # Each constant that bears on it, with a value at which it has no effect.
    switches: dict[str, object]


CHOOSERS = {
    "cross-validation": Chooser(
        lambda family: VALIDATED[family](),
        {
            "SAME_UNIT": 1.0, "RARE_SHARE": 0.5, "SHARE_POWER": 0.0, "MOST_DRAWS": 1, "AMPLE_TEST_ROWS": NEVER,
            "FLAT_ERRORS": 0.0, "FLAT_SHARE": 0.0, "WEAK_GAIN": 0.0, "PATH_GROWTH": 1.0, "LONGEST_STRIDE": 1,
            "TIE_SIGNIFICANCE": 1e-12, "SIZE_PENALTY": 0.0, "FEW_FEATURES": 1, "Q_MARGIN": 0, "PATIENCE": 1,
            "LATER_PATIENCE": 3, "MORE_GROUPS": 0, "LONG_PATIENCE": NEVER, "MANY_TERMS": NEVER,
            "MANY_FEATURES": NEVER, "TERMS_PER_ROW": NEVER,
        },
    ),
    "extended BIC": Chooser(
        lambda family: SINGLE[family](), {"PRIOR_PRECISION": 0.0, "SPARE_ROWS": NEVER, "EBIC_STRIDE": 0.5}
    ),
}  # fmt: skip


def _terms_fitted(model: BaseEstimator) -> float:
    """The sizes of all the models that were tried. It stands for the time, and has no noise."""
    if hasattr(model, "cv_results_"):
        return float(np.nansum(model.cv_results_["mean_n_nonzero"] + 1))
    return float((model.path_.n_nonzero + 1).sum())


def _figures(chooser: Chooser, task: Task) -> np.ndarray:
    """The mean test loss, features and terms fitted."""
    runs = []
    for train, test in task.splits():
        with warnings.catch_warnings(action="ignore"):
            model = chooser.make(task.family).fit(train.X, train.y)
        loss = test.loss(np.atleast_2d(model.coef_), model.intercept_)
        runs.append([loss, max(model.get_support().sum(), 1), _terms_fitted(model)])
    return np.mean(runs, axis=0)


def run(inputs: Inputs) -> str:
    tasks = [task for task in inputs.tasks() if task.family in SINGLE]
    rows = []
    for title, chooser in CHOOSERS.items():
        usual = np.array([_figures(chooser, task) for task in tasks])
        for name, value in chooser.switches.items():
            with patch.object(tuning, name, value):
                loss, size, terms = (np.array([_figures(chooser, task) for task in tasks]) / usual).T
            ratios = [gmean(loss), loss.min(), loss.max(), gmean(size), gmean(terms)]
            rows.append([title, f"`{name}`", "never" if value == NEVER else str(value), *map("{:.3f}".format, ratios)])
    return table(
        ["chooser", "constant", "set to", "test loss: mean", "best", "worst", "features", "terms fitted"], rows
    )
