"""The columns of a pandas or polars DataFrame, or of an array, in one form."""

import datetime
from collections.abc import Hashable
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._types import Floats, Indices
from .dates import in_days

FEW_COLUMNS = 256


class Cells(NamedTuple):
    """One column. A "number", "date" or "duration" has floats, in days for the last two, with NaN for a gap.

    "text", a declared "category" and "other", such as lists, have each row's place among `labels`, with -1 for a gap.
    """

    kind: str
    values: NDArray[Any]
    labels: list[Any] = []  # noqa: RUF012
    day_first: bool | None = None  # how a date was written

    def mapped(self, kind: str, each: Any, day_first: bool | None = None) -> "Cells":
        """With a number for each label."""
        return Cells(kind, np.r_[np.asarray(each, np.float64), np.nan][self.values], [], day_first)


class Frame:
    names: list[Any]
    n_rows: int
    is_numeric: NDArray[np.bool_]

    def numbers(self, places: Indices) -> NDArray[Any]:
        """Some numeric columns, without a copy where possible. A gap is NaN."""
        raise NotImplementedError

    def cells(self, place: int) -> Cells:
        raise NotImplementedError

    def as_block(self, places: Indices) -> NDArray[np.bool_]:
        """Which of these columns to take through `numbers`. Among other kinds, a few are not worth that copy."""
        is_numeric = self.is_numeric[places]
        return is_numeric & bool(is_numeric.all() or len(places) > FEW_COLUMNS)


def is_frame(X: Any) -> bool:
    """Sparse and Dask frames are matrices, whose columns are not coded."""
    if hasattr(type(X), "get_column") and hasattr(type(X), "schema"):
        return 0 not in X.shape
    return (
        hasattr(X, "iloc")
        and not hasattr(X, "__dask_graph__")
        and X.ndim == 2
        and 0 not in X.shape
        and not _checks.is_sparse_frame(X)
    )


def as_frame(X: Any) -> Frame:
    return ArrayFrame(X) if isinstance(X, np.ndarray) else PandasFrame(X) if hasattr(X, "iloc") else PolarsFrame(X)


def _from_objects(codes: Indices, labels: list[Any], is_declared: bool) -> Cells:
    kinds = set(map(type, labels))
    cells = Cells("category" if is_declared else "text", codes, labels)
    if kinds <= {str} and labels:
        return cells
    if all(issubclass(kind, datetime.date | np.datetime64) for kind in kinds) and labels:
        return cells.mapped("date", in_days(np.array([_in_utc(each) for each in labels], "M8[us]")))
    if all(issubclass(kind, datetime.timedelta | np.timedelta64) for kind in kinds) and labels:
        return cells.mapped("duration", in_days(np.array(labels, "m8[us]")))
    if all(issubclass(kind, Number | np.bool_) for kind in kinds) and not is_declared:
        return cells.mapped("number", [float(each) for each in labels])
    plain = [each.item() if isinstance(each, np.generic) and each.dtype.kind not in "mM" else each for each in labels]
    return cells._replace(labels=[each if isinstance(each, str | int | float) else str(each) for each in plain])


def _in_utc(moment: Any) -> Any:
    return moment.astimezone(datetime.UTC).replace(tzinfo=None) if getattr(moment, "tzinfo", None) else moment


def _numbered(values: Any) -> Cells:
    places: dict[Any, int] = {}
    if not all(isinstance(each, Hashable) for each in values):
        return Cells("other", np.zeros(len(values), np.int64))
    codes = [-1 if _checks.is_missing(each) else places.setdefault(each, len(places)) for each in values]
    return _from_objects(np.array(codes, np.int64), list(places), False)


def factorised(column: Any) -> tuple[Indices, Any]:
    """Each row's place among a pandas column's distinct values, or -1; and those values."""
    if column.dtype.name == "category":
        codes, seen = column.array.codes, np.zeros(len(column.cat.categories) + 1, bool)
        seen[codes[:10_000]] = True
        seen[codes[: 0 if seen[:-1].all() else None]] = True
        if seen[:-1].all():
            return codes, column.cat.categories
    return column.factorize()


class ArrayFrame(Frame):
    def __init__(self, array: NDArray[Any]) -> None:
        self.array, self.names, self.n_rows = array, list(range(array.shape[1])), len(array)
        self.is_numeric = np.full(array.shape[1], array.dtype.kind in "biuf")

    def numbers(self, places: Indices) -> NDArray[Any]:
        return self.array if len(places) == len(self.names) else self.array[:, places]

    def cells(self, place: int) -> Cells:
        column = self.array[:, place]
        return Cells("number", column.astype(np.float64)) if self.is_numeric[place] else _numbered(column)


class PandasFrame(Frame):
    def __init__(self, frame: Any) -> None:
        self.frame, self.names, self.n_rows = frame, list(frame.columns), len(frame)
        self.is_numeric = np.array([dtype.kind in "biufc" for dtype in frame.dtypes])

    def numbers(self, places: Indices) -> NDArray[Any]:
        return _checks.real_array("X", self.frame if len(places) == len(self.names) else self.frame.iloc[:, places])

    def cells(self, place: int) -> Cells:
        column = self.frame.iloc[:, place]
        if self.is_numeric[place]:
            return Cells("number", np.asarray(_checks.real_array("X", column), np.float64))
        if column.dtype.name.startswith("period"):
            column = column.dt.to_timestamp()
        if column.dtype.kind in "mM":
            # pandas gives zoned times in UTC.
            times = (
                column.to_numpy()
                if isinstance(column.dtype, np.dtype)
                else column.to_numpy(f"{column.dtype.kind}8[us]")
            )
            return Cells("date" if column.dtype.kind == "M" else "duration", in_days(times))
        try:
            codes, labels = factorised(column)
        except (TypeError, NotImplementedError):
            return Cells("other", np.zeros(len(column), np.int64))
        return _from_objects(codes, labels.tolist(), column.dtype.name == "category")


class PolarsFrame(Frame):
    def __init__(self, frame: Any) -> None:
        self.frame, self.names, self.n_rows = frame, list(frame.columns), len(frame)
        self.is_numeric = np.array([dtype.is_numeric() or str(dtype) in ("Boolean", "Null") for dtype in frame.dtypes])

    def numbers(self, places: Indices) -> Floats:
        return self.frame.select([self.names[place] for place in places]).cast(float).to_numpy()

    def cells(self, place: int) -> Cells:
        column = self.frame.to_series(place)
        kind = type(column.dtype).__name__
        if self.is_numeric[place]:
            return Cells("number", column.cast(float).to_numpy())
        if kind in ("Date", "Datetime", "Duration"):
            return Cells("duration" if kind == "Duration" else "date", in_days(column.to_numpy()))
        if column.dtype.is_nested() or kind in ("Object", "Binary"):
            return _numbered(column.to_list())
        text = column.cast(str)
        codes = (text.rank("dense").cast(int) - 1).fill_null(-1).to_numpy()
        return _from_objects(codes, text.drop_nulls().unique().sort().to_list(), kind in ("Categorical", "Enum"))
