"""The command line on tables as users save them."""

import csv
import gzip
import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import psnp_fast as pf
from psnp_fast._cli import main
from psnp_fast._io import streams

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.standard_normal((90, 4)).round(4), columns=["âge", "=dose", "noise", "other"])
TABLE["site"] = RNG.choice(["Malmö", "Oslo", "Bern"], 90, p=[0.5, 0.3, 0.2])
TABLE["outcome"] = (2 * TABLE["âge"] - TABLE["=dose"] + 3 * (TABLE.site == "Oslo") + RNG.normal(0, 0.2, 90)).round(4)
TEXT = TABLE.to_csv(index=False, lineterminator="\n")
EXPECTED = pf.LqRegression().fit(TABLE.drop(columns="outcome"), TABLE.outcome)
pytestmark = pytest.mark.filterwarnings("default::UserWarning")


def workbook():
    book = io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        pd.DataFrame({"note": ["The data are on the next sheet"]}).to_excel(writer, sheet_name="about")
        TABLE.to_excel(writer, sheet_name="data", index=False, startrow=2)
        writer.sheets["data"]["B3"].data_type = "s"  # Text, and not a formula.
    return book.getvalue()


SAVED = {
    "workbook": workbook(),
    "a long cell": TABLE.assign(remark=["x" * 140_000, *map("y{}".format, range(89))]).to_csv(index=False).encode(),
    "lists and an index": TABLE.assign(tags=[[1]] * 90).set_index("noise", drop=False).to_parquet(),
    "plain": TEXT.encode(),
    "tabs": TEXT.replace(",", "\t").encode(),
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ",").encode(),
    "windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "utf-16": TEXT.encode("utf-16"),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "title and empty rows": ("Trial results,,,,,\n\n" + TEXT.replace("\n", "\n,,,,,\n", 3) + "\n\n").encode(),
    "row names": TABLE.set_axis([f"patient {number}" for number in range(90)]).to_csv().encode(),
    "row numbers": TABLE.to_csv().encode(),
    "full-width digits": TEXT.translate({code: code + 0xFEE0 for code in b"0123456789."}).encode(),
    "gzip": gzip.compress(TEXT.encode()),
    "parquet": TABLE.to_parquet(),
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("table").write_bytes(TEXT.encode())
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.parametrize("least_mapped", [1, streams.LEAST_MAPPED])
def test_every_way_of_saving_gives_the_same_model(run, name, least_mapped, monkeypatch):
    monkeypatch.setattr(streams, "LEAST_MAPPED", least_mapped)
    Path("table").write_bytes(SAVED[name])
    code, out, _ = run("fit table --target outcome -o model")
    model = pf.load_model("model")
    assert code == 0 and "site=Oslo" in out and list(model.selected_features_) == ["âge", "=dose", "site"]
    np.testing.assert_allclose(model.coef_, EXPECTED.coef_)
    found = np.loadtxt(io.StringIO(run("predict model table")[1]))
    assert np.flatnonzero(np.isnan(found)).tolist() == ([0, 2, 4] if "empty" in name else [])
    np.testing.assert_allclose(found[~np.isnan(found)], EXPECTED.predict(TABLE.drop(columns="outcome")))


def test_standard_input_and_dropped_or_forced_columns(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAVED["gzip"])))
    assert run("fit - --target outcome --drop site,other --force noise -o model")[0] == 0
    assert list(pf.load_model("model").selected_features_) == ["âge", "=dose", "noise"]


def test_predict_goes_by_name_and_needs_no_labels(run):
    run("fit table --target outcome -o model")
    new = TABLE.assign(site=["Rome", *TABLE.site[1:]])
    new[["site", "=dose", "âge"]].to_csv("new", index=False)
    _, out, err = run("predict model new")
    known = [EXPECTED.predict(new.drop(columns="outcome").replace("Rome", site)) for site in set(TABLE.site)]
    expected = np.mean(known, axis=0)
    np.testing.assert_allclose(np.loadtxt(io.StringIO(out)), expected)
    assert "'Rome'" in err
    new[["site", "âge"]].to_csv("new", index=False)
    assert "no column '=dose'" in run("predict model new")[2]


