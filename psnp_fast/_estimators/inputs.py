"""Checking X by scikit-learn's conventions. It comes out as a Table if its cells need parsing, and else as a matrix."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from .._io.libsvm import index_base_of
from .._matrix.base import Matrix
from .._matrix.cluster import is_partitioned
from .._matrix.convert import as_matrix, check_shape, is_operator, is_read_in_place
from .._matrix.missing import Missing
from .._matrix.stack import Stack, Stackable, names_of, spans_of
from .._matrix.tiles import is_on_disk
from .._matrix.view import Names, View
from .._preprocessing.encoder import Encoder
from .._preprocessing.frames import FrameTable, is_frame
from .._preprocessing.parse import ParsedTable
from .._preprocessing.table import ArrayTable, Table, require_names
from .._preprocessing.terms import as_mapping
from .._utils import checks
from .._utils.printable import printable


def accept_for_fitting(estimator: BaseEstimator, X: Any, encoder: Encoder) -> tuple[Any, Names | None]:
    """Check X, and return it with its `feature_names_in_`. One column of free text may be a plain sequence."""
    texts = list(as_mapping(encoder.text))
    checks.require_array_like("X", X)
    if isinstance(X, View):
        return _accepted_view(estimator, X, encoder.missing), X.columns
    if isinstance(X, ParsedTable):
        return X, np.array(X.names, object)
    if len(texts) == 1 and (column := _as_lone_column(X)) is not None:
        if isinstance(texts[0], str):
            return ArrayTable(column, texts), np.array(texts, object)
        return ArrayTable(column), None
    if _is_sequence(X) and isinstance(next(iter(X), None), str):
        raise ValueError("X is a sequence of texts; to use their words, give it one name, as in text='body'")
    accepted = _accepted(estimator, X, may_hold_text=bool(encoder.read_as or texts))
    names = None if _is_float_matrix(X) else _names_seen_in(_for_checking_names(X, accepted))
    return _as_table_if_imputed(accepted, encoder.missing), names


def accept_for_predicting(estimator: BaseEstimator, X: object, encoder: Encoder) -> Any:
    checks.require_array_like("X", X)
    if base := index_base_of(X):
        base.require_agreement(encoder.index_base, "X's LIBSVM file", "load_libsvm zero_based=True or False")
    if isinstance(X, View):
        if not encoder.goes_by_snps(X):
            _validate_view(estimator, X, encoder)
        return _accepted_view(estimator, X, encoder.missing)
    if encoder.n_columns == 1 and encoder.coding.vocabularies and (column := _as_lone_column(X)) is not None:
        return ArrayTable(column, None if encoder.names is None else encoder.names.tolist())
    if checks.column_names(X) is not None:  # Wrong names are the more useful news.
        try:
            validate_data(estimator, _for_checking_names(X, X), reset=False, skip_check_array=True)
        except ValueError as error:
            raise ValueError("\n".join(map(printable, str(error).split("\n")))) from None
        return _accepted(estimator, X, may_hold_text=False)
    accepted = _accepted(estimator, X, may_hold_text=encoder.coding.needs_table)
    if not (_is_float_matrix(accepted) and accepted.shape[1] == encoder.n_columns and encoder.names is None):
        validate_data(estimator, _for_checking_names(X, accepted), reset=False, skip_check_array=True)
    return _as_table_if_imputed(accepted, encoder.missing)


def _validate_view(estimator: BaseEstimator, X: View, encoder: Encoder) -> None:
    """Check a view's width and names, which scikit-learn does not see."""
    if X.shape[1] != encoder.n_columns:
        raise ValueError(
            f"X has {X.shape[1]} features, but {type(estimator).__name__} is expecting {encoder.n_columns} "
            "features as input."
        )
    for part, first, last in spans_of(X):
        require_names(encoder.names, np.arange(first, last), names_of(part))


