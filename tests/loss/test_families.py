"""Poisson, Huber, Cox and multinomial losses, beside independent fits."""

import numpy as np
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import huber, softmax
from sklearn.linear_model import LogisticRegression

import psnp_fast as pf

RNG = np.random.default_rng(0)
A = RNG.standard_normal((400, 60)) * (RNG.random((400, 60)) < 0.7)
TRUE = [0, 1, 2, 3]
Z, B = A[:, TRUE] @ [1, -1, 0.8, 0.7], sm.add_constant(A[:, TRUE])
OFFSET, REPEATS = RNG.uniform(-1, 1, 400), RNG.integers(3, size=400)
COUNTS = RNG.poisson(np.exp(Z / 2 + OFFSET + 0.5))
OUTLYING = Z + 3 + np.where(RNG.random(400) < 0.1, 50, 0.3) * RNG.standard_normal(400)
TIME, EVENT = np.ceil(10 * RNG.exponential(np.exp(-Z))), RNG.random(400) < 0.7
CLASSES = np.argmax(2 * A[:, TRUE] + RNG.gumbel(size=(400, 4)), axis=1)
ONLY_TRUE = np.where(np.arange(60) < 4, 0, np.inf)

LOSSES = {
    "poisson": lambda X, rows=..., **more: pf.Poisson(X[rows], COUNTS[rows], OFFSET[rows], intercept=True, **more),
    "huber": lambda X, rows=..., **more: pf.Huber(X[rows], OUTLYING[rows], 0.5, intercept=True, **more),
    "cox": lambda X, rows=..., **more: pf.Cox(X[rows], TIME[rows], EVENT[rows], **more),
    "multinomial": lambda X, rows=..., **more: pf.Multinomial(X[rows], CLASSES[rows], intercept=True, **more),
}
MODELS = {
    "poisson": (pf.LqPoissonRegression, pf.LqPoissonRegressionCV, COUNTS, {}),
    "huber": (pf.LqHuberRegression, pf.LqHuberRegressionCV, OUTLYING, {}),
    "cox": (pf.LqCoxRegression, pf.LqCoxRegressionCV, np.c_[TIME, EVENT], {}),
    "multinomial": (pf.LqLogisticRegression, pf.LqLogisticRegressionCV, CLASSES, {"multi_class": "multinomial"}),
}


def on_the_true_support(name):
    return pf.solve(LOSSES[name](A), 1.0, 0, penalty_weight=ONLY_TRUE)


def test_poisson_matches_statsmodels():
    result, expected = on_the_true_support("poisson"), sm.GLM(COUNTS, B, sm.families.Poisson(), offset=OFFSET).fit()
    np.testing.assert_allclose([result.intercept, *result.x[TRUE]], expected.params, atol=1e-7)
    assert result.loss == pytest.approx(expected.deviance / 2 / 400)


def test_cox_matches_statsmodels_with_tied_times():
    assert len(np.unique(TIME)) < 100
    expected = sm.PHReg(TIME, A[:, TRUE], EVENT, ties="breslow").fit()
    np.testing.assert_allclose(on_the_true_support("cox").x[TRUE], expected.params, atol=1e-7)


def test_huber_matches_scipy():
    result = on_the_true_support("huber")
    expected = minimize(lambda w: huber(0.5, B @ w - OUTLYING).mean(), np.zeros(5), tol=1e-10)
    np.testing.assert_allclose([result.intercept, *result.x[TRUE]], expected.x, atol=1e-5)
    assert result.loss == pytest.approx(expected.fun)


@pytest.mark.filterwarnings("ignore:'C' was deprecated")  # scikit-learn before 1.10 has no other name for it.
def test_the_softmax_matches_scikit_learn():
    expected = LogisticRegression(C=1e12, tol=1e-10, max_iter=1000).fit(A[:, TRUE], CLASSES).predict_proba(A[:, TRUE])
    result = on_the_true_support("multinomial")
    np.testing.assert_allclose(softmax(A @ result.x + result.intercept, axis=1), expected, atol=1e-5)
    model = pf.LqLogisticRegression(0, n_nonzero=4, ridge=0, multi_class="multinomial").fit(A, CLASSES)
    np.testing.assert_allclose(model.predict_proba(A), expected, atol=1e-5)


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("q", [0, 0.5])
def test_the_rate_is_quadratic(name, q):
    loss = LOSSES[name](A)
    best = pf.solve(loss, 0.03, q)
    residuals = pf.solve(loss, 0.03, q, search="local", x0=1.2 * best.x, tol=1e-13).history.residual
    assert best.support.tolist() == TRUE and pf.certify(loss, best).strict_local_minimiser
    near = residuals[residuals < 1e-2]
    assert len(residuals) <= 8 and (near[1:] <= 100 * near[:-1] ** 2 + 1e-13).all()


