"""The rows that an estimator was given."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from .._matrix.base import Matrix
from .._matrix.convert import is_operator, is_partitioned
from .._matrix.stack import Stackable, picked, spans_of
from .._utils.types import Floats, Indices, PerRow

# What the weights mean. "repeats" are fitted as if the row were written out so many times. "cases" are repeats that
# are so many people or things, and may be split between folds.
Meaning = Literal["relative", "repeats", "cases"]


class Copies(NamedTuple):
    """Which rows are copies of each other. Each field has an entry for every row."""

    cases: Indices  # a label for the rows that count once as evidence
    groups: Indices  # a label for those that stay in one fold, as a text's do whatever their targets
    shares: Floats  # a factor on the weight, so that no set of copies outweighs many others

    def at(self, rows: Indices) -> "Copies":
        return Copies(self.cases[rows], self.groups[rows], self.shares[rows])


@dataclass(frozen=True)
class Rows:
    """Checked data. Vectors are kept where the matrix keeps its rows."""

    matrix: Matrix
    source: Stackable | None  # X as numbers, with all the rows that were given; None for an operator, and on a cluster
    y: PerRow
    weight: PerRow
    offset: PerRow | None = None
    meaning: Meaning = "repeats"
    positions: Indices | None = None  # among the rows that were given, if some have been dropped
    pilot: PerRow | None = None  # the predictions of a first, robust fit
    copies: Copies | None = None  # if they have been looked for, and there are any

    @property
    def can_be_picked(self) -> bool:
        return self.source is not None

    def picked(self, rows: Indices) -> Stackable:
        """Some sorted rows of X."""
        assert self.source is not None
        given = rows if self.positions is None else self.positions[rows]
        return self.source if len(given) == self.source.shape[0] else picked(self.source, given, None)

    def without_weightless(self) -> "Rows":
        """Rows of weight 0 must not affect anything. Those that cannot be dropped keep that weight."""
        if not self.can_be_picked or self.weight.all():
            return self
        kept = np.flatnonzero(self.weight)
        return replace(
            self,
            matrix=self.matrix.some_rows(kept),
            y=self.y[kept],
            weight=self.weight[kept],
            offset=None if self.offset is None else self.offset[kept],
            positions=kept if self.positions is None else self.positions[kept],
            copies=self.copies and self.copies.at(kept),
        )

    def with_capped_weights(self) -> "Rows":
        """For choosing features. A row with thousands of copies, such as spam, would otherwise drown the others."""
        if self.copies is None or self.copies.shares.min() == 1:
            return self
        weight = self.weight * self.matrix.row_vector("copies", self.copies.shares)
        return replace(self, weight=weight, copies=self.copies._replace(shares=np.ones(len(self.copies.shares))))


def pickable(X: Stackable) -> Stackable | None:
    if is_partitioned(X) or isinstance(X, Matrix) or any(is_operator(part) for part, _, _ in spans_of(X)):
        return None
    return X
