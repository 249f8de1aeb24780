"""The default rule and the folds, with forced features, small units and offsets."""

import numpy as np
import pandas as pd
import pytest
from helpers import chosen, coin, noise
from scipy.optimize import nnls
from scipy.special import expit

import psnp_fast as pf

FORCED = {0: 0, 1: 0, 2: 0}


def correlated(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((100, 8)) + rng.standard_normal((100, 1))
    return X, 2 * X[:, 4] + X[:, 5] + rng.standard_normal(100)


@pytest.mark.filterwarnings("ignore:.*fewer features")
@pytest.mark.parametrize("size", [None, 5])
def test_forced_features_end_where_their_bounds_allow(size):
    n_held = 0
    for seed in range(45):
        X, y = correlated(seed)
        model = pf.LqRegression(q=0, n_nonzero=size, positive=True, penalty_weight=FORCED).fit(X, y)
        used = sorted({*FORCED, *model.get_support(indices=True)})
        assert model.coef_[used] == pytest.approx(nnls((X - X.mean(0))[:, used], y - y.mean())[0], abs=1e-6), seed
        assert model.coef_[4:6].all()
        n_held += not model.coef_[:3].any()
    assert n_held


@pytest.mark.parametrize("kind", [pf.LqPoissonRegression, pf.LqPoissonRegressionCV, pf.LqTweedieRegression])
def test_counts_may_be_far_below_one(kind):
    X = noise(500, 40, seed=1)
    y = np.random.default_rng(2).poisson(np.exp(1 + 0.5 * X[:, 0] - 0.5 * X[:, 1]))
    assert kind().fit(X, y / 3e7).coef_ == pytest.approx(kind().fit(X, y).coef_, abs=0.01)


@pytest.mark.parametrize("kind", [pf.LqHuberRegressionCV, pf.LqTweedieRegressionCV])
def test_a_fold_learns_nothing_from_its_test_targets(kind):
    X, split, seen = noise(120, 5), [(np.arange(80), np.arange(80, 120))], []
    y = np.exp(0.5 * X[:, 0] + 0.3 * noise(120, seed=1))

    def scoring(model, X, y):
        seen.append(model.coef_.copy())
        return model.score(X, y)

    for factor in (1, 60):
        kind(cv=split, alphas=[0.01], scoring=scoring).fit(X, np.r_[y[:80], factor * y[80:]])
    assert seen[0].any() and seen[0] == pytest.approx(seen[1], abs=1e-6)


@pytest.mark.parametrize("kind", [pf.LqPoissonRegression, pf.LqPoissonRegressionCV, pf.LqTweedieRegression])
def test_an_exposure_without_its_logarithm_is_pointed_out(kind):
    months, X = 1 + np.arange(2000) % 12, noise(2000, 3, seed=1)
    claims = np.random.default_rng(2).poisson(months / 6 * np.exp(0.4 * X[:, 0]))
    assert 0 in chosen(kind(), X, claims, offset=np.log(months))
    with pytest.warns(UserWarning, match="offset fits far worse than none.*logarithm"):
        kind().fit(X, claims, offset=months)


def test_so_it_is_in_survival():
    X, exposure = noise(2000, 5), np.random.default_rng(1).uniform(1, 10, 2000)
    y = np.c_[np.random.default_rng(2).exponential(np.exp(-0.5 * X[:, 0]) / exposure), np.ones(2000)]
    assert chosen(pf.LqCoxRegression(), X, y, offset=np.log(exposure)) == [0]
    with pytest.warns(UserWarning, match="offset fits far worse than none.*logarithm"):
        pf.LqCoxRegression().fit(X, y, offset=exposure)


def test_an_offset_of_the_wrong_sign_is_pointed_out():
    X, known = noise(200, 5), noise(200, seed=1)
    with pytest.warns(UserWarning, match="offset fits far worse than none.*sign"):
        pf.LqRegression().fit(X, X[:, 0] + known + noise(200, seed=2), offset=-known)


@pytest.mark.parametrize("kind", [pf.LqRegression, pf.LqLogisticRegression])
def test_a_region_adds_nothing_to_its_towns(kind):
    town = np.random.default_rng(0).integers(40, size=4000)
    X = pd.DataFrame({"town": town.astype(str), "region": (town // 8).astype(str), "age": noise(4000, seed=1)})
    X = X.astype({"town": "category", "region": "category"})
    z = noise(5)[town // 8] + 0.7 * noise(40, seed=2)[town] + 0.5 * X.age.to_numpy()
    y = z + noise(4000, seed=9) if kind is pf.LqRegression else coin(expit(z))
    assert kind().fit(X, y).selected_features_.tolist() == ["town", "age"]
