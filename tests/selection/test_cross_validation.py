import joblib
import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from helpers import fold_scores, make
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit
from sklearn.pipeline import make_pipeline

import psnp_fast as pf

CASE = make(m=90, n=60, noise=0.5)


def test_chooses_alpha_and_q(capsys):
    model = pf.LqRegressionCV(q=[0, 0.5], ridge=0, n_alphas=15, verbose=True).fit(CASE.A, CASE.y)
    results = model.cv_results_
    assert "100%" in capsys.readouterr().err
    assert fold_scores(model).shape == (30, 5)
    assert model.best_score_ == pytest.approx(np.nanmax(results["mean_score"]), abs=np.nanmin(results["std_error"]))
    assert (model.q_, model.alpha_) in zip(results["q"], results["alpha"], strict=True)
    assert model.get_support()[CASE.truth != 0].all()


def test_the_one_standard_error_rule_takes_a_sparser_model():
    case = make(m=90, n=40, k=25, noise=2.5)
    best, sparse = (pf.LqRegressionCV(q=0.9, one_se=rule).fit(case.A, case.y) for rule in (False, True))
    assert sparse.get_support().sum() < best.get_support().sum()
    error = best.cv_results_["std_error"][np.nanargmax(best.cv_results_["mean_score"])]
    assert sparse.best_score_ >= best.best_score_ - error


def test_a_fold_learns_nothing_from_its_test_rows():
    A = CASE.A.copy()
    A[:30] *= np.geomspace(1, 1000, 60)
    folds = [(np.arange(30, 90), np.arange(30))]
    model = pf.LqRegressionCV(alphas=[0.05], cv=folds, scoring="r2").fit(A, CASE.y)
    alone = pf.LqRegression(alpha=0.05).fit(A[30:], CASE.y[30:])
    assert model.best_score_ == pytest.approx(alone.score(A[:30], CASE.y[:30]))


def test_rows_of_weight_zero_change_nothing():
    keep = np.arange(90) % 4 > 0
    weighted = pf.LqRegressionCV(n_alphas=8).fit(CASE.A, np.where(keep, CASE.y, 1e6), sample_weight=keep)
    removed = pf.LqRegressionCV(n_alphas=8).fit(CASE.A[keep], CASE.y[keep])
    for name, values in removed.cv_results_.items():
        np.testing.assert_allclose(weighted.cv_results_[name], values)
    np.testing.assert_allclose(weighted.coef_, removed.coef_)


def test_cells_that_were_not_reached_are_not_scored():
    model = pf.LqRegressionCV(alphas=[1e-7, 10, 0.05], max_features=10).fit(CASE.A, CASE.y)
    assert model.cv_results_["alpha"].tolist() == [10, 0.05, 1e-7]
    assert np.isnan(model.cv_results_["mean_score"]).tolist() == [False, False, True]
    assert model.alpha_ == 0.05
    with pytest.raises(ValueError, match="no alpha was reached"):
        pf.LqRegressionCV(alphas=[1e-7], max_features=10).fit(CASE.A, CASE.y)


