"""Random tables, in every format and spelling, must give the model of the true values: in fit and in predict."""

import io

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psnp_fast as pf
from psnp_fast._cli import main
from psnp_fast._preprocessing import arrow_text, spelling

N_ROWS = 60
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def with_commas(text):
    return text.translate(str.maketrans(".,", ",."))


# Each draws true values, and has ways to spell one. The first rows leave no doubt about the spelling; others may.
def amounts(rng):
    values = np.r_[0.25, 1234.5, rng.integers(1000, 9999, N_ROWS - 2) / 1000]
    plain = ["{:.3f}".format, "{:,.3f}".format, "${:,.3f}".format, " {:g} ".format, "{:.5e}".format]
    return values, [*plain, *(lambda value, spell=spell: with_commas(spell(value)) for spell in plain)]


def shares(rng):
    return rng.integers(-999, 999, N_ROWS) / 1000, [lambda value: f"{100 * value:.1f}%", lambda value: f"{value:.4f}"]


def counts(rng):
    values = np.r_[7, 1_234_567, rng.integers(1000, 99_999, N_ROWS - 2)]
    return values, [
        str,
        "{:,}".format,
        lambda value: with_commas(f"{value:,}"),
        lambda value: f"{value:_}".replace("_", " "),
    ]


def dates(rng):
    values = pd.Timestamp("1961-01-25") + pd.to_timedelta(np.r_[0, rng.integers(15_000, size=N_ROWS - 1)], "D")
    forms = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%d %b %Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ"]
    return values, [lambda value, form=form: value.strftime(form) for form in forms]


def durations(rng):
    def clock(value):
        minutes = value // pd.Timedelta(1, "min")
        return f"{minutes // 60}:{minutes % 60:02}"

    return pd.to_timedelta(rng.integers(1400, size=N_ROWS), "min"), [str, clock, lambda value: f"{clock(value)}:00"]


def words(rng):
    return rng.choice(["red, dark", 'say "no"', "Malmö", "01001"], N_ROWS, p=[0.4, 0.3, 0.2, 0.1]), [str, " {} ".format]


def random_table(rng):
    """Its true values, the same as text, and a target."""
    true, text, y = {}, {}, rng.standard_normal(N_ROWS)
    for place in range(4):
        values, spellings = rng.choice([amounts, shares, counts, dates, durations, words])(rng)
        spell, blank = rng.choice(spellings), rng.choice(["", "NA", "?", "null"])
        is_missing = (rng.random(N_ROWS) < rng.choice([0, 0.1])) & (np.arange(N_ROWS) > 1)
        true[f"c{place}"] = pd.Series(values).mask(is_missing)
        text[f"c{place}"] = np.where(is_missing, blank, [spell(value) for value in values])
        y += 3 * pd.Series(values).rank(pct=True).to_numpy()
    return pd.DataFrame(true), pd.DataFrame(text), y.round(4)


FRAMES = {
    "pandas": lambda table: table,
    "objects": lambda table: table.astype(object),
    "polars": polars.from_pandas,
    "pyarrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
}
FILES = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "semicolons": lambda table, path: table.to_csv(path, index=False, sep=";", lineterminator="\r\n"),
    "tabs": lambda table, path: table.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "parquet": lambda table, path: table.to_parquet(path, index=False),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
}


@pytest.mark.parametrize("kind", FRAMES)
@pytest.mark.parametrize("seed", range(12))
def test_a_frame_of_text_or_of_values(kind, seed):
    true, text, y = random_table(np.random.default_rng([seed, len(kind)]))
    expected = pf.LqRegression(alpha=1e-3).fit(true, y)
    for table in (text, true):
        model = pf.LqRegression(alpha=1e-3).fit(FRAMES[kind](table), y)
        np.testing.assert_allclose(model.coef_, expected.coef_, rtol=1e-5)
        alone = [model.predict(FRAMES[kind](table[row : row + 1]))[0] for row in range(2, 12)]
        np.testing.assert_allclose(alone, expected.predict(true)[2:12], rtol=1e-5)


@pytest.mark.parametrize("form", FILES)
@pytest.mark.parametrize("seed", range(12))
def test_a_file_is_read_as_its_frame(form, seed, tmp_path, capsys):
    true, text, y = random_table(np.random.default_rng([seed, 100 + len(form)]))
    expected = pf.LqRegression(alpha=1e-3).fit(true, y)
    path, model = tmp_path / f"table.{form}", str(tmp_path / "model")
    FILES[form](text.assign(y=y), path)
    assert main(["fit", str(path), "--target", "y", "--alpha", "1e-3", "-o", model]) == 0
    assert pf.load_model(model).read_as_ == pf.LqRegression(alpha=1e-3).fit(text, y).read_as_
    assert list(pf.load_model(model).coef_names_) == list(expected.coef_names_)
    np.testing.assert_allclose(pf.load_model(model).coef_, expected.coef_, rtol=1e-5)
    # Without the first rows, only the model knows the spelling.
    FILES[form](text[2:8], path)
    capsys.readouterr()
    assert main(["predict", model, str(path)]) == 0
    np.testing.assert_allclose(np.loadtxt(io.StringIO(capsys.readouterr().out)), expected.predict(true)[2:8], rtol=1e-5)


CELLS = st.from_regex(r" ?[-+]?[0-9]{0,4}([.,][0-9]{0,4})?([eE]-?[0-9]{1,3})? ?|NA|nan|inf|0x1|-", fullmatch=True)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.sampled_from(["1", "0.5", "0,5", "1.250", "2,4"]), st.lists(CELLS, max_size=3))
def test_the_quick_way_for_plain_numbers_agrees_with_the_rules(usual, others):
    texts = [usual] * arrow_text.SAMPLE + others
    cells = arrow_text.cells_of_text(pa.array(texts))
    if cells.kind != "number":
        assert [cells.labels[code] for code in cells.values if code >= 0] == [text for text in texts if text]
        return
    readings = [spelling.leading_numbers(texts, mark) for mark in spelling.MARKS]
    fitting = [each for each in readings if len(each) == len(texts)]
    assert fitting and not spelling.are_codes(texts)
    for values in fitting:
        np.testing.assert_array_equal(cells.values, values)
