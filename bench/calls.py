"""Every public call and command, at a small and a large size, beside its nearest peer. The worst ratios come first.

Most peers solve a convex problem, and so an easier one. A call without a peer is only timed.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize
from sklearn import linear_model as lm
from sklearn.base import BaseEstimator
from sklearn.datasets import dump_svmlight_file, load_svmlight_file
from sklearn.feature_selection import SelectFromModel, f_regression
from sklearn.model_selection import GridSearchCV
from sklearn.svm import LinearSVC, l1_min_c
from threadpoolctl import threadpool_limits

import psnp_fast as pf

from .data import Inputs
from .report import figure, table, timed

SHAPES = {"small": (100, 200), "large": (1000, 2000)}
N_TRUE = 8
# Calls are repeated for about this many seconds.
SECONDS = 0.15
# Idle threads of BLAS and OpenMP spin for about this long, and would slow whatever runs next.
PAUSE = 0.05
N_SPLITS = 10

Run = Callable[[], object]


class Pair(NamedTuple):
    name: str
    ours: Run
    peer_name: str = ""
    peer: Run | None = None


@dataclass
class Sample:
    """Correlated columns, of which a few matter, and targets of each kind."""

    shape: tuple[int, int]
    folder: Path

    def __post_init__(self) -> None:
        n_rows, n_columns = self.shape
        rng = np.random.default_rng(0)
        self.X = rng.standard_normal(self.shape) + 0.5 * rng.standard_normal((n_rows, 1))
        z = self.X[:, rng.choice(n_columns, N_TRUE, replace=False)] @ np.resize([1.0, -1.0], N_TRUE)
        self.y = z + rng.standard_normal(n_rows)
        self.labels = (self.y > 0).astype(float)
        self.classes = np.digitize(self.y, np.quantile(self.y, [0.25, 0.5, 0.75]))
        self.counts = rng.poisson(np.exp(z / 3)).astype(float)
        self.survival = np.column_stack([rng.exponential(np.exp(-z / 2)), rng.random(n_rows) < 0.7])
        # The lasso's usual penalty, and the one at q = 1/2 that has about its threshold.
        self.alpha = np.sqrt(2 * np.log(n_columns) / n_rows)
        self.half_alpha = (self.alpha / 1.5) ** 1.5

    @cached_property
    def model(self) -> BaseEstimator:
        return pf.LqRegression(alpha=self.half_alpha).fit(self.X, self.y)

    @cached_property
    def lasso(self) -> lm.Lasso:
        return lm.Lasso(self.alpha).fit(self.X, self.y)


def solvers(data: Sample) -> Iterator[Pair]:
    import spgl1

    X, y, n_rows = data.X, data.y, len(data.y)
    lam, loss = n_rows * data.half_alpha, partial(pf.LeastSquares, X, y)
    lasso = partial(lm.Lasso(data.alpha, fit_intercept=False).fit, X, y)
    yield Pair("solve", lambda: pf.solve(loss(), lam, 0.5), "Lasso", lasso)
    yield Pair("solve, local", lambda: pf.solve(loss(), lam, 0.5, search="local"), "Lasso", lasso)
    pursuit = partial(lm.orthogonal_mp, X, y, n_nonzero_coefs=N_TRUE)
    yield Pair("solve_k", lambda: pf.solve_k(loss(), N_TRUE), "orthogonal_mp", pursuit)
    lasso_path = partial(lm.lasso_path, X, y, eps=0.02)
    largest = np.count_nonzero(lasso_path()[1][:, -1])
    yield Pair("solve_path", lambda: pf.solve_path(loss(), 0.5, max_features=largest), "lasso_path", lasso_path)
    by_bic = partial(lm.LassoLarsIC("bic", noise_variance=1, max_iter=100).fit, X, y)
    yield Pair("solve_auto", lambda: pf.solve_auto(loss()), "LassoLarsIC", by_bic)
    basis_pursuit = partial(spgl1.spg_bpdn, X, y, np.sqrt(n_rows))
    yield Pair("solve_signal", lambda: pf.solve_signal(loss(), 1.0), "SPGL1", basis_pursuit)
    first_c = partial(l1_min_c, X, data.labels, loss="log")
    yield Pair("lambda_max", lambda: pf.lambda_max(pf.Logistic(X, data.labels), 0.5), "l1_min_c", first_c)
    entries = X.ravel()
    yield Pair("prox_lq", lambda: pf.prox_lq(entries, 1, 0.5), "soft threshold", lambda: entries - entries.clip(-1, 1))
    x = pf.solve(loss(), lam, 0.5).x
    yield Pair("certify", lambda: pf.certify(loss(), x, lam, 0.5))
    yield Pair("solve_k, exact", lambda: pf.solve_k(pf.LeastSquares(X[:, :30], y), 4, search="exact"))

    def value(x: NDArray[np.float64]) -> float:
        return float(np.sum((X @ x - y) ** 2) / 2)

    def gradient(x: NDArray[np.float64]) -> NDArray[np.float64]:
        return X.T @ (X @ x - y)

    own = pf.SmoothFunction(value, gradient, X.shape[1])
    quasi_newton = partial(minimize, value, np.zeros(X.shape[1]), jac=gradient, method="L-BFGS-B")
    yield Pair("solve, SmoothFunction", lambda: pf.solve(own, lam, 0.5), "L-BFGS-B", quasi_newton)
    yield Pair("solve_k, PhaseRetrieval", lambda: pf.solve_k(pf.PhaseRetrieval(X, (X @ x) ** 2), N_TRUE))


def estimators(data: Sample) -> Iterator[Pair]:
    def fits(name: str, ours: BaseEstimator, peer: BaseEstimator | None, y: NDArray[np.float64]) -> Pair:
        peer_name = type(getattr(peer, "estimator", peer)).__name__ + ", grid search" * hasattr(peer, "param_grid")
        fit = partial(ours.fit, data.X, y)
        return Pair(name, fit) if peer is None else Pair(name, fit, peer_name, partial(peer.fit, data.X, y))

    def tuned(peer: BaseEstimator, name: str, middle: float) -> GridSearchCV:
        return GridSearchCV(peer, {name: middle * np.array([0.5, 1, 2])}, cv=3)

    C = 4 / (len(data.y) * data.alpha)
    logistic = lm.LogisticRegression(C=C, l1_ratio=1, solver="liblinear")
    svm = LinearSVC(C=C / 8, penalty="l1")
    yield fits("LqRegression, alpha", pf.LqRegression(alpha=data.half_alpha), lm.Lasso(data.alpha), data.y)
    yield fits("LqRegression", pf.LqRegression(), lm.LassoLarsIC("bic", noise_variance=1, max_iter=100), data.y)
    yield fits("LqRegressionCV", pf.LqRegressionCV(), lm.LassoCV(eps=0.05, alphas=20), data.y)
    yield fits("LqSelector", pf.LqSelector(pf.LqRegression()), SelectFromModel(lm.Lasso(data.alpha)), data.y)
    yield fits("LqSVC, four classes", pf.LqSVC(), svm, data.classes)
    yield fits("multinomial", pf.LqLogisticRegression(multi_class="multinomial"), lm.LogisticRegression(), data.classes)
    for name, peer, argument, middle, y in (
        ("LqLogisticRegression", logistic, "C", C, data.labels),
        ("LqSVC", svm, "C", C / 8, data.labels),
        ("LqHuberRegression", lm.HuberRegressor(alpha=100, max_iter=30), "alpha", 100, data.y),
        ("LqPoissonRegression", lm.PoissonRegressor(), "alpha", 1, data.counts),
        ("LqTweedieRegression", lm.TweedieRegressor(power=1.5), "alpha", 1, data.counts),
    ):
        yield fits(name, getattr(pf, name)(), peer, y)
        yield fits(name + "CV", getattr(pf, name + "CV")(), tuned(peer, argument, middle), y)
    yield fits("LqCoxRegression", pf.LqCoxRegression(), None, data.survival)
    yield fits("LqCoxRegressionCV", pf.LqCoxRegressionCV(), None, data.survival)
    frame = pd.DataFrame(data.X).add_prefix("x")
    ours, peer = pf.LqRegression(alpha=data.half_alpha), lm.Lasso(data.alpha)
    yield Pair("fit to a DataFrame", lambda: ours.fit(frame, data.y), "Lasso", lambda: peer.fit(frame, data.y))
    yield Pair("predict a DataFrame", lambda: ours.predict(frame), "Lasso", lambda: peer.predict(frame))


def fitted_models(data: Sample) -> Iterator[Pair]:
    X, y, model, lasso = data.X, data.y, data.model, data.lasso
    yield Pair("predict", lambda: model.predict(X), "Lasso", lambda: lasso.predict(X))
    yield Pair("score", lambda: model.score(X, y), "Lasso", lambda: lasso.score(X, y))
    ours, peer = pf.LqLogisticRegression().fit(X, data.labels), lm.LogisticRegression().fit(X, data.labels)
    yield Pair("predict_proba", lambda: ours.predict_proba(X), "LogisticRegression", lambda: peer.predict_proba(X))
    cox = pf.LqCoxRegression().fit(X, data.survival)
    yield Pair("predict_survival", lambda: cox.predict_survival(X, [0.5, 1.0]))
    yield Pair("summary", lambda: str(model.summary()))

    def on_halves(then_test: bool) -> None:
        for seed in range(N_SPLITS):
            half, other = np.array_split(np.random.default_rng(seed).permutation(len(y)), 2)
            selected = np.flatnonzero(lm.Lasso(data.alpha).fit(X[half], y[half]).coef_)
            if then_test:
                f_regression(X[np.ix_(other, selected)], y[other])

    stability = partial(pf.stability_selection, model, X, y, n_subsamples=N_SPLITS)
    yield Pair("stability_selection", stability, "Lasso on halves", partial(on_halves, False))
    significance = partial(pf.significance, model, X, y, n_splits=N_SPLITS)
    yield Pair("significance", significance, "Lasso on halves, F tests", partial(on_halves, True))


def plots(data: Sample) -> Iterator[Pair]:
    def on_new_axes(draw: Callable[..., object], *arguments: object) -> Run:
        return lambda: draw(*arguments, ax=figure(1, 1, (6, 4))[1])

    loss = pf.LeastSquares(data.X, data.y)
    path, result = pf.solve_path(loss, 0.5, max_features=50), pf.solve_k(loss, N_TRUE)
    validated = pf.LqRegressionCV().fit(data.X, data.y)
    coefs = path.coefs[:, np.unique(path.coefs.indices)].toarray()
    for name, arguments, lines in (
        ("plot_path", [path], coefs),
        ("plot_cv", [validated], validated.cv_results_["mean_score"]),
        ("plot_convergence", [result], result.history.objective),
        ("plot_recovery", [result.x, result.x], result.x),
    ):
        plain = on_new_axes(lambda values, ax: ax.plot(values), lines)
        yield Pair(name, on_new_axes(getattr(pf, name), *arguments), "Matplotlib's plot", plain)


def files(data: Sample) -> Iterator[Pair]:
    from bed_reader import open_bed, to_bed

    model, pickled, svm, bed = (data.folder / name for name in ("model.json", "model.pkl", "data.svm", "data.bed"))

    def dump() -> None:
        with pickled.open("wb") as file:
            pickle.dump(data.lasso, file)
            file.flush()
            os.fsync(file.fileno())

    yield Pair("save_model", lambda: pf.save_model(data.model, model), "pickle, fsync", dump)
    yield Pair("load_model", lambda: pf.load_model(model), "pickle", lambda: pickle.loads(pickled.read_bytes()))
    dump_svmlight_file(np.where(data.X > 2, data.X, 0), data.y, str(svm), zero_based=False)
    yield Pair("load_libsvm", lambda: pf.load_libsvm(svm), "load_svmlight_file", lambda: load_svmlight_file(str(svm)))
    to_bed(bed, np.digitize(data.X, [0, 1]).astype(np.int8))
    yield Pair("load_bed", lambda: pf.load_bed(bed), "bed-reader", lambda: open_bed(bed).read(dtype="int8"))
    parts = [data.X, data.X[:, :3]]
    yield Pair("hstack", lambda: pf.hstack(parts), "NumPy's hstack", lambda: np.hstack(parts))

    def python(*words: object) -> Run:
        return lambda: subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True)

    command = partial(python, "-m", "psnp_fast")
    read = f"from sklearn.datasets import load_svmlight_file as read; X, y = read({str(svm)!r}); X = X.toarray(); "
    load = f"import pickle; model = pickle.load(open({str(pickled)!r}, 'rb')); "
    fit = f"from sklearn.linear_model import Lasso; Lasso({data.alpha}).fit(X, y)"
    yield Pair("psnp-fast fit", command("fit", svm, "-o", model), "a script", python("-c", read + fit))
    predict = python("-c", read + load + "print(*model.predict(X))")
    yield Pair("psnp-fast predict", command("predict", model, svm), "a script", predict)
    yield Pair("psnp-fast show", command("show", model), "a script", python("-c", load + "print(model.coef_)"))


def least_time(run: Run) -> float:
    time.sleep(PAUSE)
    first = timed(run)[0]
    return min([first, *(timed(run)[0] for _ in range(min(int(SECONDS / first), 100) + (first < 1)))])


def measured(pair: Pair) -> tuple[float, float]:
    """Return our seconds and the peer's, which are NaN if there is none. It gets one thread or all, as suits it."""
    ours = least_time(pair.ours)
    if pair.peer is None:
        return ours, np.nan
    with threadpool_limits(1):
        on_one_thread = least_time(pair.peer)
    return ours, min(on_one_thread, least_time(pair.peer))


def run(_: Inputs) -> str:
    times: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for shape in SHAPES.values():
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            data = Sample(shape, Path(folder))
            for pairs in solvers, estimators, fitted_models, plots, files:
                for pair in pairs(data):
                    times.setdefault((pair.name, pair.peer_name), []).append(measured(pair))

    def worst_ratio(key: tuple[str, str]) -> float:
        return float(np.nan_to_num(max(ours / peer for ours, peer in times[key])))

    rows = []
    for key in sorted(times, key=worst_ratio, reverse=True):
        cells = [each for ours, peer in times[key] for each in (1e3 * ours, "" if np.isnan(peer) else ours / peer)]
        rows.append([*key, *cells])
    return table(["call", "peer", *(f"{size}: {what}" for size in SHAPES for what in ("ms", "ratio"))], rows)
