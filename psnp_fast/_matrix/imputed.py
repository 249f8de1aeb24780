"""What the dense matrices share that are read where they lie, with their gaps filled on the way."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from .._utils.types import NO_INDICES, Floats, Indices, Mask
from .base import LARGE_MEAN, Matrix, largest, mostly_nonzero, sampled_rows
from .missing import MissingValues

# The columns of a sample of rows that are decoded at a time.
SAMPLED_COLUMNS = 1 << 12


class Imputation(NamedTuple):
    """How stored entries become values. The arrays have an entry for each column."""

    code: float | None  # of a gap
    fills: Floats  # what a gap stands for
    shifts: Floats  # what is taken off all values
    centres: Floats  # what `recentred` will make the shifts: the means of columns that are far from 0
    nonzero_share: float = 1.0  # of all entries, roughly

    @classmethod
    def blank(cls, code: float | None, n_columns: int) -> "Imputation":
        zeros = np.zeros(n_columns)
        return cls(code, zeros, zeros, zeros)

    def at(self, columns: Indices | slice) -> "Imputation":
        return self._replace(fills=self.fills[columns], shifts=self.shifts[columns], centres=self.centres[columns])


class Census(NamedTuple):
    """For each column, of its entries in some rows: less its shift, and without its gaps."""

    n_known: Floats
    total: Floats
    squares: Floats
    n_nonzero: Floats
    lowest: Floats
    highest: Floats


def is_even(weight: Floats) -> bool:
    """Whether all rows that have any weight have the same."""
    return bool(((weight == 0) | (weight == weight.max())).all()) and weight.max() > 0


class ImputedMatrix(Matrix):
    """If it has rough sums, its entries are small whole numbers, and a census is far quicker than any other pass."""

    is_dense = True
    filling: Imputation
    # The first and the latest, with their rows. Folds come and go, but all rows are asked for again.
    _censuses: tuple[tuple[Mask, Census], ...] = ()

    @abstractmethod
    def _take_census(self, is_counted: Mask) -> Census: ...

    @abstractmethod
    def _exact_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        """As `column_sums`, by a pass in floats."""

    @abstractmethod
    def _exact_nonzero_weights(self, weight: Floats) -> Floats: ...

    def _under(self, filling: Imputation) -> Self:
        twin = copy.copy(self)  # By `__getstate__`, which leaves out the kernel and any columns that were taken.
        vars(twin).pop("plain_moments", None)
        twin.filling = filling
        twin._censuses = self._censuses if filling.shifts is self.filling.shifts else ()
        return twin

    def census(self, is_counted: Mask) -> Census:
        for rows, census in self._censuses:
            if np.array_equal(rows, is_counted):
                return census
        census = self._take_census(is_counted)
        self._censuses = (*self._censuses[:1], (is_counted, census))
        return census

    def filled(self, name: str, gaps: MissingValues) -> Self:
        """Of a matrix that has not been shifted. Unless all fills are given, this takes a pass."""
        if gaps.fills is not None and not gaps.need_means and not gaps.refusal:
            return self._under(self.filling._replace(fills=gaps.fills))
        weight = np.ones(self.shape[0]) if gaps.weight is None else gaps.weight
        census, n_rows = self.census(weight > 0), int(np.count_nonzero(weight))
        has_gaps = bool((census.n_known < n_rows).any())
        if has_gaps and gaps.refusal:
            raise ValueError(f"{name} has gaps, but {gaps.refusal}")
        means = census.total / np.maximum(census.n_known, 1)
        if has_gaps and not is_even(weight):
            means = self._weighted_means(weight / weight.sum())
        # The gaps of a constant column must get that very constant.
        means = np.where(census.n_known > 0, np.clip(means, census.lowest, census.highest), 0.0)
        share = float(census.n_nonzero.mean()) / max(n_rows, 1)
        centres = self._centres(census, means)
        return self._under(self.filling._replace(fills=gaps.fills_given(means), centres=centres, nonzero_share=share))

    def _centres(self, census: Census, means: Floats) -> Floats:
        is_far_from_zero = census.total**2 > LARGE_MEAN * census.squares * census.n_known
        if not (is_far_from_zero & (census.lowest < census.highest)).any():
            return self.filling.centres
        # The kernels can only take whole numbers off packed columns.
        return np.where(is_far_from_zero, means.round() if self.has_approximate_sums else means, 0.0)

    def _weighted_means(self, weight: Floats) -> Floats:
        """Filling the gaps with 1 and not with 0 adds their weight to each sum."""
        ones = np.ones(self.shape[1])
        totals = self._under(self.filling._replace(fills=0 * ones)).transpose_times(weight)
        known = 1 - (self._under(self.filling._replace(fills=ones)).transpose_times(weight) - totals)
        return np.divide(totals, known, out=np.zeros(len(known)), where=known > 0)

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        are_moments = u is h and channels > 1 and len(u) == self.shape[0]
        if not (are_moments and self.has_approximate_sums and is_even(u)):
            return self._exact_sums(u, h, channels)
        census = self.census(u > 0)
        n_gaps, at_gaps = np.count_nonzero(u) - census.n_known, self.filling.fills - self.filling.shifts
        totals = u.max() * (census.total + n_gaps * at_gaps)
        squares = u.max() * (census.squares + n_gaps * at_gaps**2)
        return [totals, squares, totals.copy()][:channels]

    def nonzero_weights(self, weight: Floats) -> Floats:
        if not (self.has_approximate_sums and is_even(weight)):
            return self._exact_nonzero_weights(weight)
        census = self.census(weight > 0)
        n_gaps = np.count_nonzero(weight) - census.n_known
        return weight.max() * (census.n_nonzero + n_gaps * (self.filling.fills != self.filling.shifts))

    def largest_columns(self, count: int) -> Indices:
        return largest(self._censuses[0][1].squares, count) if self._censuses else NO_INDICES

    def count_nonzero(self) -> float:
        return self.filling.nonzero_share * self.n_entries

    def recentred(self) -> tuple[Matrix, Floats | None]:
        offsets = self.filling.centres - self.filling.shifts
        if not offsets.any():
            return self, None
        return self._under(self.filling._replace(shifts=self.filling.centres)), offsets

    def full_columns(self, count: int) -> tuple[Indices, Floats]:
        sample, found, n_found = self.some_rows(sampled_rows(self.shape[0], count)), [], 0
        out = np.empty(sample.shape, np.float16 if self.has_approximate_sums else np.float64)
        for first in range(0, self.shape[1], SAMPLED_COLUMNS):
            columns = np.arange(first, min(first + SAMPLED_COLUMNS, self.shape[1]))
            columns, values = mostly_nonzero(columns, sample.take(columns).copied())
            found.append(columns)
            out[:, n_found : n_found + len(columns)] = values
            n_found += len(columns)
        return np.concatenate(found), out[:, :n_found]
