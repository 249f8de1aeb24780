"""The text problem on Dask workers, beside the solve in memory."""

import math
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import psnp_fast as pf

from .data import Inputs
from .problems import Problem, logistic
from .report import megabytes, peak_megabytes, side_by_side, table

BLOCK_MEGABYTES = 128


def on_workers(A: sp.csr_array, folder: Path) -> Any:
    """The workers read the blocks themselves, as they would real data."""
    import dask
    import dask.array
    from distributed import wait

    blocks = []
    for number, rows in enumerate(
        np.array_split(np.arange(A.shape[0]), 2 * math.ceil(megabytes(A) / BLOCK_MEGABYTES / 2))
    ):
        sp.save_npz(folder / f"{number}.npz", A[rows[0] : rows[-1] + 1], compressed=False)
        reading = dask.delayed(sp.load_npz)(folder / f"{number}.npz")
        blocks.append(dask.array.from_delayed(reading, (len(rows), A.shape[1]), float, sp.csr_array((0, 0))))
    stored = dask.array.concatenate(blocks).persist()
    wait(stored)
    return stored


def measure(problem: Problem, n_workers: int) -> list[Any]:
    from distributed import Client

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with tempfile.TemporaryDirectory() as folder, Client(n_workers=n_workers, **options):
        spread = replace(problem, A=on_workers(problem.A, Path(folder)))
        loss = spread.loss()
        ratio = pf.solve(loss, problem.lam, problem.q, tol=problem.tol).objective / problem.solve().objective
        traffic, loss = loss._matrix.traffic, None
        seconds, in_memory = side_by_side(spread.solve, problem.solve, repeats=3)
        peak = peak_megabytes(spread.solve)
    return [n_workers, seconds, seconds / in_memory, f"{ratio:.6f}", traffic.rounds, traffic.bytes / 1e6, peak]


def run(inputs: Inputs) -> str:
    small = logistic(inputs.text(), 0.5)
    large = replace(small, A=sp.vstack([small.A] * 10, "csr"), y=np.tile(small.y, 10))
    rows = [[len(each.y), megabytes(each.A), *measure(each, n)] for each in (small, large) for n in (1, 2)]
    header = [
        "rows",
        "matrix, MB",
        "workers",
        "seconds",
        "time / in memory",
        "F / in memory",
        "rounds",
        "moved, MB",
        "driver's peak, MB",
    ]
    return table(header, rows)
