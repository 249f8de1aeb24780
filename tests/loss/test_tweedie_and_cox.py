"""Offsets, Tweedie's loss and the whole Cox model, beside scikit-learn and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import chosen, coin, noise
from scipy.special import expit
from sklearn.linear_model import TweedieRegressor
from statsmodels.duration.hazard_regression import PHReg

import psnp_fast as pf
from psnp_fast._cli import main

RNG, X, KNOWN = np.random.default_rng(1), noise(400, 12), noise(400, seed=1)
Z, CENTRE = 0.7 * X[:, 0] - 0.5 * X[:, 1], np.arange(400) % 3
STOP = np.ceil(3 * RNG.exponential(np.exp(CENTRE - Z)))
START, EVENT = np.floor(RNG.random(400) * STOP) * (RNG.random(400) < 0.5) + 0.5, RNG.random(400) < 0.8
FOLLOW_UP = np.c_[START, STOP, EVENT]
EXACT = {"q": 0, "n_nonzero": 2, "ridge": 0}


@pytest.mark.parametrize(
    ("kind", "y", "family"),
    [
        (pf.LqRegression, Z + KNOWN + noise(400, seed=2), sm.families.Gaussian()),
        (pf.LqLogisticRegression, 1 * coin(expit(2 * Z + KNOWN)), sm.families.Binomial()),
        (pf.LqPoissonRegression, RNG.poisson(np.exp(Z + KNOWN)), sm.families.Poisson()),
        (pf.LqTweedieRegression, RNG.gamma(2, np.exp(Z + KNOWN)), sm.families.Tweedie(var_power=1.5)),
    ],
)
def test_offsets_agree_with_statsmodels(kind, y, family):
    expected = sm.GLM(y, sm.add_constant(X[:, :2]), family, offset=KNOWN).fit(tol=1e-12)
    model = kind(**EXACT).fit(X, y, offset=KNOWN)
    found = getattr(model, "predict_proba", model.predict)(X, offset=KNOWN).reshape(400, -1)[:, -1]
    np.testing.assert_allclose(found, expected.fittedvalues, rtol=1e-5, atol=1e-7)
    assert chosen(getattr(pf, kind.__name__ + "CV")(), np.c_[X[:, :2], KNOWN], y, offset=KNOWN)[:2] == [0, 1]
    with pytest.raises(ValueError, match="offset must have one entry per row"):
        kind().fit(X, y, offset=KNOWN[1:])


@pytest.mark.parametrize("multi_class", ["ovr", "multinomial"])
def test_several_classes_take_an_offset_for_each(multi_class):
    known = 3 * noise(400, 3, seed=3)
    y = np.argmax(known + 3 * X[:, :3] * [1, 0, 0] + RNG.gumbel(size=(400, 3)), axis=1)
    assert pf.LqLogisticRegression(multi_class=multi_class).fit(X, y, offset=known).score(X, y, offset=known) > 0.75
    with pytest.raises(ValueError, match="offset must have a column for each of the 3"):
        pf.LqLogisticRegression().fit(X, y, offset=KNOWN)


@pytest.mark.parametrize("power", [1, 1.3, 1.999, 2])
@pytest.mark.parametrize("unit", [1e-6, 900])
def test_tweedie_fits_agree_with_scikit_learn_in_any_unit(power, unit, tmp_path):
    rng = np.random.default_rng(2)
    y = rng.gamma(2 if power > 1.9 else 2 * rng.poisson(np.exp(Z / 2)), np.exp(Z if power > 1.9 else Z / 2))
    expected = TweedieRegressor(power=power, alpha=0, link="log", tol=1e-10).fit(X[:, :2], y)
    pf.save_model(pf.LqTweedieRegression(power=power).fit(X, unit * y), tmp_path / "model")
    model = pf.load_model(tmp_path / "model")
    np.testing.assert_allclose(model.coef_, np.r_[expected.coef_, np.zeros(10)], atol=2e-3)
    assert model.score(X, unit * y) == pytest.approx(expected.score(X[:, :2], y), abs=1e-4)


def test_bad_tweedie_input():
    for power, y, message in ((2.5, STOP, "power must be"), (2, STOP - 1, "y has zeros"), (1.5, Z, "not negative")):
        with pytest.raises(ValueError, match=message):
            pf.LqTweedieRegression(power=power).fit(X, y)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("strata", [None, CENTRE])
def test_cox_agrees_with_statsmodels(ties, strata):
    peer = PHReg(STOP, X[:, :2], EVENT, entry=START, strata=strata, offset=KNOWN / 9, ties=ties)
    expected = peer.fit().params
    model = pf.LqCoxRegression(ties=ties, **EXACT).fit(X, FOLLOW_UP, offset=KNOWN / 9, strata=strata)
    np.testing.assert_allclose(model.coef_[:2], expected, atol=1e-6)
    loss = pf.Cox(X[:, :2], STOP, EVENT, start=START, strata=strata, ties=ties)
    report = pf.certify(loss, expected, 1e-9, 0)
    hessian = PHReg(STOP, X[:, :2], EVENT, entry=START, strata=strata, ties=ties).hessian(expected)
    assert report.min_eigenvalue == pytest.approx(np.linalg.eigvalsh(-hessian)[0] / 400)


def test_rows_cut_into_intervals_change_nothing():
    middle = (START + STOP) / 2
    pieces, twice = np.r_[np.c_[START, middle, 0 * EVENT], np.c_[middle, STOP, EVENT]], np.r_[X, X]
    whole, cut = (pf.LqCoxRegression(**EXACT).fit(*data) for data in ((X, FOLLOW_UP), (twice, pieces)))
    np.testing.assert_allclose(cut.coef_, whole.coef_, atol=1e-7)
    assert whole.score(twice, pieces) == pytest.approx(whole.score(X, FOLLOW_UP))
    with pytest.raises(ValueError, match="start must be before the stop"):
        whole.fit(X, np.c_[STOP, START, EVENT])


def test_survival_curves_are_breslows(tmp_path):
    names = np.array(["Bern", "Oslo", "Rome"])[CENTRE]
    pf.save_model(pf.LqCoxRegressionCV().fit(X + 5, FOLLOW_UP, strata=names), tmp_path / "model")
    model = pf.load_model(tmp_path / "model")
    risk, own = np.exp(model.predict(X + 5)), CENTRE == 1
    hazards = [(EVENT & own & (t == STOP)).sum() / risk[own & (t > START) & (t <= STOP)].sum() for t in (1, 2, 3)]
    expected = np.exp(-np.outer(risk[:4], np.r_[0, np.cumsum(hazards)[[0, 2]]]))
    np.testing.assert_allclose(model.predict_survival(X[:4] + 5, [0.5, 1, 3.5], strata="Oslo"), expected)
    for strata, message in ((None, "strata must be given"), ("Paris", "'Paris', which was not seen")):
        with pytest.raises(ValueError, match=message):
            model.predict_survival(X, [1], strata=strata)


def test_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(X[:, :3], columns=["a", "b", "c"])
    table.assign(t0=START, t=STOP, died=EVENT, site=CENTRE, who=np.arange(400) // 2).to_csv("table", index=False)
    flags = "--event died --start t0 --strata site --ties efron --bounds a=0:0.3 --groups who --significance"
    assert main(f"fit table --target t {flags} --stability 4 -o model".split()) == 0
    assert "2 features significant" in capsys.readouterr().out
    expected = pf.LqCoxRegression(ties="efron", bounds={"a": (0, 0.3)}).fit(table, FOLLOW_UP, strata=CENTRE)
    assert main(["predict", "model", "table", "--times", "1,4", "-o", "curves"]) == 0
    assert f"concordance {expected.score(table, FOLLOW_UP, strata=CENTRE):.4f}" in capsys.readouterr().out
    np.testing.assert_allclose(
        pd.read_csv("curves").iloc[:, -2:], expected.predict_survival(table, [1, 4], strata=CENTRE)
    )
    assert main(["fit", "table", "--target", "t", "--loss", "gamma", "--drop", "t0,died,who", "-o", "model"]) == 0
    assert pf.load_model("model").power == 2
