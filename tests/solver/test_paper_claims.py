"""What the paper proves of its iteration, seen on small problems."""

import numpy as np
import pytest
from helpers import MODELS, make, sparse_signal

import psnp_fast as pf

QS = [0, 0.3, 0.5, 2 / 3]


def iterates(loss, lam, q, **options):
    seen = []
    result = pf.solve(loss, lam, q, search="local", callback=lambda state: seen.append(state.x), **options)
    return result, seen


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("q", QS)
@pytest.mark.parametrize("method", ["psnp", "pcsnp", "prox_grad"])
def test_objective_never_rises_and_the_support_settles(model, q, method):
    case = make(model)
    result, seen = iterates(case.loss(), case.lam, q, method=method, tol=1e-8)
    values = [case.objective(x, q) for x in [np.zeros(120), *seen]]
    assert result.converged
    assert case.residual(result.x, q) <= 1.01e-8
    assert np.diff(values).max() <= 1e-13 * values[0]
    np.testing.assert_allclose(result.history["objective"], values, rtol=1e-12)
    # The history holds the best point, so it is the iterate itself only if no step went up.
    assert (np.diff(result.history["objective"][:4]) < 0).all()
    np.testing.assert_array_equal(np.flatnonzero(seen[-1]), result.support)
    again = pf.solve(case.loss(), case.lam, q, method, "local", x0=result.x, tol=1e-8)
    assert again.n_iter == 0


def test_least_squares_at_q_zero_ends_in_finitely_many_steps():
    case = make(noise=0)
    result, _ = iterates(case.loss(), case.lam, 0, tol=1e-10)
    assert result.n_iter <= 6
    np.testing.assert_allclose(result.x, case.truth, atol=1e-12)


def quadratic_problems():
    for model in MODELS:
        yield pytest.param(make(model).loss(), make(model).lam * 4, id=model)
    # Large enough for conjugate gradients.
    large = make("logistic", m=2000, n=400, k=200, noise=3)
    yield pytest.param(large.loss(), large.lam, id="iterative")
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((200, 40)), sparse_signal(rng, 40, 4)
    yield pytest.param(pf.PhaseRetrieval(A, (A @ x) ** 2), 0.1, id="phase")
    matrices = rng.standard_normal((100, 40, 40))
    yield pytest.param(pf.QuadraticSensing(matrices, matrices @ x @ x), 0.1, id="quadratic")


@pytest.mark.parametrize(("loss", "lam"), list(quadratic_problems()))
@pytest.mark.parametrize("q", [0.5, 2 / 3])
def test_the_rate_is_quadratic(loss, lam, q):
    solution = pf.solve(loss, lam, q).x
    solution = pf.solve(loss, lam, q, search="local", x0=solution, tau=1e-3, tol=1e-13 * max(lam, 1)).x
    direction = solution * np.random.default_rng(1).uniform(-1, 1, len(solution))
    errors = []
    for size in (1e-3, 1e-5):
        # A short proximal step leaves the work to Newton's.
        options = {"x0": solution + size * direction, "tau": 1e-6, "tol": 1e-14}
        result = pf.solve(loss, lam, q, search="local", callback=lambda _: True, **options)
        errors.append(np.abs(result.x - solution).max())
    # A hundred times nearer before the step is about ten thousand times nearer after it.
    assert errors[0] < 1e-4
    assert errors[1] < errors[0] / 2000


@pytest.mark.parametrize("model", MODELS)
def test_psnp_and_pcsnp_agree_near_the_solution(model):
    case = make(model)
    start = iterates(case.loss(), case.lam, 0.5)[0].x * 1.01
    _, always = iterates(case.loss(), case.lam, 0.5, x0=start, method="psnp")
    _, conditional = iterates(case.loss(), case.lam, 0.5, x0=start, method="pcsnp")
    assert len(always) >= 2
    np.testing.assert_array_equal(always, conditional)


def test_prox_grad_is_iterative_thresholding():
    case = make()
    alpha = 0.9 / np.linalg.norm(case.A, 2) ** 2
    _, seen = iterates(case.loss(), case.lam, 0.5, method="prox_grad", tau=alpha, sigma=1e-4)
    x = np.zeros(120)
    for found in seen[:20]:
        x = pf.prox_lq(x - alpha * case.gradient(x), alpha * case.lam, 0.5)
        np.testing.assert_allclose(found, x, atol=1e-12)


@pytest.mark.parametrize("q", [0, 0.5])
@pytest.mark.parametrize("seed", range(8))
def test_singular_and_indefinite_systems_still_converge_quickly(q, seed):
    case = make(m=30, n=60, seed=seed)
    A = np.hstack([case.A, case.A])
    result, _ = iterates(case.loss(A), 0.01, q, x0=np.ones(120))
    assert result.converged
    assert result.n_iter < 80
