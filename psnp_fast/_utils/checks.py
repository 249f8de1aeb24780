"""Checks of scalars and vectors. Every message names the argument and the cause."""

import math
import sys
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Number, Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .types import Floats, repeated

# Sums of squares of anything larger can overflow.
LARGEST_VALUE = 1e150
DATE_REMEDY = "convert them to numbers in a unit of your choice, such as days since a fixed date"


class RowError(ValueError):
    """A fault in one row, which a caller that knows the rows' lines can name better."""

    def __init__(self, cause: str, row: int) -> None:
        super().__init__(cause, row)
        self.cause, self.row = cause, row

    def __str__(self) -> str:
        return f"{self.cause}, at position {self.row}"


def number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    checked = number(name, value)
    if not 0 < checked < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {checked}")
    return checked


def optional_positive(name: str, value: Any) -> float | None:
    return None if value is None else positive_number(name, value)


def exponent(q: Any) -> float:
    checked = number("q", q)
    if not 0 <= checked < 1:
        raise ValueError(f"q must be in [0, 1), got {checked}")
    return checked


def integer(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def is_dataframe(value: object) -> bool:
    # Asking every library of frames takes longer than a small prediction.
    return not isinstance(value, np.ndarray | Number) and nw.dependencies.is_into_dataframe(value)


def column_names(table: Any) -> list[Any] | None:
    """Return the column names of any DataFrame, and None for anything else."""
    if isinstance(table, np.ndarray):
        return None
    if nw.dependencies.is_pyarrow_table(table):
        return list(table.column_names)
    is_frame = hasattr(table, "columns") and hasattr(table, "dtypes") and getattr(table, "ndim", 2) == 2
    if not is_frame:
        return None
    return table.columns.tolist() if hasattr(table.columns, "tolist") else list(table.columns)


def is_sparse_frame(table: Any) -> bool:
    """Return whether all columns are sparse, with absent entries that we take for 0."""
    is_pandas = hasattr(type(table), "sparse") and table.ndim == 2 and table.shape[1]
    if not is_pandas:
        return False
    fills = (_numeric_fill(dtype) for dtype in table.dtypes if not may_have_nan_for_zero(dtype))
    return all(isinstance(fill, Number | np.bool_) and fill == 0 for fill in fills)


def _numeric_fill(dtype: object) -> object:
    """Return what the absent entries of a sparse column of numbers or flags stand for; None for any other column."""
    # The fill alone does not tell: a timedelta64 is a Number, and a text column's fill is NaN.
    if getattr(dtype, "kind", "O") not in "biufc":
        return None
    return getattr(dtype, "fill_value", None)


def may_have_nan_for_zero(dtype: object) -> bool:
    """pandas 3.0 alone marks the absent entries as NaN when it makes a frame from a sparse matrix."""
    fill = _numeric_fill(dtype)
    if not (isinstance(fill, Real) and math.isnan(fill)):
        return False
    return sys.modules["pandas"].__version__.startswith("3.0.")


def require_array_like(name: str, value: object) -> None:
    """NumPy would unpack an object such as an AnnData item by item, and each of those again, for hours."""
    if isinstance(value, np.ndarray | Number | Sequence | None) or type(value).__module__.startswith("psnp_fast"):
        return
    if not any(hasattr(value, sign) for sign in ("__array__", "__array_interface__", "dtype", "matvec")):
        raise TypeError(
            f"{name} must be an array, a list, a sparse matrix or a DataFrame, got {type(value).__name__}; "
            "convert it, or pass the one that it holds"
        )


def real_array(name: str, value: Any) -> NDArray[Any]:
    """Return an array of a real dtype, without a copy where possible."""
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return value
    require_array_like(name, value)
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; impute or drop them")
    if hasattr(value, "iloc") and hasattr(value, "to_numpy"):
        value = _from_pandas(name, value)
    elif is_dataframe(value):
        # Column by column, since a frame would turn its dates into ticks to give all one type.
        frame = nw.from_native(value, eager_only=True)
        columns = [real_array(f"{name}'s column {column.name!r}", column.to_numpy()) for column in frame.iter_columns()]
        value = np.array(columns).T if columns else np.empty((len(frame), 0))
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype == object:
            # NumPy would cast its own dates and durations to ticks, in whatever unit they have.
            if any(isinstance(each, np.datetime64 | np.timedelta64) for each in array.flat):
                raise TypeError(f"it holds dates or durations; {DATE_REMEDY}")
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a rectangular array of real numbers: {error}") from None
    require_real(name, array.dtype)
    return array


def refuse_lossy_cast(name: str, value: Any) -> None:
    """Refuse masks and dates, which scikit-learn's cast to floats would drop and turn into ticks."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; impute or drop them")
    try:
        array = np.asarray(value)
    except ValueError:
        return
    is_dated = array.dtype == object and any(isinstance(each, np.datetime64 | np.timedelta64) for each in array.flat)
    if is_dated or array.dtype.kind in "mM":
        raise TypeError(f"{name} holds dates or durations; {DATE_REMEDY}")


def _from_pandas(name: str, table: Any) -> Any:
    """Return mixed and nullable columns as floats, with the column named if one cannot be."""
    columns = list(zip(table.columns.tolist(), table.dtypes, strict=True)) if table.ndim == 2 else [(None, table.dtype)]
    for place, (label, dtype) in enumerate(columns):
        where = name if label is None else f"{name}'s column {label!r}"
        if dtype.kind in "mMc":
            require_real(where, dtype)
        if dtype.kind not in "biuf" and label is not None:
            real_array(where, table.iloc[:, place])
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for _, dtype in columns):
        return table.to_numpy()
    if all(dtype.kind in "biuf" for _, dtype in columns):
        return table.to_numpy(np.float64, na_value=np.nan)
    return table.to_numpy(object, na_value=np.nan)


def require_real(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        raise TypeError(f"{name} is complex; only LeastSquares takes complex data")
    if dtype.kind in "mM":
        raise TypeError(f"{name} holds dates or durations; {DATE_REMEDY}")
    if dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got dtype {dtype}")


def bad_value(name: str, value: float, place: Sequence[int], names: Sequence[Any] | None = None) -> ValueError:
    """Return the error for NaN, inf or a value too large, at this place of a vector or a matrix."""
    where = f"at position {place[0]}" if len(place) == 1 else ""
    if len(place) == 2:
        where = f"in column {names[place[1]] if names else int(place[1])!r} (row {place[0]}, counting from 0)"
    if np.isnan(value):
        remedy = "drop it or impute it"
        if len(place) == 2:
            remedy = "drop those rows, or impute with an estimator's missing='fill' unless X is sparse or partitioned"
        return ValueError(f"{name} contains NaN, a missing value, {where}; {remedy}")
    if np.isinf(value):
        return ValueError(f"{name} contains inf {where}; replace it with a finite value")
    return ValueError(f"{name} has a value beyond {LARGEST_VALUE:g} {where}, whose square overflows; rescale it")


def require_moderate(name: str, values: NDArray[Any], names: Sequence[Any] | None = None) -> None:
    if values.size and not -LARGEST_VALUE <= float(values.min()) <= float(values.max()) <= LARGEST_VALUE:
        place = np.unravel_index(np.argmin(np.abs(values) <= np.float64(LARGEST_VALUE)), values.shape)
        raise bad_value(name, values[place], [int(each) for each in place], names)


def by_name(name: str, value: Any, names: Sequence[Any], default: Any = None) -> Any:
    """Return a Series or a dict as a list in the order of the columns; anything else as it is.

    A dict finds columns without names by their numbers. It may leave out columns if there is a default.
    """
    is_series = hasattr(value, "iloc") and value.ndim == 1
    if not (is_series or isinstance(value, Mapping)) or (is_series and isinstance(names, range)):
        return value
    given = dict(value.items())
    if len(given) < len(value):
        raise ValueError(f"{name} names a column twice")
    known = names if isinstance(names, range) else set(names)
    unknown = [key for key in given if key not in known]
    if is_series and len(unknown) == len(given) and all(isinstance(key, Integral) for key in given):
        return value.to_numpy()  # Such an index names nothing.
    if unknown:
        hint = ", whose columns have no names" if isinstance(names, range) else ""
        raise ValueError(f"{name} names the column {unknown[0]!r}, which is not in the data{hint}")
    if len(given) < len(known) and (is_series or default is None):
        raise ValueError(f"{name} has no entry for the column {next(key for key in names if key not in given)!r}")
    return [given.get(key, default) for key in names]


def vector(name: str, value: Any, length: int, per: str, allow_inf: bool = False, outputs: int = 1) -> Floats:
    """Return a private float64 copy of a vector with one entry for each `per` (row or column) and output."""
    if isinstance(value, Mapping):
        raise TypeError(f"{name} must have one entry per {per}, in order, got a dict")
    array = real_array(name, value)
    if array.shape not in ((length,), (length, outputs)):
        raise ValueError(f"{name} must have one entry per {per} ({length}), got shape {array.shape}")
    copy = np.array(array, np.float64, order="C").reshape((length, outputs) if outputs > 1 else length)
    require_moderate(name, np.where(copy == np.inf, 0, copy) if allow_inf else copy)
    return copy


def labels(name: str, value: Any, length: int, per: str = "row") -> NDArray[Any]:
    """Return one label for each `per`, with none missing."""
    require_array_like(name, value)
    array = np.asarray(value)
    # NumPy turns a NaN among strings into the text "nan".
    is_mixed = array.dtype.kind in "US" and not isinstance(value, np.ndarray)
    if array.shape not in ((length,), (length, 1)):
        raise ValueError(f"{name} must have one entry per {per} ({length}), got shape {array.shape}")
    seen = (np.asarray(value, object) if is_mixed else array).reshape(length)
    missing = np.fromiter(map(is_missing, seen), bool, length) if seen.dtype == object else seen != seen
    if np.ma.is_masked(value):
        missing |= np.ma.getmaskarray(value).reshape(length)
    if missing.any():
        place = int(np.argmax(missing))
        raise ValueError(f"{name} has a missing label (NaN or None) at position {place}; label or drop that {per}")
    return array.reshape(length)


def numbered(name: str, value: Any, length: int, per: str) -> NDArray[np.int64]:
    """Return labels of any hashable kind, numbered from 0 in the order of their first appearance."""
    if column_names(value) is not None:
        value = np.asarray(value)
    if not isinstance(value, np.ndarray) and hasattr(value, "__len__") and not isinstance(value, str):
        value = np.fromiter(value, object, len(value))
    checked = labels(name, value, length, per)
    if checked.dtype == object:
        numbers: dict[Any, int] = {}
        try:
            return np.array([numbers.setdefault(label, len(numbers)) for label in checked], np.int64)
        except TypeError:
            raise TypeError(f"{name} must hold one label, such as a number or a name, for each {per}") from None
    _, first, codes = np.unique(checked, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first)).astype(np.int64)[codes]


def is_missing(value: Any) -> bool:
    # pandas' NA is neither equal nor unequal to itself.
    return value is None or ((value == value) is not True and (value == value) is not np.True_)


def weights(name: str, value: Any, length: int, per: str, allow_inf: bool = False) -> Floats:
    """Return non-negative weights. A scalar is broadcast, and so takes no memory."""
    if type(value) is float and 0 <= value <= LARGEST_VALUE:
        return repeated(value, length)
    array = real_array(name, value)
    scalar = array.ndim == 0
    checked = vector(name, array.reshape(1) if scalar else array, 1 if scalar else length, per, allow_inf)
    if (checked < 0).any():
        raise ValueError(f"{name} must not be negative, got {checked.min()}")
    return repeated(checked[0], length) if scalar else checked


def counted(count: int, noun: str) -> str:
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}{'es' if noun.endswith('s') else 's'}"


def first_few(texts: Sequence[str], most: int, count: int | None = None) -> str:
    """`count` says how many there are in all, if the texts are only the first."""
    n_more = (len(texts) if count is None else count) - most
    listed = ", ".join(texts[:most])
    return f"{listed} and {n_more:,} more" if n_more > 0 else listed
