"""What cross-validation chooses on sparse data: the scales, the judge of the classes, and the number of folds."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import STORAGES, fold_scores, make, noise
from scipy.special import softmax
from sklearn.metrics import log_loss
from sklearn.model_selection import PredefinedSplit
from sklearn.svm import LinearSVC

import psnp_fast as pf


def texts(n_texts=1500, n_words=3000, n_classes=4, seed=0):
    """Words by Zipf's law, of which each class prefers some; as tf-idf."""
    rng = np.random.default_rng(seed)
    liking = np.exp(2 * rng.standard_normal((n_classes, n_words)) * (rng.random((n_classes, n_words)) < 0.1))
    chances = liking / np.arange(10, n_words + 10)
    y = rng.integers(n_classes, size=n_texts)
    counts = rng.multinomial(25, (chances / chances.sum(axis=1, keepdims=True))[y])
    X = np.log1p(counts) * np.log(n_texts / (1 + np.count_nonzero(counts, axis=0)))
    return sp.csr_array(X / np.linalg.norm(X, axis=1, keepdims=True)), y


def scales_by_hand(A):
    shares = (A != 0).mean(axis=0)
    sizes = np.sqrt((A**2).mean(axis=0) / shares)
    limit = 0.5 if np.median(shares) < 0.05 else 0.05
    is_rare = shares < limit
    typical = np.quantile(sizes[is_rare], 0.5, weights=shares[is_rare], method="inverted_cdf")
    units = np.where(sizes > 16 * typical, sizes, typical)
    floors = units * np.sqrt(limit * (1 - limit)) * (shares / limit) ** 0.08
    return np.maximum(A.std(axis=0), floors * is_rare)


@pytest.mark.skipif(np.__version__ < "2", reason="needs weighted quantiles")
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("shares", [np.geomspace(0.01, 1, 12), [0.02] * 8 + [0.2, 0.4, 0.7, 1]])
def test_auto_scales_are_those_of_the_formula(storage, shares):
    rng = np.random.default_rng(0)
    A = (0.5 + rng.random((400, 12))) * (rng.random((400, 12)) < shares)
    A[:, 3] *= 1000
    y = A @ (noise(12) / A.max(axis=0)) + 0.01 * noise(400, seed=1)
    scales, options = scales_by_hand(A), {"q": 0.9, "alpha": 1e-4, "ridge": 0.1}
    model = pf.LqRegression(standardize="auto", **options).fit(STORAGES[storage](A), y)
    by_hand = pf.LqRegression(standardize=False, **options).fit(A / scales, y)
    assert np.count_nonzero(model.coef_) > 8
    np.testing.assert_allclose(model.coef_ * scales, by_hand.coef_, atol=1e-7)


def test_a_rare_column_in_other_units_may_be_in_any():
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((300, 30)) < 0.2)
    X[:, 0] *= rng.exponential(size=300)
    y = X[:, :4].sum(axis=1) + noise(300)
    small, large = (pf.LqRegressionCV().fit(X * np.r_[unit, np.ones(29)], y).coef_ for unit in (1e-3, 1e3))
    np.testing.assert_allclose(small * np.r_[1e-6, np.ones(29)], large, rtol=1e-5)


def test_the_automatic_ridge_is_on_the_same_scales_as_any_other():
    X, y = texts(n_texts=400, n_classes=2)
    models = [pf.LqLogisticRegression(alpha=1e-3, standardize="auto", ridge=each) for each in ("auto", 0.16 / 400)]
    np.testing.assert_allclose(*(model.fit(X, y).coef_ for model in models), atol=1e-6)


@pytest.mark.parametrize("stated", [{"alphas": [0.1]}, {"ridge": 0.1}, {"ridges": [0, 0.1]}])
def test_a_stated_strength_keeps_the_standard_deviations(stated):
    case = make(density=0.2)
    assert pf.LqRegressionCV().fit(case.A, case.y).standardize_ == "auto"
    assert pf.LqRegressionCV(**stated).fit(case.A, case.y).standardize_ is True


def test_the_chosen_objective_is_the_one_that_is_reported():
    X, y = texts(n_classes=2)
    best = pf.LqLogisticRegressionCV(n_nonzero=40).fit(X, y)
    again = pf.LqLogisticRegression(best.q_, n_nonzero=40, ridge=best.ridge_, standardize=best.standardize_).fit(X, y)
    np.testing.assert_allclose(again.coef_, best.coef_, atol=1e-6)


