"""Each library's own way to choose a model by five-fold cross-validation.

A chooser takes a task, and returns coefficients with a row for each output, the intercepts, and its seconds.
"""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.preprocessing import StandardScaler

import psnp_fast as pf

from .report import timed
from .tasks import Task

Chosen = tuple[np.ndarray, Any, float]
# L0Learn stops at 100 features unless told otherwise.
L0LEARN_SIZE = 500


def psnp_fast(task: Task) -> Chosen:
    model = {
        "gaussian": pf.LqRegressionCV(),
        "binomial": pf.LqLogisticRegressionCV(),
        "multinomial": pf.LqLogisticRegressionCV(multi_class="multinomial"),
        "poisson": pf.LqPoissonRegressionCV(),
        "cox": pf.LqCoxRegressionCV(),
    }[task.family]
    seconds, _ = timed(lambda: model.fit(task.X, task.y))
    return np.atleast_2d(model.coef_), model.intercept_, seconds


def glmnet(task: Task) -> Chosen:
    entries = sp.find(task.X) if sp.issparse(task.X) else ()
    header = [*task.X.shape, len(entries[0]) if entries else 0, task.y.size // len(task.y)]
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "given"), Path(folder, "answer")
        np.concatenate([header, task.y.ravel("F"), *(entries or [task.X.ravel("F")])], dtype=float).tofile(given)
        command = ["Rscript", Path(__file__).with_name("glmnet.R"), task.family, given, answer]
        subprocess.run(command, check=True, capture_output=True)
        numbers = np.fromfile(answer)
    outputs = numbers[1:].reshape(-1, 1 + task.X.shape[1])
    return outputs[:, 1:], outputs[:, 0], numbers[0]


def adelie(task: Task) -> Chosen:
    """On standardised columns and with glmnet's range of penalties, since its own ends at a tenth."""
    import adelie as ad

    def fit() -> tuple[np.ndarray, Any]:
        scaler = StandardScaler(with_mean=False).fit(task.X)
        X = scaler.transform(task.X)
        X = ad.matrix.sparse(sp.csc_matrix(X), method="naive") if sp.issparse(X) else np.asfortranarray(X)
        glm, ratio = getattr(ad.glm, task.family)(task.y.astype(float)), 1e-2 if np.less(*task.X.shape) else 1e-4
        search = ad.cv_grpnet(X, glm, n_folds=5, min_ratio=ratio, seed=0, early_exit=True, progress_bar=False)
        path = search.fit(X, glm, progress_bar=False)
        return path.betas[-1].toarray() / scaler.scale_, path.intercepts[-1]

    seconds, model = timed(fit)
    return *model, seconds


def l0learn(task: Task) -> Chosen:
    """L0 with a ridge, of which it tries five."""
    import fastsparsegams

    def fit() -> tuple[np.ndarray, Any]:
        X = sp.csc_matrix(task.X) if sp.issparse(task.X) else task.X
        loss, y = ("SquaredError", task.y) if task.family == "gaussian" else ("Logistic", 2.0 * task.y - 1)
        paths = fastsparsegams.cvfit(X, y, loss, "L0L2", num_folds=5, num_gamma=5, max_support_size=L0LEARN_SIZE)
        ridge = int(np.argmin([np.min(each) for each in paths.cv_means]))
        point = int(np.argmin(paths.cv_means[ridge]))
        return paths.coeffs[ridge][:, [point]].toarray().T, paths.intercepts[ridge][point]

    seconds, model = timed(fit)
    return *model, seconds
