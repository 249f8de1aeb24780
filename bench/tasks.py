"""Prediction tasks: unscaled real data, their splits, and the loss on test rows."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import log_softmax, xlogy
from sklearn import datasets
from sklearn.model_selection import ShuffleSplit

FAMILIES = ("gaussian", "binomial", "multinomial", "poisson", "cox")


@dataclass(frozen=True)
class Task:
    name: str
    family: str
    X: Any
    y: np.ndarray  # classes count from 0; for "cox", the columns are time and event

    def splits(self) -> list[tuple["Task", "Task"]]:
        """A quarter of the rows is held out, more often the fewer there are."""
        splitter = ShuffleSplit(int(np.clip(2000 // len(self.y), 1, 6)), test_size=0.25, random_state=0)
        return [(self.some(train), self.some(test)) for train, test in splitter.split(self.y)]

    def some(self, rows: np.ndarray) -> "Task":
        return replace(self, X=self.X[rows], y=self.y[rows])

    def loss(self, coef: np.ndarray, intercept: Any) -> float:
        """`coef` has a row for each output."""
        z, y = self.X @ coef.T + intercept, self.y
        if self.family in ("binomial", "multinomial"):
            scores = z if self.family == "multinomial" else np.c_[np.zeros(len(z)), z]
            return float(-log_softmax(scores, axis=1)[np.arange(len(y)), y.astype(int)].mean())
        z = z.ravel()
        if self.family == "cox":
            order = np.argsort(-y[:, 0])
            (time, event), z = y[order].T, z[order]
            risks = np.logaddexp.accumulate(z)[np.searchsorted(-time, -time, side="right") - 1]
            return float((risks - z)[event > 0].mean())
        return float(np.mean((y - z) ** 2 if self.family == "gaussian" else np.exp(z) - y - y * z + xlogy(y, y)))


def load_task(argument: str) -> Task:
    """From "path" or "family:path". Survival and two classes are recognised; any other y is taken as "gaussian"."""
    family, _, rest = argument.partition(":")
    family, path = (family, Path(rest)) if family in FAMILIES else ("", Path(argument))
    stored = _arrays_in(path)
    if "X" in stored:
        X = stored["X"].astype(float)
    else:
        X = sp.csr_array((stored["data"], stored["indices"], stored["indptr"]), tuple(stored["shape"]), float)
    if "event" in stored:
        return Task(path.stem, "cox", X, np.c_[stored["y"], stored["event"]].astype(float))
    y = stored["y"].astype(float)
    labels, codes = np.unique(y, return_inverse=True)
    family = family or ("binomial" if len(labels) == 2 else "gaussian")
    return Task(path.stem, family, X, codes.astype(float) if family.endswith("nomial") else y)


def _arrays_in(path: Path) -> dict[str, np.ndarray]:
    if path.suffix == ".csv":
        table = np.loadtxt(path, delimiter=",")
        return {"X": table[:, :-1], "y": table[:, -1]}
    with np.load(path) as stored:
        return dict(stored)


def bundled_tasks() -> list[Task]:
    """Those that scikit-learn ships."""
    families = {"diabetes": "gaussian", "breast_cancer": "binomial", "wine": "multinomial"}
    return [Task(name, kind, *getattr(datasets, f"load_{name}")(return_X_y=True)) for name, kind in families.items()]
