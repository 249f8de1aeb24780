"""The paper's problems, with an objective that does not rely on any solver."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

import psnp_fast as pf

from .data import Dataset, Inputs, sparse_gaussian

QS = {"0": 0.0, "1/2": 1 / 2, "2/3": 2 / 3}


@dataclass(frozen=True)
class Problem:
    model: str
    A: Any
    y: np.ndarray
    lam: float
    q: float
    ridge: Any = 0.0
    scale: float = 1.0
    tol: float = 1e-6
    tau: float = 1.0
    truth: Any = None

    def smooth(self, x: np.ndarray) -> float:
        z = self.A @ x
        if self.model == "squared":
            fit = np.sum((z - self.y) ** 2) / 2
        elif self.model == "logistic":
            fit = np.mean(np.logaddexp(0, -self.y * z))
        else:
            fit = self.scale * np.mean(np.clip(1 - self.y * z, 0, None) ** 2) / 2
        return float(fit + (self.ridge * x) @ x / 2)

    def objective(self, x: np.ndarray) -> float:
        return self.smooth(x) + self.lam * float((np.abs(x[np.flatnonzero(x)]) ** self.q).sum())

    def loss(self) -> Any:
        if self.model == "svm":
            return pf.SquaredHinge(self.A, self.y, self.scale, ridge=self.ridge)
        return (pf.LeastSquares if self.model == "squared" else pf.Logistic)(self.A, self.y, ridge=self.ridge)

    def solve(self, **options: Any) -> pf.Result:
        """From the raw matrix, so that checking and converting it are timed too."""
        return pf.solve(self.loss(), self.lam, self.q, **{"tol": self.tol} | options)

    def solve_as_in_paper(self, method: str) -> pf.Result:
        return self.solve(method=method, search="local", tau=self.tau)


def sensing(A: Any, s: int, noise: float, q: float, seed: int = 0) -> Problem:
    """Section 5.1."""
    rng, x = np.random.default_rng([2, seed]), np.zeros(A.shape[1])
    x[rng.permutation(len(x))[:s]] = np.copysign(rng.uniform(0.5, 1.5, s), rng.standard_normal(s))
    b = A @ x + noise * rng.standard_normal(A.shape[0])
    return Problem("squared", A, b, 0.025 * (1 + q) * float(np.abs(b @ A).max()), q, truth=x)


def logistic(data: Dataset, q: float) -> Problem:
    """Section 5.2."""
    m, n = data.X.shape
    lam = 0.005 * float(np.abs((data.y + 1) / 2 @ data.X).max() / (m * np.log2(n)))
    return Problem("logistic", data.X, data.y, lam, q, 10 * lam, tol=1e-7 * np.log(m * n), tau=max(1e4, 10 * n**0.5))


def svm(data: Dataset, q: float) -> Problem:
    """Section 5.3."""
    (m, n), ones = data.X.shape, np.ones((len(data.y), 1))
    A = sp.hstack([data.X, ones], "csr") if sp.issparse(data.X) else np.c_[data.X, ones]
    lam = 0.4 * float(np.abs(data.y @ A).max() / (m * np.log10(n + 11)))
    ridge, mu = np.append(np.ones(n), 0.01), 30.0 + 10 * np.sign(m - 1000)
    return Problem("svm", A, data.y, lam, q, ridge, mu, 1e-7 * np.log(m * n), tau=10.0)


def tall_problem(model: str, m: int = 100_000, n: int = 500) -> Problem:
    """Dense, with 50 true features."""
    rng = np.random.default_rng(5)
    A = rng.standard_normal((m, n))
    z = A[:, :: n // 50] @ rng.standard_normal(50) / 3
    if model == "squared":
        return Problem(model, A, z + rng.standard_normal(m), 100.0, 0.5)
    return Problem(model, A, np.sign(z + rng.logistic(size=m)), 1e-3, 0.5)


def large_problems(inputs: Inputs) -> dict[str, Problem]:
    """Those that at least one peer can state."""
    text = inputs.text()
    return {
        **{f"sensing, q = {name}": sensing(sparse_gaussian(), 2000, 0.05, q) for name, q in QS.items()},
        **{
            f"text, least squares, q = {name}": Problem("squared", text.X, text.y, 3.0, QS[name])
            for name in ("0", "1/2")
        },
        "text, logistic, q = 0": logistic(text, 0),
        "text, logistic, no ridge, q = 1/2": replace(logistic(text, 0.5), ridge=0.0),
    }
