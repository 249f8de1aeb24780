"""A fitted linear model: its coefficients, its names, and its predictions."""

import warnings
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _checks
from .._dask.pairing import together
from .._loss import targets
from .._matrix.base import Matrix
from .._matrix.convert import as_matrix, is_operator, is_partitioned
from .._report.summary import Summary, summarise
from .._table.coding import Coding
from .._table.frames import Frame, as_frame, is_frame
from .._threads import thread_scope
from .._types import Floats, Indices

FORGOTTEN_OFFSET = "this model was fitted with an offset, but none is given; pass offset=, or offset=0 to leave it out"


class Predicted(NamedTuple):
    """Stands in for held-out rows that cannot be picked from X, when a scorer asks for their predictions."""

    z: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.z.shape


class Fitted(BaseEstimator):
    missing: str
    n_threads: int | None
    _stand_ins: Any

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "coef_" in state:
            state["_coefficients"], state["_is_flat"] = self._sparse_coef(), np.ndim(state.pop("coef_")) == 1
        if "_coding" in state:  # A pickle should name no private class.
            state["_stored_coding"] = state.pop("_coding").stored()
        return state

    @cached_property
    def coef_(self) -> Any:
        """Dense, and made when first read, since a fitted model keeps only its non-zeros."""
        check_is_fitted(self, "_coefficients")
        return self._coefficients.toarray()[0 if self._is_flat else slice(None)]

    def _sparse_coef(self) -> sp.csr_array:
        """A row for each output. A `coef_` that has been read may also have been written to, so it comes first."""
        check_is_fitted(self)
        return sp.csr_array(np.atleast_2d(self.coef_)) if "coef_" in vars(self) else self._coefficients

    def _set_coefficients(self, coefficients: sp.csr_array, intercepts: Floats) -> None:
        coefficients.eliminate_zeros()
        self._coefficients = coefficients
        self._is_flat = coefficients.shape[0] == 1 and not is_classifier(self)
        self.intercept_: Any = float(intercepts[0]) if self._is_flat else intercepts

    @cached_property
    def _coding(self) -> Coding:
        """A fit sets it; this is for pickles."""
        earlier = {"levels": vars(self).get("_category_levels", {}).items()}
        return Coding.restored(self.n_features_in_, vars(self).get("_stored_coding", earlier))

    def _used(self) -> Indices:
        """The coded columns that have a coefficient."""
        return np.unique(self._sparse_coef().indices).astype(np.int64)

    def _support(self) -> Indices:
        used = self._used()
        return np.unique(self._coding.sources(used))

    def get_support(self, indices: bool = False) -> Any:
        """A mask of the selected columns of X, or their positions. With several classes, those of any class."""
        support = self._support()
        if indices:
            return support
        mask = np.zeros(self.n_features_in_, bool)
        mask[support] = True
        return mask

    def _names(self, columns: Any) -> Any:
        if hasattr(self, "feature_names_in_"):
            return self.feature_names_in_[columns]
        return np.array([f"x{column}" for column in columns], object)

    @property
    def selected_features_(self) -> Any:
        """The names of the selected features: a DataFrame's column names, or else x0, x1 and so on."""
        return self._names(self._support())

    def _coded_names(self, coded: Indices) -> list[str]:
        return self._coding.names(coded, self._names(self._coding.sources(coded)))

    @property
    def coef_names_(self) -> Any:
        """The name of each entry of `coef_`. A categorical column has one, such as "colour=red", for each level."""
        check_is_fitted(self)
        return np.array(self._coded_names(np.arange(self._coding.width)), object)

    @property
    def stand_ins_(self) -> dict[Any, list[Any]]:
        """For each selected feature, the other columns that could take its place at almost no loss, best first."""
        if vars(self).get("_stand_ins") is None:
            raise AttributeError("stand_ins_ is found in fitting a matrix, for models of up to 200 coefficients")
        found: dict[Any, list[Any]] = {name: [] for name in self.selected_features_}
        for column, others in self._stand_ins.items():
            if not self._coding.are_indicators(np.array([column]))[0]:
                name, *rest = self._names(self._coding.sources(np.array([column, *others])))
                found[name] = [each for each in dict.fromkeys(rest) if each != name]
        return found

    def summary(self) -> Summary:
        """The selected features, ranked by standardised effect. Print it, or pass its `rows` to a DataFrame."""
        return summarise(self)

    def _accepted(self, X: Any, reset: bool) -> Any:
        """X with its names and width checked: a Frame if its columns are to be coded, and else what a Matrix takes."""
        fills_arrays = _checks.choice("missing", self.missing, ["auto", "fill", "error"]) == "fill"
        if is_partitioned(X):
            shaped = X._meta if _checks.column_names(X) else _Shaped(X.shape)
            validate_data(self, shaped if len(X.shape) == 2 else as_matrix("X", X), reset=reset, skip_check_array=True)
            return X
        if isinstance(X, Matrix) or is_operator(X) or is_frame(X) or _checks.is_sparse_frame(X):
            validate_data(self, X, reset=reset, skip_check_array=True)
            return as_frame(X) if is_frame(X) else X.sparse.to_coo() if _checks.is_sparse_frame(X) else X
        if not reset and (self._coding.levels or self._coding.trends):
            return as_frame(validate_data(self, X, reset=False, dtype=None, ensure_all_finite=False))
        if not sp.issparse(X):
            _checks.refuse_lossy_cast("X", X)
        dtype = None if sp.issparse(X) else [np.float64, np.float32]
        X = validate_data(self, X, reset=reset, accept_sparse=True, dtype=dtype, ensure_all_finite=False)
        if not reset and self._coding.gaps:
            X = X.toarray() if sp.issparse(X) else X
            if not fills_arrays:
                _checks.require_moderate("X", X)
            return as_frame(X)
        return as_frame(X) if fills_arrays and not sp.issparse(X) else X

    def _predictions(self, X: Any, lazy: bool = False, offset: Any = None) -> Any:
        """One column for each output."""
        if isinstance(X, Predicted):
            return X.z
        X, offset = together(X, offset) if is_partitioned(offset) else (X, offset)
        z = self._products(X, lazy)
        return z + self._offset_for(z, offset)

    def _offset_for(self, z: Any, offset: Any, warns: bool = True) -> Any:
        # A scorer's test rows keep their offset without its asking.
        offset = vars(self).get("_test_offset") if offset is None else offset
        if offset is None and warns and vars(self).get("_has_offset"):
            warnings.warn(FORGOTTEN_OFFSET, stacklevel=4)
        if offset is None or np.isscalar(offset):
            return 0.0 if offset is None else _checks.vector("offset", [offset], 1, "row")[0]
        if is_partitioned(z):
            offset = offset.to_dask_array() if hasattr(offset, "to_dask_array") else offset
            offset = offset if is_partitioned(offset) else np.asarray(offset, np.float64)
            return offset[:, None] if offset.ndim == 1 else offset
        return targets.offsets(as_matrix("X", np.zeros((len(z), 1))), offset, z.shape[1]).reshape(z.shape)

    def _products(self, X: Any, lazy: bool) -> Any:
        if _checks.flag("lazy", lazy) and not is_partitioned(X):
            raise ValueError(f"lazy=True needs X to be a Dask array or DataFrame, got {type(X).__name__}")
        coefficients, used, names = self._sparse_coef(), self._used(), _checks.column_names(X)
        places = np.searchsorted(used, coefficients.indices)
        values = sp.csr_array((coefficients.data, places, coefficients.indptr), (coefficients.shape[0], len(used)))
        values, X = np.ascontiguousarray(values.toarray().T), self._accepted(X, reset=False)
        coded = partial(_coded, self._coding, used, self.missing != "error")
        if is_partitioned(X):
            from .._dask.matrix import lazy_product  # Dask is optional.

            if names or not self._coding.is_plain:
                z = lazy_product("X", X, coded, np.arange(len(used)), values, True) + self.intercept_
            else:
                z = lazy_product("X", X, as_matrix, used, values, False) + self.intercept_
            return z if lazy else z.compute(optimize_graph=False)  # Fusing loses persisted partitions.
        with thread_scope(self.n_threads):
            if isinstance(X, Frame):
                return coded("X", X).product(np.arange(len(used)), values) + self.intercept_
            return as_matrix("X", X, names).product(used, values) + self.intercept_


def _coded(coding: Coding, used: Indices, fills_gaps: bool, name: str, table: Any) -> Matrix:
    """The used columns alone, so that the others may hold anything but infinity."""
    frame = table if isinstance(table, Frame) else as_frame(table)
    numeric = np.flatnonzero(frame.is_numeric)
    if len(numeric) and (is_infinite := np.isinf(frame.numbers(numeric))).any():
        row, column = np.argwhere(is_infinite)[0]
        raise _checks.bad_value(name, np.inf, (row, numeric[column]), frame.names)
    if not len(used):
        return as_matrix(name, np.zeros((frame.n_rows, 1)))
    X, columns, remarks = coding.encode(frame, np.unique(coding.sources(used)), fills_gaps)
    if remarks:
        warnings.warn("; ".join(remarks), stacklevel=5)
    X = X if len(columns) == len(used) else X[:, np.searchsorted(columns, used)]
    return as_matrix(name, X, [frame.names[place] for place in coding.sources(used)])


class _Shaped:
    """All that scikit-learn needs to count the columns."""

    def __init__(self, shape: tuple[Any, ...]) -> None:
        self.shape = shape

    def __len__(self) -> int:
        return 1
