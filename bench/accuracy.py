"""Test accuracy at fixed sizes on the by-date split of 20 Newsgroups."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.model_selection import train_test_split

import psnp_fast as pf

from .data import Inputs, read_posts, vectorise
from .peers import l1_logistic, l1_strength, under_limit
from .report import table, timed

SIZES = (30, 100, 300, 1000)
RIDGES = (1e-5, 1e-4, 1e-3)
# L0Learn takes minutes for the smallest model on all columns, so it gets only the commonest.
L0LEARN_COLUMNS = 20_000


def l0learn_path(X: Any, y: np.ndarray, size: int) -> Callable[[], tuple[np.ndarray, float]]:
    import fastsparsegams

    common = np.sort(np.argsort(-np.bincount(X.indices), kind="stable")[:L0LEARN_COLUMNS])
    columns = sp.csc_matrix(X[:, common])

    def fit() -> tuple[np.ndarray, float]:
        options = {"num_gamma": 1, "gamma_max": 1e-3, "gamma_min": 1e-4, "num_lambda": 1000, "scale_down_factor": 0.9}
        path = fastsparsegams.fit(columns, y, "Logistic", "L0L2", max_support_size=size, **options)
        nearest = int(np.argmin(np.abs(np.subtract(path.support_size[0], size))))
        coef = np.zeros(X.shape[1])
        coef[common] = path.coeffs[0][:, [nearest]].toarray().ravel()
        return coef, path.intercepts[0][nearest]

    return fit


def tuned(X: Any, y: np.ndarray, size: int) -> pf.LqLogisticRegression:
    """The q and the ridge that do best on a quarter of the training posts."""
    X_fit, X_held, y_fit, y_held = train_test_split(X, y, random_state=0)
    models = [
        pf.LqLogisticRegression(q, n_nonzero=size, standardize=False, ridge=ridge)
        for q in (0, 0.5, 0.9)
        for ridge in RIDGES
    ]
    return max(models, key=lambda model: model.fit(X_fit, y_fit).score(X_held, y_held))


def run(inputs: Inputs) -> str:
    path = inputs.posts()
    if path is None:
        return "Needs the 20 Newsgroups posts in --data."
    bodies, labels, is_train = read_posts(path)
    (X, X_test), y, y_test = vectorise(bodies[is_train], bodies[~is_train]), labels[is_train], labels[~is_train]
    rows = []

    def add(size: int, name: str, seconds: float, coef: np.ndarray, intercept: Any) -> None:
        accuracy = np.mean((X_test @ coef.ravel() + intercept > 0) == (y_test > 0))
        rows.append([size, name, np.count_nonzero(coef), f"{accuracy:.2%}", seconds])

    for size in SIZES:
        best = tuned(X, y, size)
        for name, model in {
            "psnp_fast, defaults": pf.LqLogisticRegression(n_nonzero=size),
            f"psnp_fast, tuned: q = {best.q:g}, ridge {best.ridge:g}": best,
        }.items():
            add(size, name, timed(lambda model=model: model.fit(X, y))[0], model.coef_, model.intercept_)
        C = l1_strength(X, y, size, True, 0.02)
        seconds, model = timed(lambda C=C: l1_logistic(X, y, C, True))
        add(size, "L1 logistic, C known", seconds, model.coef_, model.intercept_)
        name = f"L0Learn, on the {L0LEARN_COLUMNS:,} commonest columns"
        outcome = under_limit(inputs.limit, l0learn_path, X, y, size)
        if isinstance(outcome, str):
            rows.append([size, name, "", "", outcome])
        else:
            add(size, name, outcome[0], *outcome[1])
    return table(["size", "model", "features", "test accuracy", "seconds"], rows)
