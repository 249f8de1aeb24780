"""What differs on Windows, imitated. `.ci/platforms` goes further."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import psnp_fast as pf

FITS = """
import concurrent.futures.thread, logging, random
import foreign, numpy as np, pandas as pd, scipy.sparse as sp, psnp_fast as pf

rng = np.random.default_rng(0)
X = rng.standard_normal((200, 30))
z = 2 * X[:, 3] - 2 * X[:, 7] + 0.3 * rng.standard_normal(200)
frame = pd.DataFrame(X).add_prefix("x").assign(kind=rng.choice(list("abc"), 200))
targets = {
    "LqRegression": z, "LqHuberRegression": z, "LqLogisticRegression": np.digitize(z, [-1, 1]), "LqSVC": z > 0,
    "LqPoissonRegression": rng.poisson(np.exp(z / 3 + 1)), "LqCoxRegression": np.c_[np.exp(-z), np.ones(200)],
}
for data in (X, np.asfortranarray(X), sp.csr_array(X), sp.csc_array(X), frame):
    for name, y in targets.items():
        for model in (getattr(pf, name)(), getattr(pf, name)(n_nonzero=2), getattr(pf, name + "CV")(cv=2)):
            assert {3, 7} <= set(model.fit(data, y).get_support(indices=True)), (name, type(data))
for search in ("local", "fast", "thorough"):
    assert pf.solve(pf.LeastSquares(sp.csr_array(X), z), 5, 0.5, search=search).support.tolist() == [3, 7]
assert {3, 7} <= set(pf.solve_signal(pf.LeastSquares(X, z)).support)
"""


def test_fits_with_narrow_integers_and_no_fork(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}
    done = subprocess.run([sys.executable, "-c", FITS], env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_file_that_another_program_holds_is_waited_for_and_never_lost(tmp_path, monkeypatch):
    path, is_free, X = tmp_path / "model.json", threading.Event(), np.random.default_rng(0).standard_normal((20, 3))
    model, attempts = pf.LqRegression(n_nonzero=1).fit(X, X[:, 1]), []

    def replace(source, target, own=os.replace):
        attempts.append(target)
        if not is_free.is_set() or len(attempts) < 3:
            raise PermissionError(13, "Access is denied")
        own(source, target)

    path.write_text("earlier")
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(PermissionError, match=r"another program has it open.*model\.json"):
        pf.save_model(model, path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]
    is_free.set()
    attempts.clear()
    pf.save_model(model, path)
    assert pf.load_model(path).selected_features_.tolist() == ["x1"]


def test_names_survive_a_system_that_is_not_utf8(tmp_path):
    rows = "".join(f"{n % 7},{n % 5},{n % 7 * 2 + n % 2 / 10}\n" for n in range(60))
    (tmp_path / "table.csv").write_text("年齢,größe,y\n" + rows, "utf-8")
    legacy = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": "cp1252"}
    for words in ("fit table.csv --target y --cv 3 -o model.json", "show model.json"):
        command = [sys.executable, "-m", "psnp_fast", *words.split()]
        done = subprocess.run(command, env=os.environ | legacy, cwd=tmp_path, capture_output=True, check=True)
        assert "年齢" in done.stdout.decode("utf-8")
