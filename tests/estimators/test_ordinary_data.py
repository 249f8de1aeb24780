"""Data that break the model's assumptions."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import chosen, coin, noise
from scipy.signal import lfilter
from scipy.special import expit

import psnp_fast as pf
from psnp_fast._dask import matrix as partitioned

STORES = [np.asarray, sp.csr_array, lambda X: da.from_array(X, (len(X) // 2, -1))]


@pytest.fixture(autouse=True)
def rows_stay_on_the_workers(monkeypatch):
    monkeypatch.setattr(partitioned, "FEW_BYTES", 0)


@pytest.mark.parametrize("store", STORES)
def test_columns_that_rest_on_a_few_noisy_rows_stay_out(store):
    rng = np.random.default_rng(3)
    X = np.c_[noise(600), rng.lognormal(0, 1.5, (600, 150)), rng.random((600, 150)) < 0.004]
    y = 2 * X[:, 0] + rng.lognormal(0, 1.2, 600) * noise(600, seed=1)
    assert chosen(pf.LqRegression(), store(X), y) == [0]


def test_a_rare_flag_with_a_real_effect_stays_in():
    X = np.c_[noise(500, 50), np.arange(500) % 60 == 7]
    for kind in (pf.LqRegression, pf.LqHuberRegression):
        assert chosen(kind(), X, X[:, 0] + 40 * X[:, 50] + noise(500, seed=1)) == [0, 50]


@pytest.mark.parametrize("store", STORES)
def test_rows_that_share_their_errors_are_discounted_and_pointed_out(store):
    X = noise(80, 100).repeat(4, axis=0)
    y = 2 * X[:, 0] + noise(80, seed=1).repeat(4) + 0.2 * noise(320, seed=2)
    with pytest.warns(UserWarning, match="rows repeat another row's columns.*groups"):
        model = pf.LqRegression().fit(store(X), y)
    assert "rows repeat" in str(model.summary()) and model.get_support(indices=True).tolist() == [0]
    series = lfilter([1], [1, -0.9], noise(400, 41), axis=0)
    with pytest.warns(UserWarning, match="neighbouring rows are correlated.*TimeSeriesSplit"):
        assert chosen(pf.LqRegression(), store(series[:, :40]), 2 * series[:, 0] + series[:, 40]) == [0]


def test_sorted_rows_and_a_few_flags_get_no_warning():
    X = noise(400, 8)
    y = X[:, 0] + X[:, 1] + 0.3 * X[:, 0] ** 2 + 0.3 * noise(400, seed=1)
    for order in (np.argsort(y), np.argsort(X[:, 0])):
        assert chosen(pf.LqRegression(), X[order], y[order]) == [0, 1]
    flags = 1.0 * (X[:, :4] > 0)
    assert chosen(pf.LqRegression(), flags, flags[:, 0] * flags[:, 1]) == [0, 1]


@pytest.mark.parametrize("store", STORES)
def test_two_columns_that_matter_only_together(store):
    X = noise(600, 40)
    X[:, 1] = X[:, 0] + 0.05 * X[:, 1]
    change = 20 * (X[:, 1] - X[:, 0])
    assert chosen(pf.LqRegression(), store(X), change + noise(600, seed=1)) == [0, 1]
    assert chosen(pf.LqLogisticRegression(), store(X), coin(expit(3 * change))) == [0, 1]


def test_the_thorough_search_finds_a_year_and_its_square():
    year = np.random.default_rng(1).uniform(1990, 2020, 300)
    loss = pf.LeastSquares(np.c_[noise(300, 400), year, year**2], (year - 2005) ** 2, intercept=True)
    assert pf.solve_k(loss, 2, search="thorough").support.tolist() == [400, 401]


def test_units_do_not_matter():
    rng, X = np.random.default_rng(1), noise(600, 30)
    years = np.ceil(rng.lognormal(3, 1, 600))
    counts = rng.poisson(years * np.exp(0.5 * X[:, 0] - 0.5 * X[:, 1]) * rng.gamma(3, 1 / 3, 600))
    for unit in (0.01, 1, 100):
        assert chosen(pf.LqPoissonRegression(), X, unit * counts, offset=np.log(years)) == [0, 1]
    assert chosen(pf.LqPoissonRegression(), X, counts / years, years) == [0, 1]
    Y = (X[:, :2] + 0.3 * noise(600, 2, seed=2)) * [1e5, 1]
    for kind in (pf.LqRegression, pf.LqRegressionCV):
        np.testing.assert_allclose(kind().fit(X, Y).coef_[:, :2].diagonal(), [1e5, 1], rtol=0.1)


def test_rare_classes():
    X = noise(3000, 40)
    assert chosen(pf.LqSVC(), X, coin(expit(2 * X[:, :3].sum(axis=1) - 7))) == [0, 1, 2]
    y = np.where(np.arange(400) < 2, "odd", np.where(coin(expit(3 * X[:400, 0] - 3 * X[:400, 1])), "yes", "no"))
    assert pf.LqLogisticRegression(class_weight="balanced").fit(X[:400], y).score(X[:400], y) > 0.8


def test_rejected_columns_do_not_shrink_the_kept_ones():
    X = noise(60, 20)
    y = 0.7 * X[:, 0] + noise(60, seed=1)
    np.testing.assert_allclose(pf.LqRegression().fit(X, y).coef_, np.eye(20)[0] * np.polyfit(X[:, 0], y, 1)[0])


OUTLIERS = {
    "none": (0, 0.0), "fill values": (0.03, 1e20), "three in ten too high": (0.3, 100.0), "a tenth": (0.1, -500.0),
}  # fmt: skip


@pytest.mark.parametrize("kind", [pf.LqHuberRegression, pf.LqHuberRegressionCV])
@pytest.mark.parametrize("name", OUTLIERS)
@pytest.mark.parametrize(("shape", "scale"), [((200, 10), 0), ((200, 10), 0.01), ((250, 400), 0.3)])
def test_huber_finds_the_true_model(kind, name, shape, scale):
    (share, size), X = OUTLIERS[name], noise(*shape)
    y = 2 + X[:, :2] @ [3, -2] + scale * noise(len(X), seed=1) + size * coin(np.full(len(X), share))
    model = kind().fit(X, y)
    np.testing.assert_allclose(model.coef_, np.r_[3, -2, np.zeros(shape[1] - 2)], atol=scale / 2 + 1e-4)
    assert model.intercept_ == pytest.approx(2, abs=scale / 2 + 1e-4)


@pytest.mark.parametrize(("share", "value"), [(0.2, 15), (0.3, 25), (0.33, 999999), (0.4, 999999)])
def test_many_outliers_on_one_side_leave_the_scale_alone(share, value):
    X, errors = noise(400, 20), noise(400, seed=1)
    is_wrong = np.arange(400) < 400 * share
    y = X[:, 0] - 0.5 * X[:, 1] + errors
    model = pf.LqHuberRegression().fit(X, np.where(is_wrong, value, y))
    assert model.coef_ == pytest.approx(pf.LqRegression().fit(X[~is_wrong], y[~is_wrong]).coef_, abs=0.06)
    assert model.scale_ == pytest.approx(errors[~is_wrong].std(), rel=0.15)
    assert model.intercept_ == pytest.approx(0, abs=0.2)


def test_huber_on_dask():
    X = noise(300, 6)
    y = np.where(np.arange(300) % 20, 3 * X[:, 0] + 0.1 * noise(300, seed=1), 999999)
    np.testing.assert_allclose(pf.LqHuberRegression().fit(STORES[2](X), y).coef_, 3 * np.eye(6)[0], atol=0.03)


class Annotated:
    """Like an AnnData, each of whose items is another."""

    shape = (20, 3)

    def __len__(self):
        return 20

    def __getitem__(self, _):
        raise AssertionError("it must not be unpacked")


@pytest.mark.parametrize("other", [Annotated(), {"a": [1] * 20}, iter([])])
def test_other_objects_are_refused_at_once_by_name(other):
    X, y = np.eye(20)[:, :3], np.arange(20.0)
    model = pf.LqRegression(n_nonzero=1).fit(X, y)
    calls = [(model.fit, other, y), (model.fit, X, other), (model.predict, other), (model.score, X, other)]
    for call, *arguments in [*calls, (pf.LeastSquares, other, y), (pf.Logistic, other, y), (pf.hstack, [X, other])]:
        with pytest.raises(TypeError, match=f"got {type(other).__name__}"):
            call(*arguments)
