"""A loss that falls for ever in some direction has no minimiser, however few rows are separated."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import coin, noise
from scipy.special import expit

import psnp_fast as pf
from psnp_fast._solver import separation

x, FLAG = noise(400), np.arange(400) % 10 == 0
LABELS = coin(expit(x)) | FLAG
COUNTS = np.random.default_rng(0).poisson(np.exp(1 + x / 2)) * ~FLAG
TIMES = np.random.default_rng(1).exponential(np.exp(-x))
X = np.c_[x, FLAG]
SEPARATED = {
    "flag": lambda: pf.Logistic(X, LABELS, intercept=True),
    "sparse": lambda: pf.Logistic(sp.csr_array(X), LABELS),
    "dask": lambda: pf.Logistic(da.from_array(X, (100, 2)), LABELS, intercept=True),
    "reference level": lambda: pf.Logistic(np.c_[x, ~FLAG], LABELS, intercept=True),
    "difference": lambda: pf.Logistic(np.c_[x, x + FLAG], LABELS, intercept=True),
    "classes": lambda: pf.Multinomial(X, np.where(LABELS, 0, 1 + np.arange(400) % 2), intercept=True),
    "counts": lambda: pf.Poisson(X, COUNTS, intercept=True),
    "amounts": lambda: pf.Tweedie(X, COUNTS, intercept=True),
    "censored": lambda: pf.Cox(X, TIMES, ~FLAG),
    "first to fail": lambda: pf.Cox(X, TIMES + 100 * ~FLAG, np.ones(400)),
}


@pytest.mark.parametrize("name", SEPARATED)
def test_partial_separation_is_not_called_converged(name):
    with pytest.warns(pf.ConvergenceWarning, match="separable"):
        assert pf.solve(SEPARATED[name](), lam=0.001, q=0).status == "no_minimiser"
    assert pf.solve(SEPARATED[name](), lam=0.001, q=0.5).converged


def test_a_large_support_is_tried_by_single_columns(monkeypatch):
    monkeypatch.setattr(separation, "LARGEST_HESSIAN", 1)
    with pytest.warns(pf.ConvergenceWarning, match="separable"):
        pf.solve(SEPARATED["flag"](), lam=0.001, q=0)


@pytest.mark.parametrize("seed", range(5))
def test_rows_that_are_only_far_from_the_boundary_leave_a_minimiser(seed):
    far = noise(400, seed=seed) * np.where(FLAG, 100, 1)
    labels = coin(expit(far), seed)
    assert pf.solve(pf.Logistic(np.c_[far, far, FLAG], labels, intercept=True), lam=0.001, q=0).converged


def test_class_weights_move_the_boundary_between_separable_classes():
    x = np.r_[np.linspace(-3, -1, 40), np.linspace(1, 3, 40)]
    X, y = np.c_[x, np.random.default_rng(0).standard_normal((80, 5))], x > 0
    models = [pf.LqLogisticRegression(ridge=0.0, class_weight={True: weight}).fit(X, y) for weight in (0.02, 1, 50)]
    low, even, high = (model.intercept_[0] for model in models)
    assert even == pytest.approx(0, abs=1e-6)
    assert (low, high) == pytest.approx((np.log(0.02) / 2, np.log(50) / 2), rel=0.01)
