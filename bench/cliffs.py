"""A search for slow places: each call on collinear columns, over its time on independent ones of that shape."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import psnp_fast as pf

from .data import Inputs
from .report import side_by_side, table

SHAPES = ((100, 300), (300, 600), (2000, 300))


def curves(m: int, n: int, rng: np.random.Generator, roughness: float) -> Any:
    """Sums of 40 bumps, as spectra are."""
    bumps = np.exp(-(((np.linspace(0, 1, n) - rng.random((40, 1))) / 0.05) ** 2))
    return rng.standard_normal((m, 40)) @ bumps + roughness * rng.standard_normal((m, n))


COLUMNS: dict[str, Callable[[int, int, np.random.Generator], Any]] = {
    "independent": lambda m, n, rng: rng.standard_normal((m, n)),
    "one factor": lambda m, n, rng: rng.standard_normal((m, 1)) + 0.03 * rng.standard_normal((m, n)),
    "random walks": lambda m, n, rng: rng.standard_normal((m, n)).cumsum(axis=1),
    "curves, 1e-2": partial(curves, roughness=1e-2),
    "curves, 1e-5": partial(curves, roughness=1e-5),
    "curves, exact": partial(curves, roughness=0),
}


def calls(X: Any, y: Any) -> dict[str, Callable[[], Any]]:
    found: dict[str, Callable[[], Any]] = {"fit": partial(pf.LqRegression().fit, X, y)}
    for q in (0, 0.5, 0.9):
        for size in (10, 30, 60):
            found[f"q = {q}, {size} features"] = partial(pf.LqRegression(q=q, n_nonzero=size).fit, X, y)
        found[f"q = {q}, path"] = partial(pf.solve_path, pf.LeastSquares(X, y, intercept=True), q=q)
    found["logistic, 30 features"] = partial(pf.LqLogisticRegression(n_nonzero=30).fit, X, y > np.median(y))
    found["cross-validation"] = partial(pf.LqRegressionCV().fit, X, y)
    return found


def seconds(m: int, n: int) -> dict[str, Any]:
    """For each call, its time on each kind of columns."""
    tasks = []
    for make in COLUMNS.values():
        rng = np.random.default_rng(0)
        X = make(m, n, rng)
        signal = X[:, rng.choice(n, 10, replace=False)] @ rng.standard_normal(10)
        tasks.append(calls(X, signal / signal.std() + 0.3 * rng.standard_normal(m)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Fewer features than were asked for may be all that help.
        return {name: side_by_side(*(each[name] for each in tasks), repeats=2) for name in tasks[0]}


def run(_: Inputs) -> str:
    found = [seconds(*shape) for shape in SHAPES]
    rows = [[name, *np.max([each[name][1:] / each[name][0] for each in found], axis=0)] for name in found[0]]
    return table(["call", *list(COLUMNS)[1:]], rows)
