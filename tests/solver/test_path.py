import numpy as np
import pytest
import scipy.sparse as sp
from helpers import MODELS, make, sparse_signal
from scipy.integrate import solve_ivp
from sklearn.preprocessing import PolynomialFeatures

import psnp_fast as pf


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("q", [0, 0.5])
@pytest.mark.parametrize("search", ["local", "fast"])
def test_a_path_has_distinct_stationary_models(model, q, search):
    case = make(model)
    loss = case.loss(sp.csr_array(case.A), intercept=True)
    path = pf.solve_path(loss, q, max_features=20, search=search)
    coefs = path.coefs.toarray()
    assert path.lams[0] == pytest.approx(pf.lambda_max(loss, q))
    assert (path.n_nonzero[0], path.stop_reason) == (0, "max_features")
    assert 10 <= path.n_nonzero.max() <= 20
    assert (np.diff(path.lams) < 0).all()
    assert ((coefs[1:] != 0) != (coefs[:-1] != 0)).any(axis=1).all()
    for lam, x, intercept, objective in zip(path.lams, coefs, path.intercepts, path.objectives, strict=True):
        assert case.but(lam=lam).residual(x, q, intercept) < 1e-6
        assert case.but(lam=lam).objective(x, q, intercept) == pytest.approx(objective)


def test_why_a_path_ends():
    assert pf.solve_path(make(noise=0).loss(), 0).stop_reason == "saturated"
    assert pf.solve_path(make().loss(), 0, n_lams=3).stop_reason == "grid"
    for q in (0, 0.5):
        narrow = pf.solve_path(make(n=8).loss(), q)
        assert (narrow.stop_reason, narrow.n_nonzero[-1]) == ("exhausted", 8)
    assert len(pf.solve_path(pf.LeastSquares(np.eye(3), np.zeros(3)), 0.5)) == 1


def test_a_path_starts_after_the_unpenalised_columns():
    path = pf.solve_path(make().loss(), 0, penalty_weight=np.arange(120) >= 3, max_features=8)
    assert path.n_nonzero[0] == 3
    assert path.coefs.toarray()[:, :3].all()


def test_given_grids(capsys):
    case = make()
    assert pf.solve_path(case.loss(), 0.5, [1, 100, 10, 1], verbose=True).lams.tolist() == [100, 10, 1]
    assert "3/3" in capsys.readouterr().err
    single = pf.solve_path(case.loss(), 0.5, [case.lam])
    assert single.objectives[0] == pytest.approx(pf.solve(case.loss(), case.lam, 0.5).objective)
    assert len(pf.solve_path(case.loss(), 0.5, [case.lam], max_features=1)) == 0
    with pytest.raises(ValueError, match="lams must"):
        pf.solve_path(case.loss(), 0.5, [1, 0])
    with pytest.warns(pf.ConvergenceWarning, match="max_iter"):
        assert not pf.solve_path(case.loss(), 0.5, [10, 1], max_iter=1).converged.all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("q", [0, 0.5, 0.9])
def test_every_feasible_k(model, q):
    case = make(model, m=60, n=14, noise=0.5)
    for k in range(15):
        result = pf.solve_k(case.loss(intercept=True), k, q)
        assert len(result.support) == k
        assert case.but(lam=result.lam).residual(result.x, q, result.intercept) < 1e-6


def test_a_given_size_fits_about_as_well_as_a_solve_that_ends_there():
    ratios = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((300, 1500))
        A += 0.7 * np.roll(A, 1, axis=1)
        loss = pf.Logistic(A, A @ sparse_signal(rng, 1500, 30) > 0, ridge=1e-3)
        found = pf.solve(loss, 0.1 * pf.lambda_max(loss, 0), 0)
        ratios.append(pf.solve_k(loss, len(found.support)).loss / found.loss)
    assert np.mean(ratios) < 1.07


def test_k_that_no_lam_gives():
    # Orthogonal columns of equal worth all enter at once.
    assert [len(pf.solve_k(pf.LeastSquares(np.eye(6), np.ones(6)), k).support) for k in range(7)] == list(range(7))


def test_large_k_and_constraints():
    case = make("logistic", m=1500, n=2000, k=300, density=0.05)
    assert len(pf.solve_k(case.loss(sp.csr_array(case.A)), 700).support) == 700
    result = pf.solve_k(make().loss(), 9, positive=True, penalty_weight=np.r_[np.inf, np.ones(119)])
    assert (len(result.support), result.x.min(), result.x[0]) == (9, 0, 0)
    assert pf.solve_k(make().loss(), 3, penalty_weight=np.arange(120) >= 2).x[:2].all()


