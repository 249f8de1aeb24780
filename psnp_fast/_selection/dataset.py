"""The checked and encoded data of one fit, with what the user has said about their rows and columns."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._loss.families import Family
from .._matrix.base import Matrix
from .._matrix.stack import Stackable, picked
from .._solver.layout import Structure
from .._solver.solution import Solution
from .._utils.types import Floats, Indices, PerRow

# What the weights mean. "repeats" are fitted as if the row were written out so many times. "cases" are repeats that
# are so many independent samples, and may be split between folds.
WeightMeaning = Literal["relative", "repeats", "cases"]


class Copies(NamedTuple):
    """Which rows are copies of each other. Each field has an entry for every row."""

    cases: Indices  # a label for the rows that count once as evidence
    groups: Indices  # a label for those that stay in one fold, as a text's do whatever their targets
    shares: Floats  # a factor on the weight, so that no set of copies outweighs many others

    def at(self, rows: Indices) -> "Copies":
        return Copies(self.cases[rows], self.groups[rows], self.shares[rows])


@dataclass(frozen=True)
class Dataset:
    """A dataset holds the encoded X, y and weights of one fit. Vectors over rows are kept where the rows are."""

    matrix: Matrix
    y: PerRow
    weight: PerRow
    family: Family
    structure: Structure
    offset: PerRow | None = None
    has_intercept: bool = True
    standardize: bool | str = True
    weighting: str = "auto"
    class_weight: object = None
    groups: ArrayLike | None = None  # a label for each row, as the user gave them
    # The indicator columns of each category, by its name. With an intercept, one level has none.
    categories: Mapping[Hashable, Indices] = field(default_factory=dict)
    # What the user has stated of the objective must not be rescaled, reweighted or left out.
    has_alpha: bool = False
    states_objective: bool = False  # by an alpha, or by a size without cross-validation
    has_bounds: bool = False

    # All the rows that were given, as numbers. It is None where rows cannot be picked, as from an operator.
    source: Stackable | None = None
    positions: Indices | None = None  # among those rows, if some have been dropped
    meaning: WeightMeaning = "repeats"
    copies: Copies | None = None  # if they have been looked for, and there are any
    # Once outliers have been handled: the data before that, and the predictions of the robust fit.
    with_outliers: "Dataset | None" = None
    robust_fit: PerRow | None = None
    ran_out_of_time: bool = False  # whether max_time cut that fit short, or else the folds

    given: Mapping[str, Any] = field(default_factory=dict)  # the arguments of `fit`, for a scorer
    notes: Sequence[str] = ()  # for the summary
    warnings: Sequence[str] = ()  # for the summary too

    @property
    def has_frequency_weights(self) -> bool:
        """Whether a row that occurs twice, or has the weight 2, is twice the evidence."""
        return self.weighting == "repeats" or self.meaning == "cases"

    @property
    def clusters(self) -> ArrayLike | None:
        """A label for the rows that must stay together: the user's groups, or else the copies of a row."""
        return self.copies.groups if self.groups is None and self.copies is not None else self.groups

    @property
    def can_be_picked(self) -> bool:
        return self.source is not None

    def picked(self, rows: Indices) -> Stackable:
        """Return some sorted rows of X."""
        assert self.source is not None
        given = rows if self.positions is None else self.positions[rows]
        return self.source if len(given) == self.source.shape[0] else picked(self.source, given, None)

    def with_rows(self, rows: Indices, matrix: Matrix) -> "Dataset":
        """Keep only some rows, of which this is the matrix. Their `groups` stay as they were given."""
        return replace(
            self,
            matrix=matrix,
            y=np.asarray(self.y)[rows],
            weight=np.asarray(self.weight)[rows],
            offset=None if self.offset is None else np.asarray(self.offset)[rows],
            positions=rows if self.positions is None else self.positions[rows],
            copies=self.copies and self.copies.at(rows),
        )

    def without_zero_weights(self) -> "Dataset":
        """Drop the rows of weight 0, which must not affect anything. Those that cannot be dropped keep that weight."""
        if not self.can_be_picked or self.weight.all():
            return self
        kept = np.flatnonzero(self.weight)
        return self.with_rows(kept, self.matrix.some_rows(kept))

    def with_capped_weights(self) -> "Dataset":
        """Cap the weight of a row with thousands of copies, such as spam, which would drown the others."""
        if self.copies is None or self.copies.shares.min() == 1:
            return self
        weight = self.weight * self.matrix.row_vector("copies", self.copies.shares)
        return replace(self, weight=weight, copies=self.copies._replace(shares=np.ones(len(self.copies.shares))))

    def subsample(self, share: PerRow) -> "Dataset":
        """Keep a share of each row."""
        weight = self.weight * share
        data = replace(self, weight=np.round(weight) if self.meaning == "cases" else weight).without_zero_weights()
        if data.groups is not None and data.positions is not None:
            data = replace(data, groups=np.asarray(data.groups)[data.positions])
        if data.offset is not None:  # It has a column for every class.
            return data
        family, y = data.family.without_absent_classes(data.matrix, data.y, data.weight)
        return replace(data, family=family, y=y)

    def predict(self, solutions: Sequence[Solution]) -> PerRow:
        """Return z, with the offset and a column for each output."""
        parts = [self.matrix.product(used, values) + intercept for used, values, intercept in map(estimate, solutions)]
        z = np.concatenate(parts, axis=1)
        return z if self.offset is None else z + self.offset.reshape(z.shape)


def estimate(solution: Solution) -> tuple[Indices, Floats, Floats]:
    """Return the columns that a solution uses, a row of coefficients for each, and an intercept for each output."""
    used, values, fitted = solution.coefficients()
    intercept = np.atleast_1d(np.asarray(fitted, np.float64))
    if solution.problem.function.traits.ignores_sums:  # Any common shift fits as well, so rounding would choose one.
        intercept = intercept - intercept.mean()
    return used, np.asarray(values, np.float64).reshape(len(used), len(intercept)), intercept
