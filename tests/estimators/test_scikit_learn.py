"""scikit-learn's own checks, on every estimator."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import psnp_fast as pf
from psnp_fast._estimators.public import CROSS_VALIDATED, SINGLE_FITS


class WithEvents:
    """The checks have one column of y, which this takes as times at which every row had the event."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, None if y is None else self._lifetimes(y), sample_weight)

    def score(self, X, y):
        return super().score(X, self._lifetimes(y))

    def _lifetimes(self, y):
        times = np.abs(np.asarray(y, float))
        return np.c_[times, np.ones(len(times))]


class Cox(WithEvents, pf.LqCoxRegression):
    pass


class CoxCV(WithEvents, pf.LqCoxRegressionCV):
    pass


SINGLE = [kind() for kind in (SINGLE_FITS | {"cox": Cox}).values()]
VALIDATED = [kind(cv=2, n_alphas=5) for kind in (CROSS_VALIDATED | {"cox": CoxCV}).values()]


@parametrize_with_checks([*SINGLE, *VALIDATED, pf.LqLogisticRegression(multi_class="multinomial")])
@pytest.mark.filterwarnings("ignore")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_routed_weights_reach_a_selector_in_a_pipeline():
    X, has_weight = np.random.default_rng(0).standard_normal((200, 2)), np.arange(200) < 50
    with config_context(enable_metadata_routing=True):
        first, last = (pf.LqRegression(n_nonzero=1).set_fit_request(sample_weight=True) for _ in range(2))
        pipeline = make_pipeline(pf.LqSelector(first), last)
        pipeline.fit(X, np.where(has_weight, X[:, 0], 3 * X[:, 1]), sample_weight=1.0 * has_weight)
    assert pipeline[0].get_support().tolist() == [True, False]


@pytest.mark.parametrize("weighted", [False, True])
def test_the_score_of_a_regression_is_r2_score(weighted):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30, 5))
    Y = np.column_stack([X[:, 0] + rng.standard_normal(30), np.ones(30), np.ones(30)])
    model = pf.LqRegression(alpha=0.01).fit(X, Y)
    Y[:, 2] = 2  # Of the two constant targets, one is now missed.
    weight = rng.integers(4, size=30) if weighted else None
    assert model.score(X, Y, weight) == pytest.approx(r2_score(Y, model.predict(X), sample_weight=weight))
    with pytest.raises(ValueError, match="sample_weight is zero"):
        model.score(X, Y, np.zeros(30))
