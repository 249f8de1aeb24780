import numpy as np
import pytest
import scipy.sparse as sp
from helpers import chosen, make
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import psnp_fast as pf


@pytest.mark.parametrize("kind", [pf.LqRegression, pf.LqLogisticRegression, pf.LqSVC, pf.LqHuberRegression])
@pytest.mark.parametrize("shape", [(30, 2000), (300, 40)])
def test_noise_gives_an_empty_model_and_says_so(kind, shape):
    rng = np.random.default_rng(1)
    X, y = rng.standard_normal(shape), rng.standard_normal(shape[0])
    with pytest.warns(UserWarning, match="no feature was selected"):
        assert chosen(kind(), X, y > 0 if hasattr(kind, "class_weight") else y) == []


def test_small_terms_in_exact_data_and_copied_columns():
    X = np.random.default_rng(0).standard_normal((80, 200))
    X[:, 9] = X[:, 0]
    assert chosen(pf.LqRegression(), X, X[:, :4] @ [100, 1, 1e-2, 1e-3]) in ([0, 1, 2, 3], [1, 2, 3, 9])


def test_the_criterion_may_rise_before_it_falls():
    case = make(m=400, n=5000, k=45, density=1, noise=1)
    assert chosen(pf.LqRegression(), case.A, case.y) == np.flatnonzero(case.truth).tolist()


def test_the_scale_of_survey_weights_does_not_matter():
    rng = np.random.default_rng(0)
    X, weights = rng.standard_normal((500, 60)), rng.uniform(0.5, 2, 500)
    y = X[:, :3].sum(axis=1) + rng.standard_normal(500)
    for scale in (1e-3, 2750):
        assert chosen(pf.LqRegression(), X, y, scale * weights) == [0, 1, 2]
    whole = np.round(2750 * weights)
    assert chosen(pf.LqRegression(), X, y, whole) == [0, 1, 2]
    assert len(chosen(pf.LqRegression(weighting="repeats"), X, y, whole)) > 30


@pytest.mark.filterwarnings("ignore:'C' was deprecated")  # scikit-learn before 1.10 has no other name for it.
def test_the_automatic_ridge_leaves_rare_events_alone():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60_000, 2))
    y = rng.random(60_000) < expit(X.sum(axis=1) - 7)
    expected = LogisticRegression(C=1e12, tol=1e-10).fit(X, y).coef_
    assert y.mean() < 0.003
    np.testing.assert_allclose(pf.LqLogisticRegression().fit(X, y).coef_, expected, rtol=0.01)


@pytest.mark.parametrize("store", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("noise", [None, 0.3])
def test_solve_auto(store, noise):
    case = make(m=120, n=600, k=10, noise=0.3)
    result = pf.solve_auto(case.loss(store(case.A)), noise=noise)
    assert result.converged and result.support.tolist() == np.flatnonzero(case.truth).tolist()


def test_solve_auto_on_other_losses():
    case = make(m=300, n=100, k=4, density=1, noise=0.3)
    smooth = pf.SmoothFunction(lambda x: case.rows(case.A @ x)[0].sum(), case.gradient, 100)
    phases = pf.PhaseRetrieval(case.A, (case.A @ case.truth) ** 2)
    for result in (pf.solve_auto(smooth, noise=0.3), pf.solve_auto(phases)):
        assert result.support.tolist() == np.flatnonzero(case.truth).tolist()


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_word_that_separates_its_texts_is_kept(seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0.05, 1, (2000, 300)) * (rng.random((2000, 300)) < 0.02)
    y = rng.random(2000) < expit(X[:, :6] @ [25, -25, 25, -25, 25, -25])
    assert chosen(pf.LqLogisticRegression(), sp.csr_array(X), y) == list(range(6))