def test_k_for_a_loss_that_is_stationary_at_zero():
    rng = np.random.default_rng(0)
    A, truth = rng.standard_normal((200, 50)), sparse_signal(rng, 50, 4)
    loss = pf.PhaseRetrieval(A, (A @ truth) ** 2)
    np.testing.assert_allclose(np.abs(pf.solve_k(loss, 4).x), np.abs(truth), atol=1e-6)
    assert pf.solve_path(loss, 0, [0.1, 0.01]).n_nonzero[-1] == 4
    with pytest.raises(ValueError, match="no lambda_max"):
        pf.solve_path(loss, 0)


def test_fewer_columns_can_help():
    case = make(n=4, k=4)
    with pytest.warns(pf.ConvergenceWarning, match="k=6, 4 found"):
        result = pf.solve_k(case.loss(np.c_[case.A, case.A, np.zeros(80)]), 6)
    assert result.status == "fewer_features"
    with pytest.raises(ValueError, match="k must be at most"):
        pf.solve_k(case.loss(), 5)
    with pytest.raises(ValueError, match="k must be at least the number of unpenalised"):
        pf.solve_k(case.loss(), 1, penalty_weight=[0, 0, 1, 1])


@pytest.mark.parametrize("q", [0, 0.5])
@pytest.mark.parametrize("degree", [3, 5])
def test_a_given_size_finds_exact_equations(q, degree):
    """Chen's system, among the monomials of its nearly collinear states."""

    def rates(_, u):
        return [35 * (u[1] - u[0]), 28 * u[1] - 7 * u[0] - u[0] * u[2], u[0] * u[1] - 3 * u[2]]

    states = solve_ivp(rates, (0, 8), [-10, 0, 37], t_eval=np.linspace(0, 8, 1500), rtol=1e-8).y
    terms = PolynomialFeatures(degree, include_bias=False).fit_transform(states.T)
    for rate, expected in zip(rates(0, states), ([-35, 35], [-7, 28, -1], [-3, 1]), strict=True):
        coef = pf.LqRegression(q, n_nonzero=len(expected)).fit(terms, rate).coef_
        np.testing.assert_allclose(coef[coef != 0], expected, rtol=1e-4)


def test_inexact_steps_are_refused_for_losses_that_need_a_search():
    A = np.random.default_rng(0).standard_normal((30, 5))
    own = pf.SmoothFunction(lambda x: x @ x, lambda x: 2 * x, 5)
    for loss in pf.PhaseRetrieval(A, A[:, 0] ** 2), own:
        with pytest.raises(ValueError, match=f"inexact=True .* not for {type(loss).__name__}"):
            pf.solve_path(loss, 0.5, [1.0], inexact=True)


def test_a_path_without_time_keeps_its_forced_features():
    A = np.random.default_rng(0).standard_normal((30, 5))
    with pytest.warns(pf.ConvergenceWarning, match="after 1 point"):
        path = pf.solve_path(pf.LeastSquares(A, A[:, 0]), 0.5, [5, 1], penalty_weight={0: 0}, max_time=1e-9)
    assert path.coefs[[0], [0]] == pytest.approx(1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("q", [0, 0.5])
def test_small_features_are_recovered_beside_a_huge_one(q, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((100, 400))
    x = np.r_[300, rng.choice([-1, 1], 19) * rng.uniform(0.7, 1.3, 19)]
    loss = pf.LeastSquares(A, A[:, :20] @ x + 0.02 * rng.standard_normal(100))
    supports = [np.flatnonzero(each).tolist() for each in pf.solve_path(loss, q).coefs.toarray()]
    assert list(range(20)) in supports
    assert pf.solve_auto(loss, q).support.tolist() == list(range(20))


def test_a_path_strides_through_the_points_that_only_interpolate_noise():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200, 1000))
    path = pf.solve_path(pf.LeastSquares(A, A[:, :5].sum(axis=1) + 0.1 * rng.standard_normal(200)), 0.5)
    assert 5 in path.n_nonzero and path.stop_reason == "saturated" and path.converged.all()
    assert len(path) < 40


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_path_finds_a_pair_whose_difference_looks_like_noise(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((150, 300))
    A[:, 1] = A[:, 0] + 0.1 * A[:, 1]
    path = pf.solve_path(pf.LeastSquares(A, A[:, :5] @ [5, -5, 3, 3, 3]), 0)
    assert [0, 1, 2, 3, 4] in [np.flatnonzero(each).tolist() for each in path.coefs.toarray()]
