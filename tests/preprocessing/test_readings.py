"""Columns that could be read in more than one way, and what is left out."""

import datetime
import re
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
from helpers import noise
from sklearn.pipeline import make_pipeline

import psnp_fast as pf

ROWS = np.arange(90, dtype=np.int64)


def column(*cells):
    return pd.DataFrame({"x": list(cells) * (90 // len(cells))})


def assert_read_as(values, table, how=None):
    """The fit to these values is exact only if the column is read as them, up to a constant."""
    y = np.resize(values, len(table))
    model = pf.LqRegression(0, n_nonzero=1, read_as=how and {"x": how}).fit(table, y)
    np.testing.assert_allclose(model.coef_, [1])
    np.testing.assert_allclose(model.predict(table), y, atol=1e-6)
    return model


@pytest.mark.parametrize(
    ("cells", "message", "meanings"),
    [
        (
            ["1,250", "2,375"],
            "could mean 1.25 or 1250",
            {"decimal-comma": [1.25, 2.375], "decimal-point": [1250, 2375]},
        ),
        (
            ["1.250", "2.375"],
            "could mean 1.25 or 1250",
            {"decimal-point": [1.25, 2.375], "decimal-comma": [1250, 2375]},
        ),
        (["2,4", "1", "3,5"], "two answers", {"decimal-comma": [2.4, 1, 3.5]}),
        (["5%", "7"], "not in the unit", {"number": [0.05, 7]}),
        (["$5", "€7"], "not in the unit", {"number": [5, 7]}),
        (["01/02/2021", "01/03/2021"], "day or the month", {"day-first": [0, 28], "month-first": [0, 1]}),
        (["59:30", "1:02:10"], "hours or minutes", {"minutes:seconds": [3570 / 86400, 3730 / 86400]}),
        (["13/01/10", "13/01/60"], "century", {"day-first from 1900": [0, 18262], "day-first from 1950": [18263, 0]}),
    ],
)
def test_two_readings_are_refused_until_one_is_stated(cells, message, meanings):
    with pytest.raises(ValueError, match=rf"column 'x' \(row \d.*{message}.*read_as="):
        pf.LqRegression().fit(column(*cells), ROWS)
    for how, values in meanings.items():
        assert assert_read_as(values, column(*cells), how).read_as_ == {"x": how}


def test_other_columns_settle_the_decimal_mark():
    for other, slope in (("0,5", 1), ("0.5", 1e-3)):
        table = column("1,250", "2,375").assign(other=other)
        assert pf.LqRegression().fit(table, np.resize([1.25, 2.375], 90)).coef_[0] == pytest.approx(slope)


def test_new_rows_in_another_spelling_are_read_only_if_they_leave_no_doubt():
    model = assert_read_as([0.5, 2.375], column("0,5", "2,375"))
    assert model.predict(column("5,914"))[0] == pytest.approx(5.914)
    assert model.predict(column("5.914", "0.5"))[0] == pytest.approx(5.914)
    with pytest.raises(ValueError, match=r"'5\.914' could mean"):
        model.predict(column("5.914"))
    assert model.set_params(read_as={"x": "decimal-point"}).predict(column("5.914"))[0] == pytest.approx(5.914)
    shares = assert_read_as([0.05, 0.2], column("5%", "20%"))
    with pytest.raises(ValueError, match="had percent signs"):
        shares.predict(column(5))
    assert shares.set_params(read_as={"x": "number"}).predict(column(5))[0] == pytest.approx(5)
    with pytest.raises(ValueError, match="'€5' is in another unit"):
        assert_read_as([5, 20], column("$5", "$20")).predict(column("€5"))
    with pytest.warns(UserWarning, match="are month-first, and not day-first"):
        assert_read_as([0, 1], column("13/01/2021", "14/01/2021")).predict(column("01/15/2021"))


def test_years_of_two_digits_stay_together():
    born = pd.Series(pd.Timestamp("1938-03-20") + pd.to_timedelta(250 * ROWS, "D"))
    with pytest.warns(UserWarning, match="'03/20/38' is read as 1938-03-20"):
        assert_read_as(250.0 * ROWS, pd.DataFrame({"x": born.dt.strftime("%m/%d/%y")}))


@pytest.mark.parametrize("placeholders", [["9999-12-31"], ["1970-01-01"], ["0001-01-01", "2099-12-31", "9999-09-09"]])
@pytest.mark.filterwarnings("ignore:missing values were imputed")
def test_placeholders_among_dates_are_missing_values(placeholders):
    dates = (pd.Timestamp("2000-01-05") + pd.to_timedelta(80 * ROWS, "D")).strftime("%Y-%m-%d")
    is_placeholder = ROWS % 10 == 3
    table = pd.DataFrame({"x": np.where(is_placeholder, np.resize(np.repeat(placeholders, 10), 90), dates)})
    y = np.where(is_placeholder, -7, ROWS)
    with pytest.warns(UserWarning, match=f"{placeholders[0]} is far from the other dates"):
        model = pf.LqRegression().fit(table, y)
    assert model.coef_[0] == pytest.approx(1 / 80)
    with pytest.warns(UserWarning, match="placeholder"):
        assert model.predict(table) == pytest.approx(y)
        assert model.predict(column("2999-01-01", "1753-01-01")) == pytest.approx(-7)
    assert model.predict(pd.DataFrame({"x": ["2040-01-05"]})) == pytest.approx(14610 / 80)


@pytest.mark.parametrize(
    "years", [[1900, 1950, 2000], range(1800, 2021, 10), range(1700, 1790), [1950, *range(1990, 2020)]]
)
def test_dates_that_are_all_far_apart_are_no_placeholders(years):
    table = column(*(f"{year}-01-01" for year in years))
    y = table.x.str[:4].astype(int)
    assert pf.LqRegression().fit(table, y).predict(table) == pytest.approx(y.to_numpy(), abs=0.01)


@pytest.mark.parametrize("n_rows", [100, 5000])
def test_a_word_among_measurements_is_refused_however_long_the_table(n_rows):
    values = (np.arange(n_rows) % 50 / 10).astype(str)
    with pytest.raises(ValueError, match=r"'<0\.1' is not a number"):
        pf.LqRegression().fit(pd.DataFrame({"x": np.where(values == "0.0", "<0.1", values)}), np.arange(n_rows))


@pytest.mark.parametrize("cells", [["18.00.00", "09.30.00"], ["61e52301", "1fbe01fe"], ["007", "120"], ["NA", "EU"]])
def test_what_only_looks_like_a_number_a_date_or_a_missing_value(cells):
    model = pf.LqRegression().fit(column(*cells), ROWS % 2)
    assert model.read_as_ == {"x": "category"} and model.coef_names_[0] == f"x={max(cells)}"


TYPED = {
    "decimals": (pa.array([Decimal(row) / 4 for row in range(90)]), ROWS / 4),
    "dates": (pa.array([datetime.date(2020, 1, 1) + datetime.timedelta(row) for row in range(90)]), ROWS),
    "zoned": (pa.array(ROWS * 86_400, pa.timestamp("s", "Asia/Tokyo")), ROWS),
    "durations": (pa.array(ROWS * 3_600_000, pa.duration("ms")), ROWS / 24),
    "times": (pa.array([datetime.time(row % 24) for row in range(90)]), ROWS % 24 / 24),
    "truths": (pa.array(ROWS % 2 == 0), 1 - ROWS % 2),
}
FRAMES = [
    lambda table: table,
    polars.from_arrow,
    pa.Table.to_pandas,
    lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
]


@pytest.mark.parametrize("convert", FRAMES)
@pytest.mark.parametrize("name", TYPED)
@pytest.mark.filterwarnings("ignore:missing values were imputed", "ignore:.*running number")
def test_every_frames_own_types_with_a_missing_value(convert, name):
    cells, values = TYPED[name]
    table = convert(pa.table({"x": pa.concat_arrays([cells, pa.nulls(1, cells.type)])}))
    model = pf.LqRegression(0, n_nonzero=1).fit(table, np.r_[values, np.mean(values)])
    np.testing.assert_allclose(model.coef_, [1, 0], atol=1e-9)


def test_a_declared_category_of_numbers_and_names_that_are_patterns():
    y = np.array([0, 5, -5])[ROWS % 3]
    table = pa.table({"x": pa.array(ROWS % 3).dictionary_encode()})
    for each in (table, table.to_pandas(), table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert list(pf.LqRegression().fit(each, y).coef_names_) == ["x=1", "x=2"]
    table = polars.DataFrame({"^a$": noise(90), "*": noise(90, seed=1), "kind": ["u", "v"] * 45})
    for each in (table, table[:, :2]):
        assert pf.LqRegression().fit(each, 3 * noise(90)).coef_[0] == pytest.approx(3)


def test_frames_that_are_taken_as_numbers():
    table = polars.DataFrame({"time": [datetime.timedelta(row + 1) for row in range(90)], "event": [1] * 90})
    with pytest.raises(TypeError, match="'time' holds dates or durations"):
        pf.LqCoxRegression().fit(noise(90, 2), table)
    loss = pf.LeastSquares(polars.DataFrame(noise(90, 2), schema=["a", "b"]), 2 * noise(90, 2)[:, 0])
    np.testing.assert_allclose(pf.solve(loss, 1, 0).x, [2, 0])


def test_read_as_is_checked_and_serves_arrays():
    for given, message in (
        ({"x": "dates"}, "must be one of"),
        ({"z": "date"}, "names the column 'z'"),
        ("x", "a dict"),
    ):
        with pytest.raises((ValueError, TypeError), match=f"read_as.*{message}"):
            pf.LqRegression(read_as=given).fit(column(1, 2), ROWS)
    X, y = np.c_[ROWS % 3, noise(90)], np.array([0, 5, -5])[ROWS % 3]
    model = pf.LqRegression(read_as={0: "category"}).fit(X, y)
    assert model.read_as_ == {0: "category"} and model.score(X, y) == pytest.approx(1)


def test_only_values_that_never_repeat_are_an_identifier():
    table = pd.DataFrame({"NO": ROWS * 7 % 40, "CaseID": ROWS * 7 % 90})
    y = table.NO + table.CaseID
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert pf.LqRegression().fit(table, y).read_as_ == {"NO": "number", "CaseID": "ignored"}
        assert pf.LqRegression(0, n_nonzero=2).fit(table, y).coef_ == pytest.approx([1, 1])
    assert sum("left out" in str(each.message) for each in caught) == 1


def shops():
    table = pd.DataFrame({"shop": [f"s{row % 5}" for row in ROWS], "staff": 1 + ROWS * 7 % 11})
    return table.assign(y=100 + 2.0 * table.staff)


@pytest.mark.parametrize("label", ["Total", "Average", "s0"])
def test_a_row_that_sums_up_goes_unless_the_objective_is_stated(label):
    table = shops().astype({"staff": float})
    table.loc[90] = [label, *table[["staff", "y"]].agg("mean" if label == "Average" else "sum")]
    X = table[["shop", "staff"]]
    with pytest.warns(UserWarning, match="row 90.*totals of other rows, left out"):
        model = pf.LqRegression().fit(X, table.y)
    assert (model.intercept_, len(model.coef_)) == (pytest.approx(100), 5)
    with pytest.warns(UserWarning, match="but kept"):
        stated = pf.LqRegression(alpha=0.01, read_as={"shop": "ignored"}).fit(X, table.y)
    assert stated.coef_[1] == pytest.approx(pf.LqRegression(alpha=0.01).fit(X[["staff"]].to_numpy(), table.y).coef_[0])


def test_a_label_alone_makes_no_total():
    table = shops().replace({"s4": "Average", "s3": "All"})
    assert "shop=Average" in pf.LqRegression().fit(table[["shop", "staff"]], table.y).coef_names_


def test_rows_of_weight_zero_decide_nothing():
    table = pd.DataFrame({"x": ["see note", *(ROWS[1:] / 4).astype(str)]})
    assert pf.LqRegression().fit(table, ROWS, ROWS > 0).coef_ == pytest.approx([4])


@pytest.mark.filterwarnings("ignore:missing values were imputed")
def test_bounds_reach_every_coefficient():
    table = pd.DataFrame({"x": np.where(ROWS % 5, noise(90), np.nan), "kind": np.where(ROWS % 3, "a", "b")})
    y = 3 * table.x.fillna(2) + 5 * (table.kind == "b")
    assert pf.LqRegression(alpha=1e-3, bounds=(-1, 1)).fit(table, y).coef_ == pytest.approx([1, 1, 1])
    with pytest.raises(ValueError, match="both forces"):
        pf.LqRegression(feature_groups=[0, 0], penalty_weight=[0, np.inf]).fit(table, y)


def test_a_selector_imputes_a_new_missing_value_as_its_estimator_would():
    table = pd.DataFrame(noise(90, 3), columns=list("abc"))
    pipeline = make_pipeline(pf.LqSelector(pf.LqRegression()), pf.LqRegression()).fit(table, 2 * table.a)
    with pytest.warns(UserWarning, match="'a' has 90 missing values"):
        np.testing.assert_allclose(pipeline.predict(table.assign(a=np.nan)), 2 * table.a.mean())


def test_a_new_table_that_contradicts_the_training_rows_is_not_read_in_silence():
    model = assert_read_as([0.5, 2.375], column("0,5", "2,375"))
    with pytest.warns(UserWarning, match="'5,733' is read as 5733, since this column has another decimal mark"):
        model.predict(column("5,733", "1.5"))
    model = pf.LqRegression().fit(column("0,5", "2,375").assign(other=["1,5", "0,5", "2,5"] * 30), ROWS % 2)
    with pytest.raises(ValueError, match="'1,250' could mean"):
        model.predict(column("1,250").assign(other="0.5"))


def test_whole_numbers_alone_are_only_a_hint_at_thousands():
    with pytest.warns(UserWarning, match=r"'1\.250' is read as 1250"):
        model = pf.LqRegression().fit(column("500", "1.250", "2.375"), np.resize([500, 1250, 2375], 90))
    assert model.coef_ == pytest.approx([1])


def test_the_training_dates_fix_the_century():
    model = assert_read_as([0, 1], column("13/01/2021", "14/01/2021"))
    assert model.predict(column("13/01/30"))[0] == pytest.approx(9 * 365 + 2)


@pytest.mark.parametrize(
    ("form", "how"),
    [
        ("%y-%m-%d", "year-first from 1990"), ("%y%m%d", "year-first from 1990"), ("%d%m%Y", "day-first"),
        ("%Y%m%d", "date"), ("%d%b%Y:00:00:00", None), ("%Y/%m/%d 1:00:00 AM GMT+1", None), ("%Y年%m月%d日", None),
    ],
)  # fmt: skip
def test_further_spellings_of_dates(form, how):
    days = pd.date_range("2020-01-01", periods=90, freq="17D")
    # On Windows, strftime takes only the signs of the system's own language.
    table = pd.DataFrame({"x": [re.sub("%.", lambda code, day=day: day.strftime(code[0]), form) for day in days]})
    assert_read_as(17.0 * ROWS, table, how)
    if form == "%y-%m-%d":
        with pytest.raises(ValueError, match="could have the year first"):
            pf.LqRegression().fit(table, ROWS)


@pytest.mark.filterwarnings("ignore:missing values were imputed")
def test_accountants_and_spreadsheets_spellings():
    table = column("$(685.50)", " $ -   ", "$1,200.25", "#NAME?", "#NV", "\\N")
    model = pf.LqRegression(0, n_nonzero=1).fit(table, np.resize([-685.5, 0, 1200.25, *[514.75 / 3] * 3], 90))
    assert model.coef_ == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([f"E{k}.5" for k in range(30)], "is no number or date in a known spelling"),
        (["250", "250.0", "V1", "V2", "V3"], "as one category"),
    ],
)
def test_categories_that_may_not_be_meant_are_pointed_out(cells, message):
    with pytest.warns(UserWarning, match=message):
        pf.LqRegression(n_nonzero=1).fit(column(*cells), ROWS)


@pytest.mark.parametrize("form", ["{},50 kr", "{} mg/l", "CHF {}.20", "{}°C"])
def test_numbers_with_an_unknown_unit_are_no_categories(form):
    with pytest.raises(ValueError, match="is a number with a unit that is not known"):
        pf.LqRegression().fit(column(*map(form.format, range(30))), ROWS)


@pytest.mark.skipif(not hasattr(pa, "string_view"), reason="this pyarrow has no views of text")
def test_arrows_long_integers_and_views_of_text():
    table = pa.table({"user_id": 10**18 + ROWS % 2, "x": pa.array([f"{row},5" for row in ROWS], pa.string_view())})
    assert pf.LqRegression().fit(table, ROWS).coef_ == pytest.approx([0, 1])


def test_one_column_near_its_mean_makes_no_average():
    table = pd.DataFrame({"school": [*["a", "b"] * 44, "c", "All Saints"], "year": 2019 + (ROWS + 2) % 3})
    assert "school=All Saints" in pf.LqRegression().fit(table, 50 + table.year - 2019 + 9 * (ROWS == 89)).coef_names_


def test_resampling_says_what_reading_the_table_did():
    with pytest.warns(UserWarning, match="missing values were imputed") as caught:
        pf.stability_selection(pf.LqRegression(), column(1, 2, None), ROWS, n_subsamples=4)
    assert [each.filename for each in caught] == [__file__]
