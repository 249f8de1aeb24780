"""The penalty on norms: groups of columns, several targets, and complex coefficients."""

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse as sp
from helpers import STORAGES
from scipy.sparse.linalg import aslinearoperator

import psnp_fast as pf

RNG = np.random.default_rng(0)
A, NOISE = RNG.standard_normal((150, 90)), 0.1 * RNG.standard_normal((150, 3))
LABELS = np.array([f"g{number}" for number in RNG.permutation(90) // 3])
IS_TRUE = np.isin(LABELS, ["g1", "g7"])
Y = A @ IS_TRUE + NOISE[:, 0]


@pytest.mark.parametrize("q", [0, 0.3, 0.5, 2 / 3])
def test_the_proximal_point_is_the_scalar_one_of_the_norm(q):
    b = RNG.standard_normal((20, 3))
    norms = np.linalg.norm(b, axis=1, keepdims=True)
    expected = b / norms * pf.prox_lq(norms, 0.4 * 3 ** (1 - q / 2), q)
    result = pf.solve(pf.LeastSquares(np.eye(60), b.ravel()), 0.4, q, feature_groups=np.arange(60) // 3)
    assert 0 < len(result.support) < 60
    np.testing.assert_allclose(result.x, expected.ravel(), atol=1e-8)


@pytest.mark.parametrize("store", [*STORAGES.values(), aslinearoperator])
def test_groups_enter_whole_in_every_entry_point(store):
    loss, options = pf.LeastSquares(store(A), Y), {"feature_groups": LABELS}
    exact = np.linalg.lstsq(A[:, IS_TRUE], Y, rcond=None)[0]
    for result in (pf.solve(loss, 1.0, 0, **options), pf.solve_k(loss, 2, **options), pf.solve_auto(loss, **options)):
        np.testing.assert_array_equal(result.x != 0, IS_TRUE)
        np.testing.assert_allclose(result.x[IS_TRUE], exact, atol=1e-7)
    path = pf.solve_path(loss, 0.5, max_features=4, **options)
    np.testing.assert_array_equal(np.diff(path.coefs.indptr), 3 * path.n_nonzero)


def test_the_rate_is_quadratic_and_the_minimum_certified():
    loss = pf.LeastSquares(A, Y)
    result = pf.solve(loss, 3.0, 0.5, search="local", x0=1.5 * IS_TRUE, feature_groups=LABELS, tol=1e-11)
    assert result.n_iter <= 5
    assert pf.certify(loss, result, feature_groups=LABELS).strict_local_minimiser
    assert not pf.certify(loss, result).stationary


@pytest.mark.parametrize("model", [pf.LqRegression(), pf.LqRegression(n_nonzero=2), pf.LqRegressionCV(n_nonzero=2)])
def test_estimators_count_groups(model):
    np.testing.assert_array_equal(model.set_params(feature_groups=LABELS).fit(A, Y).get_support(), IS_TRUE)


def test_several_targets_share_their_features():
    B = A[:, :4] @ RNG.uniform(0.5, 1, (4, 3)) + [1, 2, 3] + NOISE
    expected = np.linalg.lstsq(np.c_[A[:, :4], np.ones(150)], B, rcond=None)[0]
    result = pf.solve(pf.LeastSquares(sp.csr_array(A), B, intercept=True), 1.0, 0)
    np.testing.assert_allclose([*result.x[:4], result.intercept], expected, atol=1e-8)
    model = pf.LqRegression().fit(A, pd.DataFrame(B, columns=list("abc")))
    assert model.coef_.shape == (3, 90) and model.get_support(indices=True).tolist() == [0, 1, 2, 3]
    assert {row["target"] for row in model.summary().rows} == set("abc")


@pytest.mark.parametrize(
    "store", [np.asarray, sp.csr_array, aslinearoperator, lambda F: pylops.MatrixMult(F, dtype=complex)]
)
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_signal_from_part_of_its_fourier_transform(store, real, intercept):
    rng, truth = np.random.default_rng(1), np.zeros(256, complex)
    F = np.fft.fft(np.eye(256), norm="ortho")[rng.choice(256, 80, replace=False)]
    truth[1 + rng.choice(255, 8, replace=False)] = np.sign(rng.standard_normal(8)) + 1j * rng.standard_normal(8) * (
        not real
    )
    loss = pf.LeastSquares(store(F), F @ truth + (2 - 1j) * intercept, real=real, intercept=intercept)
    result = pf.solve_auto(loss)
    assert np.iscomplexobj(result.x) != real and pf.certify(loss, result).stationary
    np.testing.assert_allclose([*result.x, result.intercept], [*truth, (2 - 1j) * intercept], atol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature_groups": [None, *LABELS[1:]]}, "feature_groups has a missing label"),
        ({"feature_groups": LABELS[1:]}, "one entry per column"),
    ],
)
def test_bad_groups(options, message):
    with pytest.raises(ValueError, match=message):
        pf.solve(pf.LeastSquares(A, Y), 1.0, 0, **options)


@pytest.mark.parametrize("kind", [pf.Poisson, pf.Tweedie])
@pytest.mark.parametrize("q", [0, 0.5])
def test_a_group_whose_first_step_overshoots_still_enters(kind, q):
    """Without an intercept, the indicators of a category must carry the mean."""
    rng = np.random.default_rng(0)
    site, x = rng.integers(12, size=1500), rng.standard_normal(1500)
    y = rng.poisson(np.exp(2 + rng.normal(0, 0.5, 12)[site] + 0.3 * x))
    result = pf.solve(kind(np.c_[np.eye(12)[site], x], y), 1e-3, q, feature_groups=[0] * 12 + [1])
    assert len(result.support) == 13 and result.x[12] == pytest.approx(0.3, abs=0.03)
