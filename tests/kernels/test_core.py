"""The compiled core against NumPy, and the kinds of working set against each other."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import MODELS, STORAGES, make
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import psnp_fast as pf
from psnp_fast._matrix import rows
from psnp_fast._solver.core import core_at
from psnp_fast._solver.layout import checked_structure
from psnp_fast._solver.problem import make_problem
from psnp_fast._solver.search import opening
from psnp_fast._solver.settings import Settings


def posed(loss, lam, q, groups=None):
    return make_problem(loss, checked_structure(loss, None, False, None, groups), lam, q).with_scale()[0]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("store", [*STORAGES.values(), aslinearoperator])
@pytest.mark.parametrize("q", [0, 0.5])
def test_the_newton_direction_solves_the_system(model, store, q):
    case = make(model)
    support = np.flatnonzero(case.truth)
    B, w = case.A[:, support], case.truth[support]
    problem = posed(case.loss(store(case.A)), case.lam / 10, q).restrict(support)
    direction = core_at(problem, problem.evaluate_dense(w), Settings()).newton_direction(True, False)
    _, derivative, curvature = case.rows(B @ w)
    bend = case.lam / 10 * q * np.abs(w) ** (q - 2)
    M, gradient = B.T * curvature @ B + np.diag(case.ridge + (q - 1) * bend), derivative @ B + (case.ridge + bend) * w
    np.testing.assert_allclose(M @ direction, gradient, atol=0.1 * np.abs(gradient).max())


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("groups", [None, np.arange(120) // 3])
def test_the_core_and_python_agree_on_the_objective_and_the_entry_scores(model, storage, intercept, groups):
    case = make(model, m=400, density=0.1)
    problem = posed(case.loss(STORAGES[storage](case.A), intercept=intercept), case.lam, 0.5, groups)
    core = core_at(problem, problem.zero(), Settings())
    for enough in (0.5, 0):
        core.descend(enough, 0.5)
        point = problem.evaluate(*core.point.state()[:2])
        assert len(point.support) and core.point.objective == pytest.approx(point.objective, rel=1e-9)
    scores = problem.penalty.entry_scores(*problem.function.derivatives(point.fit))
    scores[point.support] = -np.inf
    np.testing.assert_allclose(core.entry_scores(), scores, atol=1e-3)


@pytest.mark.parametrize("q", [0, 0.5])
def test_the_gram_form_gives_the_residual_forms_answer(q, monkeypatch):
    case = make(m=900, n=40, density=1)
    expected = pf.solve(case.loss(case.A + 3, intercept=True), case.lam, q)
    monkeypatch.setattr(opening, "GRAM_COLUMNS", {False: 0, True: 0})
    result = pf.solve(case.loss(case.A + 3, intercept=True), case.lam, q)
    np.testing.assert_allclose([*result.x, result.intercept], [*expected.x, expected.intercept], atol=1e-8)


def test_a_screened_working_set_finds_what_all_columns_do(monkeypatch):
    case = make(m=400, n=5000, k=20, density=0.1)
    expected = pf.solve(case.loss(), 1.0, 0)
    monkeypatch.setattr(rows, "FEW_ENTRIES", 0)
    np.testing.assert_allclose(pf.solve(case.loss(sp.csr_array(case.A)), 1.0, 0).x, expected.x, atol=1e-8)


def tall_losses(store):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30_000, 140)) * (rng.random((30_000, 140)) < 0.3) + 0.0
    z, X = A[:, :6] @ [1, -1, 0.5, 0.5, 0.3, -0.3], store(A)
    return {
        "squared": lambda: pf.LeastSquares(X, rng.normal(z + 5, 0.3), sample_weight=1 / len(z), intercept=True),
        "logistic": lambda: pf.Logistic(X, rng.random(len(z)) < expit(2 * z - 1), intercept=True),
        "poisson": lambda: pf.Poisson(X, rng.poisson(np.exp(z / 2)), intercept=True),
        "huber": lambda: pf.Huber(X, z + rng.standard_t(2, len(z)), 1.0),
        "multinomial": lambda: pf.Multinomial(X, np.argmax(np.outer(z, [-2, 0, 2]) + rng.gumbel(size=(len(z), 3)), 1)),
    }  # fmt: skip


@pytest.mark.parametrize("storage", ["c", "fortran", "csr"])
@pytest.mark.parametrize("name", ["squared", "logistic", "poisson", "huber", "multinomial"])
def test_a_subsampled_hessian_leads_to_the_exact_answer(name, storage, monkeypatch):
    loss = tall_losses(STORAGES[storage])[name]()
    expected = pf.solve(loss, 1e-3, 0.5)
    monkeypatch.setattr(opening, "MANY_ENTRIES", 0)
    monkeypatch.setattr(opening, "GRAM_COLUMNS", {False: 0, True: 0})
    np.testing.assert_allclose(pf.solve(loss, 1e-3, 0.5).x, expected.x, atol=1e-6)
    assert pf.solve_k(loss, 6).support.tolist() == pf.solve_auto(loss).support.tolist() == list(range(6))


@pytest.mark.parametrize("q", [0, 0.5])
def test_nearly_collinear_columns_take_few_iterations(q):
    rng, place = np.random.default_rng(0), np.linspace(0, 1, 400)
    peaks = np.exp(-(((place - rng.random((40, 1))) / 0.08) ** 2))
    amounts = rng.random((300, 40))
    X, y = amounts @ peaks + 1e-5 * rng.standard_normal((300, 400)), amounts[:, 0] + 0.1 * rng.standard_normal(300)
    model = pf.LqRegression(q, n_nonzero=30).fit(X, y)
    assert model.converged_ and model.get_support().sum() == 30 and model.n_iter_ < 20


def test_the_best_pair_behind_a_proxy_column():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 50))
    y = X[:, 0] + X[:, 1]
    X[:, 2] = y + 0.3 * rng.standard_normal(200)
    for q in (0, 0.5):
        assert pf.LqRegression(q, n_nonzero=2).fit(X, y).get_support(indices=True).tolist() == [0, 1]


@pytest.mark.parametrize("q", [0, 0.5])
def test_path_points_are_as_low_as_single_solves(q):
    case = make(m=60, n=200, k=10, noise=0.5)
    path = pf.solve_path(case.loss(), q, max_features=20)
    alone = [pf.solve(case.loss(), lam, q).objective for lam in path.lams]
    assert np.exp(np.log(path.objectives / alone).mean()) < 1.002


@pytest.mark.parametrize("seed", range(12))
def test_a_value_that_its_penalty_drags_down_leaves(seed):
    """Near q = 1, Newton's steps alone would shrink it for ever."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((70, 8)) @ rng.standard_normal((8, 600)) + rng.standard_normal((70, 600))
    result = pf.solve_k(pf.Logistic(A, A[:, :40].sum(axis=1) > 0, ridge=0.1, intercept=True), 30, 0.9)
    assert result.converged and len(result.support) == 30 and np.abs(result.x[result.support]).min() > 1e-6