@pytest.mark.filterwarnings("ignore:no feature was selected")
def test_a_fold_that_lacks_a_class():
    order = np.argsort(CASE.y)
    A, position = CASE.A[order], np.arange(90)
    with pytest.warns(UserWarning, match="fold 2 is left out.*only one class"):
        model = pf.LqSVCCV(cv=KFold(3), n_alphas=5).fit(A, position >= 65)
    assert np.isfinite(model.best_score_)
    three = pf.LqLogisticRegressionCV(cv=KFold(3), n_alphas=5).fit(A, position // 25 % 3)
    assert np.isfinite(fold_scores(three)[0]).all()


def test_jobs_give_the_same_answer_and_report_non_convergence():
    keywords, groups = {"cv": GroupKFold(3), "n_alphas": 6}, np.arange(90) % 7
    serial, parallel = (pf.LqRegressionCV(n_jobs=n, **keywords).fit(CASE.A, CASE.y, groups=groups) for n in (1, 2))
    np.testing.assert_array_equal(fold_scores(serial), fold_scores(parallel))
    with pytest.warns(ConvergenceWarning) as caught:
        pf.LqRegressionCV(n_jobs=2, max_iter=1, **keywords).fit(CASE.A, CASE.y, groups=groups)
    assert any("fold: max_iter" in str(warning.message) for warning in caught)


def test_plots_draw_the_data():
    axes = matplotlib.figure.Figure().subplots(4)
    path, result = pf.solve_path(CASE.loss(), 0.5, max_features=8), pf.solve(CASE.loss(), 1, 0.5)
    model = pf.LqRegressionCV(0.5, ridge=0, n_alphas=5).fit(CASE.A, CASE.y)
    lines = pf.plot_path(path, ax=axes[0]).lines
    assert len(lines) == len(np.unique(path.coefs.indices))
    np.testing.assert_array_equal(lines[0].get_xdata(), path.lams)
    np.testing.assert_array_equal(pf.plot_cv(model, axes[1]).lines[0].get_ydata(), model.cv_results_["mean_score"])
    assert pf.plot_convergence(result, ax=axes[2]).lines[0].get_ydata()[-1] == result.history["residual"][-1]
    np.testing.assert_array_equal(pf.plot_recovery(result, CASE.truth, axes[3]).lines[-1].get_xdata(), result.support)


def test_rows_sorted_by_class_are_shuffled():
    case = make("logistic", m=150, n=40, k=3)
    order = np.argsort(case.y)
    first, again, other = (
        pf.LqLogisticRegressionCV(random_state=seed).fit(case.A[order], case.y[order]) for seed in (0, 0, 1)
    )
    assert first.score(case.A, case.y) > 0.9
    assert first.best_score_ == again.best_score_ != other.best_score_


def test_what_the_user_fixes_stays_fixed():
    free = pd.DataFrame(pf.LqRegressionCV().fit(CASE.A, CASE.y).cv_results_)
    assert free.q.nunique() > 1 and free.ridge.nunique() > 1
    model = pf.LqRegressionCV(0.3, ridges=[0.01, 0.1], n_nonzero=4).fit(CASE.A, CASE.y)
    assert (model.q_, model.ridge_, model.get_support().sum()) == (0.3, 0.01, 4)
    stated = pf.LqRegressionCV(0.5, ridge=0.02, alphas=[0.05]).fit(CASE.A, CASE.y)
    np.testing.assert_allclose(
        stated.coef_, pf.LqRegression(alpha=0.05, ridge=0.02).fit(CASE.A, CASE.y).coef_, atol=1e-7
    )


def test_scorers_without_weights_and_fixed_folds_beside_zero_weights():
    weights, folds = np.arange(90) % 4, PredefinedSplit(np.arange(90) // 30)
    model = pf.LqRegressionCV(cv=folds, scoring="neg_max_error").fit(CASE.A, CASE.y, weights)
    assert fold_scores(model).shape[1] == 3 and model.get_support()[CASE.truth != 0].all()


def test_groups_are_routed():
    groups, model = np.arange(90) % 7, pf.LqRegressionCV(cv=GroupKFold(3), n_alphas=6)
    expected = model.fit(CASE.A, CASE.y, groups=groups).best_score_
    with config_context(enable_metadata_routing=True):
        assert make_pipeline(model).fit(CASE.A, CASE.y, groups=groups)[0].best_score_ == expected


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_verbose_under_every_joblib_backend(backend, capsys):
    with joblib.parallel_config(backend=backend):
        model = pf.LqRegressionCV(n_jobs=2, verbose=True).fit(CASE.A, CASE.y)
    assert "100%" in capsys.readouterr().err
    np.testing.assert_allclose(model.coef_, pf.LqRegressionCV().fit(CASE.A, CASE.y).coef_)


def test_one_se_must_be_a_flag():
    with pytest.raises(TypeError, match="one_se"):
        pf.LqRegressionCV(one_se="no").fit(np.eye(20), np.arange(20.0))
