"""The base of dense matrices that are read where they lie, and imputed and centred on the way."""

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

    code: float | None  # of a missing value
    fill_values: Floats  # what is imputed
    shifts: Floats  # what is taken off all values
    centres: Floats  # what `recentred` will make the shifts: the means of columns that are far from 0
    nonzero_share: float = 1.0  # of all entries, roughly

    @classmethod
    def blank(cls, code: float | None, n_columns: int) -> "Imputation":
        zeros = np.zeros(n_columns)
        return cls(code, zeros, zeros, zeros)

    def at(self, columns: Indices | slice) -> "Imputation":
        fill_values, shifts, centres = (each[columns] for each in (self.fill_values, self.shifts, self.centres))
        return Imputation(self.code, fill_values, shifts, centres, self.nonzero_share)


class ColumnStatistics(NamedTuple):
    """Each column's statistics over some rows, less its shift and without its missing values."""

    n_known: Floats
    total: Floats
    squares: Floats
    n_nonzero: Floats
    lowest: Floats
    highest: Floats


def is_even(weight: Floats) -> bool:
    """Return whether all rows that have any weight have the same."""
    return bool(((weight == 0) | (weight == weight.max())).all()) and weight.max() > 0


class ImputedMatrix(Matrix):
    """If it has approximate sums, its entries are small whole numbers, whose statistics are far quicker than a pass."""

    is_dense = True
    imputation: Imputation
    # The first and the latest, with their rows. Folds come and go, but all rows are asked for again.
    _statistics: tuple[tuple[Mask, ColumnStatistics], ...] = ()

    @abstractmethod
    def _measure(self, is_counted: Mask) -> ColumnStatistics: ...

    @abstractmethod
    def _exact_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        """Return `column_sums` by a pass in floats."""

    @abstractmethod
    def _exact_nonzero_weights(self, weight: Floats) -> Floats: ...

    def _under(self, imputation: Imputation) -> Self:
        twin = copy.copy(self)  # By `__getstate__`, which leaves out the kernel and any columns that were taken.
        vars(twin).pop("plain_moments", None)
        twin.imputation = imputation
        twin._statistics = self._statistics if imputation.shifts is self.imputation.shifts else ()
        return twin

    def statistics(self, is_counted: Mask) -> ColumnStatistics:
        for rows, found in self._statistics:
            if np.array_equal(rows, is_counted):
                return found
        found = self._measure(is_counted)
        self._statistics = (*self._statistics[:1], (is_counted, found))
        return found

    def imputed(self, name: str, missing: MissingValues) -> Self:
        """Return this uncentred matrix imputed. Unless all values to impute are given, this takes a pass."""
        if missing.fill_values is not None and not missing.need_means and not missing.refusal:
            return self._under(self.imputation._replace(fill_values=missing.fill_values))
        weight = np.ones(self.shape[0]) if missing.weight is None else missing.weight
        found, n_rows = self.statistics(weight > 0), int(np.count_nonzero(weight))
        has_missing = bool((found.n_known < n_rows).any())
        if has_missing and missing.refusal:
            raise ValueError(f"{name} has missing values, but {missing.refusal}")
        means = found.total / np.maximum(found.n_known, 1)
        if has_missing and not is_even(weight):
            means = self._weighted_means(weight / weight.sum())
        # The missing values of a constant column must get that very constant.
        means = np.where(found.n_known > 0, np.clip(means, found.lowest, found.highest), 0.0)
        share = float(found.n_nonzero.mean()) / max(n_rows, 1)
        centres = self._centres(found, means)
        fill_values = missing.to_impute(means)
        return self._under(self.imputation._replace(fill_values=fill_values, centres=centres, nonzero_share=share))

    def _centres(self, found: ColumnStatistics, means: Floats) -> Floats:
        is_far_from_zero = found.total**2 > LARGE_MEAN * found.squares * found.n_known
        if not (is_far_from_zero & (found.lowest < found.highest)).any():
            return self.imputation.centres
        # The kernels can only take whole numbers off packed columns.
        return np.where(is_far_from_zero, means.round() if self.has_approximate_sums else means, 0.0)

    def _weighted_means(self, weight: Floats) -> Floats:
        """Imputing 1 instead of 0 adds the missing values' weight to each sum."""
        ones = np.ones(self.shape[1])
        totals = self._under(self.imputation._replace(fill_values=0 * ones)).transpose_times(weight)
        known = 1 - (self._under(self.imputation._replace(fill_values=ones)).transpose_times(weight) - totals)
        return np.divide(totals, known, out=np.zeros(len(known)), where=known > 0)

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        are_moments = u is h and channels > 1 and len(u) == self.shape[0]
        if not (are_moments and self.has_approximate_sums and is_even(u)):
            return self._exact_sums(u, h, channels)
        found = self.statistics(u > 0)
        n_missing = np.count_nonzero(u) - found.n_known
        imputed = self.imputation.fill_values - self.imputation.shifts
        totals = u.max() * (found.total + n_missing * imputed)
        squares = u.max() * (found.squares + n_missing * imputed**2)
        return [totals, squares, totals.copy()][:channels]

    def nonzero_weights(self, weight: Floats) -> Floats:
        if not (self.has_approximate_sums and is_even(weight)):
            return self._exact_nonzero_weights(weight)
        found = self.statistics(weight > 0)
        n_missing = np.count_nonzero(weight) - found.n_known
        return weight.max() * (found.n_nonzero + n_missing * (self.imputation.fill_values != self.imputation.shifts))

    def largest_columns(self, count: int) -> Indices:
        return largest(self._statistics[0][1].squares, count) if self._statistics else NO_INDICES

    def count_nonzero(self) -> float:
        return self.imputation.nonzero_share * self.n_entries

    def recentred(self) -> tuple[Matrix, Floats | None]:
        offsets = self.imputation.centres - self.imputation.shifts
        if not offsets.any():
            return self, None
        return self._under(self.imputation._replace(shifts=self.imputation.centres)), offsets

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