def test_probabilities_stability_and_show(run):
    TABLE.assign(outcome=np.where(TABLE.outcome > 1, "=high", "low")).to_csv("table", index=False)
    assert "stable    âge" in run("fit table --target outcome --cv 3 --stability 6 -o model")[1]
    header, *rows = csv.reader(io.StringIO(run("predict model table --probabilities")[1]))
    assert header == ["prediction", "P(=high)", "P(low)"] and {row[0] for row in rows} == {"'=high", "low"}
    expected = pf.load_model("model").predict_proba(TABLE.drop(columns="outcome"))
    np.testing.assert_allclose(np.array(rows)[:, 1:].astype(float), expected)
    assert "cross-validated on 3 folds, drawn 4 times: accuracy" in run("show model")[1]
    run("show model -o features")
    assert "'=dose" in pd.read_csv("features").feature.tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.rename(columns={"outcome": "outcomes"}), "did you mean 'outcomes'"),
        (lambda table: table.assign(site=["a\nb", *table.site[1:]], noise=[1, "x", *table.noise[2:]]), "line 4, col"),
        (
            lambda table: table.assign(noise=["<0.1", *table.noise[1:]]),
            "line 2, column 'noise': '<0.1' is not a number",
        ),
        (
            lambda table: table.assign(noise="01/02/2024"),
            "column 'noise': '01/02/2024' could have the day or the month",
        ),
        (lambda table: table.assign(noise=["500", "1.250", "2.000"] * 30), "'noise': '1.250' could mean 1.25 or 1250"),
        (lambda table: table.rename(columns={"other": "noise"}), "two columns named 'noise'"),
    ],
)
def test_faults_are_named(run, change, message):
    change(TABLE).to_csv("table", index=False)
    code, _, err = run("fit table --target outcome -o model")
    assert code == 1 and message in err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("Oslo", "Oslo.", 1).encode(), "which count as two categories"),
        (TEXT.encode().replace(b"Oslo", b"Osl\xf8", 1), "name its encoding with --encoding"),
        (
            TEXT.replace("Oslo", "北京市").replace("Malmö", "上海").replace("âge", "年龄").encode("gbk"),
            "with --encoding",
        ),
    ],
)
def test_a_stray_character_is_reported(run, content, message):
    Path("table").write_bytes(content)
    code, _, err = run("fit table --target outcome -o model")
    assert message in err and code == ("--encoding" in message)


def test_a_class_of_one_row_is_reported(run):
    Path("table").write_bytes(TEXT.replace("Oslo", "Olso", 1).encode())
    assert "'Olso' has only one row" in run("fit table --target site -o model")[2]


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.delitem(sys.modules, "psnp_fast._io.delimited", raising=False)
    assert "'table' extra" in run("fit table --target outcome -o model")[2]


@pytest.mark.parametrize("flags", ["--loss huber", "--loss poisson --offset other", "--event seen", "--weight weight"])
def test_other_losses_and_roles(run, flags):
    table = TABLE.assign(outcome=RNG.poisson(np.exp(TABLE["âge"] + 2)), seen=1 * (TABLE.noise < 1), weight=2)
    table.to_csv("table", index=False)
    assert run(f"fit table --target outcome {flags} -o model")[0] == 0
    assert "âge" in pf.load_model("model").selected_features_
    code, out, _ = run("predict model table")
    assert code == 0 and len(out.splitlines()) == 90


def test_an_untidy_file_is_coded_and_the_model_remembers_how(run):
    days = np.random.default_rng(1).permutation(400)[:90]
    sold = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    code = np.array(["01001", "20134", "00501"])[np.arange(90) % 3]
    table = TABLE.assign(sold=sold.strftime("%d/%m/%Y"), code=code, other=TABLE.other.mask(TABLE.noise > 1))
    table["outcome"] += days / 100 + 4 * (code == "20134") - 3 * table.other.isna()
    table.assign(outcome=table.outcome.mask(table.index == 5)).to_csv("table", index=False)
    _, out, err = run("fit table --target outcome -o model")
    assert "1 row with no target" in err and all(
        each in out for each in ("code=20134", "other=(missing)", "sold (days")
    )
    new = table[sold.day <= 12].astype({"code": float})
    new.to_csv("new", index=False)
    np.testing.assert_allclose(np.loadtxt(io.StringIO(run("predict model new")[1])), new.outcome, atol=0.7)


