"""Copies of a row are no further evidence, and rows that coincide by chance are."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import chosen, coin, noise
from scipy.special import expit
from sklearn.model_selection import StratifiedKFold

import psnp_fast as pf
from psnp_fast._cli import main
from psnp_fast._estimators.base import read_data

pytestmark = pytest.mark.filterwarnings("ignore:no feature was selected")

X = noise(150, 60)
Y = X[:, 0] + noise(150, seed=1)
TARGETS = {
    pf.LqRegression: Y,
    pf.LqHuberRegression: Y,
    pf.LqLogisticRegression: coin(expit(2 * X[:, 0])),
    pf.LqSVC: coin(expit(2 * X[:, 0])),
    pf.LqPoissonRegression: np.random.default_rng(0).poisson(np.exp(X[:, 0] / 2)),
    pf.LqCoxRegression: np.c_[np.exp(-Y), np.arange(150) % 5 > 0],
}
RNG = np.random.default_rng(0)
PICKS = RNG.permutation(np.arange(150).repeat(RNG.integers(1, 8, 150)))
TEXTS = np.array([" ".join(f"w{word}" for word in RNG.integers(1500, size=12)) for _ in range(150)])
COINS = RNG.integers(2, size=150)
STORES = [np.asarray, np.asfortranarray, sp.csr_array, lambda A: da.from_array(A, (200, -1))]


@pytest.mark.parametrize("kind", TARGETS)
def test_neither_copies_nor_whole_weights_let_useless_features_in(kind):
    y = TARGETS[kind]
    copied, weighted = kind().fit(X[PICKS], y[PICKS]), kind().fit(X, y, np.bincount(PICKS))
    assert copied.get_support(indices=True).tolist() == [0]
    np.testing.assert_allclose(weighted.coef_, copied.coef_, atol=1e-6)
    assert f"{len(PICKS) - 150} repeated rows" in str(copied.summary()) and "no further evidence" in str(
        weighted.summary()
    )
    assert len(chosen(kind(weighting="repeats"), X[PICKS], y[PICKS])) > 1


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("place", [0, 30, 60])
def test_copies_are_found_although_one_column_differs(store, place):
    visits = np.insert(X[PICKS], place, noise(len(PICKS), seed=2), axis=1)
    assert chosen(pf.LqRegression(), store(visits), Y[PICKS]) == [0 if place else 1]
    assert pf.LqLogisticRegressionCV(q=0.5).fit(store(visits), COINS[PICKS]).best_score_ < -0.6


@pytest.mark.parametrize("cv", [None, 3, StratifiedKFold(4, shuffle=True, random_state=0)])
@pytest.mark.parametrize("flipped", [0, 0.2])
@pytest.mark.filterwarnings("ignore:.*rows repeat another")
def test_copies_of_a_text_stay_in_one_fold(cv, flipped):
    bodies = np.where(np.arange(len(PICKS)) % 2, TEXTS[PICKS], np.char.upper(TEXTS[PICKS]))
    table = pd.DataFrame({"id": noise(len(PICKS)), "body": bodies, "likes": noise(len(PICKS), seed=1)})
    tested = {}

    def scoring(model, rows, y):
        tested[rows.index[0]] = rows.index
        return model.score(rows, y)

    y = COINS[PICKS] ^ coin(np.full(len(PICKS), flipped))
    assert pf.LqSVCCV(text="body", cv=cv, scoring=scoring, n_alphas=6).fit(table, y).best_score_ < 0.65
    assert len(tested) >= 3
    for rows in tested.values():
        assert set(PICKS[rows]).isdisjoint(np.delete(PICKS, rows))


def test_doubling_every_row_changes_no_choice():
    once, twice = (pf.LqRegressionCV().fit(np.tile(X, (count, 1)), np.tile(Y, count)) for count in (1, 2))
    np.testing.assert_allclose(twice.coef_, once.coef_, atol=1e-6)
    assert twice.best_score_ == pytest.approx(once.best_score_)


@pytest.mark.parametrize("kind", [pf.LqRegression, pf.LqLogisticRegression])
def test_halves_find_nothing_false_in_copies_or_weights(kind):
    y, model = TARGETS[kind], kind(n_nonzero=4)
    assert pf.significance(model, X[PICKS], y[PICKS], n_splits=10).support.tolist() == [0]
    assert pf.significance(model, X, y, sample_weight=np.bincount(PICKS), n_splits=10).support.tolist() == [0]
    assert pf.stability_selection(model, X[PICKS], y[PICKS], n_subsamples=20, threshold=0.8).support.tolist() == [0]


@pytest.mark.parametrize("kind", [pf.LqLogisticRegression, pf.LqLogisticRegressionCV])
def test_one_row_with_very_many_copies_does_not_drown_the_others(kind):
    A = noise(2000, 20)
    y = coin(expit(A[:, :4].sum(axis=1) / 3))
    rows = np.r_[np.arange(2000), np.zeros(1500, int)]
    assert {0, 1, 2, 3} <= set(chosen(kind(), A[rows], y[rows]))


def test_an_oversampled_class_is_fitted_as_such_but_is_no_more_evidence():
    A = noise(1000, 200)
    y = coin(expit(2.5 * A[:, 0] - 5.5))
    rows = np.r_[np.flatnonzero(~y), np.resize(np.flatnonzero(y), np.sum(~y))]
    model = pf.LqLogisticRegression().fit(A[rows], y[rows])
    assert model.get_support(indices=True).tolist() == [0]
    assert model.predict_proba(A[rows])[:, 1].mean() == pytest.approx(0.5)


def test_a_few_copies_among_many_rows_are_found():
    A = noise(50_000, 5)
    rows = np.r_[np.arange(50_000), np.arange(2000)]
    assert "2,000 repeated rows" in str(pf.LqSVC().fit(A[rows], A[rows, 0] > 0).summary())


FLAGS = 1.0 * (noise(4000, 6) > 0)
COINCIDING = {
    "flags": (FLAGS, coin(expit(0.4 * FLAGS[:, 0]))),
    "flags that decide": (FLAGS, FLAGS[:, 0] * FLAGS[:, 1]),
    "products of flags": (np.hstack([FLAGS * FLAGS[:, [each]] for each in range(6)]), coin(expit(3 * FLAGS[:, 0] - 1))),
    "a category that decides": (pd.DataFrame({"shop": pd.Categorical(np.arange(4000) % 200)}), np.arange(4000) % 2),
    "replicates": (noise(200, 6).repeat(20, axis=0), coin(expit(noise(200, 6)[:, 0].repeat(20)))),
}


@pytest.mark.parametrize("name", COINCIDING)
def test_rows_that_coincide_by_chance_are_evidence(name):
    model = pf.LqLogisticRegression()
    X, y = COINCIDING[name]
    copies = read_data(model, {"X": X, "y": y}, True)[0].copies
    assert copies is None or np.bincount(copies.cases).max() == 1
    assert model.fit(*COINCIDING[name]).get_support()[0]


def test_the_command_line_can_say_that_repeats_are_evidence(tmp_path):
    table, model = tmp_path / "rows.csv", tmp_path / "model.json"
    pd.DataFrame(X).add_prefix("x").assign(y=Y, n=8).to_csv(table, index=False)
    sizes = []
    for flags in ([], ["--weighting", "repeats"]):
        assert main(["fit", str(table), "--target", "y", "--weight", "n", "-o", str(model), *flags]) == 0
        sizes.append(pf.load_model(model).get_support().sum())
    assert sizes[0] == 1 and sizes[1] > 5


@pytest.mark.parametrize("places", [[0], [10, 30], [0, 25, 45, 60]])
def test_copies_are_found_wherever_their_differing_columns_lie(places):
    copied = np.insert(X[PICKS], places, noise(len(PICKS), len(places), seed=7), axis=1)
    assert pf.LqLogisticRegressionCV(cv=5, scoring="accuracy").fit(copied, COINS[PICKS]).best_score_ < 0.62


@pytest.mark.filterwarnings("ignore:.*rows repeat another")
@pytest.mark.parametrize("flipped", [0.03, 0.1])
def test_copies_with_some_other_targets_give_no_false_discovery(flipped):
    y = COINS[PICKS] ^ coin(np.full(len(PICKS), flipped))
    assert len(chosen(pf.LqLogisticRegression(), X[PICKS], y)) <= 1
    assert pf.LqLogisticRegressionCV(cv=5, scoring="accuracy").fit(X[PICKS], y).best_score_ < 0.62
    blurred = Y[PICKS] + flipped * noise(len(PICKS), seed=3)
    assert len(chosen(pf.LqRegressionCV(), X[PICKS], blurred)) <= 8
