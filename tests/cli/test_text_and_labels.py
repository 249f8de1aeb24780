"""The command line on free text, and on multilabel targets."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from helpers import messages
from sklearn.datasets import dump_svmlight_file
from sklearn.metrics import f1_score

import psnp_fast as pf
from psnp_fast._cli import main
from psnp_fast._cli.split_table import label_matrix
from psnp_fast._preprocessing.table import cells_of_objects

pytestmark = pytest.mark.filterwarnings("default::UserWarning")

TEXTS, LABELS = messages(400, seed=0)
TEXTS = [text.replace(" ", ', "so"\n', 1) for text in TEXTS]
TAGS = pd.DataFrame({word: [int(word in text.lower()) for text in TEXTS] for word in ("crash", "late", "refund")})
LISTS = [",".join(TAGS.columns[row > 0]) for row in TAGS.to_numpy()]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return command


def cells(output):
    return list(csv.reader(io.StringIO(output)))


def test_a_file_of_texts_gives_the_model_of_its_frame(run):
    pd.DataFrame({"body": TEXTS, "topic": LABELS}).to_csv("train.csv", index=False)
    new = ["", *TEXTS[:20], "", "123", ""]
    pd.DataFrame({"body": new}).to_csv("new.csv", index=False)
    shown = run("fit train.csv --target topic --text body --text-setting ngram_range=1,1 --features 25 -o model").out
    expected = pf.LqLogisticRegression(n_nonzero=25, text={"body": {"ngram_range": (1, 1)}}).fit(TEXTS, LABELS)
    np.testing.assert_allclose(pf.load_model("model").coef_, expected.coef_, atol=1e-9)
    assert "refund" in shown
    assert "body: refund" not in run("show model").out
    assert run("show model --all").out.count("body: ") == 75
    assert run("predict model new.csv").out.split() == expected.predict(new).tolist()


def test_stability_goes_by_words(run):
    pd.DataFrame({"body": TEXTS, "is_bill": LABELS == "bill"}).to_csv("train.csv", index=False)
    assert "body: refund (100%)" in run("fit train.csv --target is_bill --text body --stability 4 -o model").out
    assert {row["feature"]: row["frequency"] for row in pf.load_model("model").summary().rows}["body: refund"] == 1


def test_undeclared_text_that_leaves_nothing_names_the_flag(run):
    pd.DataFrame({"body": TEXTS, "topic": LABELS}).to_csv("train.csv", index=False)
    assert "--text body" in run("fit train.csv --target topic -o model", 1).err


@pytest.mark.parametrize(
    "spell", [str, lambda cell: cell.replace(",", "; "), lambda cell: cell.split(",") if cell else []]
)
def test_labels_that_a_column_lists_are_predicted_as_lists(run, spell):
    pd.DataFrame({"body": TEXTS, "tags": map(spell, LISTS)}).to_csv("train.csv", index=False)
    assert "400 rows" in run("fit train.csv --target tags --multilabel --text body --loss svm -o model").out
    done = run("predict model train.csv")
    assert [cell for (cell,) in cells(done.out)] == LISTS
    assert "micro-F1 1.0000" in done.err


def test_a_label_that_the_model_does_not_know_counts_as_missed(run):
    pd.DataFrame({"body": TEXTS, "tags": LISTS}).to_csv("train.csv", index=False)
    pd.DataFrame({"body": TEXTS, "tags": [f"new,{each}" for each in LISTS]}).to_csv("new.csv", index=False)
    run("fit train.csv --target tags --multilabel --text body -o model")
    expected = f1_score(np.c_[TAGS, np.ones(400)], np.c_[TAGS, np.zeros(400)], average="micro")
    assert f"micro-F1 {expected:.4f}" in run("predict model new.csv").err


@pytest.mark.parametrize("flags", ["--multilabel", "--loss logistic"])
def test_labels_in_a_column_each_are_predicted_so(run, flags):
    TAGS.assign(body=TEXTS).to_csv("train.csv", index=False)
    run(f"fit train.csv --target crash,late,refund {flags} --text body -o model")
    predicted = pd.read_csv(io.StringIO(run("predict model train.csv --probabilities").out))
    pd.testing.assert_frame_equal(predicted[TAGS.columns], TAGS, check_dtype=False)
    np.testing.assert_array_equal(predicted["P(late)"] > 0.5, TAGS.late > 0)


def test_a_libsvm_file_keeps_its_labels_numbers(run):
    dump_svmlight_file(np.c_[TAGS, np.ones(400)], np.c_[np.zeros((400, 2)), TAGS], "tags.svm", multilabel=True)
    assert "--multilabel" in run("fit tags.svm -o model", 1).err
    assert "warning" not in run("fit tags.svm --multilabel --features 1 -o model").err
    done = run("predict model tags.svm")
    assert [cell for (cell,) in cells(done.out)] == [",".join(map(str, 2 + np.flatnonzero(row))) for row in TAGS.values]
    assert "micro-F1 1.0000" in done.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--target crash,age --loss svm --text body", "'age' has other values"),
        ("--target crash,late --multilabel --loss squared", "--multilabel is for"),
        ("--target crash --drop body --text-setting min_df=1", "--text names"),
        ("--target crash --text body --text-setting colour=1", "no setting 'colour'"),
        ("--target body --text body", "not a feature"),
    ],
)
def test_flags_that_do_not_fit_are_refused(run, flags, message):
    TAGS.assign(body=TEXTS, age=np.arange(400) % 9).to_csv("train.csv", index=False)
    assert message in run(f"fit train.csv {flags} -o model", 1).err


def test_max_time_is_reported_and_the_model_is_written(run):
    pd.DataFrame({"body": TEXTS, "topic": LABELS}).to_csv("train.csv", index=False)
    assert "max_time" in run("fit train.csv --target topic --text body --cv 3 --max-time 1e-9 -o model").err
    assert "max_time" in run("show model").out


@pytest.mark.parametrize(
    ("cell", "labels"),
    [
        ("EU;NA", ["EU", "NA"]), ("[wip], [bug]", ["[bug]", "[wip]"]), ("['a b' 'red']", ["a b", "red"]),
        ("{'a', \"it's\"}", ["a", "it's"]), ("[1, 20]", ["1", "20"]), ("set()", []),
    ],
)  # fmt: skip
def test_a_list_of_labels_is_read_as_it_is_meant(cell, labels):
    assert label_matrix(cells_of_objects([cell]))[0] == labels


def test_two_spellings_of_a_listed_label_are_pointed_out(run):
    lists = [each.title() if row % 2 else each for row, each in enumerate(LISTS)]
    pd.DataFrame({"body": TEXTS, "tags": lists}).to_csv("train.csv", index=False)
    assert "both 'Crash' and 'crash'" in run("fit train.csv --target tags --multilabel --text body -o model").err


def test_rows_without_any_label_are_not_scored(run):
    pd.DataFrame({"body": TEXTS, "tags": LISTS}).to_csv("train.csv", index=False)
    pd.DataFrame({"body": TEXTS, "tags": ""}).to_csv("new.csv", index=False)
    run("fit train.csv --target tags --multilabel --text body -o model")
    assert "F1" not in run("predict model new.csv").err


def test_quotes_and_commas_in_a_tsv_are_text(run, tmp_path):
    pd.DataFrame({"body": TEXTS, "topic": LABELS}).to_csv("train.csv", index=False)
    run("fit train.csv --target topic --text body --text-setting stop_words=10,so -o model")
    (tmp_path / "two.tsv").write_text('id\tbody\n1\t"refund he said\n2\tcrash\n3\tparcel 5"\n4\t"error"\n')
    (tmp_path / "one.tsv").write_text("body\nrefund, invoice\ncrash\n")
    assert run("predict model two.tsv").out.split() == ["bill", "bug", "ship", "bug"]
    assert run("predict model one.tsv").out.split() == ["bill", "bug"]
