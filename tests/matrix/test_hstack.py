"""Parts side by side, against the one matrix or table that they make."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import chosen, genotypes, messages, noise
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import psnp_fast as pf

PARTS = [
    np.asfortranarray(genotypes(300, 30, gap_share=0)),
    sp.random_array((300, 40), density=0.3, format="csr", random_state=0),
    noise(300, 5),
]
WHOLE = np.hstack([PARTS[0], PARTS[1].toarray(), PARTS[2]])
Z = WHOLE[:, [3, 35, 72]] @ [1, 3, -1] + 0.3 * noise(300, seed=1)
FITS = [
    (pf.LqRegression(alpha=0.02, search="local"), Z),
    (pf.LqRegression(n_nonzero=3, search="thorough"), Z),
    (pf.LqRegression(alpha=0.02, feature_groups=np.arange(75) % 25), Z),
    (pf.LqRegression(alpha=0.02), np.c_[Z, -Z]),
    (pf.LqRegressionCV(alphas=[0.1, 0.03], cv=3), Z),
    (pf.LqHuberRegression(), Z),
    (pf.LqPoissonRegression(), np.round(np.exp(Z / 2))),
    (pf.LqSVC(n_nonzero=3), np.median(Z) < Z),
    (pf.LqLogisticRegression(n_nonzero=3, multi_class="multinomial"), np.digitize(Z, [0, 2])),
    (pf.LqCoxRegression(n_nonzero=3), np.c_[np.exp(noise(300, seed=2) - Z), np.ones(300)]),
]


@pytest.mark.parametrize(("estimator", "y"), FITS, ids=[repr(each)[:40] for each, _ in FITS])
def test_every_family_and_search_fits_it_as_the_whole(estimator, y):
    model, expected = clone(estimator).fit(pf.hstack(PARTS), y), clone(estimator).fit(WHOLE, y)
    assert {3, 35, 72} <= set(expected.get_support(indices=True))
    assert_allclose(model.coef_, expected.coef_, atol=1e-4)
    assert_allclose(model.predict(pf.hstack(PARTS)), model.predict(WHOLE), atol=1e-10)


def test_losses_take_it_and_operators_in_it():
    expected = pf.solve(pf.LeastSquares(WHOLE, Z), 5.0, 0.5).x
    for parts in (PARTS, [aslinearoperator(WHOLE[:, :30]), *PARTS[1:]]):
        loss = pf.LeastSquares(pf.hstack(parts), Z)
        assert_allclose(pf.solve(loss, 5.0, 0.5).x, expected, atol=1e-5)


def test_scikit_learn_and_resampling_split_it():
    X, model = pf.hstack(PARTS), pf.LqRegression()
    assert_allclose(cross_val_score(model, X, Z, cv=2), cross_val_score(model, WHOLE, Z, cv=2))
    assert pf.significance(model, X, Z, n_splits=4).support.tolist() == [3, 35, 72]


def test_tables_are_read_as_they_would_be_alone():
    rng, (texts, topics) = np.random.default_rng(0), messages(300, 0)
    left = pd.DataFrame({"age": np.where(rng.random(300) < 0.2, np.nan, noise(300)), "site": rng.choice([*"abc"], 300)})
    right = pd.DataFrame({"zip": rng.choice([11, 22], 300), "body": texts, "dose": noise(300, seed=3)})
    middle = pd.DataFrame(PARTS[0], columns=[f"x{place}" for place in range(2, 32)])
    y = PARTS[0][:, 3] + 2 * left.age.isna() + (left.site == "b") + (right.zip == 22) + 2 * (topics == "bug")
    stack, table = pf.hstack([left, PARTS[0], right]), pd.concat([left, middle, right], axis=1)
    estimator = pf.LqRegression(alpha=0.01, read_as={"zip": "category"}, text=["body"])
    with pytest.warns(UserWarning, match="missing values were imputed in 'age'"):
        model, expected = clone(estimator).fit(stack, y), clone(estimator).fit(table, y)
    assert {"age", "site", "x5", "zip", "body"} <= set(model.selected_features_)
    assert model.coef_names_.tolist() == expected.coef_names_.tolist()
    assert_allclose(model.coef_, expected.coef_, atol=1e-5)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(stack), model.predict(table), atol=1e-10)


def test_names_are_kept_and_checked():
    table = pd.DataFrame(PARTS[2], columns=[*"abcde"])
    model = pf.LqRegression(penalty_weight={"a": 0})
    assert chosen(model, pf.hstack([*PARTS[:2], table]), Z) == [3, 35, 70, 72]
    assert model.selected_features_.tolist() == ["x3", "x35", "a", "c"]
    with pytest.raises(ValueError, match="has the column 'e' where the model was fitted with 'a'"):
        model.predict(pf.hstack([*PARTS[:2], table.iloc[:, ::-1]]))
    with pytest.raises(ValueError, match="X has 70 features"):
        model.predict(pf.hstack(PARTS[:2]))


def test_rows_and_columns_are_picked():
    X = pf.hstack(PARTS)
    assert_allclose(np.asarray(X[[5, 1, 5], [72, 3, 35]]), WHOLE[np.ix_([5, 1, 5], [72, 3, 35])])
    assert_allclose(np.asarray(X[Z > 0][::2, 20:50]), WHOLE[Z > 0][::2, 20:50])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([], "at least one"),
        (WHOLE, "must be a list"),
        ([WHOLE, WHOLE[1:]], r"parts\[1\] has 299 rows"),
        ([pd.DataFrame({"a": [1]}), pd.DataFrame({"a": [2]})], "named 'a'"),
        ([pd.DataFrame({"a": [1, 2]}, ["p", "q"]), pd.DataFrame({"b": [1, 2]}, ["q", "p"])], "same order"),
    ],
)
def test_parts_that_do_not_fit_are_refused(parts, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pf.hstack(parts)
