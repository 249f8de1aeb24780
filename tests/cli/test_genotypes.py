"""The command line on PLINK's files."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import filled, genotypes, noise, write_bed
from numpy.testing import assert_allclose

import psnp_fast as pf
from psnp_fast._cli import main

G = genotypes(300)
TRAITS = pd.DataFrame({"IID": [f"{i:04}" for i in range(300)], "age": noise(300, seed=3), "sex": ["f", "m"] * 150})
TRAITS["height"] = filled(G)[:, [5, 44]] @ [1, -1] + TRAITS.age + (TRAITS.sex == "m") + 0.3 * noise(300)
FIT = "fit study.bed --table traits.csv --target height -o model.json"
pytestmark = pytest.mark.filterwarnings("default::UserWarning")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_bed("study.bed", G, iid=TRAITS.IID)
    TRAITS.to_csv("traits.csv", index=False)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_samples_are_matched_by_iid_in_fitting_and_scoring(run):
    some = TRAITS.sample(250, random_state=0)
    strangers = TRAITS[:3].assign(IID=["x", "y", "z"])
    pd.concat([some, strangers]).to_csv("traits.csv", index=False)
    status, out, _ = run(f"{FIT} --force age,rs1")
    assert status == 0
    assert "matched   250 of the 300 samples of study.bed to the 253 rows of traits.csv" in out
    some = some.sort_index()
    X = pf.hstack([pf.load_bed("study.bed")[some.index], some[["age", "sex"]]])
    expected = pf.LqRegression(penalty_weight={"age": 0, "rs1": 0}).fit(X, some.height)
    assert expected.selected_features_.tolist() == ["rs1", "rs5", "rs44", "age", "sex"]

    _, out, err = run("predict model.json study.bed --table traits.csv")
    written = pd.read_csv(io.StringIO(out), dtype={"IID": str})
    assert written.IID.tolist() == some.IID.tolist()
    assert_allclose(written.prediction, expected.predict(X))
    assert "R^2" in err
    assert "also needs 'age', 'sex'; give them in --table" in run("predict model.json study.bed")[2]


def test_plink_s_own_table_without_covariates(run):
    height = TRAITS.height.where(TRAITS.index >= 10, -9)
    pd.DataFrame({"#FID": 0, "IID": TRAITS.IID, "height": height}).to_csv("traits.csv", sep=" ", index=False)
    assert "give --missing -9" in run(FIT)[2]
    _, out, err = run(f"{FIT} --missing -9")
    assert "10 rows with the target -9 left out" in err
    assert "data      290 rows, 60 columns" in out
    expected = pf.LqRegression().fit(pf.load_bed("study.bed")[10:], height[10:]).predict(pf.load_bed("study.bed"))
    assert_allclose(pd.read_csv(io.StringIO(run("predict model.json study.bed")[1])).prediction, expected)


def test_families_tell_equal_iids_apart(run):
    families, names = np.arange(300) // 3, np.arange(300) % 3
    write_bed("study.bed", G, fid=families.astype(str), iid=names.astype(str))
    TRAITS.assign(IID=names).to_csv("traits.csv", index=False)
    assert "more than once; keep one, or give the table a column 'FID'" in run(FIT)[2]
    TRAITS.assign(IID=names, FID=families)[::-1].to_csv("traits.csv", index=False)
    assert run(FIT)[0] == 0
    assert pf.load_model("model.json").selected_features_.tolist() == ["rs5", "rs44", "age", "sex"]


@pytest.mark.parametrize(
    ("line", "table", "message"),
    [
        ("fit study.bed --target height -o model.json", TRAITS, "needs --table"),
        ("fit traits.csv --table traits.csv --target height -o model.json", TRAITS, "is not one"),
        (FIT, TRAITS.drop(columns="IID"), "has no column 'IID'"),
        (FIT, TRAITS.assign(IID="x" + TRAITS.IID), "no IID of traits.csv"),
        (FIT.replace("model.json", "study.fam"), TRAITS, "would overwrite an input"),
    ],
)
def test_mistakes_are_named(run, line, table, message):
    table.to_csv("traits.csv", index=False)
    status, _, err = run(line)
    assert status == 1
    assert message in err
