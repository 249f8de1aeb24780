"""DataFrames, labels, dates, and what a fit leaves behind."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import STORAGES
from scipy.sparse.linalg import aslinearoperator

import psnp_fast as pf

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((200, 4)), columns=list("abcd"))
Y = 2 * X.a - X.b + 0.1 * RNG.standard_normal(200)
COLOUR = RNG.choice(["red", "green", "blue"], 200, p=[0.5, 0.3, 0.2])


@pytest.mark.parametrize("given", [pd.Series({"d": 1, "c": 1, "b": 1, "a": np.inf}), {"a": np.inf}])
def test_values_for_columns_go_by_name(given):
    assert list(pf.LqRegression(n_nonzero=1, penalty_weight=given).fit(X, Y).selected_features_) == ["b"]
    assert pf.solve_k(pf.LeastSquares(X, Y), 1, penalty_weight=given).support.tolist() == [1]
    with pytest.raises(ValueError, match="names the column 'e'"):
        pf.LqRegression(penalty_weight={"e": 0}).fit(X, Y)


@pytest.mark.parametrize("store", [*STORAGES.values(), aslinearoperator])
def test_a_column_with_a_large_mean(store):
    model = pf.LqRegression(0, n_nonzero=2).fit(store(X.to_numpy() + np.array([1.7e9, 0, 0, 0])), Y)
    np.testing.assert_allclose(model.coef_, pf.LqRegression(0, n_nonzero=2).fit(X, Y).coef_, atol=1e-4)


@pytest.mark.parametrize(
    ("table", "y", "message"),
    [
        (np.ones((200, 2), "m8[s]"), Y > 0, "dates or durations"),
        (X.assign(c=X.c.where(X.index != 7, np.inf)), Y > 0, r"inf in column 'c' \(row 7"),
        (X, [*COLOUR[1:], np.nan], "missing label"),
        (X, pd.Series([None, *COLOUR[1:]], dtype="string"), "missing label"),
        (X.assign(c=["<0.1", *X.c[1:]]), Y > 0, "'c' .*'<0.1' is not a number"),
    ],
)
def test_errors_name_the_cause_and_leave_the_earlier_model(table, y, message):
    model = pf.LqLogisticRegression().fit(X, Y > 0)
    before = pickle.dumps(model)
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(table, y)
    assert pickle.dumps(model) == before


def test_class_weights_for_labels_that_look_like_numbers():
    by_text = pf.LqSVC(alpha=0.01, class_weight={"1": 5}).fit(X, np.where(Y > 0, "1", "0"))
    np.testing.assert_allclose(by_text.coef_, pf.LqSVC(alpha=0.01, class_weight={1: 5}).fit(X, 1 * (Y > 0)).coef_)


def test_a_categorical_column_enters_whole(tmp_path):
    table, y = X.assign(colour=COLOUR, idle=RNG.choice(list("uvw"), 200)), Y + 3 * (COLOUR == "blue")
    model = pf.LqRegression().fit(table, y)
    assert list(model.selected_features_) == ["a", "b", "colour"]
    effects = dict(zip(model.coef_names_, model.coef_, strict=True))
    assert effects["colour=blue"] == pytest.approx(3, abs=0.1) and effects["colour=green"] != 0
    pf.save_model(model, tmp_path / "model")
    with pytest.warns(UserWarning, match="'pink'.*average one"):
        found = pf.load_model(tmp_path / "model").predict(table.assign(colour="pink"))
    np.testing.assert_allclose(
        found, np.mean([model.predict(table.assign(colour=each)) for each in set(table.colour)], 0)
    )


def test_dates_as_class_labels_come_back_from_a_file(tmp_path):
    labels = np.datetime64("2020-01-01") + 1 * (Y > 0).to_numpy()
    pf.save_model(pf.LqSVC().fit(X, labels), tmp_path / "model")
    np.testing.assert_array_equal(pf.load_model(tmp_path / "model").classes_, np.unique(labels))


def test_memory_follows_the_non_zeros():
    wide = sp.csr_array((X.to_numpy().ravel(), np.tile([0, 7, 99, 2**24], 200), 4 * np.arange(201)))
    model = pf.LqRegression()
    tracemalloc.start()
    try:
        model.fit(wide, Y).predict(wide)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
    assert model.coef_.shape == (2**24 + 1,) and np.flatnonzero(model.coef_).tolist() == [0, 7]
    assert len(pickle.dumps(model)) < 10_000


def test_a_frame_from_a_sparse_matrix_has_zeros_and_no_missing_values():
    matrix = sp.csr_array(X.to_numpy() * (X.to_numpy() > 0.5))
    model = pf.LqRegression(q=0, n_nonzero=2)
    assert model.fit(pd.DataFrame.sparse.from_spmatrix(matrix), Y).coef_ == pytest.approx(model.fit(matrix, Y).coef_)


def sparse_numbers_and_flags(fill, kind="integer"):
    """As a dense matrix, and as a frame of sparse columns that has been through a pickle."""
    numbers, flags = X.iloc[:, 0].to_numpy(), X.iloc[:, 1].to_numpy() > 0
    columns = {
        "number": pd.arrays.SparseArray(np.where(numbers > 0, numbers, fill), fill_value=fill, kind=kind),
        "flag": pd.arrays.SparseArray(flags, kind=kind),
    }
    return np.c_[np.maximum(numbers, 0), flags], pickle.loads(pickle.dumps(pd.DataFrame(columns)))


@pytest.mark.parametrize("kind", ["integer", "block"])
def test_sparse_flags_may_stand_beside_sparse_numbers(kind):
    matrix, frame = sparse_numbers_and_flags(0.0, kind)
    model = pf.LqRegression(q=0, n_nonzero=2)
    assert model.fit(frame, Y).predict(frame) == pytest.approx(model.fit(matrix, Y).predict(matrix))


def test_the_selector_takes_sparse_flags_beside_sparse_numbers():
    matrix, frame = sparse_numbers_and_flags(0.0)
    selector = pf.LqSelector(pf.LqRegression(q=0, n_nonzero=2)).fit(frame, Y)
    np.testing.assert_array_equal(selector.transform(frame).toarray(), matrix)
    pd.testing.assert_frame_equal(selector.set_output(transform="pandas").transform(frame), frame)


def test_the_selector_takes_sparse_flags_of_any_name():
    matrix, frame = sparse_numbers_and_flags(0.0)
    frame = frame.assign(rare=pd.arrays.SparseArray(np.arange(200) == 0))
    frame.columns = pd.Index([1, None, 2], dtype=object)
    selector = pf.LqSelector(pf.LqRegression(q=0, n_nonzero=2))
    np.testing.assert_array_equal(selector.fit_transform(frame, Y).toarray(), matrix)


def test_read_as_on_a_sparse_frame_is_refused_with_a_remedy_that_works():
    _, frame = sparse_numbers_and_flags(0.0)
    model = pf.LqRegression(read_as={"flag": "category"})
    with pytest.raises(
        ValueError, match=r"read_as applies only to columns of a DataFrame.* pass X.sparse.to_dense\(\)"
    ):
        model.fit(frame, Y)
    assert model.fit(frame.sparse.to_dense(), Y).read_as_["flag"] == "category"


DAYS = pd.to_timedelta(np.arange(200) % 4, unit="D").to_numpy()


@pytest.mark.parametrize("version", ["2.2.0", "3.0.6", "3.1.0"])
@pytest.mark.parametrize(
    ("values", "fill"),
    [(DAYS, None), (DAYS, np.timedelta64(0, "ns")), (COLOUR.astype(object), None)],
    ids=["durations", "durations with zeros absent", "text"],
)
def test_a_sparse_column_of_durations_or_text_is_read_like_a_dense_one(values, fill, version, monkeypatch):
    _, frame = sparse_numbers_and_flags(0.0)
    sparse = frame.assign(other=pd.arrays.SparseArray(values, fill_value=fill))
    dense = frame.sparse.to_dense().assign(other=values)
    y = Y + 3 * (values == values[1])
    expected = pf.LqRegression(alpha=1e-4).fit(dense, y).predict(dense)
    monkeypatch.setattr(pd, "__version__", version)
    model = pf.LqRegression(alpha=1e-4).fit(sparse, y)
    assert "other" in model.selected_features_
    assert model.predict(sparse) == pytest.approx(expected)


def test_absent_entries_that_pandas_3_0_leaves_in_doubt_are_refused(monkeypatch):
    matrix, frame = sparse_numbers_and_flags(np.nan)
    monkeypatch.setattr(pd, "__version__", "3.0.6")
    model = pf.LqRegression(q=0, n_nonzero=2)
    with pytest.raises(ValueError, match=r"could be zeros or missing values.*X.fillna\(0\)"):
        model.fit(frame, Y)
    zeros = frame.assign(number=frame.number.fillna(0))
    assert model.fit(zeros, Y).predict(zeros) == pytest.approx(model.fit(matrix, Y).predict(matrix))


@pytest.mark.parametrize("version", ["2.2.0", "3.1.0"])
def test_absent_entries_that_other_releases_show_as_nan_are_missing_values(version, monkeypatch):
    _, frame = sparse_numbers_and_flags(np.nan)
    monkeypatch.setattr(pd, "__version__", version)
    with pytest.warns(UserWarning, match="missing values were imputed"):
        pf.LqRegression().fit(frame, Y)
