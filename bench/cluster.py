"""Click data that Dask workers make and hold: rounds, bytes, the driver's memory, and the gain from a second worker."""

import time
from typing import Any

import numpy as np
import scipy.sparse as sp

import psnp_fast as pf

from .data import CLICK_SHAPE, Inputs, click_block
from .report import peak_megabytes, side_by_side, table

# Blocks and lam. The last keeps thousands of features.
CASES, Q = ((4, 1e-5), (16, 1e-5), (8, 2e-6)), 0.5


def on_workers(n_blocks: int) -> tuple[Any, Any]:
    import dask
    import dask.array as da
    from distributed import wait

    made = [dask.delayed(click_block, nout=2)(seed) for seed in range(n_blocks)]
    X = da.concatenate([da.from_delayed(block, CLICK_SHAPE, float, sp.csr_array((0, 0))) for block, _ in made])
    y = da.concatenate([da.from_delayed(labels, CLICK_SHAPE[:1], float) for _, labels in made])
    held = dask.persist(X, y)
    wait(held)
    return held


def solve(X: Any, y: Any, lam: float) -> tuple[Any, pf.Result]:
    loss = pf.Logistic(X, y, ridge=1e-7, intercept=True)
    return loss._function.matrix, pf.solve(loss, lam, Q)


def in_memory(n_blocks: int, lam: float) -> tuple[pf.Result, float, float]:
    """The result, the seconds, and the matrix's megabytes."""
    blocks, labels = zip(*map(click_block, range(n_blocks)), strict=True)
    X, y = sp.vstack(blocks, format="csr"), np.concatenate(labels)
    del blocks
    return solve(X, y, lam)[1], side_by_side(lambda: solve(X, y, lam), repeats=2)[0], 12 * X.nnz / 1e6


def measure(n_blocks: int, lam: float, n_workers: int) -> tuple[float, float, Any, float]:
    """F, the seconds, the traffic, and the driver's peak."""
    from distributed import Client

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with Client(n_workers=n_workers, memory_limit=0, **options):
        X, y = on_workers(n_blocks)
        started, (matrix, result) = time.perf_counter(), solve(X, y, lam)
        first, traffic, matrix = time.perf_counter() - started, matrix.traffic, None
        seconds = min(first, side_by_side(lambda: solve(X, y, lam), repeats=1)[0])
        return result.objective, seconds, traffic, peak_megabytes(lambda: solve(X, y, lam))


def run(_: Inputs) -> str:
    rows = []
    for n_blocks, lam in CASES:
        result, alone, size = in_memory(n_blocks, lam)
        found = {n_workers: measure(n_blocks, lam, n_workers) for n_workers in (1, 2)}
        for n_workers, (objective, seconds, traffic, peak) in found.items():
            rows.append([
                n_blocks * CLICK_SHAPE[0], size, len(result.support), n_workers, seconds, found[1][1] / seconds,
                seconds / alone, f"{objective / result.objective:.4f}", traffic.rounds, traffic.bytes / 1e6, peak,
            ])  # fmt: skip
    header = [
        "rows", "matrix, MB", "features", "workers", "seconds", "speed-up", "time / in memory", "F / in memory",
        "rounds", "to the driver, MB", "driver's peak, MB",
    ]  # fmt: skip
    return table(header, rows)
