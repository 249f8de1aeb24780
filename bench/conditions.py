"""solve_signal under awkward conditions, beside the best of SPGL1, a plain threshold and least squares."""

import warnings
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import fft
from scipy.sparse.linalg import aslinearoperator
from scipy.stats import gmean

import psnp_fast as pf

from .data import Inputs
from .report import table

N = 300
NOISE_SHARES = (0.0, 0.01, 0.1)
# Errors under this count as exact.
EXACT = 1e-4

Rng = np.random.Generator


def _normal(rng: Rng, share: float) -> np.ndarray:
    return rng.standard_normal((int(share * N), N))


def _sparse(rng: Rng) -> np.ndarray:
    return rng.permutation(np.r_[rng.choice([-1, 1], 12) * rng.uniform(0.5, 2, 12), np.zeros(N - 12)])


def _decaying(rng: Rng) -> np.ndarray:
    return rng.permutation(rng.choice([-1, 1], N) / np.arange(1, N + 1))


def _full(rng: Rng) -> np.ndarray:
    return rng.standard_normal(N)


MATRICES: dict[str, Callable[[Rng], np.ndarray]] = {
    "normal, 0.4 rows a column": lambda rng: _normal(rng, 0.4),
    "the same, lengths from 1/3 to 3": lambda rng: _normal(rng, 0.4) * 10 ** rng.uniform(-0.5, 0.5, N),
    "the same, lengths from 0.1 to 10": lambda rng: _normal(rng, 0.4) * 10 ** rng.uniform(-1, 1, N),
    "the same, with a mean of 100": lambda rng: _normal(rng, 0.4) + 100,
    "masks of 0 and 1, 0.4 rows a column": lambda rng: 1.0 * (_normal(rng, 0.4) > 0),
    "the identity": lambda _: np.eye(N),
    "a cosine transform": lambda _: fft.dct(np.eye(N), norm="ortho"),
    "normal, 1 row a column": lambda rng: _normal(rng, 1),
    "normal, 1.3 rows a column": lambda rng: _normal(rng, 1.3),
    "normal, 4 rows a column": lambda rng: _normal(rng, 4),
}
SIGNALS = {"sparse": _sparse, "decaying": _decaying, "full": _full}


def _best_peer(A: np.ndarray, b: np.ndarray, truth: np.ndarray, noise: float) -> float:
    import spgl1

    estimates = [spgl1.spg_bpdn(A, b, noise * len(b) ** 0.5, iter_lim=2000)[0]]
    if len(A) >= N:
        plain, errors = np.linalg.lstsq(A, b, rcond=None)[0], noise * np.sqrt(np.linalg.inv(A.T @ A).diagonal())
        estimates += [plain, plain * (np.abs(plain) > np.sqrt(2 * np.log(N)) * errors)]
    return min(_error(estimate, truth) for estimate in estimates)


def _error(x: np.ndarray, truth: np.ndarray) -> float:
    return max(float(np.linalg.norm(x - truth) / np.linalg.norm(truth)), EXACT)


def ratios(matrix: str, signal: str, noise_share: float, seed: int) -> list[float]:
    """Our error over the best peer's: from the matrix and from an operator, each with the noise given and without."""
    rng = np.random.default_rng(seed)
    A, truth = MATRICES[matrix](rng), SIGNALS[signal](rng)
    noise = noise_share * float(np.std(A @ truth))
    b = A @ truth + noise * rng.standard_normal(len(A))
    with warnings.catch_warnings(action="ignore"):
        ours = [
            _error(pf.solve_signal(pf.LeastSquares(store(A), b), stated).x, truth)
            for store, stated in product((np.asarray, aslinearoperator), (noise, None))
        ]
        return list(np.divide(ours, _best_peer(A, b, truth, noise)))


def run(inputs: Inputs) -> str:
    rows = []
    for matrix, signal in product(MATRICES, SIGNALS):
        if signal == "full" and len(MATRICES[matrix](np.random.default_rng(0))) < N:
            continue  # Nothing could recover it.
        seeds = range(inputs.trials)
        by_noise = [gmean([ratios(matrix, signal, share, seed) for seed in seeds]) for share in NOISE_SHARES]
        rows.append([matrix, signal, *(f"{worst:.2f}" for worst in np.max(by_noise, axis=0))])
    return table(["matrix", "signal", "array", "array, noise not given", "operator", "operator, noise not given"], rows)
