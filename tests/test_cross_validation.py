import matplotlib.figure
import numpy as np
import pytest
from helpers import make
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, KFold

import psnp_fast as pf

CASE = make(m=90, n=60, noise=0.5)


def test_chooses_alpha_and_q(capsys):
    model = pf.LqRegressionCV(q=[0, 0.5], n_alphas=15, verbose=True).fit(CASE.A, CASE.y)
    results = model.cv_results_
    assert "10/10" in capsys.readouterr().err
    assert results["fold_scores"].shape == (30, 5)
    assert model.best_score_ == pytest.approx(np.nanmax(results["mean_score"]))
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


def test_a_fold_that_lacks_a_class():
    order = np.argsort(CASE.y)
    A, position = CASE.A[order], np.arange(90)
    with pytest.warns(UserWarning, match="fold 2 is left out.*only one class"):
        model = pf.LqSVCCV(cv=KFold(3), n_alphas=5).fit(A, position >= 65)
    assert np.isfinite(model.best_score_)
    three = pf.LqLogisticRegressionCV(cv=KFold(3), n_alphas=5).fit(A, position // 25 % 3)
    assert np.isfinite(three.cv_results_["fold_scores"][0]).all()


def test_jobs_give_the_same_answer_and_report_non_convergence():
    keywords, groups = {"cv": GroupKFold(3), "n_alphas": 6}, np.arange(90) % 7
    serial, parallel = (pf.LqRegressionCV(n_jobs=n, **keywords).fit(CASE.A, CASE.y, groups=groups) for n in (1, 2))
    np.testing.assert_array_equal(serial.cv_results_["fold_scores"], parallel.cv_results_["fold_scores"])
    with pytest.warns(ConvergenceWarning) as caught:
        pf.LqRegressionCV(n_jobs=2, max_iter=1, **keywords).fit(CASE.A, CASE.y, groups=groups)
    assert any("fold: max_iter" in str(warning.message) for warning in caught)


def test_plots_draw_the_data():
    axes = matplotlib.figure.Figure().subplots(4)
    path, result = pf.solve_path(CASE.loss(), 0.5, max_features=8), pf.solve(CASE.loss(), 1, 0.5)
    model = pf.LqRegressionCV(n_alphas=5).fit(CASE.A, CASE.y)
    lines = pf.plot_path(path, ax=axes[0]).lines
    assert len(lines) == len(np.unique(path.coefs.indices))
    np.testing.assert_array_equal(lines[0].get_xdata(), path.lams)
    np.testing.assert_array_equal(pf.plot_cv(model, axes[1]).lines[0].get_ydata(), model.cv_results_["mean_score"])
    assert pf.plot_convergence(result, ax=axes[2]).lines[0].get_ydata()[-1] == result.history["residual"][-1]
    np.testing.assert_array_equal(pf.plot_recovery(result, CASE.truth, axes[3]).lines[-1].get_xdata(), result.support)