def test_groups_that_look_ready_but_cannot_enter_end_the_descent():
    """Rare words among many classes. Their scores promise more than the softmax gives, round after round."""
    rng = np.random.default_rng(0)
    labels = rng.integers(5, size=1500)
    words = (9000 ** rng.random((1500, 30))).astype(int) + np.where(rng.random((1500, 30)) < 0.2, labels[:, None], 0)
    X = sp.csc_array((np.ones(words.size), (np.arange(1500).repeat(30), words.ravel())))
    model = pf.LqLogisticRegression(alpha=5e-3, ridge=5e-4, multi_class="multinomial").fit(X, labels)
    assert model.converged_ and model.get_support().sum() > 250


@pytest.mark.parametrize("q", [0, 0.3])
@pytest.mark.parametrize("seed", range(12))
def test_dependent_columns_do_not_run_away_on_a_gram_matrix(q, seed):
    """Shares of a whole, and full sets of indicators, add up to the intercept."""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.multinomial(20, np.full(5, 0.2), 120), np.eye(4)[rng.integers(4, size=120)]]
    y = X @ rng.standard_normal(9) + 0.1 * rng.standard_normal(120)
    least = np.linalg.lstsq(X, y, rcond=None)[0]
    for model in (pf.LqRegression(q, alpha=1e-7), pf.LqRegression(q, alpha=1e-7, search="thorough")):
        assert model.fit(X, y).converged_ and model.get_support().sum() == 7
        np.testing.assert_allclose(model.predict(X), X @ least, atol=1e-3)