def test_a_row_of_totals_is_left_out(run):
    shops = TABLE.iloc[:, :2].abs().assign(outcome=lambda table: 100 + 2 * table["âge"]).rename("shop {}".format)
    pd.concat([shops, shops.sum().to_frame("Total").T]).to_csv("table")
    assert "line 92: totals" in run("fit table --target outcome -o model")[2]
    assert pf.load_model("model").coef_ == pytest.approx([2, 0])


def test_events_classes_and_weights_are_not_misread(run):
    table = TABLE.assign(outcome=np.exp(-TABLE["âge"]).round(2), status=np.arange(90) % 3, w=1.0 * (np.arange(90) < 45))
    table.to_csv("table", index=False)
    assert "'status' has the values 0, 1, 2" in run("fit table --target outcome --event status -o model")[2]
    stated = run("fit table --target outcome --event status=1,2 -o model")[1]
    table.assign(status=1 + (table.status > 0)).to_csv("table", index=False)
    assert run("fit table --target outcome --event status -o model")[1].split("wrote")[0] == stated.split("wrote")[0]
    table.assign(outcome=np.where(table.w, table["âge"], 50)).to_csv("table", index=False)
    assert "R^2 1.0000" in run("fit table --target outcome --weight w -o model")[1]
    assert "R^2 1.0000" in run("predict model table")[2]
    table.assign(outcome=np.arange(90) % 24).to_csv("table", index=False)
    assert "24 whole numbers to predict are taken as classes" in run("fit table --target outcome -o model")[2]
    table.assign(outcome=np.where(table["âge"] > 0, "TRUE", "FALSE")).to_csv("table", index=False)
    run("fit table --target outcome -o model")
    table.assign(outcome=table["âge"] > 0).to_parquet("new")
    assert "accuracy 1.0000" in run("predict model new")[2]


def test_the_flag_overrules_a_reading_and_the_model_shows_it(run):
    TABLE.assign(other=np.arange(90) % 3, outcome=TABLE.outcome + 5 * (np.arange(90) % 3 == 1)).to_csv(
        "table", index=False
    )
    out = run("fit table --target outcome --read-as other=category --read-as noise=ignored -o model")[1]
    assert "read as   category: 'other', 'site'" in out and "other=1" in out
    assert run("show model --columns")[1].splitlines()[1:] == [
        "âge,number",
        "'=dose,number",
        "other,category",
        "site,category",
    ]
    assert "must be one of" in run("fit table --target outcome --read-as other=words -o model")[2]


def test_a_stated_objective_keeps_totals_and_row_numbers(run):
    shops = TABLE.iloc[:, :2].abs().assign(outcome=lambda table: 100 + 2 * table["âge"])
    shops.loc[90] = shops.sum()
    shops.to_csv("table")
    _, out, err = run("fit table --target outcome --alpha 0.1 -o model")
    assert "91 rows, 3 columns" in out and "line 92: totals of other rows, but kept" in err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,y\n1,2\n\n"3\n",4\nx,5\n' + "".join(f"{k},{k}\n" for k in range(30)), "line 6, column 'a': 'x' is not"),
        ('y,a\n1,u\n2,"v\n3,u\n4,v\n', "line 3: a quote is never closed"),
        ("a,y\n" + "1,2\n" * 300 + "1,2,3\n", "line 302: more cells than the header's 2"),
    ],
)
def test_a_fault_is_named_by_its_true_line(run, content, message):
    Path("table").write_text(content)
    assert message in run("fit table --target y -o model")[2]


def test_an_empty_interval_is_named_by_its_line(run):
    TABLE.assign(start=0, outcome=np.arange(90) != 13, seen=1).astype({"outcome": int}).to_csv("table", index=False)
    assert (
        "table, line 15: start must be before"
        in run("fit table --target outcome --start start --event seen -o model")[2]
    )