def _accepted_view(estimator: BaseEstimator, X: View, missing: Missing) -> View:
    check_shape("X", X.shape)
    if not isinstance(X, Stack):
        return X
    parts = []
    for part, first, last in X.spans():
        names = None if X.columns is None else X.columns[first:last]
        parts.append(_as_table_if_imputed(_accepted(estimator, part, may_hold_text=False), missing, names))
    return Stack(parts)


def _as_table_if_imputed(accepted: Stackable, missing: Missing, names: Names | None = None) -> Stackable:
    if missing == "fill" and isinstance(accepted, np.ndarray) and accepted.dtype.kind == "f":
        return ArrayTable(accepted, None if names is None else names.tolist())
    return accepted


def _is_sequence(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return not any(isinstance(each, list | tuple | np.ndarray) for each in X)
    if isinstance(X, np.ndarray):
        return X.ndim == 1
    if is_partitioned(X) or sp.issparse(X) or checks.column_names(X) is not None:
        return False
    # polars' and pyarrow's sequences have no `ndim`.
    return getattr(X, "ndim", None) == 1 or nw.dependencies.is_into_series(X) or hasattr(X, "to_pylist")


def _as_lone_column(X: Any) -> NDArray[np.object_] | None:
    if isinstance(X, str):
        raise TypeError("X must be a table or a list of texts, got a str; put the texts in a list")
    if not _is_sequence(X):
        return None
    cells = X.to_pylist() if hasattr(X, "to_pylist") else X
    if not len(cells):
        raise ValueError("X must have at least one text")
    return np.fromiter(cells, object, len(cells))[:, None]


def _is_float_matrix(X: object) -> bool:
    """Say whether `check_array` would return X unchanged. Calling it takes longer than a small prediction."""
    return type(X) is np.ndarray and X.ndim == 2 and X.size > 0 and X.dtype in (np.float64, np.float32)


def _accepted(estimator: BaseEstimator, X: Any, may_hold_text: bool) -> Any:
    if _is_float_matrix(X) and not may_hold_text:
        return X
    if is_frame(X):
        return FrameTable(X)
    if is_partitioned(X) or isinstance(X, Matrix | View | Table) or is_operator(X) or checks.is_sparse_frame(X):
        return X
    if is_on_disk(X):
        check_shape("X", X.shape)
        return X
    checked = partial(check_array, dtype=None, ensure_all_finite=False, estimator=estimator, input_name="X")
    if sp.issparse(X):
        return checked(X, accept_sparse=True)
    if may_hold_text:
        # NumPy would turn the numbers in a list with some text into text too.
        X = np.array(X, object) if isinstance(X, list | tuple) else X
        return ArrayTable(checked(X))
    checks.refuse_lossy_cast("X", X)
    dtype = None if isinstance(X, np.ndarray) and is_read_in_place(X) else [np.float64, np.float32, np.float16]
    return checked(X, dtype=dtype)


def _for_checking_names(X: Any, accepted: Any) -> object:
    """Return something with the names and the width of X, of which scikit-learn computes nothing."""
    if not is_partitioned(X):
        if checks.column_names(X) is not None:
            return with_visible_names(X)
        return accepted.array if isinstance(accepted, ArrayTable) else accepted
    if checks.column_names(X) is not None:
        return X._meta
    return SimpleNamespace(shape=X.shape) if len(X.shape) == 2 else as_matrix("X", X)


def with_visible_names(frame: Any) -> object:
    """scikit-learn 1.6 finds names only through `__dataframe__`, which newer polars and pyarrow have dropped."""
    is_pandas = hasattr(frame, "iloc")
    if is_pandas or hasattr(frame, "__dataframe__") or _names_seen_in(frame) is not None:
        return frame
    protocol = SimpleNamespace(column_names=lambda: checks.column_names(frame) or [])
    return SimpleNamespace(shape=frame.shape, __dataframe__=lambda: protocol)


def _names_seen_in(X: object) -> Names | None:
    """Ask scikit-learn through a dummy, so that a fit which fails leaves the estimator as it was."""
    dummy = BaseEstimator()
    validate_data(dummy, X, skip_check_array=True)
    return getattr(dummy, "feature_names_in_", None)
