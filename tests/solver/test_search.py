from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import MODELS, Case, make, sparse_signal
from scipy.sparse.linalg import LinearOperator

import psnp_fast as pf
from psnp_fast._solver.search import local_search, working_set


def correlated(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((25, 11)) @ np.linalg.cholesky(0.85 ** np.abs(np.subtract.outer(*[range(11)] * 2))).T
    truth = sparse_signal(rng, 11, 4)
    return Case("squared", A, A @ truth + 0.5 * rng.standard_normal(25), 0.5, 0.0, truth)


def least_errors(case):
    """The least loss with each number of columns, by trying them all."""

    def error(columns):
        B = case.A[:, list(columns)]
        return (case.y @ case.y - case.y @ B @ np.linalg.solve(B.T @ B, B.T @ case.y)) / 2

    return np.array([min(map(error, combinations(range(11), k))) for k in range(12)])


def test_global_minima_of_small_problems():
    found = dict.fromkeys(("local", "fast", "thorough", "sized"), 0)
    for case in map(correlated, range(20)):
        errors = least_errors(case)
        best = (errors + case.lam * np.arange(12)).min()
        for search in ("local", "fast", "thorough"):
            found[search] += pf.solve(case.loss(), case.lam, 0, search=search).objective <= best + 1e-9
        found["sized"] += pf.solve_k(case.loss(), 4).loss <= errors[4] + 1e-9
    assert found["local"] < 15 <= found["fast"]
    assert found["thorough"] == 20
    assert found["sized"] >= 17


def test_recovery_from_few_measurements():
    hits = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        A, truth = rng.standard_normal((120, 800)) / np.sqrt(120), sparse_signal(rng, 800, 23)
        hits += np.allclose(pf.solve(pf.LeastSquares(A, A @ truth), 0.05, 0).x, truth)
    assert hits >= 8


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("q", [0, 0.1, 0.3, 0.9])
def test_thorough_is_lowest_and_both_searches_end_p_stationary(model, q):
    case = make(model, m=40, n=300, k=8)
    local, fast, thorough = (pf.solve(case.loss(), case.lam, q, search=s) for s in ("local", "fast", "thorough"))
    assert thorough.objective <= min(fast.objective, local.objective * (1 + 1e-12))
    alpha = 0.5 / (np.linalg.norm(case.A, 2) ** 2 / (1 if model == "squared" else 40) + case.ridge)
    for result in (fast, thorough):
        step = pf.prox_lq(result.x - alpha * case.gradient(result.x), alpha * case.lam, q)
        np.testing.assert_allclose(step, result.x, atol=1e-7)
        assert (np.diff(result.history["objective"]) <= 0).all()
        assert result.history["objective"][-1] == pytest.approx(result.objective, rel=1e-12)
    assert pf.solve(case.loss(), case.lam, q, x0=thorough.x).objective <= thorough.objective * (1 + 1e-12)


@pytest.mark.parametrize("method", ["psnp", "pcsnp", "prox_grad"])
@pytest.mark.parametrize("search", ["fast", "thorough"])
def test_searches_are_deterministic_with_every_method(method, search):
    case = make("hinge")
    first, second = (pf.solve(case.loss(intercept=True), case.lam, 0.5, method, search) for _ in range(2))
    assert first.converged
    np.testing.assert_array_equal(first.x, second.x)


@pytest.mark.parametrize("q", [0, 0.5, 0.9])
@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("search", ["local", "fast", "thorough"])
def test_rescaling_the_target(q, factor, search):
    case = make(m=40, k=12, noise=0.5)
    expected = pf.solve(case.loss(), case.lam, q, search=search)
    result = pf.solve(case.but(y=case.y * factor).loss(), case.lam * factor ** (2 - q), q, search=search)
    np.testing.assert_allclose(result.x / factor, expected.x, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("search", ["fast", "thorough"])
def test_rescaling_and_shifting_columns_at_q_zero(model, search):
    case, rng = make(model, m=200, n=60, noise=1.5), np.random.default_rng(0)
    case = case.but(ridge=0.0, lam=3 * case.lam)
    expected = pf.solve(case.loss(intercept=True), case.lam, 0, search=search)
    scales, shifts = 10 ** rng.uniform(-6, 6, 60), rng.standard_normal(60)
    for A in (case.A * scales, (case.A + 3 * shifts) * scales, (case.A + 1e7 * shifts) * scales):
        result = pf.solve(case.loss(A, intercept=True), case.lam, 0, search=search)
        np.testing.assert_allclose(result.x * scales, expected.x, atol=1e-5)
        predictions = case.A @ expected.x + expected.intercept
        np.testing.assert_allclose(A @ result.x + result.intercept, predictions, atol=1e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("q", [0, 0.5, 0.9])
@pytest.mark.parametrize("forced", [0, 2])
def test_lambda_max_is_where_the_first_feature_enters(model, q, forced):
    loss, weights = make(model).loss(intercept=True), np.r_[np.zeros(forced), np.ones(120 - forced)]
    top = pf.lambda_max(loss, q, penalty_weight=weights)
    assert len(pf.solve(loss, top * 1.0001, q, penalty_weight=weights).support) == forced
    assert len(pf.solve(loss, top * 0.999, q, penalty_weight=weights).support) > forced


def test_lambda_max_in_closed_form():
    case = make()
    gains = (case.y @ case.A) ** 2 / (2 * (case.A**2).sum(axis=0))
    assert pf.lambda_max(case.loss(), 0) == pytest.approx(gains.max(), rel=1e-8)
    assert pf.lambda_max(case.but(y=0 * case.y).loss(), 0) == 0


def test_thorough_honours_max_time():
    case = make("logistic", m=300, n=3000, k=40)
    with pytest.warns(pf.ConvergenceWarning, match="max_time"):
        result = pf.solve(case.loss(), case.lam / 4, 0.5, search="thorough", max_time=0.05)
    assert result.objective == pytest.approx(case.but(lam=case.lam / 4).objective(result.x, 0.5))


def test_a_large_support_admits_a_column_that_pays_only_when_the_others_follow():
    # So many rows leave no room for support moves.
    A = sp.eye(50_000, 400, format="lil")
    A[0, 100], A[100, 100] = 0.6, 0.8
    b = np.zeros(50_000)
    b[:100], b[100] = 10, np.sqrt(2.8)
    # Column 100 lowers the loss by 0.64 * 1.4 alone, and by 1.4 once column 0 gives way.
    result = pf.solve(pf.LeastSquares(A, b), lam=1.0, q=0)
    assert result.support.tolist() == list(range(101))
    assert result.objective == pytest.approx(101)


@pytest.mark.parametrize("q", [0.1, 0.3, 0.6, 0.8, 0.9])
@pytest.mark.parametrize("share", [0.01, 0.05])
def test_the_search_is_no_worse_than_the_papers_iteration_at_any_q(q, share):
    """On few rows of many correlated columns, like gene expression."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((70, 8)) @ rng.standard_normal((8, 2000)) / 3 + rng.standard_normal((70, 2000))
    b = A[:, :20] @ rng.standard_normal(20) / 5 + 0.3 * rng.standard_normal(70)
    loss, lam = pf.LeastSquares(A, b), share * np.abs(A.T @ b).max()
    assert pf.solve(loss, lam, q).objective <= 1.01 * pf.solve(loss, lam, q, search="local").objective


@pytest.mark.parametrize("q", [0, 0.5, 0.9])
def test_smooth_curves_take_few_iterations(q, monkeypatch):
    rng, cores = np.random.default_rng(0), []
    bumps = np.exp(-(((np.linspace(0, 1, 600) - rng.random((40, 1))) / 0.05) ** 2))
    A = rng.standard_normal((300, 40)) @ bumps + 1e-5 * rng.standard_normal((300, 600))
    monkeypatch.setattr(
        working_set, "core_at", lambda *given, own=working_set.core_at: cores.append(own(*given)) or cores[-1]
    )
    result = pf.solve_k(pf.LeastSquares(A, A[:, 100] - A[:, 400] + 0.3 * rng.standard_normal(300)), 30, q)
    assert result.converged and len(result.support) == 30
    assert sum(core.iteration.effort for core in cores) < 3000


def test_an_operator_is_asked_for_each_gram_column_once():
    rng, products = np.random.default_rng(0), []
    A = rng.standard_normal((150, 400)) / 12
    b = A @ (rng.choice([-1, 1], 400) / np.arange(1, 401)) + 1e-3 * rng.standard_normal(150)
    counted = LinearOperator(
        A.shape, lambda x: products.append(1) or A @ x, lambda u: products.append(1) or A.T @ u, dtype=float
    )
    found = pf.solve(pf.LeastSquares(counted, b), 1e-4, 0)
    assert len(products) < 1800 and found.objective < 1.1 * pf.solve(pf.LeastSquares(A, b), 1e-4, 0).objective


@pytest.mark.parametrize("q", [0, 0.5, 0.9])
def test_a_rare_column_enters_where_a_rare_class_leaves_little_curvature(q):
    A = np.zeros((20_000, 1))
    A[3:100] = 1
    y = np.where(np.arange(20_000) < 60, 1.0, -1.0)
    loss, lam = pf.Logistic(A, y, intercept=True), 3e-4
    assert pf.solve(loss, lam, q).objective < 0.5 * pf.solve(loss, 1e3, q).objective


@pytest.mark.parametrize(("noise", "is_explored"), [(0.01, False), (1.0, True)])
def test_only_a_minimum_that_stands_alone_is_left_unexplored(noise, is_explored, monkeypatch):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40, 80))
    b = A[:, :4].sum(axis=1) + noise * rng.standard_normal(40)
    explored = []
    explore = local_search.LocalSearch._explore
    monkeypatch.setattr(local_search.LocalSearch, "_explore", lambda *given: explored.append(explore(*given)))
    result = pf.solve(pf.LeastSquares(A, b), 1.0, 0)
    assert bool(explored) == is_explored
    assert {0, 1, 2, 3} <= set(result.support)


def test_a_sum_of_columns_replaces_its_parts_in_an_exact_fit():
    A = np.random.default_rng(0).standard_normal((40, 30))
    A[:, 29] = A[:, 0] + A[:, 1]
    start = np.r_[1.0, 1.0, np.zeros(28)]
    assert pf.solve(pf.LeastSquares(A, A[:, 29]), 0.01, 0, x0=start).support.tolist() == [29]


@pytest.mark.parametrize("q", [0, 0.5])
def test_a_size_beyond_the_first_working_set_is_reached_among_all_columns(q, monkeypatch):
    # Runs of near copies fill a working set with few distinct columns.
    rng = np.random.default_rng(0)
    A = rng.standard_normal((400, 100)).repeat(30, axis=1) + 0.05 * rng.standard_normal((400, 3000))
    b = A[:, ::30] @ np.linspace(1, 2, 100)
    expected = pf.solve_k(pf.LeastSquares(A, b), 60, q)
    monkeypatch.setattr("psnp_fast._matrix.rows.FEW_ENTRIES", 0)
    found = pf.solve_k(pf.LeastSquares(sp.csr_array(A), b), 60, q)
    assert len(np.unique(found.support // 30)) == 60
    assert found.loss < 1.1 * expected.loss


def test_a_pair_that_helps_only_together_is_found_beside_strong_features():
    n_found = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((80, 15))
        A[:, 1] = A[:, 0] + 0.1 * rng.standard_normal(80)
        n_found += pf.solve(pf.LeastSquares(A, A[:, :5] @ [5, -5, 3, 3, 3]), 0.8, 0).support.tolist() == [0, 1, 2, 3, 4]
    assert n_found >= 5


@pytest.mark.parametrize("k", [1, 3])
def test_a_cheap_near_copy_does_not_replace_a_true_column_at_a_given_size(k):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((100, 10))
        A[:, 9] = A[:, 0] + 0.2 * rng.standard_normal(100)
        result = pf.solve_k(pf.LeastSquares(A, A[:, :k].sum(axis=1)), k, penalty_weight=np.r_[np.ones(9), 0.2])
        assert result.support.tolist() == list(range(k))
