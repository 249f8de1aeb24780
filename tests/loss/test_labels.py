"""Multilabel targets."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import noise
from scipy.special import expit
from sklearn.base import clone
from sklearn.metrics import f1_score
from sklearn.model_selection import KFold, cross_val_score

import psnp_fast as pf

X = noise(400, 30)
Y = 1 * (2 * X[:, :3] + X[:, 3:6] + 0.4 * noise(400, 3, seed=1) > [0, 1, 2])
NEW = noise(2000, 30, seed=2)
TRUTH = 1 * (2 * NEW[:, :3] + NEW[:, 3:6] > [0, 1, 2])
CLASSIFIERS = [pf.LqLogisticRegression(), pf.LqSVC(), pf.LqLogisticRegressionCV(), pf.LqSVCCV()]


@pytest.mark.parametrize(
    "model", [pf.LqSVC(alpha=0.01), pf.LqLogisticRegression(n_nonzero=2), pf.LqLogisticRegression()], ids=repr
)
@pytest.mark.parametrize("n_labels", [2, 3])
def test_each_label_gets_the_model_that_it_would_get_alone(model, n_labels):
    weight = np.arange(400) % 3
    together = clone(model).fit(X, Y[:, :n_labels], weight)
    for label in range(n_labels):
        alone = clone(model).fit(X, Y[:, label], weight)
        np.testing.assert_allclose(together.coef_[label], alone.coef_[0], atol=1e-7)
        np.testing.assert_array_equal(together.predict(NEW)[:, label], alone.predict(NEW))


@pytest.mark.parametrize("model", CLASSIFIERS, ids=repr)
def test_every_form_of_the_matrix_gives_one_good_model(model):
    plain = clone(model).fit(X, Y)
    assert f1_score(TRUTH, plain.predict(NEW), average="micro") > 0.95
    assert plain.score(NEW, sp.csr_array(TRUTH)) == (plain.predict(NEW) == TRUTH).all(axis=1).mean()
    for form in (sp.csr_array(Y), sp.coo_matrix(Y), Y > 0, Y.tolist(), pd.DataFrame(Y)):
        np.testing.assert_array_equal(clone(model).fit(X, form).coef_, plain.coef_)


def test_each_label_has_a_chance_of_its_own():
    model = pf.LqLogisticRegression().fit(X, Y)
    np.testing.assert_allclose(model.predict_proba(NEW), expit(NEW @ model.coef_.T + model.intercept_), rtol=1e-9)


def test_the_folds_are_scored_by_the_sum_of_the_labels_log_losses():
    model = pf.LqLogisticRegressionCV(alphas=[0.02], ridge=0.1, cv=KFold(3)).fit(X, Y)
    single = pf.LqLogisticRegression(alpha=0.02, ridge=0.1)
    scores = [cross_val_score(single, X, labels, cv=KFold(3), scoring="neg_log_loss").mean() for labels in Y.T]
    assert model.best_score_ == pytest.approx(sum(scores), rel=1e-4)


@pytest.mark.parametrize("scoring", ["f1_micro", "roc_auc", "average_precision"])
def test_scikit_learns_scorers_get_the_matrix(scoring):
    assert pf.LqSVCCV(scoring=scoring).fit(X, sp.csr_array(Y)).best_score_ > 0.88


@pytest.mark.parametrize("model", [*CLASSIFIERS, pf.LqLogisticRegression(alpha=0.01)], ids=repr)
def test_a_label_that_never_varies_is_predicted_so(model):
    with pytest.warns(UserWarning, match="in no row of y, or in all.*3, 4") as caught:
        model = clone(model).fit(X, np.c_[Y, np.zeros(400), np.ones(400)])
    assert len(caught) == 1
    assert model.converged_
    assert not model.coef_[3:].any()
    assert (model.predict(NEW)[:, 3:] == [0, 1]).all()


def test_names_and_labels_survive_a_file_and_a_pickle(tmp_path):
    model = pf.LqLogisticRegression().fit(X, pd.DataFrame(Y[:, :2], columns=["urgent", "bill"]))
    pf.save_model(model, tmp_path / "model")
    for loaded in (pf.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert loaded.classes_.tolist() == ["urgent", "bill"]
        np.testing.assert_array_equal(loaded.predict_proba(NEW), model.predict_proba(NEW))
        assert "label bill" in str(loaded.summary())


def test_labels_on_dask():
    array = pytest.importorskip("dask.array")
    model = pf.LqSVC(alpha=0.01).fit(array.from_array(X, (100, 30)), array.from_array(Y, (100, 3)))
    np.testing.assert_allclose(model.coef_, pf.LqSVC(alpha=0.01).fit(X, Y).coef_, atol=1e-5)


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (pf.LqSVC(), 2 * Y, "other values"),
        (pf.LqSVC(), np.where(Y, "a", "b"), "0 and 1"),
        (pf.LqSVC(), np.where(Y, np.nan, 0), "NaN"),
        (pf.LqSVC(fit_intercept=False), np.c_[Y, np.ones(400)], "needs an intercept"),
        (pf.LqSVC(), Y[:-1], "per row"),
        (pf.LqSVC(), [["a"], ["a", "b"]] * 200, "MultiLabelBinarizer"),
        (pf.LqSVC(), pd.Series([{"a"}, {"b"}] * 200), "MultiLabelBinarizer"),
        (pf.LqSVC(class_weight="balanced"), Y, "class_weight"),
        (pf.LqLogisticRegression(multi_class="multinomial"), Y, "multinomial"),
    ],
)
def test_what_cannot_be_fitted_is_refused(model, y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(X, y)


@pytest.mark.parametrize("names", [["c", "a", "b"], [30, 10, 20]])
def test_a_frame_is_scored_by_its_names(names):
    frame = pd.DataFrame(Y, columns=names)
    model = pf.LqSVC().fit(X, frame)
    assert model.classes_.tolist() == names
    assert model.score(X, frame[sorted(names)]) == model.score(X, Y) > 0.7
    with pytest.raises(ValueError, match="the model's labels"):
        model.score(X, frame.add_prefix("other"))
    with pytest.raises(ValueError, match="0 and 1"):
        model.score(X, 2 * Y - 1)
