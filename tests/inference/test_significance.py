"""How sure a selection is: p-values, intervals and stand-ins."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import coin, noise
from scipy.special import expit

import psnp_fast as pf

RNG, X = np.random.default_rng(1), noise(400, 40)
Z = 0.9 * X[:, 0] - 0.9 * X[:, 1]
TARGETS = {
    pf.LqRegression: Z + np.abs(X[:, 2]) * noise(400, seed=2),
    pf.LqHuberRegression: np.where(np.arange(400) % 20, Z + noise(400, seed=2), 1e20),
    pf.LqLogisticRegression: coin(expit(Z)),
    pf.LqPoissonRegression: RNG.poisson(np.exp(Z) * RNG.gamma(3, 1 / 3, 400)),
    pf.LqCoxRegression: np.c_[RNG.exponential(np.exp(-Z)), RNG.random(400) < 0.8],
}


@pytest.mark.parametrize("kind", TARGETS)
def test_true_effects_are_found_and_covered_and_selected_noise_is_not(kind):
    tested = pf.significance(kind(n_nonzero=5), X, TARGETS[kind], n_splits=20)
    (low, high), truth = tested.interval[:2].T, np.array([0.9, -0.9])
    assert tested.support.tolist() == [0, 1] and ((low < truth) & (truth < high) & (high - low < 1.6)).all()
    assert ((tested.interval[2:, 0] < 0) & (tested.interval[2:, 1] > 0)).all() and "x0" in str(tested)


def test_the_level_holds_on_noise():
    found = [
        pf.significance(pf.LqRegression(n_nonzero=3), X[:60], noise(60, seed=k), n_splits=10) for k in range(1, 21)
    ]
    assert sum(len(each.support) > 0 for each in found) <= 1


def test_a_patients_rows_count_as_one():
    patient = np.arange(400) // 10
    alike, y = X[patient] + 0.05 * noise(400, 40, seed=3), noise(40, seed=4)[patient]
    model = pf.LqRegression(n_nonzero=3)
    with pytest.warns(UserWarning, match="neighbouring rows.*pass `groups`"):
        assert len(pf.significance(model, alike, y).support)
    assert not len(pf.significance(model, alike, y, groups=patient).support)


def test_names_categories_and_bad_arguments():
    table = pd.DataFrame({"dose": X[:, 0], "site": np.array(["a", "b", "c"])[np.arange(400) % 3], "idle": X[:, 1]})
    tested = pf.significance(pf.LqRegression(), table, table.dose + (table.site == "b") + X[:, 5], n_splits=10)
    assert tested.support.tolist() == [0, 1] and np.isnan(tested.interval[1]).all() and "site" in str(tested)
    with pytest.raises(ValueError, match="level must"):
        pf.significance(pf.LqRegression(), X, Z, level=95)
    with pytest.raises(ValueError, match="estimator must model one target"):
        pf.significance(pf.LqLogisticRegression(), X, np.arange(400) % 3)


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("n_rows", [200, 120_000])
def test_near_copies_are_named_as_stand_ins(store, n_rows, tmp_path):
    A = noise(n_rows, 40)
    A[:, 7], A[:, 8] = 5 - 30 * A[:, 0] + 0.1 * A[:, 7], A[:, 1] + 0.4 * A[:, 8]
    model = pf.LqRegression(penalty_weight={7: 2}).fit(store(A), 2 * A[:, 0] + 2 * A[:, 1] + noise(n_rows, seed=1))
    pf.save_model(model, tmp_path / "model")
    assert pf.load_model(tmp_path / "model").stand_ins_ == {"x0": ["x7"], "x1": []}
    assert str(model.summary()).endswith("x0 could be replaced by x7")
