"""The part of an estimator that keeps the fitted model, and shows it as scikit-learn's attributes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._loss.families import Family
from .._matrix.cluster import is_partitioned, together
from .._matrix.missing import checked_missing
from .._matrix.stack import Stack
from .._preprocessing.reading import stated_by_place
from .._preprocessing.table import Table
from .._utils import checks
from .._utils.types import Floats, PerRow
from .._utils.upgrades import upgraded
from .inputs import accept_for_predicting
from .record import Predicted, Record, linear_predictions
from .stored import restored, stored
from .summary import Summary, summarise


class Fitted(BaseEstimator):
    _family_type: ClassVar[type[Family]]
    _record: Record
    missing: str | float
    read_as: Mapping[Any, str] | None
    n_threads: int | None
    n_features_in_: int
    intercept_: Any
    alpha_: Any

    def _keep(self, record: Record) -> None:
        settings = {name: value for name, value in vars(self).items() if name.startswith("_") or not name.endswith("_")}
        self.__dict__ = settings | _attributes_of(record) | {"_record": record}

    def _copy_with(self, record: Record) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = dict(vars(self))
        twin._keep(record)
        return twin

    def _fitted_record(self) -> Record:
        """Return the record, with the current `missing`, which may be changed after a fit."""
        if "_record" not in vars(self):
            check_is_fitted(self, "_record")
        missing = checked_missing(self.missing)
        if missing == self._record.encoder.missing:
            return self._record
        return replace(self._record, encoder=replace(self._record.encoder, missing=missing))

    def __setattr__(self, name: str, value: object) -> None:
        if name == "coef_" or ("_record" in vars(self) and name in _attributes_of(self._record)):
            raise AttributeError(f"{name} is a result of the fit, and cannot be set")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        """Return a state that has the record as plain data, since a pickle should name no private class."""
        state = dict(super().__getstate__())
        record = state.get("_record")
        if record is not None:
            state["_record"] = stored(record) | {"implied_offset": record.implied_offset}
            state.pop("coef_", None)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(upgraded("estimator", state, self._family_type.name))
        content = state.get("_record")
        if content is not None:
            record = replace(restored(content), implied_offset=content.get("implied_offset"))
            # A pickle does not keep arrays read-only.
            state |= {name: each for name, each in _attributes_of(record).items() if name in ("intercept_", "classes_")}
            state["_record"] = record
        super().__setstate__(state)

    @cached_property
    def coef_(self) -> Floats:
        """The coefficients as a read-only array. It is made when first read, since a model keeps only its non-zeros."""
        record = self._fitted_record()
        dense = record.coefficients.matrix.toarray()
        return _read_only(dense[0] if record.is_flat else dense)

    def get_support(self, indices: bool = False) -> NDArray[Any]:
        """Return a mask of the selected columns of X, or their positions. With several classes, those of any class."""
        record = self._fitted_record()
        if indices:
            return record.support
        mask = np.zeros(record.encoder.n_columns, bool)
        mask[record.support] = True
        return mask

    @property
    def selected_features_(self) -> NDArray[np.object_]:
        """The names of the selected features: a DataFrame's column names, or else x0, x1 and so on."""
        record = self._fitted_record()
        return record.encoder.names_of(record.support)

    @property
    def coef_names_(self) -> NDArray[np.object_]:
        """The name of each entry of `coef_`. A categorical column has one, such as "colour=red", for each level.

        A model that was loaded or unpickled only numbers the levels of a column that it does not use.
        """
        encoder = self._fitted_record().encoder
        return np.array(encoder.coded_names(np.arange(encoder.coding.width)), object)

    @property
    def read_as_(self) -> dict[str | int, str]:
        """How each column was read, in the words of `read_as`. Without names, plain numbers are not listed."""
        return self._fitted_record().encoder.stated_readings()

    @property
    def stand_ins_(self) -> dict[str, list[str]]:
        """For each selected feature its proxies, best first: columns that could replace it at almost no loss."""
        record = self._fitted_record()
        if record.proxies is None:
            raise AttributeError("stand_ins_ is found in fitting a matrix, for models of up to 200 features")
        return record.proxies_by_name()

    def summary(self, feature_names: ArrayLike | None = None) -> Summary:
        """Return the selected features, ranked by standardised effect. Print it, or pass its `rows` to a DataFrame.

        A large model prints only its strongest features, and `summary().table()` has them all. `feature_names` gives a
        name to each column of X, as a vectorizer's `get_feature_names_out()` does.
        """
        record = self._fitted_record()
        if feature_names is not None:
            names = np.asarray(feature_names, object)
            if names.shape != (record.encoder.n_columns,):
                raise ValueError(
                    f"feature_names must be a list with a name for each of the {record.encoder.n_columns:,} columns "
                    f"of X, got shape {names.shape}"
                )
            record = replace(record, encoder=replace(record.encoder, names=names, goes_by_index=False))
        return summarise(record, type(self).__name__)

    def _linear(self, record: Record, X: object, lazy: bool, offset: ArrayLike | None) -> PerRow:
        """Return the linear predictions z, with a column for each output."""
        if isinstance(X, Predicted):
            return X.z
        if checks.flag("lazy", lazy) and not is_partitioned(X):
            raise ValueError(f"lazy=True needs X to be a Dask array or DataFrame, got {type(X).__name__}")
        if is_partitioned(offset):
            X, offset = together(X, offset)
        encoder = record.encoder
        X = accept_for_predicting(self, X, encoder)
        if self.read_as and (isinstance(X, Table) or (isinstance(X, Stack) and encoder.names is not None)):
            keys = X.names if isinstance(X, Table) else encoder.names_of(range(encoder.n_columns)).tolist()
            record = replace(record, encoder=encoder.with_readings(stated_by_place(self.read_as, keys)))
        return linear_predictions(record, X, offset, lazy, self.n_threads)


def _read_only(values: Floats) -> Floats:
    """Predictions come from the record, so an edit of an attribute must fail and not be ignored."""
    view = values.view()
    view.flags.writeable = False
    return view


def _attributes_of(record: Record) -> dict[str, object]:
    """Return the fitted attributes, but for the large ones, which are made when they are read."""
    attributes: dict[str, object] = {
        "intercept_": float(record.intercepts[0]) if record.is_flat else _read_only(record.intercepts),
        "alpha_": record.alpha,
        "n_features_in_": record.encoder.n_columns,
        "index_base_": record.encoder.index_base,
    }
    if record.encoder.names is not None:
        attributes["feature_names_in_"] = record.encoder.names
    if record.gap is not None:
        attributes["gap_"] = record.gap
    learned = {
        name: _read_only(each) if isinstance(each, np.ndarray) else each
        for name, each in record.family.attributes().items()
    }
    return attributes | learned | dict(record.search)
