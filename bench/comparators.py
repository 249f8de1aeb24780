"""The paper's two second-order comparators for least squares, in plain NumPy.

Each returns x, and the largest gradient entry on the support after each iteration.
"""

import time
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from .problems import Problem

History = tuple[np.ndarray, list[float]]
MAX_ITER = 2000


def _solve(product: Callable[[np.ndarray], np.ndarray], right: np.ndarray, start: np.ndarray) -> np.ndarray:
    operator = LinearOperator((len(right), len(right)), product, dtype=float)
    return cg(operator, right, start, rtol=1e-10, maxiter=300)[0]


def nl0r(problem: Problem, limit: float, tau: float = 1.0) -> History:
    """Zhou, Pan and Xiu (2021): Newton's method on the equations of a tau-stationary point.

    The index set is what survives hard thresholding, and is renewed only when it gains a member. lam
    falls to its target by a quarter at each step.
    """
    A, b, deadline = problem.A, problem.y, time.perf_counter() + limit
    x, misfit, residuals = np.zeros(A.shape[1]), -b, []
    gradient, chosen = misfit @ A, np.arange(0)
    lam = tau * np.abs(gradient).max() ** 2 / 2
    for _ in range(MAX_ITER):
        lam = max(0.75 * lam, problem.lam)
        proposed = np.flatnonzero(np.abs(x - tau * gradient) >= np.sqrt(2 * tau * lam))
        grew = not np.isin(proposed, chosen).all()
        if time.perf_counter() > deadline or (not grew and lam == problem.lam and residuals[-1] < problem.tol):
            break
        chosen = proposed if grew else chosen
        B, kept = A[:, chosen], x[chosen]
        step = _solve(lambda v, B=B: (B @ v) @ B, b @ B, kept) - kept
        outside = x @ x - kept @ kept
        if gradient[chosen] @ step > -1e-10 * (step @ step + outside) + outside / (4 * tau):
            step = -gradient[chosen]
        slope = gradient[chosen] @ step - (gradient @ x - gradient[chosen] @ kept)
        for alpha in 0.5 ** np.arange(8):
            trial = B @ (kept + alpha * step) - b
            if trial @ trial <= misfit @ misfit + 1e-4 * alpha * slope:
                break
        x, misfit = np.zeros_like(x), trial
        x[chosen], gradient = kept + alpha * step, misfit @ A
        residuals.append(float(np.abs(gradient[chosen]).max()))
    return x, residuals


def irucl(problem: Problem, limit: float) -> History:
    """Lai, Xu and Yin (2013): reweighted least squares on sum((x^2 + eps^2)^(q/2)).

    eps follows the size of the entry just past an overestimate of the sparsity, here m / 2. The
    iterates are dense, so entries under 1e-4 of the largest count as 0.
    """
    A, b, q, deadline = problem.A, problem.y, problem.q, time.perf_counter() + limit
    x, dual, eps, residuals = np.zeros(A.shape[1]), np.zeros(len(b)), 1.0, []
    for _ in range(MAX_ITER):
        spread = (x**2 + eps**2) ** (1 - q / 2) / (problem.lam * q)
        if sp.issparse(A):
            dual = _solve(lambda u, spread=spread: A @ (spread * (u @ A)) + u, b, dual)
        else:
            dual = np.linalg.solve((A * spread) @ A.T + np.eye(len(b)), b)
        x = spread * (dual @ A)
        eps = max(min(eps, 0.9 * np.sort(np.abs(x))[-len(b) // 2]), 1e-14)
        sparse = np.where(np.abs(x) > 1e-4 * np.abs(x).max(), x, 0)
        w = sparse[sparse != 0]
        gradient = ((A @ sparse - b) @ A)[sparse != 0] + problem.lam * q * np.abs(w) ** q / w
        residuals.append(float(np.abs(gradient).max()))
        if residuals[-1] < problem.tol or time.perf_counter() > deadline:
            break
    return sparse, residuals
