"""What a fit leaves: in files, in pickles, on a terminal, and under a user's own hands."""

import copy
import json
import pickle
import tracemalloc
import zlib

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import noise
from sklearn.datasets import load_wine

import psnp_fast as pf

X = noise(120, 5)
Y = 2 * X[:, 0] - X[:, 1] + 0.3 * noise(120, seed=1)


def test_a_model_reads_back_exactly(tmp_path):
    data = load_wine(as_frame=True)
    model = pf.LqLogisticRegression(n_nonzero=3).fit(data.data, data.target_names[data.target])
    pf.save_model(model, tmp_path / "model")
    loaded = pf.load_model(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict_proba(data.data), model.predict_proba(data.data))
    np.testing.assert_array_equal(loaded.predict(data.data), model.predict(data.data))
    np.testing.assert_array_equal(loaded.alpha_, model.alpha_)
    assert str(loaded.summary()) == str(model.summary())


def changed(text, **changes):
    """With a checksum that fits."""
    content = json.loads(text) | changes
    del content["checksum"]
    return json.dumps(content | {"checksum": zlib.crc32(json.dumps(content, sort_keys=True).encode())})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-20], "is damaged, or is not"),
        (lambda text: text.replace('"values": [', '"values": [9, '), "do not match its checksum"),
        (lambda text: changed(text, version=99), "is a newer model file, version 99"),
        (lambda text: changed(text, loss="quantile"), "'quantile' is missing or unknown"),
        (lambda text: changed(text, n_features=1), "a column is out of range"),
        (lambda text: "[]", "is not a psnp_fast model file"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(tmp_path, damage, message):
    path = tmp_path / "model"
    pf.save_model(pf.LqRegression().fit(X, Y), path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        pf.load_model(path)


def test_arguments_that_change_after_the_fit_do_not_change_the_model(tmp_path):
    model = pf.LqTweedieRegression(q=0.5, power=1.2).fit(X, np.exp(Y))
    score = model.score(X, np.exp(Y))
    pf.save_model(model.set_params(q=0.1, power=2), tmp_path / "model")
    loaded = pf.load_model(tmp_path / "model")
    assert (loaded.q, loaded.power, loaded.score(X, np.exp(Y))) == (0.5, 1.2, score)


@pytest.mark.parametrize("is_pickled", [False, True])
def test_an_edit_of_a_fitted_model_fails(is_pickled):
    model = pf.LqLogisticRegression().fit(X, Y > 0)
    model = pickle.loads(pickle.dumps(model)) if is_pickled else model
    for name in ("coef_", "intercept_", "classes_"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(model, name)[0] = 3
    for name in ("coef_", "intercept_", "classes_", "n_features_in_"):
        with pytest.raises(AttributeError, match=f"{name} is a result of the fit"):
            setattr(model, name, 3)


def test_a_new_fit_leaves_nothing_of_the_last():
    model = pf.LqRegression().fit(pd.DataFrame(X, columns=list("abcde")), Y)
    assert model.coef_.shape == (5,) and hasattr(model, "path_")
    model.set_params(alpha=0.1).fit(X[:, :3], Y)
    assert model.coef_.shape == (3,) and not hasattr(model, "path_") and not hasattr(model, "feature_names_in_")


def test_the_reported_ridge_gives_the_same_model():
    best = pf.LqLogisticRegressionCV(alphas=[0.1, 0.01]).fit(X, Y > 0)
    again = pf.LqLogisticRegression(best.q_, alpha=best.alpha_, ridge=best.ridge_).fit(X, Y > 0)
    np.testing.assert_allclose(again.coef_, best.coef_, atol=1e-4)


def test_nothing_that_prints_has_control_characters():
    table = pd.DataFrame({"a\x1b[2J": X[:, 0], "kind\x07": np.where(X[:, 1] > 0, "\x9bx", "y\u202e")})
    y = np.where(Y > 0, "up\r", "\x1b]0;down")
    model = pf.LqLogisticRegression().fit(table, y)
    stable = pf.stability_selection(model, table, y, n_subsamples=4)
    for text in map(str, (model.summary(), stable, pf.significance(model, table, y, n_splits=4))):
        assert r"a\x1b[2J" in text and text.replace("\n", "").isprintable()
    assert model.summary().rows[0]["feature"] == "a\x1b[2J"


def test_a_subclass_is_scored_by_its_own_predictions():
    class Cautious(pf.LqLogisticRegression):
        def predict(self, X, offset=None):
            return self.predict_proba(X)[:, 1] > 0.999

    model = Cautious().fit(X, Y > 0)
    assert model.score(X, Y > 0) == np.mean(model.predict(X) == (Y > 0)) < 0.9


def test_a_scorers_model_keeps_its_offsets_and_its_alpha_in_a_copy():
    offset, seen = noise(120, seed=2), set()

    def copying(model, X, y):
        seen.add(model.alpha_)
        return copy.deepcopy(model).score(X, y)

    scores = [
        pf.LqRegressionCV(alphas=[0.1, 0.01], scoring=scorer).fit(X, Y + offset, offset=offset).best_score_
        for scorer in (copying, lambda model, X, y: model.score(X, y))
    ]
    assert scores[0] == scores[1] and seen == {0.1, 0.01}


@pytest.mark.parametrize("reads_coef", [False, True])
def test_a_sparse_row_is_predicted_without_an_array_as_long_as_the_columns(reads_coef):
    narrow = sp.random(200, 50, 0.2, "csr", random_state=0)
    wide = sp.csr_array((narrow.data, narrow.indices * 20_000, narrow.indptr), (200, 1_000_000))
    model, row = pf.LqSVC(n_nonzero=5).fit(wide, np.arange(200) % 3), wide[:1]
    if reads_coef:
        assert model.coef_.any()
    tracemalloc.start()
    model.predict(row)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000


def test_a_large_model_is_summarised_by_its_strongest_features_and_lists_all_on_request():
    wide = noise(400, 100)
    model = pf.LqRegression(n_nonzero=70).fit(wide, wide[:, :70] @ np.r_[np.arange(1.0, 41), -np.arange(1.0, 31)] ** 3)
    summary = model.summary(feature_names=[f"word{place}" for place in range(100)])
    ranked = [row["feature"] for row in summary.rows if row["coefficient"] > 0]
    assert f"+ {', '.join(ranked[:8])}, and 32 more" in str(summary)
    assert ", and 22 more" in str(summary)
    assert len(str(summary).splitlines()) < 10
    assert all(f"word{place} " in summary.table() for place in range(70))
    with pytest.raises(ValueError, match=r"feature_names.*100 columns"):
        model.summary(feature_names=["one"])
