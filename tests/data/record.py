"""Stores a few models with the installed release, in a new folder: python record.py FOLDER

Each gets a pickle and a model file, beside the answers that it gave. What a release lacks is skipped.
"""

import json
import pickle
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import scipy.sparse as sp

import psnp_fast as pf

ROWS = np.arange(60)
X = pd.DataFrame({name: np.sin(ROWS * (place + 1.3)) for place, name in enumerate("abcd")})
SIGNAL = (2 * X.a - X.b + 0.1 * np.cos(7.7 * ROWS)).to_numpy()
SITES = X.assign(site=np.array(["north", "south", "west"])[ROWS % 3])
NOTES = X.assign(note=np.array(["came on time", "came as described", "broke on the way"])[ROWS % 3])
DAYS = ROWS * 37 % 60
UNTIDY = SITES.assign(
    a=X.a.mask(ROWS % 13 == 0),
    seen=(pd.Timestamp("2021-01-13") + pd.to_timedelta(DAYS, "D")).strftime("%d/%m/%Y"),
    wait=[f"{minutes // 60}:{minutes % 60:02}" for minutes in ROWS**2 % 500],
    name=[f"row {row}" for row in ROWS],
)
DRIFTING = SIGNAL + 3 * (ROWS % 3 == 2) + DAYS / 10 + ROWS**2 % 500 / 100
CLASSES = np.array(["low", "middle", "high"])[np.digitize(SIGNAL, [-0.7, 0.7])]
COUNTS = np.round(np.exp(1 + SIGNAL / 2))
LIFETIMES = np.c_[np.ceil(4 * np.exp(-SIGNAL / 2)), ROWS % 4 > 0]

# The first release that has it, the estimator, its arguments, X and y.
MODELS = {
    "squared": (1, "LqRegression", {}, X, SIGNAL),
    "validated": (1, "LqSVCCV", {"cv": 2, "n_alphas": 5, "q": 0.5}, X, SIGNAL > 0),
    "classes": (1, "LqLogisticRegression", {}, X, CLASSES),
    "softmax": (2, "LqLogisticRegression", {"multi_class": "multinomial"}, X, CLASSES),
    "targets": (2, "LqRegression", {}, X, pd.DataFrame({"u": SIGNAL, "v": SIGNAL + X.c})),
    "huber": (2, "LqHuberRegression", {}, X, SIGNAL + 50 * (ROWS % 15 == 0)),
    "levels": (2, "LqPoissonRegression", {}, SITES, COUNTS * (1 + 2 * (ROWS % 3 == 2))),
    "cox": (2, "LqCoxRegression", {}, X, LIFETIMES),
    "tweedie": (3, "LqTweedieRegression", {"power": 1.2}, X, COUNTS),
    "untidy": (3, "LqRegression", {}, UNTIDY, DRIFTING),
    "text": (4, "LqRegression", {"text": ["note"]}, NOTES, SIGNAL + 3 * (ROWS % 3 == 2)),
    "labels": (4, "LqLogisticRegression", {}, X, np.c_[SIGNAL > 0, X.c > 0.3].astype(int)),
    "proved": (4, "LqRegression", {"q": 0, "n_nonzero": 2, "search": "exact"}, X, SIGNAL),
    "coded": (4, "LqRegression", {"missing": -9}, X.assign(a=X.a.mask(ROWS % 13 == 0, -9)), SIGNAL),
}
A = X.to_numpy()
# The first release that has it, and its arguments.
LOSSES = {
    "LeastSquares": (1, [A, SIGNAL]),
    "Logistic": (1, [sp.csr_array(A), 0.5 * np.cos(ROWS) < SIGNAL]),
    "SquaredHinge": (
        1,
        [
            SimpleNamespace(shape=A.shape, dtype=A.dtype, matvec=A.dot, rmatvec=A.T.dot),
            0.5 * np.cos(ROWS) < SIGNAL,
            2.0,
        ],
    ),
    "Poisson": (2, [sp.csc_array(A), COUNTS]),
    "Cox": (2, [A, *LIFETIMES.T]),
    "Tweedie": (3, [A, COUNTS]),
}


def command(*words):
    return subprocess.run([sys.executable, "-m", "psnp_fast", *words], capture_output=True, check=True).stdout.decode()


def write_table(path):
    UNTIDY.assign(y=DRIFTING).round(4).to_csv(path, index=False, sep=";", decimal=",")


def record(folder):
    folder.mkdir()
    pf.save_model(pf.LqRegression().fit(X, SIGNAL), folder / "squared.json")
    version = json.loads((folder / "squared.json").read_text())["version"]
    answers, objects = {}, {}
    for name, (since, estimator, arguments, table, y) in MODELS.items():
        if since <= version:
            objects[name] = getattr(pf, estimator)(**arguments).fit(table, y)
            pf.save_model(objects[name], folder / f"{name}.json")
            answers[name] = objects[name].predict(table[:12]).tolist()
    for name, (since, arguments) in LOSSES.items():
        if since <= version:
            objects[name] = getattr(pf, name)(*arguments)
            answers[name] = pf.solve(objects[name], 0.01, 0.5).x.tolist()
    objects["result"] = pf.solve(objects["LeastSquares"], 0.01, 0.5)
    objects["path"] = pf.solve_path(objects["LeastSquares"], 0.5)
    if version >= 3:
        answers["curves"] = objects["cox"].predict_survival(X[:3], [2, 5]).tolist()
        write_table(folder / "table.csv")
        command("fit", folder / "table.csv", "--target", "y", "-o", folder / "from_file.json")
        answers["from_file"] = list(
            map(float, command("predict", folder / "from_file.json", folder / "table.csv").split())
        )
        (folder / "table.csv").unlink()
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))
    (folder / "answers.json").write_text(json.dumps(answers))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record(Path(sys.argv[1]))
