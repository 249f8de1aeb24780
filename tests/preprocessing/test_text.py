"""Columns of free text."""

import json
import math
import pickle
import re
import tracemalloc
from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from helpers import TOPICS, messages
from sklearn.base import clone
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.model_selection import cross_val_score

import psnp_fast as pf
from psnp_fast._preprocessing.terms import DEFAULTS, tokeniser_for

TEXTS, LABELS = messages(600, seed=0)
NEW, NEW_LABELS = messages(300, seed=1)
FRAME = pd.DataFrame({"body": TEXTS})


def terms_of(text):
    words = re.findall(r"\b\w\w+\b", text.lower())
    return Counter(words + [" ".join(pair) for pair in pairwise(words)])


def by_hand(texts, terms):
    """The formula of docs/text.md, with the idf of TEXTS."""
    n_texts = Counter(term for text in TEXTS for term in terms_of(text))
    matrix = np.zeros((len(texts), len(terms)))
    for row, text in enumerate(texts):
        sizes = {term: 1 + math.log(count) for term, count in terms_of(text).items()}
        length = math.hypot(*sizes.values())
        for place, term in enumerate(terms):
            if term in sizes:
                matrix[row, place] = sizes[term] / length * round(1 + math.log(601 / (1 + n_texts[term])), 4)
    return matrix


def words_of(model):
    return [name.removeprefix("body: ") for name in model.coef_names_]


@pytest.fixture(scope="module")
def model():
    return pf.LqSVCCV(text=["body"]).fit(FRAME, LABELS)


def test_the_model_is_that_of_the_matrix_made_by_hand():
    terms = CountVectorizer(ngram_range=(1, 2), min_df=2).fit(TEXTS).get_feature_names_out()
    on_matrix = pf.LqSVC(alpha=0.004).fit(sp.csr_array(by_hand(TEXTS, terms)), LABELS)
    on_text = pf.LqSVC(alpha=0.004, text=["body"]).fit(FRAME, LABELS)
    assert words_of(on_text) == terms[on_matrix.get_support()].tolist()
    np.testing.assert_allclose(on_text.coef_, on_matrix.coef_[:, on_matrix.get_support()], atol=1e-7)


def test_a_prediction_needs_only_the_chosen_words(model):
    texts = [*NEW, "", "never seen before", "refund refund REFUND"]
    expected = by_hand(texts, words_of(model)) @ model.coef_.T + model.intercept_
    np.testing.assert_allclose(model.decision_function(pd.DataFrame({"body": texts})), expected, atol=1e-12)
    assert model.score(NEW, NEW_LABELS) > 0.9


def test_a_file_and_a_pickle_hold_the_chosen_words_and_no_others(model, tmp_path):
    pf.save_model(model, tmp_path / "model")
    text = (tmp_path / "model").read_text()
    assert json.loads(text)["vocabularies"][0][1]["terms"] == words_of(model)
    assert model.coef_.any(axis=0).all()
    fillers = {word for term in words_of(model) for word in term.split()}
    for stored in (text, pickle.dumps(model).decode("latin1")):
        assert set(re.findall(r"filler\d+x", stored)) <= fillers
    for loaded in (pf.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(loaded.decision_function(NEW), model.decision_function(NEW))
        np.testing.assert_array_equal(loaded.coef_, model.coef_)
        assert loaded.summary().rows == model.summary().rows
        assert clone(loaded).fit(FRAME, LABELS).read_as_ == {"body": "text"}


FORMS = {
    "list": list,
    "series": pd.Series,
    "array": np.array,
    "polars": lambda texts: pl.DataFrame({"body": texts}),
    "index": pd.Index,
    "arrow array": pa.array,
    "polars series": pl.Series,
    "arrow": lambda texts: pa.table({"body": texts}),
    "objects": lambda texts: pd.DataFrame({"body": texts}, dtype=object),
    "categories": lambda texts: pd.DataFrame({"body": texts}, dtype="category"),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_container_gives_one_model_and_a_missing_value_is_an_empty_text(form):
    single = pf.LqSVC(alpha=0.004, text="body", missing="error")
    expected = clone(single).fit(pd.DataFrame({"body": ["", "", *TEXTS[2:]]}), LABELS)
    found = clone(single).fit(form(["", None, *TEXTS[2:]]), LABELS)
    np.testing.assert_allclose(found.coef_, expected.coef_, atol=1e-9)
    np.testing.assert_array_equal(found.decision_function(form([None, ""])), [found.intercept_] * 2)


def test_text_stands_beside_numbers_categories_and_other_text():
    rng = np.random.default_rng(0)
    table = FRAME.assign(age=rng.normal(size=600), site=rng.choice(list("abc"), 600), title=messages(600, seed=2)[0])
    table = table[["age", "body", "site", "title"]].assign(dose=np.where(rng.random(600) < 0.2, np.nan, 1.0))
    y = table.age + 2 * (table.site == "b") + 3 * table.dose.isna() + 0.05 * rng.normal(size=600)
    y += by_hand(TEXTS, ["refund"])[:, 0] * 4 + table.title.str.contains("crash") * 2
    with pytest.warns(UserWarning, match="missing values"):
        model = pf.LqRegression(text=["body", "title"]).fit(table, y)
    found = dict(zip(model.coef_names_, model.coef_, strict=True))
    assert [found["age"], found["body: refund"], found["dose=(missing)"]] == pytest.approx([1, 4, 3], abs=0.1)
    assert found["title: crash"] > 1
    assert model.selected_features_.tolist() == ["age", "body", "site", "title", "dose"]
    assert model.score(table, y) > 0.97  # The effect of "crash" does not fall with the length of its title.


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Größe, naïve—a b2", ["größe", "naïve", "b2"]),
        ("Привет, мир", ["привет", "мир"]),
        ("नमस्ते दुनिया।", ["नमस्ते", "दुनिया"]),
        ("مَرْحَبًا، بك", ["مَرْحَبًا", "بك"]),
        ("我用wifi。好👍⭐", ["我", "用", "wifi", "好", "👍", "⭐"]),
        ("안녕 하세요", ["안녕", "하세요"]),
    ],
)
def test_other_scripts_are_split_into_words(text, words):
    assert tokeniser_for({**DEFAULTS, "ngram_range": (1, 1)})(text) == words


