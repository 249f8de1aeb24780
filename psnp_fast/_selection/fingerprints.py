"""Comparing rows by their fingerprints: a random projection of each of a few blocks of columns."""

import numpy as np

from .._matrix.base import Matrix, mixing_factors
from .._utils.types import Floats, Indices, PerRow

N_BLOCKS = 6
# So many non-zeros of an average row tell it from the others.
MOST_NONZEROS = 100
# Fingerprints within this share of each other differ only by rounding.
ROUNDING = 1e-13


def row_fingerprints(matrix: Matrix, places: Indices) -> Floats:
    """Return those of these rows, with a column for each block."""
    if matrix.has_entries:
        matrix = matrix if len(places) == matrix.shape[0] else matrix.some_rows(places)
        matrix = matrix.without_empty_columns()[0]
    stride = max(int(matrix.count_nonzero() / matrix.shape[0] / MOST_NONZEROS), 1)
    columns = np.arange(0, matrix.shape[1], stride)
    blocks = N_BLOCKS * np.arange(len(columns)) // len(columns)
    projections: PerRow = matrix.product(columns, mixing_factors(len(columns))[:, None] * np.eye(N_BLOCKS)[blocks])
    return np.asarray(projections if matrix.has_entries else projections[places])


def factorized(values: Floats | Indices) -> Indices:
    """Number the values from 0, with one number for those that are equal up to rounding."""
    order = np.argsort(values)
    ranked = values[order]
    sizes = np.abs(ranked)
    typical = (sizes[len(sizes) // 4] + sizes[3 * len(sizes) // 4]) / 2
    numbers = np.zeros(len(values), np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(ranked) > ROUNDING * (sizes[1:] + typical))
    return numbers


def joint_codes(first: Indices, second: Indices) -> Indices:
    """Give a number to each distinct pair of numbers."""
    return np.unique(first * n_distinct(second) + second, return_inverse=True)[1]


def n_distinct(numbers: Indices) -> int:
    return int(numbers.max()) + 1


def multiplicities(numbers: Indices) -> Indices:
    """Count for each row how many have its number."""
    return np.bincount(numbers)[numbers]


def n_equal_pairs(numbers: Indices) -> int:
    return int((multiplicities(numbers) - 1).sum()) // 2
