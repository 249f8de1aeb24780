"""Output never replaces an input, is never cut short in silence, and stays text."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import noise
from sklearn.datasets import dump_svmlight_file

import psnp_fast as pf
from psnp_fast._cli import main
from psnp_fast._utils.printable import as_csv_cell

X = noise(2000, 3)
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's pipes and limits")


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dump_svmlight_file(X, X[:, 0], "part-1.svm", zero_based=False)


def process(line, **keywords):
    return subprocess.run([sys.executable, "-m", "psnp_fast", *line.split()], **keywords)


@pytest.mark.parametrize("name", ["part-*.svm", "./part-?.svm", "file://{}/part-[12].svm", "-"])
@pytest.mark.parametrize("command", ["fit", "predict model"])
def test_an_input_is_never_overwritten(name, command, tmp_path, monkeypatch, capsys):
    assert main(["fit", "part-1.svm", "-o", "model"]) == 0
    before = Path("part-1.svm").read_bytes()
    with open("part-1.svm") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert main([*command.split(), name.format(tmp_path.as_posix()), "-o", "part-1.svm"]) == 1
    assert "would overwrite an input" in capsys.readouterr().err
    assert Path("part-1.svm").read_bytes() == before


@needs_posix
def test_a_closed_pipe_does_not_lose_the_model():
    reader, writer = os.pipe()
    os.close(reader)
    assert process("fit part-1.svm -o model", stdout=writer, stderr=writer).returncode == 0
    assert process("predict model part-1.svm", stdout=writer).returncode == 141
    os.close(writer)
    assert pf.load_model("model").get_support(indices=True).tolist() == [0]


@needs_posix
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_write_that_falls_short_is_an_error(unbuffered):
    import resource

    main(["fit", "part-1.svm", "-o", "model"])
    with open("out", "w") as out:
        done = process(
            "predict model part-1.svm",
            stdout=out,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered, "PYTHONDONTWRITEBYTECODE": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
        )
    assert done.returncode == 1 and done.stderr.decode().splitlines() == ["psnp-fast: error: [Errno 27] File too large"]


def test_a_carriage_return_in_a_label_stays_in_its_row(capsys):
    labels = np.where(X[:, 0] > 0, "late\rpaid", "open")
    pd.DataFrame({"x": np.sign(X[:, 0]), "y": labels}).to_parquet("table")
    main(["fit", "table", "--target", "y", "-o", "model"])
    capsys.readouterr()
    main(["predict", "model", "table"])
    assert [label for (label,) in csv.reader(io.StringIO(capsys.readouterr().out, newline=""))] == labels.tolist()


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("a;-1+A1", "a;'-1+A1"),
        ("a\t =1", "a\t' =1"),
        ("a;＝1", "a;'＝1"),
        ("a;-1.5", "a;-1.5"),
        ("-a", "'-a"),
        ("-", "-"),
    ],
)
def test_no_piece_of_a_cell_starts_a_formula(text, cell):
    assert as_csv_cell(text) == cell


def test_the_label_of_a_convergence_plot_stays_text():
    from matplotlib.figure import Figure

    result = pf.solve(pf.LeastSquares(np.eye(3), [3, 0.1, -2]), lam=1, q=0.5)
    axes = pf.plot_convergence(result, label="$5_to_$10", ax=Figure().subplots())
    axes.figure.savefig(io.BytesIO())
    assert axes.get_legend().get_texts()[0].get_text() == r"\$5_to_\$10"
