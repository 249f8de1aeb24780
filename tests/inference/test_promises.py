"""P-values and the stability bound, where a plain test would go wrong."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from helpers import coin, noise
from scipy import stats
from scipy.special import expit

import psnp_fast as pf
from psnp_fast._estimators.base import read_data
from psnp_fast._inference import halves
from psnp_fast._inference.refit import Refit
from psnp_fast._solver.settings import Settings


def refit_of(estimator, X, y):
    return Refit(read_data(estimator, {"X": X, "y": y}, True)[0], Settings(), None)


def test_one_test_is_the_likelihood_ratio_over_the_sandwich():
    X = noise(300, 4)
    y = X[:, 0] + 0.3 * X[:, 1] + np.abs(X[:, 1]) * noise(300, seed=1)
    verdict = refit_of(pf.LqRegression(), X, y).test(np.array([1]))
    robust = sm.OLS(y, sm.add_constant(X)).fit(cov_type="HC3", use_t=True)
    assert (verdict.estimate, verdict.error) == pytest.approx((robust.params[2], robust.bse[2]), rel=1e-5)
    assert verdict.p_value == pytest.approx(2 * stats.t.sf(robust.tvalues[2], verdict.freedom), rel=1e-4)

    X[:, 0] = np.arange(300) < 8
    y = coin(expit(X[:, 1] - 1)) | (X[:, 0] > 0)
    verdict = refit_of(pf.LqLogisticRegression(), X, y).test(np.array([0]))
    # A flag that separates its rows fits them perfectly, as if they were not there.
    full, without = (sm.Logit(1.0 * y[k:], sm.add_constant(X[k:, 1:])).fit(disp=0).llf for k in (8, 0))
    assert stats.f.isf(verdict.p_value, 1, 295) == pytest.approx(2 * (full - without), rel=0.05)


@pytest.mark.parametrize("kind", [pf.LqRegression, pf.LqLogisticRegression])
@pytest.mark.parametrize("difference", [0, 0.1])
def test_near_copies_are_significant_only_as_a_set(kind, difference):
    X = noise(400, 300)
    X[:, 1] = X[:, 0] + difference * X[:, 1]
    z = 1.5 * (X[:, 0] + X[:, 2])
    y = z + 2 * noise(400, seed=1) if kind is pf.LqRegression else coin(expit(z))
    found = pf.significance(kind(), X, y, n_splits=10)
    assert found.support.tolist() == [2] and found.shared_p_value[:2].min() < 1e-4
    assert str(found).count("at least one of") == 1 and {"x0", "x1"} <= set(str(found).replace(",", "").split()[-7:])


@pytest.mark.parametrize("resample", [pf.significance, pf.stability_selection])
def test_repeated_measurements_get_the_warning_of_a_fit(resample):
    X = noise(80, 30)
    y = (2 * X[:, 0] + noise(80, seed=1)).repeat(5) + 0.2 * noise(400, seed=2)
    with pytest.warns(UserWarning, match="repeat another row.*groups"):
        resample(pf.LqRegression(n_nonzero=2), X.repeat(5, axis=0), y)


@pytest.mark.parametrize("kind", [pf.LqLogisticRegression, pf.LqPoissonRegression, pf.LqCoxRegression])
def test_a_flag_that_separates_is_significant(kind):
    X, rng = noise(1000, 5), np.random.default_rng(1)
    X[:, 0] = is_flagged = np.arange(1000) % 12 == 0
    y = rng.poisson(1, 1000) * ~is_flagged
    y = {pf.LqLogisticRegression: y > 0, pf.LqCoxRegression: np.c_[rng.random(1000), y > 0]}.get(kind, y)
    found = pf.significance(kind(), X, y, n_splits=10)
    assert found.p_value[0] < 1e-6 and found.interval[0, 1] <= 0


def test_matched_pairs_stay_together_and_have_power():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 2, 20)) + 2 * rng.standard_normal((200, 1, 20))
    is_case = np.arange(2) == (X[:, :, 0] - X[:, :, 1] + rng.gumbel(size=(200, 2))).argmax(axis=1)[:, None]
    y, pair = np.c_[np.ones(400), is_case.ravel()], np.arange(200).repeat(2)
    found = pf.significance(pf.LqCoxRegression(), X.reshape(400, 20), y, strata=pair, n_splits=10)
    assert found.support.tolist() == [0, 1] and (np.abs(found.estimate[:2] - [1, -1]) < 0.5).all()


@pytest.mark.parametrize("argument", ["strata", "groups"])
def test_a_few_large_strata_or_groups_leave_the_power(argument):
    X = noise(2000, 12)
    y = np.c_[np.random.default_rng(1).exponential(np.exp(-X[:, :9].sum(axis=1) / 2)), np.ones(2000)]
    found = pf.significance(pf.LqCoxRegression(), X, y, n_splits=4, **{argument: np.arange(2000) % 20})
    assert found.support.tolist() == list(range(9))


def test_too_few_groups_to_test_on_are_reported():
    X = noise(200, 5)
    with pytest.warns(UserWarning, match="too few rows or groups"):
        pf.significance(pf.LqRegression(), X, X[:, 0] + noise(200, seed=1), n_splits=4, groups=np.arange(200) % 2)


def test_a_rival_that_finds_no_room_leaves_no_discovery(monkeypatch):
    X = noise(400, 1) + 0.01 * noise(400, 2, seed=1)
    monkeypatch.setattr(halves, "RIVALS_SHARE", 0)
    found = pf.significance(pf.LqRegression(), X, X[:, 0] + noise(400, seed=2), n_splits=6)
    assert not len(found.support) and found.shared_p_value.min() < 1e-9


@pytest.mark.parametrize("n_parts", [2, 6])
def test_a_total_of_useful_columns_is_no_discovery(n_parts):
    X = noise(400, 20)
    total = X[:, 1 : 1 + n_parts].sum(axis=1)
    X[:, 0] = total + 0.1 * X[:, 0]
    assert 0 not in pf.significance(pf.LqRegression(), X, total + noise(400, seed=1), n_splits=10).support


def test_a_copy_is_no_discovery_where_the_classes_are_separated():
    X = noise(400, 6)
    X[:, 1] = X[:, 0] + 0.01 * X[:, 1]
    found = pf.significance(pf.LqLogisticRegression(), X, X[:, 0] > 0, n_splits=10)
    assert found.p_value[1] > 0.5 and found.shared_p_value[:2].min() < 1e-9


def test_near_copies_that_are_selected_together_are_a_set_too():
    X = noise(400, 5)
    X[:, 1] = X[:, 0] + 0.01 * X[:, 1]
    found = pf.significance(pf.LqRegression(q=0, n_nonzero=5), X, X[:, 0] + noise(400, seed=1), n_splits=4)
    assert not len(found.support) and "at least one of x" in str(found) and found.rivals[0] == [1]


def test_a_number_with_gaps_has_an_interval_in_any_unit():
    x, is_gap = noise(400), coin(np.full(400, 0.3))
    y = 0.3 * np.where(is_gap, 0, x) + is_gap + noise(400, seed=1)
    with pytest.warns(UserWarning, match="missing values"):
        one, other = (
            pf.significance(pf.LqRegression(), pd.DataFrame({"x": np.where(is_gap, np.nan, x * unit)}), y, n_splits=10)
            for unit in (1, 1e9)
        )
    assert one.p_value == pytest.approx(other.p_value) and one.interval == pytest.approx(1e9 * other.interval)
    assert one.interval[0, 0] < 0.3 < one.interval[0, 1] < 1


def test_a_half_without_a_rare_flag_says_nothing_of_it():
    X = np.c_[np.arange(400) < 3, noise(400, 10)]
    found = pf.significance(pf.LqRegression(), X, 20 * X[:, 0] + X[:, 1] + noise(400, seed=1), n_splits=20)
    assert found.estimate[0] == pytest.approx(20, abs=3)


@pytest.mark.parametrize("resample", [pf.significance, pf.stability_selection])
def test_halves_without_claims_find_nothing(resample):
    with pytest.warns(UserWarning, match="had no events or only zeros"):
        assert not len(resample(pf.LqTweedieRegression(), noise(400, 10), 5.0 * (np.arange(400) < 2)).support)


def test_indicators_stay_sparse():
    level = np.random.default_rng(0).integers(200, size=20_000)
    X, y = pd.DataFrame({"shop": [f"shop {each}" for each in level]}), noise(200)[level] + noise(20_000, seed=1)
    tracemalloc.start()
    found = pf.significance(pf.LqRegression(n_threads=1), X, y, n_splits=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.support.tolist() == [0] and peak < 8 * 10_000 * 200


def test_the_stability_bound_counts_only_columns_that_could_be_chosen():
    X, y, model = noise(200, 20), noise(200, seed=1), pf.LqRegression(n_nonzero=8)
    padded = sp.hstack([sp.csr_array(X), sp.csr_array((200, 5000)), np.ones((200, 30))], format="csr")
    assert pf.stability_selection(model, padded, y, n_subsamples=4).expected_false == pytest.approx(8**2 / (0.2 * 20))


@pytest.mark.parametrize(("n_parts", "n_columns", "blur"), [(8, 8, 0.5), (8, 8, 0), (20, 300, 0.5), (50, 50, 0.5)])
def test_a_total_is_significant_only_if_it_adds_to_its_parts(n_parts, n_columns, blur):
    parts = noise(400, n_columns)
    exact, own = parts[:, :n_parts].sum(axis=1), noise(400, seed=1)
    X, y = np.c_[parts, exact + blur * own], exact / np.sqrt(n_parts) + noise(400, seed=2)
    useless = pf.significance(pf.LqRegression(), X, y, n_splits=10)
    assert useless.p_value[-1] > 0.05 and useless.shared_p_value[-1] < 1e-6
    assert set(range(n_parts)) <= set(useless.rivals[n_columns])
    if blur:
        useful = pf.significance(pf.LqRegression(), X, 2 * X[:, -1] + noise(400, seed=2), n_splits=10)
        assert useful.support.tolist() == [n_columns]


def test_columns_that_are_alike_within_groups_find_no_rivals_by_chance():
    patient = np.arange(600) // 6
    X = noise(100, 80)[patient] + 0.1 * noise(600, 80, seed=1)
    y = X[:, 0] + noise(100, seed=2)[patient] + noise(600, seed=3)
    assert pf.significance(pf.LqRegression(n_nonzero=2), X, y, groups=patient, n_splits=10).support.tolist() == [0]
