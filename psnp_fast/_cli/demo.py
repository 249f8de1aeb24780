"""The command `demo`: a fit to a million columns, beside the lasso. It needs no download."""

import time
from argparse import Namespace

import numpy as np
import scipy.sparse as sp
from sklearn.linear_model import lasso_path

from .._estimators.public import LqRegression

ROWS, COLUMNS, PER_COLUMN, TRUE = 4000, 1_000_000, 8, 20
COMMON, NOISE = 2000, 0.5


def _words(rng: np.random.Generator) -> sp.csc_array:
    """Return a matrix like that of words in documents: a few columns are common, and the rest are rare."""
    counts = np.where(np.arange(COLUMNS) < COMMON, ROWS // 10, PER_COLUMN)
    rows = rng.integers(ROWS, size=counts.sum(), dtype=np.int32)
    X = sp.csc_array((np.ones(len(rows)), rows, np.r_[0, np.cumsum(counts)].astype(np.int32)), (ROWS, COLUMNS))
    X.sum_duplicates()
    return X


def _lasso(X: sp.csc_array, y: np.ndarray) -> np.ndarray:
    """Return the lasso's solutions at five penalties, on a working set that grows until the KKT conditions hold."""
    means, residuals, offered = X.mean(axis=0), (y - y.mean())[:, None], np.zeros(COLUMNS, bool)
    alphas, path = np.abs(X.T @ residuals).max() / ROWS * np.geomspace(0.3, 0.03, 5), np.zeros((COLUMNS, 5))
    for _ in range(COLUMNS):
        wanted = (np.abs(X.T @ residuals) > ROWS * alphas).any(axis=1)
        if not (wanted & ~offered).any():
            break
        offered |= wanted
        # These two keywords centre the columns without making them dense.
        centring = {"X_offset": means[offered], "X_scale": np.ones(offered.sum())}
        path[offered] = lasso_path(X[:, offered], y - y.mean(), alphas=alphas, **centring)[1]
        residuals = y[:, None] - X @ path
        residuals -= residuals.mean(axis=0)
    return path


def run(_: Namespace) -> None:
    rng = np.random.default_rng(0)
    X, X_new, truth = _words(rng), _words(rng), np.zeros(COLUMNS)
    truth[rng.choice(COMMON, TRUE, replace=False)] = rng.uniform(0.5, 1.5, TRUE) * rng.choice([-1, 1], TRUE)
    y, y_new = (each @ truth + NOISE * rng.standard_normal(ROWS) for each in (X, X_new))
    print(f"{ROWS:,} rows and {COLUMNS:,} sparse columns, of which {TRUE} make y; the noise's variance is {NOISE**2}\n")
    print(f"{'':22} {'features':>9} {'true':>5} {'error on new rows':>18}")

    def report(name: str, coefficients: np.ndarray, intercept: float) -> None:
        error = np.mean((X_new @ coefficients + intercept - y_new) ** 2)
        found = np.count_nonzero(coefficients[truth != 0])
        print(f"{name:22} {np.count_nonzero(coefficients):9} {found:5} {error:18.3f}", flush=True)

    started = time.perf_counter()
    model = LqRegression().fit(X, y)
    seconds = time.perf_counter() - started
    report("LqRegression()", model.coef_, model.intercept_)

    path = _lasso(X, y)
    intercepts = y.mean() - X.mean(axis=0) @ path
    best = int(np.argmin(((X_new @ path + intercepts - y_new[:, None]) ** 2).mean(axis=0)))
    report("scikit-learn's lasso", path[:, best], intercepts[best])
    print(f"\nLqRegression took {seconds:.1f} s to choose its own penalty and fit.")
    print(f"The lasso is the best of {len(intercepts)} penalties, picked with hindsight on the new rows.")
