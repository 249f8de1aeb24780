"""Ties, codes and curves of Cox's model, at their edges."""

import numpy as np
import pytest
from helpers import noise
from statsmodels.duration.hazard_regression import PHReg

import psnp_fast as pf
from psnp_fast._loss.risk_sets import with_ties_joined

X = noise(300, 3)
TIME = np.random.default_rng(1).exponential(np.exp(-X[:, 0]))
EVENT = np.random.default_rng(2).random(300) < 0.7
EFRON = {"q": 0, "n_nonzero": 1, "ridge": 0.0, "ties": "efron"}


def table_of_counts(n_cases):
    rng = np.random.default_rng(0)
    x = 1.0 * rng.integers(2, size=n_cases)
    rows = np.c_[x, np.minimum(np.ceil(rng.exponential(np.exp(-x))), 3), rng.random(n_cases) < 0.8]
    return rows, *np.unique(rows, axis=0, return_counts=True)


@pytest.mark.parametrize(("n_cases", "weighting"), [(60, "auto"), (2000, "repeats")])
def test_efron_counts_a_row_as_often_as_it_is_repeated(n_cases, weighting):
    rows, table, counts = table_of_counts(n_cases)
    expected = PHReg(rows[:, 1], rows[:, :1], rows[:, 2], ties="efron").fit().params
    model = pf.LqCoxRegression(weighting=weighting, **EFRON).fit(table[:, :1], table[:, 1:], counts)
    assert model.coef_ == pytest.approx(expected, abs=1e-6)


def test_efron_with_more_repeats_than_it_steps_through():
    rows, table, counts = table_of_counts(40_000)
    model = pf.LqCoxRegression(weighting="repeats", **EFRON)
    written_out = model.fit(rows[:, :1], rows[:, 1:]).coef_
    assert model.fit(table[:, :1], table[:, 1:], counts).coef_ == pytest.approx(written_out, abs=1e-6)
    assert model.fit(table[:, :1], table[:, 1:], 1e9 * counts).coef_ == pytest.approx(written_out, abs=1e-3)


def test_folds_count_repeats_too():
    counts, y = 1 + np.arange(300) % 4, np.c_[np.ceil(TIME), EVENT]
    scores = []
    for rows, weight in ((np.arange(300), counts), (np.arange(300).repeat(counts), None)):
        split = [(np.flatnonzero(rows < 200), np.flatnonzero(rows >= 200))]
        model = pf.LqCoxRegressionCV(alphas=[1e-3], ties="efron", cv=split).fit(X[rows], y[rows], weight)
        scores.append(model.best_score_)
    assert scores[0] == pytest.approx(scores[1], rel=1e-5)


@pytest.mark.parametrize("has_starts", [False, True])
def test_times_that_differ_by_rounding_are_tied(has_starts):
    age = np.random.default_rng(3).uniform(40, 80, 300)
    exact = np.c_[0.1 * (np.arange(300) % 2), 0.1 + np.ceil(3 * TIME) / 10].round(1)[:, 1 - has_starts :]
    rounded = (age[:, None] + exact) - age[:, None]
    assert len(np.unique(rounded)) > len(np.unique(exact))
    one, other = (pf.LqCoxRegression().fit(X, np.c_[times, EVENT]) for times in (exact, rounded))
    assert one.coef_ == pytest.approx(other.coef_, abs=1e-8)
    assert one.score(X, np.c_[rounded, EVENT]) == one.score(X, np.c_[exact, EVENT])
    assert one.predict_survival(X[:2], [0.3]) == pytest.approx(other.predict_survival(X[:2], [0.3]))


@pytest.mark.parametrize("times", [1.7e9 + np.arange(5000.0), np.geomspace(1e-20, 1e5, 5000)])
def test_distinct_times_stay_apart_in_any_unit(times):
    assert np.array_equal(with_ties_joined(times), times)


def test_a_curve_steps_at_times_that_were_given_in_single_precision():
    times = np.ceil(3 * TIME) / 10
    curves = [
        pf.LqCoxRegression().fit(X, np.c_[times, EVENT].astype(kind)).predict_survival(X[:1], [0.1, 0.2, 0.3])
        for kind in (np.float32, np.float64)
    ]
    assert curves[0] == pytest.approx(curves[1])


def test_the_score_keeps_the_fitted_codes(tmp_path):
    y = np.c_[TIME, EVENT + 1]
    with pytest.warns(UserWarning, match="coded 1 and 2"):
        pf.save_model(pf.LqCoxRegression().fit(X, y), tmp_path / "model")
    model = pf.load_model(tmp_path / "model")
    plain = pf.LqCoxRegression().fit(X, y - [0, 1])
    assert model.score(X[EVENT], y[EVENT]) == plain.score(X[EVENT], y[EVENT] - [0, 1])
    with pytest.raises(ValueError, match="no event"):
        model.score(X[~EVENT], y[~EVENT])


def test_a_curve_past_its_own_stratum_says_so():
    site = np.where(TIME < 1, np.arange(300) % 2, 1)
    model = pf.LqCoxRegression().fit(X, np.c_[TIME, EVENT], strata=site)
    assert (model.predict_survival(X[:2], [TIME.max()], strata=[1, 1]) < 1).all()
    with pytest.warns(UserWarning, match=r"go up to 2, but follow-up in the stratum 0 ended at 0\.9"):
        curves = model.predict_survival(X[:2], [1, 2], strata=[0, 1])
    assert np.isnan(curves[0]).all() and curves[1, 0] > curves[1, 1]
