"""A selection step for pipelines."""

from typing import Any, Self

from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from .._types import public
from .base import LqEstimator


@public
class LqSelector(SelectorMixin, MetaEstimatorMixin, BaseEstimator):
    """Keeps exactly the columns that one of this library's estimators selects.

    SelectFromModel instead keeps coefficients above their mean size, and so drops chosen features whose units are
    large. Fitted: estimator_.
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, X: Any, y: Any, **params: Any) -> Self:
        """`params`, such as sample_weight, go to the estimator."""
        if not isinstance(self.estimator, LqEstimator):
            raise TypeError(f"estimator must be one of psnp_fast's, such as LqRegression(), got {self.estimator!r}")
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params).estimator.fit
        self.estimator_ = clone(self.estimator).fit(X, y, **params)
        return self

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
        mapping = MethodMapping().add(caller="fit", callee="fit")
        return MetadataRouter(owner=type(self).__name__).add(estimator=self.estimator, method_mapping=mapping)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        if isinstance(self.estimator, LqEstimator):
            tags.target_tags = get_tags(self.estimator).target_tags
        return tags