def test_row_names_from_r_beside_missing_values_in_the_last_column(run):
    table = TABLE[["outcome", "âge", "noise"]].assign(outcome=2 * TABLE["âge"], noise=TABLE.noise.mask(TABLE.noise > 0))
    table.rename("s{}".format).to_csv("table", sep="\t", index_label=False)
    run("fit table --target outcome -o model")
    assert pf.load_model("model").coef_ == pytest.approx([2, 0, 0])


def test_the_target_chooses_the_loss_and_an_offset_does_not(run):
    TABLE.assign(outcome=2 * TABLE["âge"] + TABLE.other).to_csv("table", index=False)
    assert "R^2 1.0000" in run("fit table --target outcome --offset other -o model")[1]
    minutes = np.arange(90) % 5
    TABLE.assign(other=minutes, outcome=[f"1:{each:02}:00" for each in minutes]).to_csv("table", index=False)
    assert "predicted in days" in run("fit table --target outcome -o model")[1]
    np.testing.assert_allclose(np.loadtxt(io.StringIO(run("predict model table")[1])), (60 + minutes) / 1440)


def test_control_characters_reach_a_file_but_not_a_terminal(run, monkeypatch):
    TABLE.assign(outcome=np.where(TABLE.outcome > 1, "a\x1b[2J", "b")).to_csv("table", index=False)
    assert "\x1b" not in "".join(run("fit table --target outcome -o model")[1:])
    assert "a\x1b[2J" in run("predict model table")[1]
    monkeypatch.setattr("os.isatty", lambda _: True)
    assert set(run("predict model table")[1].split()) == {r"a\x1b[2J", "b"}


@pytest.mark.parametrize("ending", ["{a},{y}\n,\nSource: a survey,\n", "{a},{y}\n"])
@pytest.mark.parametrize("unit", ["", "$"])
def test_totals_are_found_above_a_footnote_and_among_many_amounts(run, ending, unit):
    a = np.arange(1, 3000) / 4
    rows = "".join(f"{unit}{each},{unit}{2 * each + 7}\n" for each in a)
    Path("table").write_text(f"a,y\n{rows}" + ending.format(a=a.sum(), y=(2 * a + 7).sum()))
    assert "line 3001: totals" in run("fit table --target y -o model")[2]
    assert pf.load_model("model").intercept_ == pytest.approx(7)


def test_a_label_among_years_does_not_stop_a_stated_objective(run):
    Path("table").write_text(
        "year,a,y\n" + "".join(f"{2000 + k},{k},{3 * k}\n" for k in range(30)) + "Total,435,1305\n"
    )
    assert "31 rows" in run("fit table --target y --features 1 -o model")[1]
    assert pf.load_model("model").read_as_ == {"year": "number", "a": "number"}


def test_the_columns_with_roles_are_read_with_care(run):
    def fitted(flags, **columns):
        TABLE.assign(**columns).to_csv("table", index=False)
        return "".join(run(f"fit table --target outcome {flags} -o model")[1:])

    assert "60 rows" in fitted("--event seen", outcome=TABLE.outcome.abs(), seen=["0", "1", "."] * 30)
    assert "89 rows" in fitted("--weight w", w=np.sign(np.arange(90)), noise=["junk", *TABLE.noise[1:]])
    assert "line 4, column 'w': a weight must not be negative" in fitted("--weight w", w=[1, 1, -1] * 30)
    assert "inf in column 'other' (line 3)" in fitted("--offset other", other=[0, -np.inf] * 45)


def test_labels_that_are_bare_signs_are_written_as_they_are(run):
    signs = np.where(TABLE["âge"] > 0, "+", "-")
    TABLE[["âge", "noise"]].assign(sign=signs).to_csv("signs", index=False)
    assert run("fit signs --target sign -o model")[0] == 0
    assert np.mean(run("predict model signs")[1].split() == signs) > 0.95


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("name", ["€", "±", "½ µg", "…", "ÅÄÖ"])
def test_a_short_file_in_unicode_keeps_its_names(run, name, encoding):
    Path("table").write_text(f"{name},y\n1,2\n2,4\n3,6\n", encoding)
    run("fit table --target y --features 1 --loss squared -o model")
    assert pf.load_model("model").feature_names_in_.tolist() == [name]


