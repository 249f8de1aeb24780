"""`max_time`, on a clock that ticks once whenever it is read, so that each run stops at the same place."""

import itertools
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import make, noise
from scipy.signal import lfilter
from scipy.sparse.linalg import aslinearoperator
from sklearn.base import clone

import psnp_fast as pf
from psnp_fast._selection.cv import cross_validate, curves
from psnp_fast._utils.threads import deadline

TICKS = [1, 2, 4, 7, 12, 20, 35, 60, 110, 200]
CASE = make("logistic", m=1000, n=1500, k=150, density=1.0)
STORAGES = {"dense": np.asarray, "csr": sp.csr_array, "operator": aslinearoperator}
X = noise(900, 400)
SIGNAL = X[:, :40].sum(axis=1) + noise(900, seed=1)
CLASSES = X[:, :60].reshape(900, 6, 10).sum(axis=2).argmax(axis=1)


@pytest.fixture(autouse=True)
def ticking_clock(monkeypatch):
    clock = SimpleNamespace(perf_counter=itertools.count().__next__)
    monkeypatch.setattr(deadline, "time", clock)
    monkeypatch.setattr(curves, "time", clock)


def watched(work, *arguments, **keywords):
    """What it returns, and whether it warned of max_time."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = work(*arguments, **keywords)
    return found, any("max_time" in str(each.message) for each in caught)


@pytest.mark.parametrize("storage", STORAGES)
def test_a_solve_that_is_stopped_within_its_first_iteration_keeps_what_it_had_found(storage):
    case = CASE.but(lam=1e-5)
    loss = case.loss(STORAGES[storage](case.A))
    results = []
    for ticks in TICKS[:4]:
        result, has_warned = watched(pf.solve, loss, case.lam, 0.5, bounds=(-0.2, 0.2), max_time=ticks, n_threads=1)
        assert (result.status, has_warned) == ("max_time", True)
        assert result.objective == pytest.approx(case.objective(result.x, 0.5))
        assert np.abs(result.x).max() <= 0.2
        results.append(result)
    objectives = [result.objective for result in results]
    assert objectives == sorted(objectives, reverse=True)
    assert objectives[-1] < objectives[0]
    assert results[-1].n_iter == 1
    assert objectives[-1] < 0.9 * np.log(2)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("search", ["fast", "thorough"])
def test_a_size_is_never_exceeded(storage, search):
    loss = CASE.loss(STORAGES[storage](CASE.A))
    for ticks in TICKS[:8]:
        result, has_warned = watched(pf.solve_k, loss, 60, search=search, max_time=ticks, n_threads=1)
        assert has_warned == (result.status == "max_time")
        assert len(result.support) <= 60
        assert result.loss == pytest.approx(CASE.but(lam=0).objective(result.x, 0))
    assert len(result.support) == 60
    assert result.loss < 0.8 * np.log(2)


def test_a_path_keeps_the_points_that_it_had_reached():
    loss = make(m=200, n=300, k=30).loss()
    whole = pf.solve_path(loss, 0.5, n_lams=30, n_threads=1)
    path, has_warned = watched(pf.solve_path, loss, 0.5, n_lams=30, max_time=20, n_threads=1)
    assert (path.stop_reason, has_warned) == ("max_time", True)
    assert 2 < len(path) < len(whole)
    np.testing.assert_array_equal(path.objectives[:-2], whole.objectives[: len(path) - 2])


def test_the_default_rule_keeps_its_best_support_so_far():
    loss = pf.LeastSquares(X, X[:, :40] @ np.geomspace(50, 1, 40) + noise(900, seed=1))
    sizes = []
    for ticks in TICKS:
        result, has_warned = watched(pf.solve_auto, loss, max_time=ticks, n_threads=1)
        assert has_warned == (result.status == "max_time")
        assert set(result.support) <= set(range(40))
        sizes.append(len(result.support))
    assert 0 < sizes[1] < sizes[-1] == 40


ESTIMATORS = [
    (pf.LqRegressionCV(), SIGNAL),
    (pf.LqRegressionCV(alphas=[0.1, 0.01, 1e-3]), SIGNAL),
    (pf.LqRegressionCV(n_nonzero=40, q=0.5), SIGNAL),
    (pf.LqHuberRegression(), SIGNAL),
    (pf.LqCoxRegression(alpha=1e-3), np.c_[np.exp(-SIGNAL / 4), np.ones(900)]),
    (pf.LqSVC(n_nonzero=10), CLASSES),
    (pf.LqLogisticRegression(class_weight="balanced"), CLASSES),
    (pf.LqLogisticRegressionCV(multi_class="multinomial"), CLASSES),
]


@pytest.mark.parametrize(("estimator", "y"), ESTIMATORS, ids=lambda each: repr(each)[:50] * hasattr(each, "fit"))
def test_an_estimator_says_so_or_else_gives_its_usual_model(estimator, y, tmp_path):
    usual = clone(estimator).set_params(n_threads=1).fit(X, y)
    n_cut = 0
    for ticks in [*TICKS[::2], 1e9]:
        model, has_warned = watched(clone(usual).set_params(max_time=ticks).fit, X, y)
        assert has_warned == (not model.converged_) == ("max_time" in str(model.summary()))
        if not has_warned:
            np.testing.assert_array_equal(model.coef_, usual.coef_)
        pf.save_model(model, tmp_path / "model")
        np.testing.assert_array_equal(pf.load_model(tmp_path / "model").predict(X), model.predict(X))
        n_cut += has_warned
    assert 0 < n_cut < 6


def test_cross_validation_in_a_hurry_takes_longer_steps():
    usual = pf.LqSVCCV(n_threads=1).fit(X, CLASSES)
    model, has_warned = watched(pf.LqSVCCV(n_threads=1, max_time=150).fit, X, CLASSES)
    assert has_warned
    alphas, usual_alphas = model.cv_results_["alpha"], usual.cv_results_["alpha"]
    assert not np.isin(usual_alphas[:8], alphas).all()
    assert model.score(X, CLASSES) > usual.score(X, CLASSES) - 0.1


def test_the_last_class_gets_its_share_of_the_time():
    model, has_warned = watched(pf.LqLogisticRegression(alpha=1e-5, max_time=50, n_threads=1).fit, X, CLASSES)
    assert has_warned
    assert np.count_nonzero(model.coef_, axis=1).min() > 0


def test_each_subsample_has_the_whole_time():
    found = pf.stability_selection(pf.LqRegression(max_time=500, n_threads=1), X[:, :60], SIGNAL, n_subsamples=60)
    assert found.frequency[:40].min() == 1


def test_p_values_say_that_their_fits_were_cut_short():
    with pytest.warns(pf.ConvergenceWarning, match="max_time cut the fit short in 4 of 4"):
        pf.significance(pf.LqRegression(max_time=1, n_threads=1), X, SIGNAL, n_splits=4)


@pytest.mark.parametrize(
    "model", [pf.LqSVC(), pf.LqSVC(alpha=1e-3), pf.LqSVC(n_nonzero=9), pf.LqSVCCV(), pf.LqSVCCV(n_nonzero=9)], ids=repr
)
def test_forced_features_are_kept_however_short_the_time(model):
    model = clone(model).set_params(penalty_weight={399: 0}, max_time=1, n_threads=1)
    assert watched(model.fit, X, np.eye(6)[CLASSES])[1]
    assert model.coef_[:, 399].all()


def test_a_folds_model_stands_in_when_the_refit_gets_no_time(monkeypatch):
    monkeypatch.setattr(cross_validate, "FOLDS_TIME", 1.0)
    model, has_warned = watched(pf.LqSVCCV(n_threads=1, max_time=100).fit, X, CLASSES)
    assert has_warned
    assert model.score(X, CLASSES) > 0.6


@pytest.mark.parametrize("bad", [0, -1, "soon", np.nan])
def test_a_bad_limit_is_refused(bad):
    with pytest.raises((ValueError, TypeError), match="max_time"):
        pf.LqRegression(max_time=bad).fit(X, SIGNAL)


def test_a_finished_model_outlives_a_second_search_for_dependent_rows():
    series, errors = (lfilter([1], [1, -0.9], noise(600, 30, seed=seed), axis=0) for seed in (2, 3))
    y = series[:, :3].sum(axis=1) + errors[:, 0]
    models = [watched(pf.LqRegression(max_time=ticks, n_threads=1).fit, series, y)[0] for ticks in range(5, 300, 5)]
    has_all = [model.get_support()[:3].all() for model in models]
    assert has_all == sorted(has_all) and models[-1].converged_
    assert sum(found and not model.converged_ for found, model in zip(has_all, models, strict=True)) > 3
