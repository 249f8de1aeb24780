"""What stays together in a fold, and what a scorer is given."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import chosen, coin, noise
from scipy.special import expit
from sklearn import config_context
from sklearn.metrics import make_scorer
from sklearn.model_selection import KFold, cross_val_score

import psnp_fast as pf
from psnp_fast._dask import matrix as partitioned

X = noise(120, 5)
Y = 2 * X[:, 0] + noise(120, seed=1)
WARDS = pd.DataFrame({"ward": list("aabbccdd") * 2, "sex": ["m"] * 8 + ["f"] * 8})
CURED, CASES = np.tile([0, 1], 8), np.tile([80, 20, 60, 40, 40, 60, 20, 80], 2)


def rows_tested(X, *data, **keywords):
    """Each fold's test rows, as the scorer got them."""
    seen = []
    pf.LqRegressionCV(alphas=[0.1], scoring=lambda _, X, y: seen.append(X) or 0.0).fit(X, *data, **keywords)
    return seen


def test_groups_stay_in_one_fold_and_in_one_half():
    patient = np.arange(120) // 6
    folds = rows_tested(pd.DataFrame(X, index=patient), Y, groups=[f"p{each}" for each in patient])
    assert sorted(label for fold in folds for label in set(fold.index)) == list(range(20))
    alike = noise(20, 100)[patient] + 0.1 * noise(120, 100, seed=1)
    y = 3 * alike[:, 0] + noise(20, seed=2)[patient]
    found = pf.stability_selection(pf.LqRegression(n_nonzero=3), alike, y, groups=patient, threshold=0.8)
    assert found.support.tolist() == [0]
    with pytest.raises(ValueError, match="groups has 2 distinct labels"):
        pf.LqRegressionCV().fit(X, Y, groups=patient % 2)


def test_a_table_of_counts_is_split_by_case_and_survey_weights_are_not():
    assert list(pf.LqLogisticRegressionCV().fit(WARDS, CURED, CASES).selected_features_) == ["ward"]
    assert pf.stability_selection(pf.LqLogisticRegression(), WARDS, CURED, sample_weight=CASES).support.tolist() == [0]
    folds = rows_tested(pd.DataFrame(X), Y, np.arange(120) + 500)
    assert sorted(row for fold in folds for row in fold.index) == list(range(120))


def test_offsets_reach_the_scores_and_a_forgotten_one_is_refused():
    offset = 1.5 * noise(120, seed=3)
    counts = np.random.default_rng(2).poisson(3 * np.exp(offset))
    assert abs(pf.LqPoissonRegression(n_nonzero=0).fit(X, counts, offset=offset).score(X, counts, offset=offset)) < 1e-9
    counts = np.random.default_rng(2).poisson(3 * np.exp(offset + X[:, 0]))
    model = pf.LqPoissonRegressionCV(scoring=lambda model, X, y: model.score(X, y)).fit(X, counts, offset=offset)
    assert model.best_score_ > 0.8
    with pytest.raises(ValueError, match="fitted with an offset"):
        model.score(X, counts)
    with config_context(enable_metadata_routing=True):
        routed = pf.LqPoissonRegression().set_fit_request(offset=True).set_score_request(offset=True)
        assert cross_val_score(routed, X, counts, params={"offset": offset}).min() > 0.7


def test_a_fold_without_events_is_left_out():
    y = np.c_[np.exp(-2 * X[:, 0] + 0.1 * noise(120, seed=1)), np.arange(120) >= 40]
    with pytest.warns(UserWarning, match="fold 0 is left out: y has no event"):
        model = pf.LqCoxRegressionCV(cv=KFold(3), scoring=lambda model, X, y: model.score(X, y)).fit(X, y)
    assert np.isnan(model.cv_results_["split0_score"]).all()
    assert model.best_score_ > 0.9


@pytest.mark.parametrize("scoring", ["roc_auc", "accuracy"])
def test_a_ranking_score_keeps_the_probabilities(scoring):
    tall = noise(2000, 10)
    y = coin(expit(2.5 * tall[:, 0]))
    ranked, plain = (pf.LqLogisticRegressionCV(scoring=each).fit(tall, y).coef_[0, 0] for each in (scoring, None))
    assert ranked == pytest.approx(plain, rel=0.1) and ranked > 2


