"""The rows that an estimator was given."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._matrix.base import Matrix
from .._matrix.convert import as_matrix
from .._types import Indices, PerRow

Pickable: TypeAlias = NDArray[np.number] | sp.csr_array | sp.csc_array
# What the weights mean. "cases" are repeats that are so many people or things, and may be split between folds.
Meaning = Literal["relative", "repeats", "cases"]


@dataclass(frozen=True)
class Rows:
    """Checked data. Vectors are kept where the matrix keeps its rows."""

    matrix: Matrix
    source: Pickable | None  # what the matrix was made from, unless that is an operator or on a cluster
    y: PerRow
    weight: PerRow
    offset: PerRow | None = None
    meaning: Meaning = "repeats"
    positions: Indices | None = None  # among the rows that were given, if some have been dropped
    pilot: PerRow | None = None  # the predictions of a first, robust fit

    @property
    def can_be_picked(self) -> bool:
        return self.source is not None

    def picked(self, rows: Indices) -> Pickable:
        """Some sorted rows of X."""
        assert self.source is not None
        return self.source if len(rows) == self.matrix.shape[0] else self.source[rows]

    def without_weightless(self) -> "Rows":
        """Rows of weight 0 must not affect anything. Those that cannot be dropped keep that weight."""
        if not self.can_be_picked or self.weight.all():
            return self
        kept = np.flatnonzero(self.weight)
        source = self.picked(kept)
        return replace(
            self,
            matrix=as_matrix("X", source),
            source=source,
            y=self.y[kept],
            weight=self.weight[kept],
            offset=None if self.offset is None else self.offset[kept],
            positions=kept if self.positions is None else self.positions[kept],
        )


def pickable(X: object) -> Pickable | None:
    """X must have been checked, since SciPy's converters and its indexing trust the structure."""
    if isinstance(X, np.ndarray):
        return X
    if not sp.issparse(X):
        return None
    return X if X.format in ("csr", "csc") else X.tocsr()  # type: ignore[attr-defined]