@pytest.mark.parametrize(
    "settings",
    [
        {"ngram_range": [1, 1], "stop_words": {"refund"}},
        {"ngram_range": (2, 3), "min_df": 0.01, "max_df": 20},
        {"analyzer": "char_wb", "ngram_range": (4, 4), "lowercase": False},
        {"ngram_range": (1, 1), "min_df": 1, "max_features": 9},
    ],
)
def test_settings_mean_what_they_do_in_scikit_learn(settings, tmp_path):
    own = {"min_df": 2} | settings | {"ngram_range": tuple(settings["ngram_range"])}
    own |= {"stop_words": list(own["stop_words"])} if "stop_words" in own else {}
    terms = CountVectorizer(**own).fit(TEXTS).get_feature_names_out()
    model = pf.LqSVC(n_nonzero=2, text={"body": settings}).fit(FRAME, LABELS)
    assert f"of {len(terms):,} features" in str(model.summary())
    assert set(words_of(model)) <= set(terms)
    pf.save_model(model, tmp_path / "model")
    np.testing.assert_array_equal(
        pf.load_model(tmp_path / "model").decision_function(NEW), model.decision_function(NEW)
    )


def test_a_function_among_the_settings_needs_a_pickle(tmp_path):
    model = pf.LqSVC(n_nonzero=2, text={"body": {"tokenizer": str.split}}).fit(FRAME, LABELS)
    with pytest.raises(TypeError, match="pickle"):
        pf.save_model(model, tmp_path / "model")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(NEW), model.predict(NEW))


def test_weights_are_repeats_and_a_weight_of_0_hides_its_words():
    weight = np.arange(600) % 3
    # Rare pairs of words are identical columns. At alpha=0.004 they tie, and rounding picks one of two minima.
    single = pf.LqSVC(alpha=0.003, text="body")
    weighted = clone(single).fit(TEXTS, LABELS, weight)
    repeated = clone(single).fit(np.repeat(TEXTS, weight), np.repeat(LABELS, weight))
    assert words_of(weighted) == words_of(repeated)
    np.testing.assert_allclose(weighted.coef_, repeated.coef_, atol=1e-6)


def test_the_path_goes_by_the_models_columns():
    model = pf.LqLogisticRegressionCV(text="body", multi_class="multinomial").fit(TEXTS, LABELS)
    last = model.path_.coefs[[-1]].toarray().reshape(-1, 3).T
    np.testing.assert_array_equal(last[:, : model.coef_.shape[1]], model.coef_)
    assert not last[:, model.coef_.shape[1] :].any()
    by_rule = pf.LqSVC(text="body").fit(TEXTS, LABELS == "bill")
    assert "body: refund" in [
        each.get_text() for each in pf.plot_path(by_rule, by_rule.coef_names_).get_legend().get_texts()
    ]


def test_a_warm_start_finds_its_words_among_other_texts():
    model = pf.LqSVC(alpha=0.004, text="body", warm_start=True).fit(TEXTS, LABELS)
    before = dict(zip(words_of(model), model.coef_[0], strict=True))
    with pytest.warns(pf.ConvergenceWarning, match="max_time"):
        model.set_params(max_time=1e-9).fit(NEW, NEW_LABELS)  # There is no time to leave the start.
    assert "refund" in words_of(model)
    assert model.coef_[0].tolist() == [before[word] for word in words_of(model)]


