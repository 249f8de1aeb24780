"""A model's coefficients, with a row for each output and a column for each coded column."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._utils.types import Floats, Indices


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