@pytest.mark.parametrize("name", LOSSES)
def test_storages_paths_and_weights(name):
    expected = pf.solve(LOSSES[name](A, np.repeat(np.arange(400), REPEATS)), 0.03, 0.5)
    for store in (np.asfortranarray, sp.csr_array, sp.csc_array):
        np.testing.assert_allclose(
            pf.solve(LOSSES[name](store(A), sample_weight=REPEATS), 0.03, 0.5).x, expected.x, atol=1e-6
        )
    loss = LOSSES[name](A)
    assert pf.solve_k(loss, 4).support.tolist() == pf.solve_auto(loss).support.tolist() == TRUE
    assert 4 in pf.solve_path(loss, 0.5, max_features=8).n_nonzero


@pytest.mark.parametrize("name", LOSSES)
def test_huge_predictions_do_not_overflow(name):
    loss = LOSSES[name](A)
    best = pf.solve(loss, 0.03, 0)
    result = pf.solve(loss, 0.03, 0, x0=1e4 * best.x)
    assert result.objective == pytest.approx(best.objective)


@pytest.mark.parametrize("name", MODELS)
def test_estimators_find_the_planted_features_and_are_stored(name, tmp_path):
    plain, validated, y, options = MODELS[name]
    extra = {"offset": OFFSET} if name == "poisson" else {}
    # Any one draw of 56 idle columns has a few chances in a hundred of holding a lucky one.
    draws = [np.c_[A[:, TRUE], np.random.default_rng(seed).standard_normal((400, 56))] for seed in range(1, 11)]
    found = [plain(**options).fit(X, y, **extra).get_support(indices=True).tolist() for X in draws]
    assert found.count(TRUE) >= 9 and all(each[:4] == TRUE for each in found)
    chosen = validated(cv=3, **options).fit(A, y, **extra)
    assert chosen.get_support()[TRUE].all() and chosen.get_support().sum() < 25
    pf.save_model(chosen, tmp_path / "model")
    loaded = pf.load_model(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict(A, **extra), chosen.predict(A, **extra))
    assert loaded.summary().rows == chosen.summary().rows


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_huber_finds_the_noises_scale(unit):
    model = pf.LqHuberRegression().fit(A, unit * OUTLYING)
    assert model.scale_ / unit == pytest.approx(0.33, rel=0.25)
    np.testing.assert_allclose(model.coef_[TRUE] / unit, [1, -1, 0.8, 0.7], atol=0.08)


def test_the_concordance_and_record_arrays():
    records = np.rec.fromarrays([EVENT, TIME], names="status,days")
    model = pf.LqCoxRegression().fit(A, records)
    risk = model.predict(A)
    comparable = EVENT[:, None] & ((TIME[:, None] < TIME) | ((TIME[:, None] == TIME) & ~EVENT))
    expected = (np.sign(risk[:, None] - risk)[comparable].mean() + 1) / 2
    assert model.score(A, np.c_[TIME, EVENT]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pf.Poisson(A, COUNTS - 1), "y must hold counts"),
        (lambda: pf.LqPoissonRegression().fit(A, 0 * COUNTS), "y is 0 in every row"),
        (lambda: pf.Poisson(A, COUNTS, 1000 * OFFSET), "logarithm of the exposure"),
        (lambda: pf.Cox(A, TIME, 0 * EVENT), "no events"),
        (lambda: pf.LqCoxRegression().fit(A, np.c_[EVENT, TIME]), "is time first"),
        (lambda: pf.Huber(A, Z, 0), "delta must be positive"),
        (lambda: pf.Multinomial(A, 0 * CLASSES), "at least two classes"),
        (lambda: pf.solve_auto(LOSSES["cox"](A), noise=1), "noise is the standard deviation"),
    ],
)
def test_bad_targets(build, message):
    with pytest.raises(ValueError, match=message):
        build()
