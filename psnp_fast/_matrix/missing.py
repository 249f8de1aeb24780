"""Missing values that a number, their *code*, marks in a matrix; and mean imputation, in a copy or as it is read."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._utils.types import NO_INDICES, Floats, Indices, Mask
from .base import LARGE_MEAN, Matrix, largest, mostly_nonzero, sampled_rows

Compressed: TypeAlias = sp.csr_array | sp.csc_array
# An estimator's argument: one of the words, or a code.
Missing: TypeAlias = str | float
WORDS = ("auto", "fill", "error")
# The columns of a sample of rows that are decoded at a time.
SAMPLED_COLUMNS = 1 << 12


def checked_missing(missing: object) -> Missing:
    if isinstance(missing, str) and missing in WORDS:
        return missing
    if isinstance(missing, bool) or not isinstance(missing, Real) or not math.isfinite(missing):
        raise ValueError(
            f"missing must be one of {', '.join(map(repr, WORDS))}, or the finite number that marks a missing value, "
            f"got {missing!r}"
        )
    return float(missing)


class MissingValues(NamedTuple):
    """How to find and impute a matrix's missing values. PLINK's files mark their own, whatever the code."""

    code: float | None = None  # NaN is one too
    # The value to impute in each column. Where that is not given, or is NaN, it is the mean of the other rows.
    fill_values: Floats | None = None
    weight: Floats | None = None  # of the rows in that mean
    refusal: str | None = None  # why there must be none

    @classmethod
    def of(cls, missing: Missing, fill_values: Floats | None = None, weight: Floats | None = None) -> "MissingValues":
        """Read an estimator's argument for a matrix, as opposed to a table, which imputes its own NaN."""
        if not isinstance(missing, str):
            return cls(missing, fill_values, weight)
        code = math.nan if missing == "fill" else None
        return cls(code, fill_values, weight, "missing is 'error'" if missing == "error" else None)

    def to_impute(self, means: Floats) -> Floats:
        return means if self.fill_values is None else np.where(np.isnan(self.fill_values), means, self.fill_values)


def are_missing(values: NDArray[np.number], code: float | None) -> Mask:
    """A code such as -99.9 may have been stored in single precision, and widened since."""
    if code is None:
        return np.zeros(values.shape, bool)
    if math.isnan(code):
        return np.isnan(values)
    with np.errstate(over="ignore"):
        narrow = float(np.float32(code))
        return values == code if narrow == code else (values == code) | (values == narrow)


def impute_sparse(name: str, A: Compressed, missing: MissingValues) -> Compressed:
    """Return A with its missing values imputed. Its structure must have been checked."""
    if missing.code == 0:
        raise ValueError(f"missing=0 would mark as missing every entry that the sparse {name} does not store")
    is_missing = are_missing(A.data, missing.code)
    if not is_missing.any():
        return A
    if missing.refusal:
        raise ValueError(f"{name} has missing values, but {missing.refusal}")

    def with_values(values: Floats) -> Compressed:
        return type(A)((values, A.indices, A.indptr), A.shape)

    weight = np.ones(A.shape[0]) if missing.weight is None else missing.weight
    known = weight.sum() - with_values(is_missing.astype(np.float64)).T @ weight
    totals = with_values(np.where(is_missing, 0.0, A.data)).T @ weight
    means = np.divide(totals, known, out=np.zeros(len(known)), where=known > 1e-12 * weight.sum())
    # The missing values of a constant column must get that very constant.
    lowest = with_values(np.where(is_missing, np.inf, A.data)).min(axis=0).toarray().ravel()
    highest = with_values(np.where(is_missing, -np.inf, A.data)).max(axis=0).toarray().ravel()
    means = np.where(lowest == highest, lowest, means)
    columns = A.indices if A.format == "csr" else np.repeat(np.arange(A.shape[1]), np.diff(A.indptr))
    return with_values(np.where(is_missing, missing.to_impute(means)[columns], A.data))


def are_missing_targets(y: Floats, code: float) -> Mask:
    """Mark where a column of targets has the code that was declared for X, unless that is plainly one of its values.

    It is in a target of two values, such as -1 and 1, and between whole numbers that are about as common, as 3 is
    among counts.
    """
    is_code = are_missing(y, code)
    if not is_code.any():
        return is_code
    others = np.unique(y[~is_code & ~np.isnan(y)])
    n_below, n_above = np.count_nonzero(y == code - 1), np.count_nonzero(y == code + 1)
    # A code that stands for missing values as well is much commoner than the numbers beside it.
    is_as_common = np.count_nonzero(is_code) <= 2 * (n_below + n_above)
    is_among_others = n_below and n_above and is_as_common and not (others % 1).any()
    return np.zeros_like(is_code) if len(others) == 1 or is_among_others else is_code


def refuse_missing_targets(y: object, missing: Missing, weight: object = None) -> None:
    """Refuse a target that has the missing code, as NaN is refused. Rows of weight 0 may hold anything."""
    values = None if isinstance(missing, str) or sp.issparse(y) else np.asarray(y)
    if values is None or values.ndim == 0 or values.size == 0:  # The family will refuse such a y.
        return
    if values.dtype == object:
        with suppress(TypeError, ValueError):
            values = values.astype(float)
    if values.dtype.kind not in "iuf":
        return
    weights = np.asarray(weight)
    rows = np.flatnonzero(weights) if weights.shape == (len(values),) else np.arange(len(values))
    for column in values.reshape(len(values), -1)[rows].T:
        is_missing = are_missing_targets(column, float(missing))
        if is_missing.any():
            raise ValueError(
                f"y has {missing:g} at position {rows[np.argmax(is_missing)]}, which missing={missing:g} declares a "
                "missing value; drop those rows or, if it is a true value there, mark those of X in another way"
            )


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
        kept = self._statistics if imputation.shifts is self.imputation.shifts else ()
        changed = self.copy_with(imputation=imputation, _statistics=kept)  # `__getstate__` leaves out the caches.
        vars(changed).pop("plain_moments", None)
        return changed

    def statistics(self, is_counted: Mask) -> ColumnStatistics:
        for rows, found in self._statistics:
            if np.array_equal(rows, is_counted):
                return found
        found = self._measure(is_counted)
        self._statistics = (*self._statistics[:1], (is_counted, found))
        return found

    def imputed(self, name: str, missing: MissingValues) -> Self:
        """Return this uncentred matrix imputed. Unless all values to impute are given, this takes a pass."""
        if missing.fill_values is not None and not np.isnan(missing.fill_values).any() and not missing.refusal:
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
