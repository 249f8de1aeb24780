import subprocess
import sys

import numpy as np
import pytest
from helpers import MODELS, make

import psnp_fast as pf

pytestmark = pytest.mark.parametrize("search", ["local", "fast"])


@pytest.mark.parametrize("model", MODELS)
def test_intercept_is_fitted_and_not_penalised(model, search):
    case = make(model)
    case = case.but(A=case.A + 2)
    result = pf.solve(case.loss(intercept=True), case.lam, 0.5, search=search, tol=1e-9)
    assert abs(case.rows(case.A @ result.x + result.intercept)[1].sum()) < 1e-10
    assert case.residual(result.x, 0.5, result.intercept) < 2e-9
    assert result.objective == pytest.approx(case.objective(result.x, 0.5, result.intercept), rel=1e-12)
    assert len(result.support) >= 3


@pytest.mark.parametrize("model", MODELS)
def test_integer_weights_are_repeated_rows(model, search):
    case, counts = make(model), np.random.default_rng(0).integers(4, size=80)
    repeated = case.but(A=case.A.repeat(counts, axis=0), y=case.y.repeat(counts))
    weighted = pf.solve(case.loss(sample_weight=counts, intercept=True), case.lam, 0.5, search=search)
    expected = pf.solve(repeated.loss(intercept=True), case.lam, 0.5, search=search)
    np.testing.assert_allclose(weighted.x, expected.x, atol=1e-7)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("q", [0, 0.5])
def test_penalty_weights_force_and_exclude(model, q, search):
    case, weights = make(model), np.ones(120)
    excluded, forced = np.flatnonzero(case.truth)[:2], np.flatnonzero(case.truth == 0)[:3]
    weights[excluded], weights[forced] = np.inf, 0
    result = pf.solve(case.loss(), case.lam, q, search=search, penalty_weight=weights, x0=case.truth)
    assert not result.x[excluded].any()
    assert result.x[forced].all()
    assert np.abs(case.gradient(result.x)[forced]).max() < 1e-6


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("q", [0, 0.5])
@pytest.mark.parametrize("method", ["psnp", "pcsnp", "prox_grad"])
def test_positive(model, q, method, search):
    case = make(model)
    result = pf.solve(case.loss(), case.lam, q, method, search, positive=True)
    assert result.x.min() == 0 < result.x.max()
    assert case.residual(result.x, q) < 1e-5


def test_ridge_by_column(search):
    case, ridge = make(), np.linspace(0, 50, 120)
    result = pf.solve(case.loss(ridge=ridge), case.lam, 0, search=search)
    B = case.A[:, result.support]
    expected = np.linalg.solve(B.T @ B + np.diag(ridge[result.support]), B.T @ case.y)
    np.testing.assert_allclose(result.x[result.support], expected, rtol=1e-9)


@pytest.mark.parametrize(("limit", "status"), [({"max_iter": 1}, "max_iter"), ({"max_time": 1e-9}, "max_time")])
def test_running_out_warns_and_returns_the_best_point(limit, status, search):
    case = make("logistic")
    with pytest.warns(pf.ConvergenceWarning, match=status):
        result = pf.solve(case.loss(), case.lam, 0.5, search=search, **limit)
    assert (result.status, result.converged, result.n_iter) == (status, False, 1)
    assert result.objective == pytest.approx(case.objective(result.x, 0.5))
    assert result.objective < np.log(2)


def test_a_tolerance_below_rounding_says_so(search):
    case = make("logistic")
    with pytest.warns(pf.ConvergenceWarning, match="rounding"):
        result = pf.solve(case.loss(), case.lam, 0.5, search=search, tol=1e-300)
    assert result.status == "stalled"
    assert result.n_iter < 200


def test_separable_classes_have_no_minimiser(search):
    case = make("logistic", noise=0).but(ridge=0.0)
    with pytest.warns(pf.ConvergenceWarning, match="separable"):
        result = pf.solve(case.loss(), 1e-3, 0, search=search)
    assert not result.converged
    assert (case.y * (case.A @ result.x) > 0).all()


def test_callback_verbose_and_printing(search, capsys):
    case, seen = make("logistic"), []
    result = pf.solve(case.loss(), case.lam, 0.5, search=search, callback=seen.append, verbose=True)
    assert [state.iteration for state in seen] == list(range(1, result.n_iter + 1))
    assert len(capsys.readouterr().out.splitlines()) == len(result.history) + 2 == result.n_iter + 3
    assert "converged" in repr(result)
    assert len(repr(result)) < 400
    stopped = pf.solve(case.loss(), case.lam, 0.5, search=search, callback=lambda state: state.iteration == 2)
    assert (stopped.status, stopped.n_iter) == ("callback", 2)


def test_solving_does_not_import_scikit_learn(search):
    code = (
        f"import sys, psnp_fast as pf; pf.solve(pf.LeastSquares([[1.0]], [2.0]), 0.1, 0, search={search!r});"
        "assert not {'sklearn', 'dask', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
