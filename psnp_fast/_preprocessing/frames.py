"""A pandas, polars or pyarrow table, through narwhals."""

from importlib.util import find_spec
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._matrix.base import Matrix
from .._matrix.convert import is_operator
from .._matrix.tiles import is_on_disk
from .._matrix.view import View
from .._utils import checks
from .._utils.types import Indices
from .table import ArrayTable, Cells, Source, Table, cells_of_codes, cells_of_objects, in_days


def is_frame(X: Any) -> bool:
    """Return whether X is a table to encode. Sparse and Dask frames are matrices, whose columns are not coded."""
    if not checks.is_dataframe(X):
        return False
    return 0 not in np.shape(X) and not checks.is_sparse_frame(X)


def as_table(X: Any) -> Table:
    """Return new rows as a table, for a model whose columns are more than numbers."""
    if isinstance(X, Table):
        return X
    if isinstance(X, Matrix | View) or is_operator(X) or is_on_disk(X):
        raise TypeError("X must be a table or a NumPy array, since this model has categories or missing indicators")
    if checks.column_names(X) is not None:
        return FrameTable(X)
    return ArrayTable(X.toarray() if sp.issparse(X) else X)


class FrameTable(Table):
    def __init__(self, native: Any) -> None:
        super().__init__(checks.column_names(native) or [], len(native), Source())
        self.is_pandas = nw.dependencies.is_pandas_dataframe(native)
        self.native = native
        if self.is_pandas:
            # pandas' columns go by position, since their names may be equal, and it knows its own kinds of number.
            self.is_numeric[:] = [dtype.kind in "biufc" for dtype in native.dtypes]
        else:
            self.frame = nw.from_native(native, eager_only=True)
            self.is_numeric[:] = [dtype.is_numeric() or dtype == nw.Boolean for dtype in self.frame.schema.dtypes()]

    def numbers(self, places: Indices) -> NDArray[np.number]:
        if self.is_pandas:
            is_whole = len(places) == len(self.names)
            return checks.real_array("X", self.native if is_whole else self.native.iloc[:, places])
        chosen = self.frame if len(places) == len(self.names) else self.frame[:, places.tolist()]
        return np.asarray(chosen.to_numpy(), np.float64)

    def read(self, place: int, as_written: bool) -> Cells:
        if self.is_pandas:
            column = nw.from_native(self.native.iloc[:, place], series_only=True)
        else:
            column = self.frame.get_column(str(self.names[place]))
        if not _is_arrow_text(column):
            return self._cells_of(column, place)
        from .arrow_text import cells_of_text, labelled_cells  # pyarrow is optional.

        return labelled_cells(column.to_arrow()) if as_written else cells_of_text(column.to_arrow())

    def _cells_of(self, column: nw.Series, place: int) -> Cells:
        if self.is_numeric[place]:
            values = column.to_native() if self.is_pandas else column.to_numpy()
            floats = np.asarray(checks.real_array(f"X's column {self.names[place]!r}", values), np.float64)
            return Cells("number", floats, are_truths=column.dtype == nw.Boolean)
        if self.is_pandas and column.to_native().dtype.name.startswith("period"):
            column = nw.from_native(column.to_native().dt.to_timestamp(), series_only=True)
        if isinstance(column.dtype, nw.Datetime):
            if column.dtype.time_zone:
                column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
            return Cells("date", in_days(column.to_numpy()))
        if column.dtype == nw.Duration:
            return Cells("duration", in_days(column.to_numpy()))
        return _labelled(column)


def _is_arrow_text(column: nw.Series) -> bool:
    """Return whether it is Arrow's text, or quick to make so. narwhals judges pandas' objects by the first few."""
    holds_objects = column.implementation.is_pandas() and column.to_native().dtype == object
    return not holds_objects and column.dtype == nw.String and find_spec("pyarrow") is not None


def _labelled(column: nw.Series) -> Cells:
    is_declared = column.dtype in (nw.Categorical, nw.Enum)
    if column.dtype.is_nested():
        return Cells("other", np.zeros(len(column), np.int64))
    if column.implementation.is_pandas():
        try:
            codes, labels = column.to_native().factorize()  # narwhals has no such method, and this one is quick.
        except (TypeError, NotImplementedError):
            return cells_of_objects(column.to_list(), is_declared)
        return cells_of_codes(codes, labels.tolist(), is_declared)
    if column.dtype != nw.String and not (is_declared and column.implementation.is_polars()):
        return cells_of_objects(column.to_list(), is_declared)
    texts = column.cast(nw.String)
    labels = texts.drop_nulls().unique(maintain_order=True).to_list()
    if not labels:
        return cells_of_objects(column.to_list())
    codes = texts.replace_strict(labels, list(range(len(labels))), return_dtype=nw.Int64).fill_null(-1)
    return cells_of_codes(codes.to_numpy(), labels, is_declared)
