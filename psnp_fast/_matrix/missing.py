"""Missing values that a number, their *code*, marks in a matrix; and mean imputation."""

import math
from contextlib import suppress
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._utils.types import Floats, Mask

Compressed: TypeAlias = sp.csr_array | sp.csc_array
# An estimator's argument: one of the words, or a code.
Missing: TypeAlias = str | float
WORDS = ("auto", "fill", "error")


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

    def in_columns(self, first: int, last: int) -> "MissingValues":
        return self if self.fill_values is None else self._replace(fill_values=self.fill_values[first:last])

    @property
    def need_means(self) -> bool:
        return self.fill_values is None or bool(np.isnan(self.fill_values).any())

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
