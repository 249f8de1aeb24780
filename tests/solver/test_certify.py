import numpy as np
import pytest
import scipy.sparse as sp
from helpers import MODELS, make
from scipy.optimize import brentq

import psnp_fast as pf


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("q", [0, 0.5, 0.9])
def test_a_minimiser_and_a_perturbed_point(model, q):
    case = make(model)
    result = pf.solve(case.loss(), case.lam, q)
    x, B, report = result.x, case.A[:, result.support], pf.certify(case.loss(), result.x, case.lam, q)
    bend = case.ridge + case.lam * q * (q - 1) * np.abs(x[x != 0]) ** (q - 2)
    M = B.T @ (case.rows(case.A @ x)[2][:, None] * B) + np.diag(bend)
    assert report.strict_local_minimiser
    assert report.min_eigenvalue == pytest.approx(np.linalg.eigvalsh(M)[0])
    assert repr(report).startswith("A strict local minimiser")
    assert "global" not in repr(report)
    for factor, is_fixed in ((0.999, True), (1.001, False)):
        alpha = factor * report.alpha_range[1]
        assert np.allclose(pf.prox_lq(x - alpha * case.gradient(x), alpha * case.lam, q), x, atol=1e-6) == is_fixed

    moved = pf.certify(case.loss(), 1.01 * x, case.lam, q)
    assert moved.residual == pytest.approx(case.residual(1.01 * x, q))
    assert (moved.stationary, moved.strict_local_minimiser, moved.alpha_range) == (False, False, None)


def test_a_saddle():
    small, large = (brentq(lambda t: t - 3 + 0.5 / np.sqrt(t), *ends, xtol=1e-15) for ends in ((1e-4, 1), (1, 3)))
    report = pf.certify(pf.LeastSquares(np.eye(2), [3, 3]), [small, large], 1, 0.5)
    assert report.stationary
    assert not report.strict_local_minimiser
    assert report.min_eigenvalue == pytest.approx(1 - small**-1.5 / 4)
    assert "saddle" in report.verdict


def test_what_second_derivatives_cannot_decide():
    on_kink = pf.certify(pf.SquaredHinge([[1.0]], [1]), [1 - 1e-12], 0.1, 0)
    assert (on_kink.n_kinks, on_kink.stationary, on_kink.strict_local_minimiser) == (1, True, False)
    assert "kink" in on_kink.verdict
    repeated = pf.certify(pf.LeastSquares([[1.0, 1.0]], [2]), [1, 1], 0.1, 0)
    assert "singular" in repeated.verdict
    assert not pf.certify(pf.Logistic([[1.0], [-1.0]], [1, -1]), [50], 0.1, 0).strict_local_minimiser


def test_zero_is_a_local_minimiser_unless_a_column_is_free():
    loss = make().loss()
    assert pf.certify(loss, np.zeros(120), 1, 0.5).strict_local_minimiser
    assert not pf.certify(loss, np.zeros(120), 1, 0.5, penalty_weight=np.arange(120)).stationary


def test_thousands_of_features():
    scales = np.r_[0.5, np.linspace(1, 2, 3999)]
    report = pf.certify(pf.LeastSquares(sp.diags_array(scales), scales), np.ones(4000), 0.01, 0)
    assert report.strict_local_minimiser
    assert report.min_eigenvalue == pytest.approx(0.25)
