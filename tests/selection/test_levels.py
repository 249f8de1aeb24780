"""Categories with many levels, under the default rule."""

import numpy as np
import pandas as pd
import pytest
from helpers import coin, noise
from scipy.special import expit
from sklearn.metrics import log_loss
from statsmodels.regression.mixed_linear_model import MixedLM

import psnp_fast as pf

RNG = np.random.default_rng(0)
SHOP = RNG.integers(150, size=1500)
X = pd.DataFrame({"shop": [f"shop {each}" for each in SHOP], "price": noise(1500)})
Z = noise(150, seed=3)[SHOP] + 0.5 * X.price.to_numpy()
Y = Z + 1.5 * noise(1500, seed=5)


@pytest.mark.parametrize("has_intercept", [True, False])
def test_levels_are_shrunk_as_in_a_mixed_model(has_intercept):
    mixed = MixedLM(Y + 7, np.c_[np.ones(1500), X.price], SHOP).fit()
    model = pf.LqRegression(fit_intercept=has_intercept).fit(X, Y + 7)
    assert model.predict(X) == pytest.approx(mixed.fittedvalues, abs=0.05)
    assert "the levels of 'shop' are shrunk" in str(model.summary())


@pytest.mark.parametrize("options", [{"penalty_weight": {"shop": 0}}, {"q": 0, "n_nonzero": 2}])
def test_a_stated_model_is_not_shrunk(options):
    design = np.c_[np.eye(150)[SHOP], X.price]
    assert pf.LqRegression(**options).fit(X, Y).predict(X) == pytest.approx(
        design @ np.linalg.lstsq(design, Y, rcond=None)[0]
    )


@pytest.mark.parametrize(
    ("kind", "y"),
    [
        (pf.LqHuberRegression, Y),
        (pf.LqPoissonRegression, RNG.poisson(np.exp(Z - 1))),
        (pf.LqTweedieRegression, RNG.gamma(1, np.exp(Z))),
        (pf.LqCoxRegression, np.c_[RNG.exponential(np.exp(-Z)), np.ones(1500)]),
    ],
)
def test_every_family_comes_nearer_the_truth_than_without_shrinking(kind, y):
    errors = []
    for model in kind().fit(X, y), kind(penalty_weight={"shop": 0}).fit(X, y):
        z = model.predict(X)
        errors.append(np.std((np.log(z) if kind in (pf.LqPoissonRegression, pf.LqTweedieRegression) else z) - Z))
    assert errors[0] < errors[1]


def test_clicks_by_many_rare_sites_beat_the_model_without_them():
    rng = np.random.default_rng(0)
    site = np.where(rng.random(15_000) < 0.1, rng.integers(10, size=15_000), rng.integers(500, size=15_000))
    table, y = pd.DataFrame({"site": [f"s{each}" for each in site]}), coin(expit(-3 + 2 * (site < 10)))
    chances = pf.LqLogisticRegression().fit(table[:10_000], y[:10_000]).predict_proba(table[10_000:])
    assert log_loss(y[10_000:], chances) < 0.95 * log_loss(y[10_000:], np.full(5000, y.mean()))


@pytest.mark.parametrize("has_intercept", [True, False])
@pytest.mark.filterwarnings(
    "ignore:missing values were imputed", "ignore:column 'shop' has a category that was not seen"
)
def test_an_unseen_level_is_predicted_as_the_average_one(has_intercept, tmp_path):
    import dask.dataframe as dd

    shop = np.array(["a", "a", "a", "b", "c", None])[np.arange(300) % 6]
    x = np.random.default_rng(0).standard_normal(300)
    y = np.array([9, 9, 9, 0, 3, 50])[np.arange(300) % 6] + x
    X, new = pd.DataFrame({"shop": shop, "x": x}), pd.DataFrame({"shop": ["new", "a", "other"], "x": [0.0, 0, 1]})
    pf.save_model(pf.LqRegression(fit_intercept=has_intercept).fit(X, y), tmp_path / "model")
    model = pf.load_model(tmp_path / "model")
    for form in (new, pf.hstack([new[["shop"]], new[["x"]]]), dd.from_pandas(new, 2)):
        assert model.predict(form) == pytest.approx([4, 9, 5])