def test_text_is_classified_as_well_as_by_the_best_l1_svm():
    X, y = texts(n_texts=6000)
    train, test = (X[:1500], y[:1500]), (X[1500:], y[1500:])
    train[0].indices, train[0].indptr = train[0].indices.astype(np.int32), train[0].indptr.astype(np.int32)
    peers = [LinearSVC(penalty="l1", dual=False, C=C, random_state=0).fit(*train).score(*test) for C in (0.3, 1, 3)]
    for model in (pf.LqSVCCV(), pf.LqLogisticRegressionCV()):
        assert model.fit(*train).score(*test) > max(peers) - 0.01


def one_split(estimator, n_classes=4, **options):
    """Its score on one split, and the model that it was the score of."""
    X, y = texts(n_texts=600, n_classes=n_classes)
    split = PredefinedSplit(np.where(np.arange(600) < 400, -1, 0))
    judged = getattr(pf, f"{estimator}CV")(alphas=[0.003], cv=split, **options).fit(X, y)
    alone = getattr(pf, estimator)(alpha=0.003, **options).fit(X[:400], y[:400])
    return judged.best_score_, alone, X[400:], y[400:]


def test_classes_against_the_rest_are_judged_by_their_joint_chances():
    score, alone, X, y = one_split("LqLogisticRegression", q=0.9, ridge=0.1)
    assert -score == pytest.approx(log_loss(y, alone.predict_proba(X)), rel=2e-3)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_an_svm_is_judged_at_the_factor_that_suits_its_scores(n_classes):
    score, alone, X, y = one_split("LqSVC", n_classes, q=0.9, ridge=1.0)
    z = alone.decision_function(X)
    scores = z if n_classes > 2 else np.c_[-z, z]
    losses = [log_loss(y, softmax(factor * scores, axis=1)) for factor in np.geomspace(0.5, 8, 13)]
    assert -score == pytest.approx(min(losses), rel=2e-3)


@pytest.mark.parametrize(
    ("n_rows", "options", "n_folds"),
    [(1000, {}, 5), (4000, {}, 3), (12_000, {}, 2), (12_000, {"cv": 5}, 5), (12_000, {"one_se": True}, 5)],
)
def test_plentiful_rows_need_fewer_folds(n_rows, options, n_folds):
    X = noise(n_rows, 5)
    model = pf.LqRegressionCV(**options).fit(X, X[:, 0] + noise(n_rows, seed=1))
    assert fold_scores(model).shape[1] == n_folds


@pytest.mark.parametrize("estimator", [pf.LqLogisticRegressionCV, pf.LqPoissonRegressionCV])
def test_a_rare_event_needs_all_folds(estimator):
    X = noise(12_000, 5)
    model = estimator().fit(X, 1 * (X[:, 0] + noise(12_000, seed=1) > 3))
    assert fold_scores(model).shape[1] == 5


def test_the_bar_moves_at_every_step_of_a_path(capsys):
    pf.LqLogisticRegressionCV(multi_class="multinomial", verbose=True).fit(*texts(n_texts=300))
    last = capsys.readouterr().err.split("\r")[-1]
    assert "100%" in last and int(last.split("/")[0].split()[-1]) > 15


def test_a_scorer_that_only_large_models_move_still_decides():
    X = noise(600, 30)
    y = X[:, :8].sum(axis=1) + noise(600, seed=1) > 0

    def bold(model, X, y):
        return np.mean(model.predict_proba(X)[:, 1] > 0.99)

    model = pf.LqLogisticRegressionCV(q=0.9, ridge=0.001, scoring=bold, one_se=True).fit(X, y)
    means, errors, sizes = (model.cv_results_[name] for name in ("mean_score", "std_error", "mean_n_nonzero"))
    is_close = means >= np.nanmax(means) - errors[np.nanargmax(means)]
    assert model.best_score_ == means[sizes == sizes[is_close].min()].max()


@pytest.mark.parametrize("options", [{}, {"n_nonzero": 5}, {"q": 0.5}])
def test_clean_data_end_without_a_ridge(options):
    X = 1.0 * (np.random.default_rng(0).random((200, 400)) < 0.2)
    model = pf.LqRegressionCV(**options).fit(X, X[:, :5].sum(axis=1) + 0.01 * noise(200))
    np.testing.assert_allclose(model.coef_, np.arange(400) < 5, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_word_that_is_the_label_is_the_model(seed):
    X, _ = texts(n_texts=1000, n_words=300, seed=seed)
    assert pf.LqSVCCV().fit(X, X[:, [3]].toarray().ravel() > 0).get_support(indices=True).tolist() == [3]
