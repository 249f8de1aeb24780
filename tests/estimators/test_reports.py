"""Summaries, selection in pipelines, stability, plots and progress."""

import time

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import psnp_fast as pf
from psnp_fast._utils import progress

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((120, 300)) * np.r_[1e4, 1, 1e-4, np.ones(297)]).add_prefix("gene")
Y = 3e-4 * X.gene0 + X.gene1 - 2e4 * X.gene2 + 0.5 * RNG.standard_normal(120)


def new_axes():
    return matplotlib.figure.Figure().subplots()


def test_the_summary_ranks_by_standardised_effect():
    model = pf.LqRegressionCV(n_nonzero=3).fit(X, Y)
    rows = pd.DataFrame(model.summary().rows)
    assert rows.feature.tolist() == ["gene0", "gene2", "gene1"]
    np.testing.assert_allclose(rows.coefficient, model.coef_[[0, 2, 1]])
    np.testing.assert_allclose(rows.effect, rows.coefficient * X[rows.feature].std(ddof=0).to_numpy())
    assert "cross-validated on 5 folds" in str(model.summary())


def test_the_summary_has_a_part_for_each_class():
    wine = load_wine(as_frame=True)
    text = str(pf.LqLogisticRegression(n_nonzero=1).fit(wine.data, wine.target_names[wine.target]).summary())
    assert all(f"class {name}" in text for name in wine.target_names) and "proline" in text


def test_the_selector_keeps_every_chosen_feature():
    pipeline = make_pipeline(pf.LqSelector(pf.LqRegression()), Ridge()).set_output(transform="pandas").fit(X, Y)
    assert list(pipeline[0].transform(X)) == list(pipeline[0].get_feature_names_out()) == ["gene0", "gene1", "gene2"]


@parametrize_with_checks([pf.LqSelector(pf.LqRegression(n_nonzero=1))])
@pytest.mark.filterwarnings("ignore")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_stability_tells_real_features_from_lucky_ones(n_jobs):
    found = pf.stability_selection(pf.LqRegression(n_nonzero=5), X, Y, n_subsamples=20, n_jobs=n_jobs)
    assert found.support.tolist() == [0, 1, 2] and found.frequency.sum() == pytest.approx(5)
    assert found.expected_false == pytest.approx(25 / (0.2 * 300))
    assert "on average at most 0.42 of them useless" in repr(found)
    assert [label.get_text() for label in found.plot(new_axes(), 3).get_yticklabels()] == ["gene2", "gene1", "gene0"]


def test_the_bound_on_false_selections_holds_on_noise():
    model, noise = pf.LqRegression(n_nonzero=6), np.random.default_rng(1).standard_normal((8, 120))
    runs = [pf.stability_selection(model, X, y, n_subsamples=30) for y in noise]
    assert np.mean([len(each.support) for each in runs]) <= runs[0].expected_false < 1


@pytest.mark.parametrize("model", [pf.LqRegression(), pf.LqRegressionCV()])
def test_an_estimators_path_is_drawn_in_steps_with_names(model):
    ax = pf.plot_path(model.fit(X, Y), ax=new_axes())
    assert [line.get_label() for line in ax.lines[:3]] == ["gene0", "gene2", "gene1"]
    assert ax.lines[0].get_drawstyle() == "steps-post"
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), model.path_.lams)


def test_the_plot_of_scores_names_them():
    ax = pf.plot_cv(pf.LqRegressionCV(scoring="r2").fit(X, Y), new_axes())
    assert "r2" in ax.get_ylabel() and "features" in ax.get_xlabel()


def test_progress_is_redrawn_while_a_step_runs(monkeypatch, capsys):
    monkeypatch.setattr(progress, "HEARTBEAT", 0.001)
    with progress.progress_bar("waiting", 1, True):
        shown = ""
        for _ in range(1000):
            shown += capsys.readouterr().err
            if shown.count("waiting") >= 4:
                break
            time.sleep(0.01)
        assert shown.count("waiting") >= 4
