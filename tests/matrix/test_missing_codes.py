"""A number that marks a missing value."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import GAP, filled, genotypes, noise
from numpy.testing import assert_allclose

import psnp_fast as pf

G = genotypes(400)
Y = filled(G)[:, [5, 44]] @ [1, -1] + 0.3 * noise(400)


def test_new_rows_get_the_means_of_the_training_rows(tmp_path):
    model, new = pf.LqRegression(missing=GAP).fit(G, Y), genotypes(50, seed=1, gap_share=0.5)
    pf.save_model(model, tmp_path / "model.json")
    expected = filled(new, like=G) @ model.coef_ + model.intercept_
    assert_allclose(model.predict(new), expected)
    assert_allclose(pf.load_model(tmp_path / "model.json").predict(new.astype(float)), expected)
    selector = pf.LqSelector(pf.LqRegression(missing=GAP)).fit(G, Y)
    assert_allclose(selector.transform(new), filled(new, like=G)[:, [5, 44]])


def test_in_a_table_only_measurements_have_the_code():
    rng = np.random.default_rng(0)
    age, site = rng.integers(20, 60, 300).astype(float), rng.choice(["a", "b"], 300, p=[0.7, 0.3])
    y = 0.1 * age + 2 * (site == "b") + 0.1 * noise(300)
    coded = pd.DataFrame({"age": np.where(np.arange(300) < 9, 1, age), "site": site})
    plain = coded.assign(age=np.where(np.arange(300) < 9, age[9:].mean(), age))
    model = pf.LqRegression(missing=1).fit(coded, y)
    assert_allclose(model.predict(coded), pf.LqRegression().fit(plain, y).predict(plain))


def test_a_code_that_was_meant_for_another_part_is_pointed_out():
    children = pd.DataFrame({"children": np.arange(400) % 5})
    with pytest.warns(UserWarning, match="missing=3 also marks missing values in 'children'"):
        pf.LqRegression(missing=3).fit(pf.hstack([np.where(G == GAP, 3, G), children]), Y)


@pytest.mark.parametrize("code", [GAP, -1, -9, 9, 255, -999])
def test_a_likely_code_is_refused_until_it_is_declared_or_denied(code):
    X = np.where(G == GAP, code, G.astype(np.int16))
    with pytest.raises(ValueError, match=f"fit with missing={code},"):
        pf.LqRegression(n_nonzero=1).fit(X, Y)
    assert pf.LqRegression(missing=code).fit(X, Y).get_support(indices=True).tolist() == [5, 44]
    for denial in ({"missing": "error"}, {"read_as": dict.fromkeys(range(60), "number")}):
        assert pf.LqRegression(**denial).fit(X, X[:, 5]).predict(X) == pytest.approx(X[:, 5], abs=1e-6)


@pytest.mark.parametrize("kind", [pf.LqRegression, pf.LqHuberRegressionCV, pf.LqLogisticRegression])
def test_a_declared_code_in_the_target_is_refused(kind):
    y, is_known = 1 * (Y > 0), np.arange(400) != 7
    coded = np.where(is_known, y, GAP)
    with pytest.raises(ValueError, match="y has -127 at position 7"):
        kind(missing=GAP).fit(G, coded)
    model = kind(missing=GAP).fit(G, coded, sample_weight=1.0 * is_known)
    with pytest.raises(ValueError, match="y has -127 at position 7"):
        model.score(G, coded)


def test_a_code_may_be_a_plain_value_of_the_target():
    signs = np.where(Y > 0, 1, -1)
    assert pf.LqSVC(missing=-1).fit(np.where(G == GAP, -1, G), signs).classes_.tolist() == [-1, 1]
    counts = np.random.default_rng(0).poisson(3 * np.exp(Y / 2))
    assert pf.LqPoissonRegression(missing=3).fit(np.where(G == GAP, 3, G), counts).get_support()[[5, 44]].all()


@pytest.mark.parametrize("values", [[0, 255], range(256), [-1, 0, 1], [-1, 0, 1, 2], range(10)])
def test_ordinary_values_are_no_code(values, recwarn):
    pf.LqRegression(n_nonzero=1).fit(np.random.default_rng(0).choice(values, (400, 20)), Y)
    assert not recwarn.list


@pytest.mark.parametrize("missing", [np.nan, np.inf, True, "mean", None])
def test_what_is_no_code_is_refused(missing):
    with pytest.raises(ValueError, match="missing must be"):
        pf.LqRegression(missing=missing).fit(G, Y)


def test_missing_values_are_refused_by_a_model_that_has_no_means():
    model = pf.LqRegression().fit(filled(G), Y).set_params(missing=GAP)
    with pytest.raises(ValueError, match="no means"):
        model.predict(G)


def test_a_code_in_new_rows_is_refused():
    with pytest.raises(ValueError, match="fit with missing=-127"):
        pf.LqRegression().fit(filled(G), Y).predict(G)


def test_a_value_within_the_training_rows_range_is_no_code_in_new_rows():
    ages, new = np.arange(100.0)[:, None], np.r_[np.arange(21.0), 99][:, None]
    assert pf.LqRegression().fit(ages, ages[:, 0]).predict(new) == pytest.approx(new[:, 0])


def test_a_column_that_is_all_code_is_no_obstacle():
    X = genotypes(400, gap_share=0)
    X[:, :8] = -1
    assert pf.LqRegression(n_nonzero=1).fit(X[:, :9], X[:, 8]).get_support(indices=True).tolist() == [8]


@pytest.mark.parametrize("store", [np.asarray, sp.csc_array, sp.csr_array])
def test_a_constant_column_stays_constant(store):
    is_gap = np.arange(400) % 3 == 0
    X = np.c_[np.where(is_gap, -9, 0.1), noise(400)]
    assert pf.LqRegression(alpha=1e-3, missing=-9).fit(store(X), is_gap + X[:, 1]).coef_[0] == 0


@pytest.mark.parametrize(("dtype", "code"), [(np.float32, -99.9), (np.float16, -9999)])
def test_a_code_is_found_as_it_was_rounded(dtype, code):
    X = np.where(G == GAP, code, G.astype(float)).astype(dtype)
    if dtype == np.float32:
        X = pd.DataFrame(X).add_prefix("g").assign(wide=noise(400, seed=5))
    expected = pf.LqRegression().fit(filled(G), Y).coef_
    assert_allclose(pf.LqRegression(missing=code).fit(X, Y).coef_[:60], expected, atol=1e-6)


@pytest.mark.parametrize("store", [sp.csr_array, sp.csc_matrix, sp.coo_array])
def test_a_negative_code_in_a_sparse_matrix_is_refused(store):
    with pytest.raises(ValueError, match=f"missing={GAP}"):
        pf.LqRegression().fit(store(G), Y)


def test_a_declared_code_among_objects_in_the_target_is_refused():
    with pytest.raises(ValueError, match=f"y has {GAP} at position 0"):
        pf.LqRegression(missing=GAP).fit(G, np.r_[GAP, Y[1:]].astype(object))


def test_a_code_is_found_beside_columns_in_larger_units():
    with pytest.raises(ValueError, match=f"missing={GAP}"):
        pf.LqRegression().fit(np.c_[1000 * noise(400, 10), G], Y)


def test_a_code_that_is_far_commoner_than_its_neighbours_in_the_target_is_refused():
    with pytest.raises(ValueError, match="y has -9"):
        pf.LqRegression(missing=-9).fit(filled(G), np.r_[-10, -8, np.full(50, -9), np.round(Y[52:])])


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("low", "high"), [(0, 255), (1, -1)])
def test_the_end_of_a_scale_is_no_code(store, low, high):
    X = np.clip(noise(400, 12), 0, 1)
    X[:, [0, -1]] *= 0.1
    X[:3] = 1
    X = low + (high - low) * X
    assert pf.LqRegression().fit(store(X), X[:, 5] + 0.1 * noise(400, seed=1)).get_support()[5]
