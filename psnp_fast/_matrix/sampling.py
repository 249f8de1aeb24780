"""The Gram matrix of a sample of dense rows. Its error is the sample's, so single precision will do."""

from functools import partial

import numpy as np

from .._kernels.rows import fill_panel
from .._utils.threads.jobs import run_jobs
from .._utils.types import Floats, Indices
from .base import Matrix
from .columns import ColumnMatrix
from .rows import DenseRows

# Rows in one product. The padding keeps a panel's rows from falling on the same lines of the cache.
PANEL_ROWS, PADDING = 1024, 16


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
    factors, last = 1 / scales, np.array([roots, scaled / longest], np.float32)
    if isinstance(matrix, DenseRows):
        array, places = matrix.array, columns
    else:
        array, places = matrix.data.reshape(-1, matrix.shape[0]).T, matrix.starts[columns] // matrix.shape[0]

    def summed(firsts: range) -> Floats:
        total, whole = np.zeros((n + 2, n + 2), np.float32), np.empty((n + 2, PANEL_ROWS + PADDING), np.float32)
        for first in firsts:
            own = slice(first, first + PANEL_ROWS)
            # Centred and scaled, the values keep all their digits and cannot overflow.
            fill_panel(array, rows[own], places, means, factors, roots[own], whole)
            panel = whole[:, : len(rows[own])]
            panel[n:] = last[:, own]
            total += panel @ panel.T
        return total.astype(np.float64)

    # A fixed number of parts, so that the threads do not change the sums.
    parts = run_jobs([partial(summed, range(part * PANEL_ROWS, len(rows), 4 * PANEL_ROWS)) for part in range(4)])
    gram = sum(parts[1:], parts[0])[:, :-1] * np.r_[scales, 1]
    gram *= np.r_[top * scales, top, longest][:, None]
    means = np.r_[means, 0]
    gram[:-1] += np.outer(means, gram[n])
    gram += np.outer(gram[:, n], means)
    return gram
