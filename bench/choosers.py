"""This library's and glmnet's own way to choose a model by cross-validation.

A chooser takes a task, and returns coefficients with a row for each output, the intercepts, and its seconds.
"""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import psnp_fast as pf

from .report import timed
from .tasks import Task

Chosen = tuple[np.ndarray, Any, float]


def psnp_fast(task: Task, seed: int = 0) -> Chosen:
    model = {
        "gaussian": pf.LqRegressionCV(),
        "binomial": pf.LqLogisticRegressionCV(),
        "multinomial": pf.LqLogisticRegressionCV(multi_class="multinomial"),
        "poisson": pf.LqPoissonRegressionCV(),
        "cox": pf.LqCoxRegressionCV(),
    }[task.family].set_params(random_state=seed)
    seconds, _ = timed(lambda: model.fit(task.X, task.y))
    return np.atleast_2d(model.coef_), model.intercept_, seconds


def glmnet(task: Task, seed: int) -> list[Chosen]:
    """At lambda.min and at lambda.1se."""
    entries = sp.find(task.X) if sp.issparse(task.X) else ()
    header = [*task.X.shape, len(entries[0]) if entries else 0, task.y.size // len(task.y)]
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "given"), Path(folder, "answer")
        np.concatenate([header, task.y.ravel("F"), *(entries or [task.X.ravel("F")])], dtype=float).tofile(given)
        command = ["Rscript", Path(__file__).with_name("glmnet.R"), task.family, given, answer, str(seed)]
        subprocess.run(command, check=True, capture_output=True)
        numbers = np.fromfile(answer)
    outputs = numbers[1:].reshape(2, -1, 1 + task.X.shape[1])
    return [(each[:, 1:], each[:, 0], numbers[0]) for each in outputs]
