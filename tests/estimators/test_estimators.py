import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import make
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import psnp_fast as pf

ESTIMATORS = {"squared": pf.LqRegression, "logistic": pf.LqLogisticRegression, "hinge": pf.LqSVC}
VALIDATED = (pf.LqRegressionCV, pf.LqLogisticRegressionCV, pf.LqSVCCV)


@pytest.mark.parametrize("kind", [pf.LqLogisticRegression, pf.LqSVC])
@pytest.mark.parametrize("load", [load_breast_cancer, load_wine])
def test_defaults_are_useful_on_raw_data(kind, load):
    data = load(as_frame=True)
    X, y = data.data, data.target_names[data.target]
    model = kind().fit(X[::2], y[::2])
    assert model.score(X[1::2], y[1::2]) > 0.9
    assert 0 < np.count_nonzero(model.coef_) <= model.coef_.size / 3
    assert list(model.selected_features_) == list(X.columns[model.coef_.any(axis=0)])
    assert b"psnp_fast._" not in pickle.dumps(model)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(X[X.columns[::-1]])


def test_the_default_rule_finds_the_true_features():
    for noise in (0, 0.3):
        case = make(m=100, n=1000, noise=noise)
        np.testing.assert_array_equal(pf.LqRegression().fit(case.A, case.y).get_support(), case.truth != 0)


@pytest.mark.parametrize("model", ESTIMATORS)
def test_alpha_is_on_the_mean_loss_of_standardised_columns(model):
    case = make(model)
    A = case.A * np.geomspace(1e-3, 1e3, 120) + 1
    lam, ridge = (0.01 * 80, 0.02 * 80) if model == "squared" else (0.01, 0.02)
    expected = pf.solve(case.loss(A / A.std(axis=0), ridge=ridge, intercept=True), lam, 0.5)
    for X in (A, sp.csr_array(A)):
        fitted = ESTIMATORS[model](alpha=0.01, ridge=0.02).fit(X, case.y)
        np.testing.assert_allclose(fitted.coef_.ravel() * A.std(axis=0), expected.x, atol=1e-6)
        np.testing.assert_allclose(fitted.intercept_, expected.intercept, rtol=1e-5)


@pytest.mark.parametrize("kind", [pf.LqLogisticRegression, pf.LqSVC, pf.LqLogisticRegressionCV])
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_imbalanced_labels_on_non_negative_sparse_data(kind, class_weight):
    rng = np.random.default_rng(0)
    X = sp.csr_array(rng.random((3000, 200)) * (rng.random((3000, 200)) < 0.05))
    y = X[:, :3].sum(axis=1) + 0.2 * rng.standard_normal(3000) > 0.9
    keywords = {"cv": 3, "max_features": 15, "n_alphas": 10} if kind is pf.LqLogisticRegressionCV else {}
    model = kind(class_weight=class_weight, **keywords).fit(X[:2000], y[:2000])
    assert y.mean() < 0.04
    assert model.coef_[0, :3].all()
    assert roc_auc_score(y[2000:], model.decision_function(X[2000:])) > 0.9


@pytest.mark.parametrize("model", ESTIMATORS)
@pytest.mark.parametrize("size", [{}, {"alpha": 0.02}, {"n_nonzero": 5}])
def test_weights_are_repeats_and_zero_weights_are_absent(model, size):
    case, counts = make(model, m=200), np.random.default_rng(0).integers(4, size=200)
    A = np.where(counts[:, None] == 0, 1e6, case.A)
    weighted = ESTIMATORS[model](**size).fit(A, case.y, sample_weight=counts)
    repeated = ESTIMATORS[model](**size).fit(A.repeat(counts, axis=0), case.y.repeat(counts))
    np.testing.assert_allclose(weighted.coef_, repeated.coef_, atol=1e-6)
    assert weighted.alpha_ == pytest.approx(repeated.alpha_, rel=1e-4)


@pytest.mark.parametrize("model", ESTIMATORS)
@pytest.mark.parametrize("size", [{}, {"alpha": 0.02}, {"n_nonzero": 7}])
def test_penalty_weights_follow_their_columns(model, size):
    case, rng = make(model), np.random.default_rng(0)
    weights, order = np.r_[0, 0, np.inf, rng.uniform(0.5, 2, 117)], rng.permutation(120)
    plain = ESTIMATORS[model](penalty_weight=weights, **size).fit(case.A, case.y).coef_.ravel()
    permuted = ESTIMATORS[model](penalty_weight=weights[order], **size).fit(case.A[:, order], case.y).coef_.ravel()
    assert (plain[:3] != 0).tolist() == [True, True, False]
    np.testing.assert_allclose(permuted, plain[order], atol=1e-6)


def test_class_weights_are_sample_weights():
    case = make("logistic")
    by_class = pf.LqSVC(alpha=0.02, class_weight={1: 3}).fit(case.A, case.y)
    by_row = pf.LqSVC(alpha=0.02).fit(case.A, case.y, sample_weight=2 + case.y)
    np.testing.assert_allclose(by_class.coef_, by_row.coef_, atol=1e-9)


def test_warm_start_survives_a_change_of_shape_or_classes():
    X, y = load_wine(return_X_y=True)
    model = pf.LqLogisticRegression(alpha=0.02, warm_start=True).fit(X, y)
    cold_iterations = model.n_iter_
    assert model.fit(X, y).n_iter_ < cold_iterations
    for X_new, y_new in ((X[:, :5], y), (X[:, :5], y == 1), (X[:, :5], np.where(y == 1, "a", "b"))):
        expected = pf.LqLogisticRegression(alpha=0.02).fit(X_new, y_new)
        np.testing.assert_array_equal(model.fit(X_new, y_new).coef_, expected.coef_)


def test_in_pipelines_and_searches():
    X, y = load_breast_cancer(return_X_y=True)
    selector = SelectFromModel(pf.LqSVC(n_nonzero=3), threshold=1e-12)
    search = GridSearchCV(
        make_pipeline(selector, pf.LqLogisticRegression()), {"selectfrommodel__estimator__n_nonzero": [1, 3]}, cv=2
    ).fit(X, y)
    assert search.best_estimator_[0].transform(X).shape == (len(X), 3)
    np.testing.assert_allclose(search.predict_proba(X).sum(axis=1), 1)


def test_an_operator_as_x():
    case = make()
    model = pf.LqRegression(n_nonzero=6).fit(aslinearoperator(case.A), case.y)
    np.testing.assert_array_equal(model.get_support(), case.truth != 0)
    assert model.score(aslinearoperator(case.A), case.y) > 0.99


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"alpha": 1, "n_nonzero": 1}, "not both"),
        ({"alpha": 0}, "alpha must be positive"),
        ({"n_nonzero": 121}, "n_nonzero must be from"),
        ({"q": 1}, "q must be"),
        ({"ridge": "big"}, "ridge must be"),
        ({"class_weight": "even"}, "class_weight must be"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(ValueError, match=message):
        pf.LqSVC(**keywords).fit(pd.DataFrame(make("hinge").A), make("hinge").y)
