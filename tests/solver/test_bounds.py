import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import STORAGES, make, noise
from scipy.optimize import lsq_linear, minimize
from scipy.sparse.linalg import aslinearoperator

import psnp_fast as pf
from psnp_fast._dask import matrix as partitioned

X = noise(80, 6)
Y = X @ [3, -2, 1, -1, 0.5, 2] + noise(80, seed=1)
BOUNDS = np.array([[0, -1, -np.inf, 0, -5, 0], [1, 0, np.inf, 4, 0, np.inf]])


@pytest.mark.parametrize("store", [*STORAGES.values(), aslinearoperator, lambda A: da.from_array(A, (30, -1))])
@pytest.mark.parametrize("search", ["local", "fast", "thorough"])
def test_without_a_penalty_they_agree_with_scipy(store, search, monkeypatch):
    monkeypatch.setattr(partitioned, "FEW_BYTES", 0)
    found = pf.solve(pf.LeastSquares(store(X), Y), 1e-9, 0, search=search, bounds=BOUNDS)
    np.testing.assert_allclose(found.x, lsq_linear(X, Y, BOUNDS, "bvls").x, atol=1e-6)


@pytest.mark.parametrize("q", [0, 0.5, 0.8])
def test_orthogonal_columns_give_the_best_value_of_each(q):
    b, grid = np.linspace(-3, 3, 61), np.linspace(-0.3, 1.2, 150_001)
    grid[30_000] = 0
    best = ((grid - b[:, None]) ** 2 / 2 + 0.4 * np.abs(grid) ** q * (grid != 0)).min(axis=1).sum()
    result = pf.solve(pf.LeastSquares(sp.eye_array(61), b), 0.4, q, bounds=(-0.3, 1.2))
    assert result.objective == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("model", ["squared", "logistic", "hinge"])
@pytest.mark.parametrize("q", [0, 0.5])
@pytest.mark.parametrize("groups", [None, np.arange(120) // 3])
def test_every_solver_keeps_them_and_is_certified(model, q, groups):
    case, keywords = make(model), {"bounds": (np.where(np.arange(120) % 2, 0, -0.4), 0.6), "feature_groups": groups}
    loss = case.loss(intercept=True)
    results = [pf.solve(loss, case.lam, q, search=search, **keywords) for search in ("local", "fast")]
    for result in results:
        assert pf.certify(loss, result, **keywords).strict_local_minimiser
    assert results[1].x.max() == 0.6 and not pf.certify(loss, results[1], feature_groups=groups).stationary
    sized, path = pf.solve_k(loss, 5, q, **keywords), pf.solve_path(loss, q, max_features=6, **keywords)
    assert len(sized.support if groups is None else set(groups[sized.support])) == 5 and path.converged.all()
    for x in (*(each.x for each in results), sized.x, *path.coefs.toarray()):
        assert (x >= keywords["bounds"][0]).all() and x.max() <= 0.6


def test_classes_that_share_their_features():
    labels = np.argmax(2 * X[:, :3] + noise(80, 3, seed=2), axis=1)
    found = pf.solve(pf.Multinomial(X, labels, ridge=0.01), 1e-9, 0, bounds=(0, 1.5))

    def value(x):
        z = X @ x.reshape(6, 3)
        return np.mean(np.log(np.exp(z).sum(axis=1)) - z[np.arange(80), labels]) + 0.005 * x @ x

    assert found.loss == pytest.approx(minimize(value, np.zeros(18), bounds=[(0, 1.5)] * 18, tol=1e-14).fun, rel=1e-6)


def test_by_name_in_the_tables_units():
    table = pd.DataFrame(X[:, :3] * [100, 1, 1], columns=["age", "income", "height"])
    for kind in (pf.LqRegression, pf.LqRegressionCV):
        model = kind(bounds={"age": (0, 0.02), "income": (0, None)}).fit(table, Y)
        assert model.coef_[:2].tolist() == [0.02, 0]


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((1, 2), "exclude 0"), ((0, -1), "cross"), ((0, [1, 2]), "one per column"), ((np.nan, 1), "NaN"),
        (3, "a pair"), ({9: (0, 1)}, "names the column 9"), ({0: 1}, "a pair"),
    ],
)  # fmt: skip
def test_bad_bounds(bounds, message):
    with pytest.raises(ValueError, match=f"bounds.*{message}"):
        pf.solve(pf.LeastSquares(X, Y), 1, 0, bounds=bounds)
