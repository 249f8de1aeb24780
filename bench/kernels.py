"""Each kernel beside NumPy or SciPy, and beside a plain read of the same arrays."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit
from threadpoolctl import threadpool_limits

import psnp_fast as pf
from psnp_fast._loss.rowwise import Kind, RowLoss
from psnp_fast._matrix.convert import as_matrix
from psnp_fast._utils.threads import thread_scope

from .data import Inputs, sparse_gaussian
from .report import side_by_side, table

Run = Callable[[], Any]


def numpy_prox(a: np.ndarray, lam: float, q: float) -> np.ndarray:
    out, kept = np.zeros_like(a), np.abs(a) > (2 - q) / (2 - 2 * q) * (2 * lam * (1 - q)) ** (1 / (2 - q))
    z = size = np.abs(a[kept])
    for _ in range(6 if q else 0):
        shrinkage = lam * q * z ** (q - 1)
        z = z - (z - size + shrinkage) / (1 - (1 - q) * shrinkage / z)
    out[kept] = np.copysign(z, a[kept])
    return out


def numpy_logistic(z: np.ndarray, y: np.ndarray) -> tuple[Any, ...]:
    miss = expit(-y * z)
    return np.logaddexp(0, -y * z).sum(), -y * miss, miss * (1 - miss)


def arrays_of(A: Any) -> list[np.ndarray]:
    return [A.data, A.indices] if sp.issparse(A) else [A.ravel(order="K")]


def cases(inputs: Inputs) -> Iterator[tuple[str, Run, Run, list[np.ndarray]]]:
    """(name, ours, the library's, the arrays read)."""
    rng, text = np.random.default_rng(0), inputs.text().X
    dense = rng.standard_normal((2000, 10_000))
    stored = {
        "CSR text": text, "CSC sensing": sparse_gaussian(), "dense, C order": dense,
        "dense, Fortran order": np.asfortranarray(dense), "dense float32": dense.astype(np.float32),
    }  # fmt: skip
    for name, A in stored.items():
        u = rng.random(A.shape[0])
        yield (
            f"Aᵀu, {name}",
            partial(as_matrix("A", A).transpose_times, u),
            partial(A.T.__matmul__, u.astype(A.dtype)),
            arrays_of(A),
        )

    matrix, h, squares = as_matrix("A", text), rng.random(text.shape[0]), text.power(2)
    yield (
        "Aᵀu and curvature, CSR text",
        partial(matrix.moments, h, h, False),
        lambda: (h @ text, h @ squares),
        arrays_of(text),
    )
    commonest = np.argsort(-np.bincount(text.indices))
    columns, few = np.sort(commonest[:10_000:2]), np.sort(commonest[:600:2])
    yield (
        "take 5,000 columns, CSR text",
        partial(matrix.take, columns),
        lambda: text[:, columns].tocsc(),
        arrays_of(text),
    )
    block, B, v = matrix.take(columns), text[:, columns].tocsc(), rng.random(len(columns))
    read = [block.data[: block.n_entries], block.rows[: block.n_entries]]
    yield "Bᵀu, those columns", partial(block.transpose_times, h), lambda: B.T @ h, read
    yield (
        "Bᵀdiag(h)Bv, those columns",
        lambda: block.transpose_times(h * block.times(v)),
        lambda: B.T @ (h * (B @ v)),
        read * 2,
    )
    narrow, C = matrix.take(few), text[:, few].tocsc()
    yield (
        "Bᵀdiag(h)B, 300 columns",
        partial(narrow.gram, h, np.arange(len(few))),
        lambda: (C.T @ (sp.diags_array(h) @ C)).toarray(),
        arrays_of(C),
    )

    z = rng.standard_normal(1_000_000)
    y, weight = np.sign(z[::-1]), np.ones(len(z))
    yield (
        "logistic loss, 10⁶ rows",
        partial(RowLoss(Kind.LOGISTIC, y, weight, False).fit, z, None),
        partial(numpy_logistic, z, y),
        [z, y, weight],
    )
    for name, q in {"0": 0, "1/2": 0.5, "2/3": 2 / 3, "0.3": 0.3}.items():
        yield f"prox, 10⁶ values, q = {name}", partial(pf.prox_lq, z, 1.0, q), partial(numpy_prox, z, 1.0, q), [z]


def run(inputs: Inputs) -> str:
    def on(threads: int, kernel: Run) -> None:
        with thread_scope(threads):
            kernel()

    rows = []
    for name, ours, library, arrays in cases(inputs):
        size = sum(array.nbytes for array in arrays) / 1e9
        with threadpool_limits(1, "blas"):
            one, two, theirs, read = side_by_side(
                partial(on, 1, ours), partial(on, 2, ours), library,
                lambda arrays=arrays: [array.view(np.uint8).max() for array in arrays], repeats=9,
            )  # fmt: skip
        rows.append([name, 1e3 * theirs, theirs / one, theirs / two, size / one, size / two, size / read])
    header = [
        "kernel",
        "NumPy or SciPy, ms",
        "speed-up, 1 thread",
        "2 threads",
        "GB/s, 1 thread",
        "2 threads",
        "plain read, GB/s",
    ]
    return table(header, rows)
