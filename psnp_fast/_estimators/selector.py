"""A selection step for pipelines."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted, validate_data

from .._matrix.cluster import is_partitioned
from .._matrix.stack import Stack, alleles_of
from .._matrix.tiles import is_on_disk
from .._matrix.view import View, as_dense
from .._preprocessing.frames import FrameTable, is_frame
from .._utils import checks
from .._utils.help import documented
from .._utils.types import public
from .base import LqEstimator
from .inputs import accept_for_predicting, with_visible_names
from .record import Record

if TYPE_CHECKING:
    import pandas as pd


@documented()
@public
class LqSelector(SelectorMixin, MetaEstimatorMixin, BaseEstimator):
    """A scikit-learn feature selector that keeps exactly the columns that an estimator selects.

    Parameters
    ----------
    estimator : estimator
        One of this library's.

    Attributes
    ----------
    estimator_ : estimator
        Its fitted copy.
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, X: Any, y: Any, **params: Any) -> Self:
        """Fit a copy of the estimator, which gets the `params`, such as sample_weight."""
        if not isinstance(self.estimator, LqEstimator):
            raise TypeError(f"estimator must be one of psnp_fast's, such as LqRegression(), got {self.estimator!r}")
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params).estimator.fit
        self.estimator_ = clone(self.estimator).fit(X, y, **params)
        return self

    def transform(self, X: Any) -> Any:
        """Return the selected columns: a DataFrame for categories, dates, text or incomplete ones, or an array.

        Text stays text. In an array, missing values are imputed as the estimator would impute them.
        In place of a DataFrame, what `hstack` gave stays of that kind.
        """
        check_is_fitted(self)
        checks.require_array_like("X", X)
        record = self.estimator_._fitted_record()
        support, encoder = record.support, record.encoder
        coding = encoder.coding
        has_code = not isinstance(encoder.missing, str) and not is_frame(X) and not is_partitioned(X)
        if isinstance(X, View) or (is_on_disk(X) and not is_partitioned(X)) or has_code:
            if not coding.are_plain_numbers(support):
                return _selected_parts(X, record)
            X = accept_for_predicting(self.estimator_, X, encoder)
            return encoder.transform(X, record.used, record.stds).toarray()
        if not is_frame(X):
            if coding.vocabularies:
                raise TypeError("X must be a DataFrame, since the selector keeps or drops a column of text whole")
            output = getattr(self, "_sklearn_output_config", {}).get("transform", get_config()["transform_output"])
            # scikit-learn makes one matrix of a sparse frame, unless it is to return a frame.
            if checks.is_sparse_frame(X) and output == "default":
                X = _with_one_dtype(X)
            return super().transform(X)
        validate_data(self, with_visible_names(X), reset=False, skip_check_array=True)
        table = FrameTable(X)
        if not table.is_numeric[support].all() or np.isin(support, [*coding.levels, *coding.missing_indicators]).any():
            return _safe_indexing(X, support, axis=1)
        if not len(support):
            return np.empty((len(X), 0))
        (piece,) = encoder.transform(table, record.used).pieces
        return as_dense(piece.matrix)  # Single precision stays so.

    @property
    def n_features_in_(self) -> int:
        return self.estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        return self.estimator_.feature_names_in_

    def _get_support_mask(self) -> Any:
        check_is_fitted(self)
        return self.estimator_.get_support()

    def get_metadata_routing(self) -> MetadataRouter:
        # Before scikit-learn 1.9, a Pipeline looks only for what `fit_transform` passes on.
        mapping = MethodMapping().add(caller="fit", callee="fit").add(caller="fit_transform", callee="fit")
        return MetadataRouter(owner=type(self).__name__).add(estimator=self.estimator, method_mapping=mapping)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        if isinstance(self.estimator, LqEstimator):
            tags.target_tags = get_tags(self.estimator).target_tags
            tags.input_tags.allow_nan = self.estimator.missing == "fill"
        return tags


def _with_one_dtype(frame: "pd.DataFrame") -> "pd.DataFrame":
    """pandas 3.1 cannot make one sparse matrix of flags and numbers."""
    import pandas as pd  # pandas is optional.

    subtypes = {dtype.subtype for dtype in frame.dtypes}
    if len(subtypes) == 1:
        return frame
    return frame.astype(pd.SparseDtype(np.result_type(*subtypes), 0))


def _selected_parts(X: object, record: Record) -> Stack:
    encoder = record.encoder
    if not isinstance(X, Stack):
        raise TypeError("X must hold a DataFrame, since categories, dates, text or missing values have been selected")
    pairs = (X.columns, encoder.names), (alleles_of(X), encoder.alleles)
    if X.shape[1] != encoder.n_columns or not all(np.array_equal(*pair) for pair in pairs):  # type: ignore[arg-type]
        raise ValueError("X must have the columns that the selector was fitted with, in the same order")
    return X[:, record.support]
