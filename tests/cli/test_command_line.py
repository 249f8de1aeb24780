import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import make, noise
from sklearn.datasets import dump_svmlight_file

import psnp_fast as pf
from psnp_fast._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for model in ("squared", "logistic"):
        dump_svmlight_file(make(model, n=20).A, make(model, n=20).y, model, zero_based=False)

    def command(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return command


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("size", ["", "--alpha 0.02", "--features 6", "--cv 3"])
def test_fit_then_predict(run, loss, size):
    code, out, err = run(f"fit {loss} -o model --q 2/3 {size}")
    assert (code, err) == (0, "")
    assert f"{loss} (inferred" in out
    model, (X, y) = pf.load_model("model"), pf.load_libsvm(loss)
    assert model.q == 2 / 3
    assert model.score(X, y) > 0.85
    code, out, err = run(f"predict model {loss}")
    assert [float(line) for line in out.splitlines()] == model.predict(X).tolist()
    assert f"{model.score(X, y):.4f}" in err
    assert run(f"predict model {loss} -o out")[1] == err
    assert Path("out").read_text() == out


def test_the_index_base_and_width_are_the_models(run):
    Path("train").write_text("".join(f"{a + 10 * b} 0:{a} 1:{b} 2:1\n" for a in range(5) for b in range(5)))
    run("fit train -o model --loss squared --features 2 --q 0")
    for content, expected in (("0 1:1\n", 10), ("0 1:1 50:7\n", 10), ("0 0:2\n", 2), ("0\n", 0)):
        Path("test").write_text(content)
        assert float(run("predict model test")[1]) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"), ("fit missing -o model", "missing: No such file"), ("fit . -o model", ".: "),
        ("fit logistic -o model --q 1", "--q"), ("fit logistic -o model --q 1/0", "--q"),
        ("fit logistic -o model --alpha 1 --cv 3", "not allowed"),
        ("fit logistic -o model --features 99", "20 columns"),
        ("fit logistic -o no/model", "folder"), ("fit logistic -o logistic", "overwrite"),
        ("fit squared -o model --loss svm", "not classes"), ("fit model -o other", "model, line 1"),
        ("fit logistic -o model --q 0 --q 0.5", "--q: is given twice"), ("show model -o a -o b", "given twice"),
        ("predict logistic logistic", "not a model"), ("fit logistic -o model --cv 500", "n_splits"),
    ],
)  # fmt: skip
def test_user_errors_get_one_line_and_lose_nothing(run, line, message):
    Path("model").write_text("earlier")
    code, _, err = run(line)
    assert code != 0
    assert len(err.splitlines()) == 1
    assert message in err
    assert Path("model").read_text() == "earlier"


def test_an_interrupted_write_leaves_the_earlier_model(run, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    Path("model").write_text("earlier")
    monkeypatch.setattr(os, "fsync", interrupt)
    assert run("fit logistic -o model")[0] == 130
    assert Path("model").read_text() == "earlier"
    assert sorted(os.listdir()) == ["logistic", "model", "squared"]


def test_demo_help_and_version(run):
    ours, lasso = (line.split()[-3:] for line in run("demo")[1].splitlines()[3:5])
    assert ours[:2] == ["20", "20"]
    assert int(lasso[0]) > 20 and float(lasso[2]) > float(ours[2])
    assert "predict" in run("--help")[1]
    printed = subprocess.run([sys.executable, "-m", "psnp_fast", "--version"], capture_output=True, check=True)
    assert pf.__version__ in printed.stdout.decode()


def test_a_file_is_never_read_one_column_off(run):
    X = np.c_[np.arange(200) == 0, noise(200, 5)]
    y = 3 * X[:, 2]
    dump_svmlight_file(X[:100], y[:100], "train")
    dump_svmlight_file(X[100:], y[100:], "test")  # It has no index 0.
    dump_svmlight_file(X[100:], y[100:], "one_based", zero_based=False)
    from_file = pf.LqRegression().fit(*pf.load_libsvm("train"))
    pf.save_model(from_file, "known")
    pf.save_model(pf.LqRegression().fit(X, y), "unknown")
    for line in ("known test", "unknown test --index-base 0", "unknown one_based", "known one_based --index-base 1"):
        np.testing.assert_allclose(np.array(run(f"predict {line}")[1].split(), float), y[100:], atol=1e-6)
    assert "R^2 1.0000" in run("predict unknown train")[2]
    assert "give --index-base 0 or" in run("predict unknown test")[2]
    for name in ("one_based", "one_base[d]"):
        assert "seems to count its indices from 1" in run(f"predict known {name}")[2]
    with pytest.raises(ValueError, match="zero_based=True"):
        from_file.predict(pf.load_libsvm("test", n_features=6)[0])
    X, labels = pf.load_libsvm("train")
    with pytest.raises(ValueError, match="zero_based=True or False"):
        pf.LqRegression().fit(X[:50], labels[:50]).predict(pf.load_libsvm("test", n_features=6)[0])
    assert from_file.score(*pf.load_libsvm("test", n_features=6, zero_based=True)) == pytest.approx(1)


def test_halves_need_no_room_for_empty_columns_and_name_features_by_their_indices(run):
    x = noise(60, 2)
    Path("hashed").write_text("".join(f"{3 * a + b / 10} 7:{b} {2**28}:{a}\n" for a, b in x + noise(60, 1, seed=1)))
    code, out, _ = run("fit hashed -o model --features 1 --stability 4 --significance")
    assert code == 0 and f"stable    {2**28} (100%)" in out and f"selected\n{2**28} " in out
    assert pf.load_model("model").summary().rows[0]["frequency"] == 1


def test_flags_are_taken_only_whole(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "table", "-o", "model", "--feat", "3"])
    assert "unrecognized arguments: --feat" in capsys.readouterr().err


def test_showing_and_predicting_do_not_import_scikit_learn(tmp_path):
    X, data, model = noise(40, 5), str(tmp_path / "data"), str(tmp_path / "model")
    dump_svmlight_file(X, X[:, 0] + 0.1 * noise(40, seed=1), data)
    assert main(["fit", data, "-o", model]) == 0
    for words in ["show", model], ["predict", model, data]:
        code = f"import sys, psnp_fast._cli as cli; sys.exit(cli.main({words!r}) or 'sklearn' in sys.modules)"
        subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.parametrize(
    ("flags", "estimator"),
    [
        ("--alpha 0.01 --ridge 0.5", pf.LqRegression(alpha=0.01, ridge=0.5)),
        ("--features 3 --ridge 1/2 --standardize no", pf.LqRegression(n_nonzero=3, ridge=0.5, standardize=False)),
        ("--cv 3 --ridge 0", pf.LqRegressionCV(cv=3, ridge=0.0)),
        ("--cv 3 --ridge 2 --standardize auto", pf.LqRegressionCV(cv=3, ridge=2.0, standardize="auto")),
    ],
)
def test_the_ridge_can_be_set(run, flags, estimator):
    assert run(f"fit squared -o m.json {flags}")[0] == 0
    expected = estimator.fit(*pf.load_libsvm("squared"))
    np.testing.assert_allclose(pf.load_model("m.json").coef_, expected.coef_, atol=1e-9)


@pytest.mark.parametrize("ridge", ["-1", "nan", "inf", "strong"])
def test_a_bad_ridge_is_refused(run, ridge):
    code, _, error = run(f"fit squared -o m.json --ridge={ridge}")
    assert code == 2 and "--ridge: must be a number, at least 0" in error
