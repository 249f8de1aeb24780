"""Proved minima: the exact search beside El0ps and L0BnB, and how near the heuristics come."""

import contextlib
import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.signal import lfilter

import psnp_fast as pf

from .data import Inputs
from .report import table, timed
from .tasks import Task

GAP = 1e-4
# The lam and the ridge for real sets that --tasks may name. Each is about the hardest that is still within reach.
SETTINGS = {
    "riboflavin": (0.02, 0.3), "wheat": (0.005, 1.0), "colon": (0.015, 0.03), "leukemia": (0.008, 0.03),
    "prostate": (0.015, 0.1),
}  # fmt: skip


class Instance(NamedTuple):
    name: str
    A: np.ndarray
    y: np.ndarray
    is_logistic: bool
    lam: float
    ridge: float
    bound: float = np.inf

    def objective(self, x: np.ndarray) -> float:
        z = self.A @ x
        loss = np.logaddexp(0, -self.y * z).mean() if self.is_logistic else np.sum((z - self.y) ** 2) / 2
        return float(loss + self.ridge * x @ x / 2 + self.lam * np.count_nonzero(x))


def _at_length_one(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    return centred / np.linalg.norm(centred, axis=0)


def _from_task(task: Task) -> Instance:
    A = _at_length_one(task.X[:, task.X.std(axis=0) > 0])
    if task.family == "binomial":
        return Instance(task.name, A * np.sqrt(len(A)), 2 * task.y - 1, True, *SETTINGS[task.name])
    return Instance(task.name, A, _at_length_one(task.y), False, *SETTINGS[task.name])


def _planted(A: np.ndarray, size: int, noise_share: float) -> tuple[np.ndarray, np.ndarray]:
    signal = A[:, :: A.shape[1] // size].sum(axis=1)
    y = signal + np.sqrt(noise_share) * signal.std() * np.random.default_rng(1).standard_normal(len(A))
    return _at_length_one(A), _at_length_one(y)


def instances(inputs: Inputs) -> Iterator[Instance]:
    rng = np.random.default_rng(2)
    with_factor = rng.standard_normal((1000, 10_000)) + rng.standard_normal((1000, 1)) / 3
    yield Instance("one common factor", *_planted(with_factor, 10, 0.2), False, 0.004, 0.1, 0.33)
    chain = lfilter([1], [1, -0.9], rng.standard_normal((500, 1000)))
    yield Instance("a chain", *_planted(chain, 5, 0.1), False, 0.01, 0.0, 0.65)
    yield from (_from_task(task) for task in inputs.tasks() if task.name in SETTINGS)


def ours(instance: Instance, search: str) -> pf.Result:
    loss = (pf.Logistic if instance.is_logistic else pf.LeastSquares)(instance.A, instance.y, ridge=instance.ridge)
    return pf.solve(loss, instance.lam, 0, search=search, bounds=(-instance.bound, instance.bound))


def el0ps(instance: Instance, limit: float) -> None:
    """Its logistic loss is a sum, and its ridge has no half."""
    import pybnb
    from el0ps import datafit, penalty
    from el0ps.solver import BnbSolver

    factor = len(instance.y) if instance.is_logistic else 1
    loss = (datafit.Logistic if instance.is_logistic else datafit.Leastsquares)(instance.y)
    if instance.bound == np.inf:
        extra = penalty.L2norm(factor * instance.ridge / 2)
    elif instance.ridge:
        extra = penalty.BigmL2norm(instance.bound, factor * instance.ridge / 2)
    else:
        extra = penalty.Bigm(instance.bound)
    with patch("pybnb.Solver", partial(pybnb.Solver, comm=None)):  # It would ask for MPI.
        solver = BnbSolver(relative_gap=GAP, time_limit=limit)
    solver.solve(loss, extra, np.asfortranarray(instance.A), factor * instance.lam)


def l0bnb(instance: Instance, limit: float) -> None:
    """It needs a bound, and no coefficient here comes near 10."""
    from l0bnb import BNBTree

    with patch.object(np, "Inf", np.inf, create=True):  # NumPy 2 has dropped this name.
        tree = BNBTree(np.asfortranarray(instance.A), instance.y)
        tree.solve(instance.lam, instance.ridge / 2, min(instance.bound, 10.0), gap_tol=GAP, time_limit=limit)


def _peer_cell(peer: Callable[[Instance, float], None], instance: Instance, limit: float, our_seconds: float) -> str:
    with contextlib.redirect_stdout(io.StringIO()):
        peer(instance._replace(A=instance.A[:, :8]), limit)  # It is compiled on the first call.
        seconds, _ = timed(partial(peer, instance, limit))
    if seconds >= limit:
        return f"over {limit / our_seconds:.0f}"
    return f"{seconds / our_seconds:.0f}"


def run(inputs: Inputs) -> str:
    rows = []
    for instance in instances(inputs):
        seconds, proved = timed(partial(ours, instance, "exact"))
        row = [instance.name, "{:,} × {:,}".format(*instance.A.shape), len(proved.support), seconds]
        row.append(_peer_cell(el0ps, instance, inputs.limit, seconds))
        row.append("" if instance.is_logistic else _peer_cell(l0bnb, instance, inputs.limit, seconds))
        for search in ("fast", "thorough"):
            excess = instance.objective(ours(instance, search).x) / instance.objective(proved.x) - 1
            row.append(f"{max(excess, 0):.2%}")
        rows.append(row)
    header = ["problem", "size", "features", "our seconds", "El0ps / ours", "L0BnB / ours", '`"fast"`', '`"thorough"`']
    return table(header, rows)