def test_scorers_and_the_selector_obey_requests():
    seen, weight = [], np.linspace(1, 2, 120)

    def metric(y, predicted, sample_weight=None, cost=None):
        seen.append((sample_weight, np.array_equal(cost, 3 * y)))
        return -np.mean((y - predicted) ** 2)

    with config_context(enable_metadata_routing=True):
        scorer = make_scorer(metric).set_score_request(sample_weight=False, cost="price")
        pf.LqRegressionCV(alphas=[0.1], scoring=scorer).fit(X, Y, weight, price=3 * Y)
        selector = pf.LqSelector(pf.LqRegression().set_fit_request(sample_weight="w")).fit(X, Y, w=weight)
    assert seen == [(None, True)] * 5
    np.testing.assert_array_equal(selector.estimator_.coef_, pf.LqRegression().fit(X, Y, weight).coef_)
    with pytest.raises(TypeError, match="'price'"):
        pf.LqRegressionCV().fit(X, Y, price=Y)


def test_dask_rows_stay_with_their_targets_weights_and_offsets():
    table = pd.DataFrame({"key": np.random.default_rng(0).integers(0, 200, 2000), "x": noise(2000), "w": 1.0})
    table = table.assign(known=noise(2000, seed=1), w=1.0 * (table.x < 1))
    table["y"] = np.where(table.w, 3 * table.x + table.known, 50)
    shuffled = dd.from_pandas(table, 8).set_index("key")
    model = pf.LqRegression(n_nonzero=1).fit(shuffled[["x"]], shuffled.y, shuffled.w, shuffled.known)
    assert model.coef_ == pytest.approx([3], abs=1e-3)
    assert model.score(shuffled[["x"]], shuffled.y, shuffled.w, shuffled.known) > 0.999


def test_dask_folds_share_a_rare_class_and_keep_groups(monkeypatch):
    monkeypatch.setattr(partitioned, "FEW_BYTES", 0)
    rare, seen = 1.0 * (np.random.default_rng(0).permutation(120) < 10), []
    model = pf.LqLogisticRegressionCV(alphas=[1e-3], scoring=lambda _, X, y: seen.append(y.sum()) or 0.0)
    assert chosen(model, da.from_array(X[:, :1] + rare[:, None], 15), rare) == [0] and seen == [2] * 5
    patient = np.arange(120) % 10
    folds = rows_tested(da.from_array(np.c_[X[:, 0], patient], (40, 2)), Y, groups=da.from_array(patient, 40))
    assert [len(np.unique(np.asarray(fold)[:, 1])) for fold in folds] == [2] * 5


def test_a_scorer_may_have_one_number_as_metadata():
    def error(y, predicted, cost):
        return cost * np.mean((y - predicted) ** 2)

    with config_context(enable_metadata_routing=True):
        model = pf.LqRegressionCV(scoring=make_scorer(error, greater_is_better=False).set_score_request(cost=True))
        scores = [model.fit(X, X[:, 0] + noise(120, seed=1), cost=cost).best_score_ for cost in (1.0, 3.0)]
    assert scores[1] == pytest.approx(3 * scores[0])


def test_a_scorer_gets_survival_curves_of_its_folds_training_rows():
    y = np.c_[np.random.default_rng(1).exponential(np.exp(-X[:, 0])), np.ones(120)]
    train, test, seen = np.arange(80), np.arange(80, 120), []

    def brier(model, X, y):
        seen.append(model.predict_survival(X, [1.0])[:, 0])
        return -np.mean((seen[-1] - (y[:, 0] > 1)) ** 2)

    pf.LqCoxRegressionCV(alphas=[0.05], cv=[(train, test)], scoring=brier).fit(X, y)
    alone = pf.LqCoxRegression(alpha=0.05).fit(X[train], y[train])
    np.testing.assert_allclose(seen[0], alone.predict_survival(X[test], [1.0])[:, 0], atol=1e-5)
