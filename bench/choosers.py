"""Each library's own way to choose a model by five-fold cross-validation.

A chooser takes a task, and returns coefficients with a row for each output, the intercepts, and its seconds.
"""

import subprocess
import tempfile
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.model_selection import KFold
from sklearn.preprocessing import StandardScaler

import psnp_fast as pf

from .report import timed
from .tasks import Task

Chosen = tuple[np.ndarray, Any, float]
# L0Learn stops at 100 features unless told otherwise.
L0LEARN_SIZE = 500
# Its default range.
L0LEARN_RIDGES = np.geomspace(10, 1e-4, 5).tolist()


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


def _csc(X: Any) -> sp.csc_matrix:
    """With the 32-bit indices that the peers need."""
    X = sp.csc_matrix(X)
    return sp.csc_matrix((X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), X.shape)


def adelie(task: Task) -> Chosen:
    """On standardised columns and with glmnet's range of penalties, since its own ends at a tenth."""
    import adelie as ad

    def fit() -> tuple[np.ndarray, Any]:
        scaler = StandardScaler(with_mean=False).fit(task.X)
        X = scaler.transform(task.X)
        X = ad.matrix.sparse(_csc(X), method="naive") if sp.issparse(X) else np.asfortranarray(X)
        glm, ratio = getattr(ad.glm, task.family)(task.y.astype(float)), 1e-2 if np.less(*task.X.shape) else 1e-4
        search = ad.cv_grpnet(X, glm, n_folds=5, min_ratio=ratio, seed=0, early_exit=True, progress_bar=False)
        path = search.fit(X, glm, progress_bar=False)
        return path.betas[-1].toarray() / scaler.scale_, path.intercepts[-1]

    seconds, model = timed(fit)
    return *model, seconds


def _l0learn_path(task: Task, ridge: float, lams: Any = None) -> tuple[Any, list[tuple[np.ndarray, float]]]:
    """Its penalties, and the model at each. It needs arrays of its own, and no constant column."""
    import fastsparsegams

    varied = np.flatnonzero(StandardScaler(with_mean=False).fit(task.X).var_ > 1e-20)
    X = task.X[:, varied]
    if sp.issparse(X) and task.family == "gaussian":
        X = X.toarray()  # Its sparse least squares can crash.
    X = _csc(X) if sp.issparse(X) else np.array(X, order="F")
    loss, y = ("SquaredError", task.y.copy()) if task.family == "gaussian" else ("Logistic", 2.0 * task.y - 1)
    grid = {} if lams is None else {"lambda_grid": [lams], "num_lambda": None, "num_gamma": None}
    path = fastsparsegams.fit(
        X, y, loss, "L0L2", max_support_size=L0LEARN_SIZE, gamma_max=ridge, gamma_min=ridge * 0.999, **grid
    )
    coefs = np.zeros((len(path.lambda_0[0]), 1, task.X.shape[1]))
    coefs[:, 0, varied] = path.coeffs[0].toarray().T
    return path.lambda_0[0], list(zip(coefs, path.intercepts[0], strict=True))


def l0learn(task: Task) -> Chosen:
    """L0 with a ridge. The folds are made here, since its `cvfit` fails on sparse input."""
    folds = [(task.some(a), task.some(b)) for a, b in KFold(5, shuffle=True, random_state=0).split(task.y)]

    def best_at(ridge: float) -> tuple[float, tuple[np.ndarray, float]]:
        lams, models = _l0learn_path(task, ridge)
        losses = [[test.loss(*model) for model in _l0learn_path(train, ridge, lams)[1]] for train, test in folds]
        return min(zip(map(sum, zip(*losses, strict=False)), models, strict=False), key=itemgetter(0))

    def fit() -> tuple[np.ndarray, Any]:
        return min(map(best_at, L0LEARN_RIDGES), key=itemgetter(0))[1]

    seconds, model = timed(fit)
    return *model, seconds
