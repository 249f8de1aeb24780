"""The Gram matrix of a sample of dense rows. Its error is the sample's, so single precision will do."""

from functools import partial

import numpy as np

from .._utils.threads.jobs import run_jobs
from .._utils.types import Floats, Indices
from .base import Matrix
from .columns import ColumnMatrix
from .rows import DenseRows

# Rows in one product, and rows that are converted at a time.
PANEL_ROWS, CACHED_ROWS = 1024, 128


def sampled_sums(matrix: Matrix, rows: Indices, columns: Indices, u: Floats, h: Floats) -> Floats | None:
    """Return B' diag(h) B, and below it B'u, for these rows and columns and a last column of ones.

    No h may be negative. None unless the matrix is dense and in this process.
    """
    if not isinstance(matrix, DenseRows | ColumnMatrix) or not matrix.is_dense:
        return None
    means, squares = (each[columns] for each in matrix.plain_moments)
    scales, top = np.sqrt(np.where(squares > 0, squares, 1)), float(h.max()) or 1.0
    roots, n = np.sqrt(h / top).astype(np.float32), len(columns)
    scaled = np.divide(u, roots, out=np.zeros(len(u)), where=roots > 0)
    longest = float(np.abs(scaled).max()) or 1.0
    factors, last = 1 / scales, np.column_stack([roots, scaled / longest])

    def summed(firsts: range) -> Floats:
        total, panel = np.zeros((n + 2, n + 2), np.float32), np.empty((PANEL_ROWS, n + 2), np.float32)
        for first in firsts:
            height = min(PANEL_ROWS, len(rows) - first)
            for top in range(0, height, CACHED_ROWS):
                values = matrix.values(rows[first + top :][:CACHED_ROWS])
                own = panel[top : min(top + CACHED_ROWS, height)]
                values = (values if n == matrix.shape[1] else values[:, columns]).astype(np.float64, copy=False)
                # Centred and scaled, the values keep all their digits and cannot overflow.
                values -= means
                values *= factors
                own[:, :n], own[:, n:] = values, last[first + top :][: len(own)]
                own[:, :n] *= own[:, n, None].copy()
            total += panel[:height].T @ panel[:height]
        return total.astype(np.float64)

    # A fixed number of parts, so that the threads do not change the sums.
    parts = run_jobs([partial(summed, range(part * PANEL_ROWS, len(rows), 4 * PANEL_ROWS)) for part in range(4)])
    gram = sum(parts[1:], parts[0])[:, :-1] * np.r_[scales, 1]
    gram *= np.r_[top * scales, top, longest][:, None]
    means = np.r_[means, 0]
    gram[:-1] += np.outer(means, gram[n])
    gram += np.outer(gram[:, n], means)
    return gram
