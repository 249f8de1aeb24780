"""The batched path solver must find what each of its problems would find on a path of its own."""

import pickle
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import STORAGES, coin, fold_scores, make, noise
from scipy.special import expit
from sklearn.model_selection import KFold

import psnp_fast as pf
from psnp_fast._matrix.convert import as_matrix
from psnp_fast._solver import path
from psnp_fast._utils.threads import machine, thread_scope
from psnp_fast._utils.threads.jobs import run_jobs

CASE = make(m=120, n=400, k=5, density=0.3, noise=0.3)
SIGNAL = CASE.A @ CASE.truth
RNG = np.random.default_rng(1)
CLASSES = np.digitize(CASE.y, np.quantile(CASE.y, [1 / 3, 2 / 3]))
SURVIVAL = np.c_[RNG.exponential(np.exp(-SIGNAL)), RNG.random(120) < 0.8]
PROBLEMS = {
    "squares": (pf.LqRegressionCV, {}, CASE.y),
    "targets": (pf.LqRegressionCV, {}, np.c_[CASE.y, SIGNAL + noise(120)]),
    "positive": (pf.LqRegressionCV, {"positive": True}, CASE.A @ np.abs(CASE.truth) + noise(120)),
    "groups": (pf.LqRegressionCV, {"feature_groups": np.arange(400) // 2}, CASE.y),
    "forced": (pf.LqRegressionCV, {"penalty_weight": np.r_[0, np.inf, np.ones(398)]}, CASE.y),
    "counts": (pf.LqPoissonRegressionCV, {}, RNG.poisson(np.exp(SIGNAL / 2))),
    "survival": (pf.LqCoxRegressionCV, {}, SURVIVAL),
    "rest": (pf.LqLogisticRegressionCV, {}, CLASSES),
    "softmax": (pf.LqLogisticRegressionCV, {"multi_class": "multinomial"}, CLASSES),
    "hinge": (pf.LqSVCCV, {}, CLASSES),
}


@pytest.mark.parametrize("storage", ["c", "csr"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_folds_score_and_select_as_they_would_alone(name, storage, monkeypatch):
    estimator, options, y = PROBLEMS[name]
    X, step, steps = STORAGES[storage](CASE.A), path.SharedPasses.solve, []
    monkeypatch.setattr(path.SharedPasses, "solve", lambda batch, lam: steps.append(lam) or step(batch, lam))
    batched = estimator(q=0.9, ridge=0.01, **options).fit(X, y)
    n_batched_steps = len(steps)
    monkeypatch.setattr(path, "can_share_passes", lambda *_: False)
    alone = estimator(q=0.9, ridge=0.01, **options).fit(X, y)

    best = np.nanargmax(alone.cv_results_["mean_score"])
    assert len(steps) == n_batched_steps > best > 0
    to_the_best = slice(best + 1)  # Larger models fit noise, and may lie in different local minima.
    np.testing.assert_allclose(fold_scores(batched)[to_the_best], fold_scores(alone)[to_the_best], rtol=1e-3)
    sizes = [each.cv_results_["mean_n_nonzero"][to_the_best].tolist() for each in (batched, alone)]
    assert sizes[0] == sizes[1]
    assert batched.alpha_ == pytest.approx(alone.alpha_)
    assert batched.get_support(indices=True).tolist() == alone.get_support(indices=True).tolist() != []


@pytest.mark.parametrize("shape", [(120, 400), (400, 30)])
@pytest.mark.parametrize("storage", ["c", "csr"])
@pytest.mark.parametrize("is_stated", [False, True])
def test_solve_path_reproduces_the_path_of_a_fold(shape, storage, is_stated):
    case = make(m=shape[0], n=shape[1], k=5, density=0.3, noise=0.3)
    X, y, q, ridge = case.A, case.y, 0.7, 0.01
    alphas = np.geomspace(0.3, 0.003, 8) if is_stated else None
    table = pf.LqRegressionCV(q, ridge=ridge, alphas=alphas, cv=KFold(3)).fit(STORAGES[storage](X), y).cv_results_
    is_reached = ~np.isnan(table["mean_score"])
    assert is_reached.sum() >= 8
    for fold, (train, test) in enumerate(KFold(3).split(X)):
        scales = X[train].std(axis=0)
        weights = np.bincount(train, minlength=len(y)) / len(train)
        loss = pf.LeastSquares(STORAGES[storage](X), y, ridge=ridge * scales**2, sample_weight=weights, intercept=True)
        found = pf.solve_path(loss, q, table["alpha"][is_reached], penalty_weight=scales**q, inexact=not is_stated)
        errors = found.coefs @ X[test].T + found.intercepts[:, None] - y[test]
        np.testing.assert_allclose(-(errors**2).mean(axis=1) / 2, table[f"split{fold}_score"][is_reached], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:no feature was selected")
def test_a_fold_finds_a_column_whose_huge_value_it_holds_out():
    X = noise(200, 2000)
    y = coin(expit(4 * X[:, 0]))
    X[np.flatnonzero(y)[0], 0] = 1e4
    scores = fold_scores(pf.LqLogisticRegressionCV(q=0.9, ridge=0.01).fit(X, y))
    assert scores[1].max() > -0.6  # Guessing gives -0.69.


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_the_screen_holds_columns_beyond_float32(unit):
    usual = pf.LqRegressionCV().fit(sp.csc_array(CASE.A), CASE.y)
    scaled = pf.LqRegressionCV().fit(sp.csc_array(CASE.A * unit), CASE.y)
    np.testing.assert_allclose(scaled.coef_ * unit, usual.coef_, rtol=1e-5)


def test_threads_do_not_change_the_model():
    case = make(m=300, n=1000, k=10, density=0.3)
    y = np.digitize(case.y, [-1, 0, 1])
    one, two = (pf.LqSVCCV(n_threads=count).fit(sp.csr_array(case.A), y) for count in (1, 2))
    np.testing.assert_allclose(one.coef_, two.coef_, atol=1e-6)


@pytest.mark.skipif(machine.available_cores() < 2, reason="needs two cores")
def test_a_helper_s_error_reaches_the_caller():
    both_started, caller = threading.Barrier(2, timeout=60), threading.current_thread()

    def job():
        both_started.wait()
        if threading.current_thread() is not caller:
            raise KeyError("in the helper")

    with thread_scope(2):
        with pytest.raises(KeyError, match="in the helper"):
            run_jobs([job, job])
        assert run_jobs([lambda: 1, lambda: 2, lambda: 3]) == [1, 2, 3]


def test_a_matrix_that_threads_may_share_still_has_its_columns_in_another_process():
    shipped = pickle.loads(pickle.dumps(as_matrix("X", CASE.A).by_columns()))
    assert shipped.by_columns() is shipped
    assert (np.asarray(shipped.kernel.ends) > 0).all()
