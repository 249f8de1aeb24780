"""A model's coefficients, with a row for each output and a column for each coded column."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._types import Floats, Indices


class Coefficients:
    """As a fit leaves them: only the non-zeros, which never change."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self.matrix = matrix
        self.shape: tuple[int, ...] = matrix.shape

    @cached_property
    def used(self) -> Indices:
        """The columns that have a coefficient."""
        return np.unique(self.matrix.indices).astype(np.int64)

    def among(self, columns: Indices) -> tuple[Indices, Floats]:
        """The places of the used ones among these sorted columns, and a row of coefficients for each."""
        ranks = np.searchsorted(self.used, columns)
        places = np.flatnonzero(ranks < len(self.used))
        places = places[self.used[ranks[places]] == columns[places]]
        return places, self._by_column[ranks[places]].toarray()

    @cached_property
    def _by_column(self) -> sp.csr_array:
        """A row for each used column."""
        matrix = self.matrix
        ranks = np.searchsorted(self.used, matrix.indices)
        return sp.csr_array((matrix.data, ranks, matrix.indptr), (matrix.shape[0], len(self.used))).T.tocsr()


class EditableCoefficients(Coefficients):
    """A dense `coef_`, which its user may write to at any time. An instance therefore serves one call only.

    It looks at no more of the array than that call needs, so that a sparse row is predicted quickly.
    """

    def __init__(self, array: ArrayLike) -> None:
        self.array = np.atleast_2d(array)
        if self.array.dtype.kind not in "biuf" or self.array.ndim > 2:
            raise ValueError(f"coef_ must be a dense vector or matrix of numbers, got {type(array).__name__}")
        self.shape = self.array.shape

    @cached_property
    def matrix(self) -> sp.csr_array:  # type: ignore[override]
        narrow = sp.csr_array(self.array[:, self.used])
        return sp.csr_array((narrow.data, self.used[narrow.indices], narrow.indptr), self.shape)

    @cached_property
    def used(self) -> Indices:
        return np.flatnonzero(self.array.any(axis=0))

    def among(self, columns: Indices) -> tuple[Indices, Floats]:
        values = self.array[:, columns].T
        places = np.flatnonzero(values.any(axis=1))
        return places, np.ascontiguousarray(values[places], np.float64)
