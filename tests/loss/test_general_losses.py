import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from helpers import MODELS, make, sparse_signal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import psnp_fast as pf


def distance_up_to_sign(x, truth):
    return min(np.abs(x - truth).max(), np.abs(x + truth).max())


def test_phase_retrieval_recovers_the_signal():
    hits = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        A, truth = rng.standard_normal((600, 1000)), sparse_signal(rng, 1000, 10)
        hits += distance_up_to_sign(pf.solve(pf.PhaseRetrieval(A, (A @ truth) ** 2), 0.02, 0).x, truth) < 1e-6
    assert hits >= 18


@pytest.mark.parametrize("store", [np.array, list, lambda stack: [sp.coo_array(A) for A in stack]])
@pytest.mark.parametrize("search", ["local", "fast", "thorough"])
def test_quadratic_sensing_with_unsymmetric_matrices(store, search):
    rng = np.random.default_rng(0)
    stack, truth = rng.standard_normal((150, 30, 30)) * (rng.random((150, 30, 30)) < 0.5), sparse_signal(rng, 30, 4)
    result = pf.solve(
        pf.QuadraticSensing(store(stack), stack @ truth @ truth + 2, intercept=True), 1e-3, 0, search=search
    )
    assert distance_up_to_sign(result.x, truth) < 1e-6
    assert result.intercept == pytest.approx(2)


def test_phase_retrieval_is_the_rank_one_case():
    rng = np.random.default_rng(0)
    A, truth = rng.standard_normal((120, 15)), sparse_signal(rng, 15, 3)
    b, keywords = (A @ truth) ** 2 + 0.1 * rng.standard_normal(120), {"ridge": 0.01, "sample_weight": rng.random(120)}
    losses = [
        pf.QuadraticSensing(A[:, :, None] * A[:, None, :], b, **keywords),
        *(pf.PhaseRetrieval(each, b, **keywords) for each in (A, sp.csr_array(A), aslinearoperator(A))),
    ]
    expected = pf.solve(losses[0], 0.02, 0.5)
    assert len(expected.support) == 3
    for loss in losses[1:]:
        assert distance_up_to_sign(pf.solve(loss, 0.02, 0.5).x, expected.x) < 1e-7
        least = pf.certify(loss, expected.x, 0.02, 0.5).min_eigenvalue
        assert least == pytest.approx(pf.certify(losses[0], expected.x, 0.02, 0.5).min_eigenvalue)


@pytest.mark.parametrize("matrices", [[], np.ones((3, 2, 4)), [np.eye(2), np.eye(3)], np.full((2, 2, 2), np.nan), 3])
def test_bad_matrices(matrices):
    with pytest.raises((ValueError, TypeError), match="matrices"):
        pf.QuadraticSensing(matrices, [1, 1])


def smooth(case, wrap=None, gradient=None):
    def hessian(x, support):
        B = case.A[:, support]
        return wrap(B.T @ (case.rows(case.A @ x)[2][:, None] * B) + case.ridge * np.eye(len(support)))

    return pf.SmoothFunction(
        lambda x: case.but(lam=0).objective(x, 0), gradient or case.gradient, case.A.shape[1], wrap and hessian
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("wrap", [None, np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("search", ["local", "fast"])
def test_a_smooth_function_matches_the_built_in_loss(model, wrap, search):
    case = make(model, m=200, n=30, k=4)
    expected = pf.solve(case.loss(), 3 * case.lam, 0.5, search=search)
    result = pf.solve(smooth(case, wrap), 3 * case.lam, 0.5, search=search)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)


@pytest.mark.parametrize("search", ["local", "fast"])
def test_a_trial_point_outside_the_domain_shortens_the_step(search):
    pull = np.array([50.0, 0.01, 20.0])
    loss = pf.SmoothFunction(lambda x: -np.log(1 - x).sum() - (1 + pull) @ x, lambda x: 1 / (1 - x) - 1 - pull, 3)
    np.testing.assert_allclose(pf.solve(loss, 0.1, 0, search=search).x, [50 / 51, 0, 20 / 21], atol=1e-7)


@pytest.mark.parametrize("fault", [np.negative, lambda g: 2 * g, lambda g: g + 3, lambda g: g[::-1], np.zeros_like])
@pytest.mark.parametrize("search", ["local", "fast"])
def test_a_wrong_gradient_is_reported(fault, search):
    case = make()
    with pytest.warns(pf.ConvergenceWarning, match="gradient does not match"):
        result = pf.solve(smooth(case, gradient=lambda x: fault(case.gradient(x))), case.lam, 0.5, search=search)
    assert result.status == "gradient_mismatch"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lambda x: np.nan, np.ones_like, 3), "NaN or inf at the start"),
        ((np.sum, lambda x: x * np.nan, 3), "NaN or inf at the start"),
        ((lambda x: x, np.ones_like, 3), r"value\(x\) must return one number"),
        ((np.sum, lambda x: x[:2], 3), r"gradient\(x\) must return shape"),
        ((lambda x: x @ x - 9 * x.sum(), lambda x: 2 * x - 9, 3, lambda *_: np.eye(7)), "hessian.* must have shape"),
        ((np.sum, None, 3), "gradient must be callable"),
    ],
)
def test_bad_smooth_functions(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pf.solve(pf.SmoothFunction(*arguments), 0.1, 0.5)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("wrap", [aslinearoperator, pylops.MatrixMult])
@pytest.mark.parametrize("intercept", [False, True])
def test_an_operator_matches_its_matrix(model, wrap, intercept):
    case = make(model, m=200, n=60, k=4)
    expected = pf.solve(case.loss(intercept=intercept), 3 * case.lam, 0.5)
    result = pf.solve(case.loss(wrap(case.A), intercept=intercept), 3 * case.lam, 0.5)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)


def test_an_operator_is_never_made_dense():
    rng, n, calls = np.random.default_rng(0), 1 << 14, []
    sampled = pylops.Restriction(n, np.sort(rng.choice(n, n // 4, replace=False))) @ pylops.signalprocessing.DCT(n)
    counted = LinearOperator(
        sampled.shape, lambda x: calls.append(0) or sampled @ x, lambda u: calls.append(0) or sampled.H @ u, dtype=float
    )
    truth = sparse_signal(rng, n, 400)
    np.testing.assert_allclose(pf.solve(pf.LeastSquares(counted, sampled @ truth), 0.005, 0).x, truth, atol=1e-6)
    assert len(calls) < n / 10


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (LinearOperator((2, 2), lambda x: x, dtype=float), "A must define rmatvec"),
        (LinearOperator((2, 2), lambda x: x, lambda u: 2 * u, dtype=float), "not the adjoint.*is 2 times"),
        (LinearOperator((2, 2), lambda x: x, lambda u: u[::-1], dtype=float), "not the adjoint"),
        (LinearOperator((2, 2), lambda x: 1j * x, lambda u: 1j * u, dtype=complex), "not the adjoint"),
        (aslinearoperator(np.eye(2) * np.nan), "A contains NaN"),
    ],
)
def test_bad_operators(operator, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pf.LeastSquares(operator, [1, 1])


def test_an_operator_may_round_to_single_precision():
    case = make()
    A = case.A.astype(np.float32)
    operator = LinearOperator(A.shape, lambda x: A @ x.astype(A.dtype), lambda u: u.astype(A.dtype) @ A, dtype=float)
    assert pf.solve_k(case.loss(operator), 6, tol=1e-3).support.tolist() == np.flatnonzero(case.truth).tolist()
