"""Missing values, dates, codes and identifiers in pandas and polars frames."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars
import pytest
from helpers import noise
from sklearn.pipeline import make_pipeline

import psnp_fast as pf

ROWS = np.arange(120)
X = pd.DataFrame(noise(120, 3), columns=["age", "income", "idle"]).assign(site=np.array(["NA", "EU", "AS"])[ROWS % 3])
Y = 3 * X.age + X.income + np.array([10, 14, 7])[ROWS % 3] + 0.1 * noise(120, seed=1)
DAYS = np.random.default_rng(0).permutation(900)[:120]
SOLD = pd.Series(pd.Timestamp("2021-03-01") + pd.to_timedelta(DAYS - DAYS.min(), "D"))
FRAMES = [lambda table: table, polars.from_pandas]


def effects(model):
    return {row["feature"]: row["coefficient"] for row in model.summary().rows}


@pytest.mark.parametrize("convert", FRAMES)
@pytest.mark.parametrize("kind", [pf.LqRegression, pf.LqRegressionCV])
def test_missing_values_are_imputed_and_may_be_features(convert, kind, tmp_path):
    skipped = noise(120, seed=5) > 0.5
    holed = X.assign(idle=X.idle.mask(skipped), site=X.site.mask(X.site == "AS"))
    with pytest.warns(
        UserWarning, match=rf"missing values were imputed in 'idle' \({skipped.sum()}\), 'site' \(40\)"
    ) as caught:
        model = kind().fit(convert(holed), (Y + 5 * skipped).to_numpy())
    assert (
        len(caught) == 1
        and "missing values were imputed" in str(model.summary())
        and "site=EU" in model.summary().heading[-2]
    )
    assert effects(model)["idle=(missing)"] == pytest.approx(5, abs=0.1)
    assert effects(model)["site=(missing)"] == pytest.approx(-7, abs=0.1)
    pf.save_model(model, tmp_path / "model")
    np.testing.assert_allclose(pf.load_model(tmp_path / "model").predict(holed[:3]), model.predict(convert(holed))[:3])


def test_missing_values_that_only_new_rows_have():
    model = pf.LqRegression().fit(X, Y)
    np.testing.assert_allclose(model.predict(X.assign(idle=np.nan)), model.predict(X))
    with pytest.warns(UserWarning, match="'income' has 120 missing values, imputed"):
        np.testing.assert_allclose(
            model.predict(X.assign(income=None)), model.predict(X.assign(income=X.income.mean()))
        )
    # pandas reads the level NA as a missing value.
    np.testing.assert_allclose(model.predict(X.assign(site=X.site.mask(X.site == "NA"))), model.predict(X))
    with pytest.raises(ValueError, match="inf in column 'idle'"):
        model.predict(X.assign(idle=np.inf))


def test_arrays_are_imputed_and_frames_refused_only_on_request():
    holed = X.iloc[:, :3].mask(noise(120, 3, seed=4) > 2.2)
    with pytest.raises(ValueError, match="missing='fill'"):
        pf.LqRegression().fit(holed.to_numpy(), Y)
    with pytest.raises(ValueError, match=r"NaN.*column"):
        pf.LqRegression(missing="error").fit(holed, Y)
    with pytest.warns(UserWarning, match="missing values were imputed"):
        models = pf.LqRegression(missing="fill").fit(holed.to_numpy(), Y), pf.LqRegression().fit(holed, Y)
    np.testing.assert_allclose(models[0].predict(holed.to_numpy()), models[1].predict(holed))


DATES = {
    "seconds": SOLD.astype("M8[s]"), "zoned": SOLD.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "objects": SOLD.dt.date, "ISO": SOLD.dt.strftime("%Y-%m-%d"), "day first": SOLD.dt.strftime("%d/%m/%Y"),
    "month first": SOLD.dt.strftime("%m/%d/%Y"), "words": SOLD.dt.strftime("%d %b %Y"),
}  # fmt: skip


@pytest.mark.parametrize("convert", FRAMES)
@pytest.mark.parametrize("name", DATES)
def test_a_date_is_a_trend_in_days(convert, name):
    model = pf.LqRegression().fit(convert(X.assign(sold=DATES[name])), (Y + DAYS / 100).to_numpy())
    assert effects(model)["sold (days since 2021-03-01)"] == pytest.approx(0.01, rel=0.02)
    np.testing.assert_allclose(model.predict(X.assign(sold=SOLD)), Y + DAYS / 100, atol=0.5)


def test_durations_and_unclear_dates():
    waited = pd.to_timedelta(DAYS, "h")
    for column in (waited, waited.astype(str)):
        assert effects(pf.LqRegression().fit(X.assign(t=column), Y + DAYS / 24))["t (days)"] == pytest.approx(1, 0.01)
    with pytest.raises(ValueError, match=r"'sold'.*day or the month first"):
        pf.LqRegression().fit(X.assign(sold=[f"{k % 12 + 1}/{k // 12 + 1}/2020" for k in ROWS]), Y)


def test_codes_are_the_same_however_they_are_spelled():
    model = pf.LqRegression().fit(X.assign(site=np.array(["007", "010", "200"])[ROWS % 3]), Y)
    assert "site=010" in effects(model)
    for codes in ([7, 10, 200], [7.0, 10.0, 200.0], ["7.0", "010", "200"]):
        np.testing.assert_allclose(model.predict(X.assign(site=np.array(codes)[ROWS % 3])), Y, atol=0.5)


def test_identifiers_lists_and_totals_are_left_out_with_a_word():
    table = X.assign(PatientID=np.argsort(np.argsort(Y)), name=[f"p{k}" for k in ROWS], tags=[[k] for k in ROWS])
    with pytest.warns(UserWarning, match="left out") as caught:
        model = pf.LqRegression().fit(table, Y)
    assert len(caught) == 3 and list(model.selected_features_) == ["age", "income", "site"]
    assert (
        "PatientID" in pf.LqRegression(penalty_weight={"PatientID": 1}).fit(table[["PatientID"]], Y).selected_features_
    )
    shops = X[["age", "income"]].abs().assign(y=lambda t: 100 + 2 * t.age)
    shops.loc["Total"] = shops.sum()
    with pytest.warns(UserWarning, match="totals"):
        assert pf.LqRegression().fit(shops[["age", "income"]], shops.y).coef_ == pytest.approx([2, 0])


def test_categories_without_an_intercept_beside_a_sign_and_under_weights():
    assert effects(pf.LqRegression(fit_intercept=False).fit(X, Y))["site=AS"] == pytest.approx(7, abs=0.1)
    model = pf.LqRegression(positive=True).fit(X, Y, 1 + 0.5 * (X.site == "EU"))
    assert effects(model)["site=AS"] == pytest.approx(-7, abs=0.1) and "compared with site=EU" in str(model.summary())
    assert make_pipeline(pf.LqSelector(pf.LqRegression()), pf.LqRegression()).fit(X, Y).score(X, Y) > 0.99


def test_columns_named_like_attributes():
    table = X.iloc[:, :3].set_axis(["chunks", "sparse", "nnz"], axis=1)
    for each in (table, dd.from_pandas(table, 2)):
        model = pf.LqRegression().fit(each, 2 * each["chunks"])
        np.testing.assert_allclose(model.predict(each), 2 * X.age, atol=1e-9)
