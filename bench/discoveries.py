"""How often `significance` finds a useless column, and how often a true one, in simulated data."""

import warnings
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter
from scipy.special import expit

import psnp_fast as pf

from .data import Inputs
from .report import table

N_ROWS, N_COLUMNS, N_SPLITS = 600, 100, 20
TRUE_COLUMNS = [10, 30, 50]
# Of the predictions, as a standard deviation for each true column.
EFFECT = 0.45
DRAWS_PER_TRIAL = 8

Rng = np.random.Generator
# The table, and the effect of each true column in each row.
Design = tuple[np.ndarray | pd.DataFrame, np.ndarray]


def _linear(X: np.ndarray) -> Design:
    return X, X[:, TRUE_COLUMNS]


def _correlated(rng: Rng) -> Design:
    return _linear(lfilter([1], [1, -0.8], rng.standard_normal((N_ROWS, N_COLUMNS))))


def _skewed(rng: Rng) -> Design:
    return _linear(rng.gamma(1.0, size=(N_ROWS, N_COLUMNS)))


def _rare(rng: Rng) -> Design:
    return _linear(1.0 * (rng.random((N_ROWS, N_COLUMNS)) < 0.03))


def _grouped(rng: Rng) -> Design:
    levels = rng.choice(5, (N_ROWS, 60), p=[0.4, 0.3, 0.15, 0.1, 0.05])
    return pd.DataFrame(levels).astype("category"), np.array([0, 1, -1, 0.5, 2])[levels[:, TRUE_COLUMNS]]


DESIGNS = {"correlated": _correlated, "skewed": _skewed, "rare": _rare, "grouped": _grouped}
FAMILIES: dict[str, tuple[type, Callable[[Rng, np.ndarray], np.ndarray]]] = {
    "least squares": (pf.LqRegression, lambda rng, z: z + rng.exponential(size=N_ROWS)),
    "Huber": (pf.LqHuberRegression, lambda rng, z: z + rng.standard_t(2, N_ROWS)),
    "logistic": (pf.LqLogisticRegression, lambda rng, z: rng.random(N_ROWS) < expit(2 * z - 1)),
    "Poisson": (pf.LqPoissonRegression, lambda rng, z: rng.poisson(np.exp(z) * rng.gamma(3, 1 / 3, N_ROWS))),
    "Tweedie": (pf.LqTweedieRegression, lambda rng, z: rng.gamma(2 * rng.poisson(2 * np.exp(z / 2)), np.exp(z / 2))),
    "Cox": (pf.LqCoxRegression, lambda rng, z: np.c_[rng.exponential(np.exp(-z)), rng.random(N_ROWS) < 0.8]),
}


def draw(family: str, design: str, seed: int) -> tuple[bool, float, float, float]:
    """Whether any discovery was false, and what share; the share of the true columns found, alone and in a set."""
    rng, (kind, make_target) = np.random.default_rng(seed), FAMILIES[family]
    X, effects = DESIGNS[design](rng)
    z = EFFECT * ((effects - effects.mean(axis=0)) / effects.std(axis=0)) @ [1, -1, 1]
    # With a fixed size, useless columns are selected too, and only the test keeps them out.
    with warnings.catch_warnings(action="ignore"):
        found = pf.significance(kind(n_nonzero=6, n_threads=1), X, make_target(rng, z), n_splits=N_SPLITS)
    n_false = len(np.setdiff1d(found.support, TRUE_COLUMNS))
    named = [[column, *found.rivals[column]] for column in np.flatnonzero(found.shared_p_value <= 0.05)]
    in_a_set = np.isin(TRUE_COLUMNS, [column for each in named for column in each]).mean()
    return n_false > 0, n_false / max(len(found.support), 1), np.isin(TRUE_COLUMNS, found.support).mean(), in_a_set


def run(inputs: Inputs) -> str:
    cases, seeds = list(product(FAMILIES, DESIGNS)), range(DRAWS_PER_TRIAL * inputs.trials)
    draws = Parallel(-1)(delayed(draw)(*case, seed) for case in cases for seed in seeds)
    means = np.reshape(draws, (len(cases), len(seeds), -1)).mean(axis=1)
    names = [*cases, ("all", "")]
    rows = [
        [*name, *(f"{share:.1%}" for share in row)] for name, row in zip(names, [*means, means.mean(0)], strict=True)
    ]
    header = [
        "family",
        "columns",
        "draws with a false discovery",
        "false share of discoveries",
        "power",
        "power as a set",
    ]
    return table(header, rows)