def test_a_stated_encoding_is_used(run):
    Path("table").write_bytes(TEXT.replace("Malmö", "Москва").replace("âge", "возраст").encode("cp1251"))
    assert "site=Москва" in run("fit table --target outcome --encoding cp1251 -o model")[1]
    assert "line 1: this is not valid utf-8" in run("fit table --target outcome --encoding utf-8 -o model")[2]


def test_a_column_is_not_taken_for_its_namesake_in_another_case(run):
    table = TABLE.rename(columns={"âge": "Dl", "noise": "dl"})
    table.to_csv("table", index=False)
    run("fit table --target OUTCOME -o model")
    expected = run("predict model table")[1]
    table.rename(columns={"site": "SITE"}).to_csv("new", index=False)
    assert run("predict model new")[1] == expected
    for new in (table.drop(columns="Dl"), table.drop(columns="dl").rename(columns={"Dl": "DL"})):
        new.to_csv("new", index=False)
        assert "has no column 'Dl'" in run("predict model new")[2]


@pytest.mark.parametrize(
    "flags",
    [
        "--target outcome", "--event noise --event other", "--text site --categorical site",
        "--read-as noise=number --read-as NOISE=category", "--bounds noise=0: --bounds NOISE=:0",
        "--bounds noise=0: --bounds noise=:0", "--text site --text-setting min_df=1 --text-setting min_df=2",
    ],
)  # fmt: skip
def test_a_flag_that_is_given_twice_is_not_dropped(run, flags):
    code, _, err = run(f"fit table --target outcome {flags} -o model")
    assert code == 1 and "twice" in err


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (TABLE.to_json(orient="records", lines=True), "JSON"),
        (TABLE.to_json(orient="records", indent=2), "JSON"),
        (TABLE.to_json(), "JSON"),
        ("__label__a good good food\n__label__b poor food\n", "fastText"),
        ("good food __label__a\n", "fastText"),
        ("% Trial\n\n@RELATION trial\n@attribute outcome numeric\n@data\n1\n", "ARFF"),
    ],
    ids=range(6),
)
def test_other_formats_are_refused_by_name(run, content, name):
    run("fit table --target outcome -o model")
    Path("other").write_bytes(content.encode())
    for line in ("fit other -o new", "fit other --target outcome -o new", "predict model other"):
        assert f"other: this is {name}" in run(line)[2]
    with pytest.raises(ValueError, match=name):
        pf.load_libsvm("other")


def test_a_date_as_the_target_is_no_class_unless_that_is_said(run):
    TABLE.assign(outcome=np.where(TABLE.outcome > 1, "2021-03-14", "2020-01-15")).to_csv("table", index=False)
    assert "'outcome' holds dates" in run("fit table --target outcome -o model")[2]
    assert run("fit table --target outcome --loss logistic -o model")[0] == 0


def test_two_spellings_of_a_class_or_of_an_event_are_refused(run):
    status = np.array(["Dead", "Alive", "dead"])[np.arange(90) % 3]
    TABLE.assign(outcome=TABLE.outcome.abs(), status=status).to_csv("table", index=False)
    assert "--read-as status=category" in run("fit table --target status -o model")[2]
    assert run("fit table --target status --read-as status=category -o model")[0] == 0
    assert "give --event status=Dead,dead" in run("fit table --target outcome --event status=Dead -o model")[2]
    assert run("fit table --target outcome --event status=Dead,dead -o model")[0] == 0


def test_a_dropped_column_is_not_taken_for_its_namesake(run):
    table = TABLE.rename(columns={"âge": "T", "noise": "t"})
    table.to_csv("table", index=False)
    assert run("fit table --target outcome --drop t -o model")[0] == 0
    table.drop(columns="T").to_csv("new", index=False)
    code, _, err = run("predict model new")
    assert code == 1 and "'T'" in err
