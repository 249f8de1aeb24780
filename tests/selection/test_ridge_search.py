"""Cross-validation's search for the ridge, and the rule by which it chooses a model."""

import numpy as np
import pytest
from helpers import fold_scores, noise
from scipy.stats import ttest_rel
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import PredefinedSplit

import psnp_fast as pf


def study(n_causal, seed=0, n_rows=800, n_columns=1000):
    """Rows to train on, and as many to test on. The causal columns explain two thirds of the variance."""
    X = noise(2 * n_rows, n_columns, seed=seed)
    signal = X[:, :n_causal] @ np.sign(noise(n_causal, seed=seed + 100))
    y = signal * np.sqrt(2 / n_causal) + noise(2 * n_rows, seed=seed + 200)
    return (X[:n_rows], y[:n_rows]), (X[n_rows:], y[n_rows:])


def times_of(y):
    rng = np.random.default_rng(0)
    death, censoring = rng.exponential(size=len(y)) * np.exp(-y), 3 * rng.exponential(size=len(y))
    return np.c_[np.minimum(death, censoring), death < censoring]


FAMILIES = {
    "least squares": (pf.LqRegressionCV, lambda y: y),
    "Huber": (pf.LqHuberRegressionCV, lambda y: y),
    "logistic": (pf.LqLogisticRegressionCV, lambda y: y > 0),
    "SVM": (pf.LqSVCCV, lambda y: y > 0),
    "Poisson": (pf.LqPoissonRegressionCV, lambda y: np.random.default_rng(0).poisson(np.exp(1 + y / 3))),
    "Cox": (pf.LqCoxRegressionCV, times_of),
}


@pytest.mark.parametrize("seed", range(8))
def test_a_signal_that_no_small_model_shows_is_found(seed):
    train, test = study(1000, seed)
    dense = RidgeCV(np.geomspace(10, 1e4, 13)).fit(*train).score(*test)
    assert pf.LqRegressionCV().fit(*train).score(*test) > 2 / 3 * dense


@pytest.mark.parametrize("family", FAMILIES)
def test_the_ridge_follows_the_number_of_features_that_matter(family):
    estimator, target = FAMILIES[family]
    few, many = (estimator().fit(X, target(y)) for (X, y), _ in (study(5), study(1000)))
    assert many.ridge_ > 20 * few.ridge_
    assert set(range(5)) <= set(few.get_support(indices=True))
    assert few.get_support().sum() <= 15 and many.get_support().sum() > 150


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("n_causal", [5, 60, 1000])
@pytest.mark.filterwarnings("ignore:no feature was selected")
def test_a_paired_t_test_cannot_tell_the_chosen_model_from_the_best(family, n_causal):
    estimator, target = FAMILIES[family]
    (X, y), _ = study(n_causal, n_rows=500)
    model = estimator().fit(X, target(y))
    table, scores = model.cv_results_, fold_scores(model)
    best, chosen = np.nanargmax(table["mean_score"]), np.flatnonzero(table["mean_score"] == model.best_score_)[0]
    assert table["paired_std_error"][chosen] == pytest.approx((scores[best] - scores[chosen]).std(ddof=1) / np.sqrt(5))
    assert chosen == best or ttest_rel(scores[best], scores[chosen], alternative="greater").pvalue >= 0.05


def test_the_search_ends_with_a_worse_ridge_on_either_side():
    table = pf.LqRegressionCV().fit(*study(1000)[0]).cv_results_
    ridges = np.unique(table["ridge"])
    peaks = [np.nanmax(table["mean_score"][table["ridge"] == ridge]) for ridge in ridges]
    np.testing.assert_allclose(ridges[1:] / ridges[:-1], 5)
    assert 0 < np.argmax(peaks) < len(ridges) - 1


def test_each_q_of_the_user_s_gets_a_search():
    table = pf.LqRegressionCV(q=[0.8, 0.3]).fit(*study(1000)[0]).cv_results_
    assert set(table["q"]) == {0.8, 0.3}
    assert all(table["ridge"][table["q"] == q].max() >= 0.5 for q in (0.8, 0.3))


def test_each_way_to_ask_for_less_gives_less():
    train, _ = study(1000)
    default = pf.LqRegressionCV().fit(*train).get_support().sum()
    assert default > 400
    assert pf.LqRegressionCV(n_nonzero=50).fit(*train).get_support().sum() == 50
    assert pf.LqRegressionCV(one_se=True).fit(*train).get_support().sum() <= default
    assert np.nanmax(pf.LqRegressionCV(max_features=100).fit(*train).cv_results_["mean_n_nonzero"]) <= 100


def test_max_features_lets_paths_go_on_beyond_their_usual_end():
    (X, y), _ = study(1, n_rows=200)
    train = X + y[:, None] / 20, y  # Every column tells a little.
    usual, longer = (pf.LqRegressionCV(q=0.9, ridge=3.0, max_features=most).fit(*train) for most in (None, 1000))
    assert np.nanmax(usual.cv_results_["mean_n_nonzero"]) <= 400 < np.nanmax(longer.cv_results_["mean_n_nonzero"])


def test_one_validation_set_is_enough():
    (X, y), _ = study(5)
    model = pf.LqRegressionCV(cv=PredefinedSplit(np.where(np.arange(len(y)) < 600, -1, 0))).fit(X, y)
    assert model.get_support(indices=True).tolist() == list(range(5))


@pytest.mark.parametrize("most", [1, 2, 4])
@pytest.mark.parametrize("seed", range(3))
def test_max_features_is_reached_although_equal_features_enter_together(most, seed):
    X = noise(300, 100, seed=seed)
    model = pf.LqRegressionCV(max_features=most).fit(X, X[:, :5].sum(axis=1) + 0.7 * noise(300, seed=9))
    chosen = model.get_support(indices=True)
    assert len(chosen) == most and chosen.max() < 5


@pytest.mark.parametrize("seed", range(10))
def test_the_chosen_model_is_no_larger_than_the_best_scoring_one(seed):
    X = noise(100, 40, seed=seed)
    model = pf.LqRegressionCV().fit(X, 0.4 * X[:, :10].sum(axis=1) + noise(100, seed=99))
    means, sizes = model.cv_results_["mean_score"], model.cv_results_["mean_n_nonzero"]
    assert sizes[means == model.best_score_][0] <= sizes[np.nanargmax(means)]


def test_few_columns_may_all_be_used():
    X = noise(200, 190)
    assert pf.LqRegressionCV().fit(X, X.sum(axis=1) + noise(200, seed=1)).get_support().sum() > 180


@pytest.mark.filterwarnings("ignore:no feature was selected", "ignore:invalid value")
def test_a_scorer_that_rejects_every_model_is_reported():
    assert pf.LqRegressionCV(scoring=lambda *_: -np.inf).fit(*study(5, n_rows=100)[0]).best_score_ == -np.inf