def test_a_fitted_model_keeps_its_own_stop_words():
    stop_words = ["late"]
    model = pf.LqSVC(n_nonzero=3, text={"body": {"stop_words": stop_words}}).fit(TEXTS, LABELS)
    expected = pickle.loads(pickle.dumps(model)).decision_function(NEW)
    stop_words.append("refund")
    np.testing.assert_array_equal(model.decision_function(NEW), expected)


def test_a_word_is_the_same_however_its_accents_are_stored():
    model = pf.LqRegression(n_nonzero=1, text="body").fit(["caf\u00e9 aa", "aa aa"] * 20, [1.0, 0.0] * 20)
    assert model.predict(["cafe\u0301 aa"]) == pytest.approx([1], abs=1e-3)


def test_weights_of_importance_offer_the_same_words():
    plain = pf.LqSVC(alpha=0.004, ridge=0.01, text="body", weighting="relative")
    weighted = clone(plain).fit(TEXTS, LABELS, np.full(600, 3))
    np.testing.assert_allclose(weighted.coef_, plain.fit(TEXTS, LABELS).coef_, atol=1e-6)


def test_resampling_judges_each_word():
    single, y = pf.LqLogisticRegression(text="body"), LABELS == "bill"
    stable = pf.stability_selection(single, FRAME, y, n_subsamples=10)
    assert set(stable.feature_names[stable.support]) == {f"body: {word}" for word in TOPICS["bill"]}
    sure = pf.significance(pf.LqRegression(text="body"), FRAME, 1.0 * y, n_splits=6)
    assert {f"body: {word}" for word in TOPICS["bill"]} <= set(sure.feature_names[sure.support])
    assert cross_val_score(single, FRAME, y, cv=2).mean() > 0.9


def test_the_matrix_stays_sparse():
    texts, labels = messages(4000, seed=3, n_fillers=20_000)
    table = pd.DataFrame({"body": texts, "age": np.arange(4000.0) % 7})
    tracemalloc.start()
    pf.LqSVC(n_nonzero=5, text=["body"]).fit(table, labels).predict(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # A dense one would take 500 MB.


def test_an_empty_model_and_an_empty_column_work(tmp_path):
    with pytest.warns(UserWarning, match="'note' has no word"):
        model = pf.LqSVC(alpha=10, text=["body", "note"]).fit(FRAME.assign(note=None), LABELS)
    pf.save_model(model, tmp_path / "model")
    assert len(set(pf.load_model(tmp_path / "model").predict(FRAME.assign(note="new words")))) == 1


def test_free_text_is_never_guessed_but_the_remedy_is_named():
    table = FRAME.assign(age=1.0 * (LABELS == "bill") + np.arange(600) % 2)
    with pytest.warns(UserWarning, match=r"left out; text=\['body'\]"):
        pf.LqSVC(n_nonzero=1).fit(table, LABELS)
    with pytest.warns(UserWarning, match=r"has sentences that seldom repeat.*text=\['body'\]"):
        pf.LqSVC().fit(table.assign(body=[*TEXTS[:-1], TEXTS[0]]), LABELS)


@pytest.mark.parametrize(
    ("arguments", "X", "message"),
    [
        ({"text": ["bdy"]}, FRAME, "'bdy', which is not in the data"),
        ({"text": iter(["body"])}, FRAME, "text must list columns"),
        ({"text": "body", "feature_groups": [0, 0]}, FRAME.assign(age=np.arange(600) % 5), "label of its own"),
        ({"text": True}, FRAME, "text must list columns"),
        ({"text": {"body": CountVectorizer()}}, FRAME, "dict of settings"),
        ({"text": {"body": {"input": "filename"}}}, FRAME, "no setting 'input'"),
        ({"text": {"body": {"ngram_range": (2, 1)}}}, FRAME, r"text\['body'\].*ngram_range"),
        ({"text": {"body": {"token_pattern": "("}}}, FRAME, r"text\['body'\]"),
        ({"text": {"body": {"min_df": 601}}}, FRAME, "nothing to fit to.*min_df=601"),
        ({"text": "body", "read_as": {"body": "category"}}, FRAME, "different things"),
        ({"text": "body", "penalty_weight": {"body": 0}}, FRAME, "force every word"),
        ({"text": "body"}, [text.encode() for text in TEXTS], "bytes"),
        ({"text": "body"}, pd.DataFrame({"body": [text.split() for text in TEXTS]}), "lists"),
        ({"text": "body"}, "one text", "in a list"),
        ({"text": [0]}, sp.eye(600, format="csr"), "text applies only to"),
        ({}, TEXTS, "text='body'"),
    ],
)
def test_what_cannot_be_read_is_refused(arguments, X, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pf.LqSVC(**arguments).fit(X, LABELS)
