"""A record as an estimator's attributes, and back."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .. import _earlier
from .._matrix.gaps import checked_missing
from .._table.coding import Coding
from .coefficients import EditableCoefficients
from .record import Columns, Record
from .stored import restored

if TYPE_CHECKING:
    from .._estimators.fitted import Fitted


def attributes_of(record: Record) -> dict[str, object]:
    """All but those that are large, which the estimator makes when they are read."""
    attributes: dict[str, object] = {
        "intercept_": float(record.intercepts[0]) if record.is_flat else record.intercepts,
        "alpha_": record.alpha,
        "n_features_in_": record.columns.count,
        "index_base_": record.columns.index_base,
    }
    if record.columns.names is not None:
        attributes["feature_names_in_"] = record.columns.names
    if record.gap is not None:
        attributes["gap_"] = record.gap
    return attributes | record.family.attributes() | dict(record.search)


def record_of(estimator: "Fitted") -> Record:
    """That of a fitted estimator, with whatever its user has changed or set by hand."""
    state = dict(vars(estimator))
    if "_record" not in state:  # It has attributes alone, as every estimator of the first release had.
        return restored(_earlier.attributes_as_content(state, estimator._family_type.name))
    record: Record = state["_record"]
    # A `coef_` that has been read may also have been written to.
    coefficients = EditableCoefficients(state["coef_"]) if "coef_" in state else record.coefficients
    if coefficients.shape[1] != record.coefficients.shape[1]:
        if coefficients.shape[1] != state.get("n_features_in_", coefficients.shape[1]):
            raise ValueError(f"coef_ must have {record.coefficients.shape[1]:,} columns, got {coefficients.shape[1]:,}")
        # What was known of the columns no longer goes with their numbers.
        columns = Columns(Coding(coefficients.shape[1]))
        record = replace(record, columns=columns, spreads={}, stand_ins=None, category_stand_ins={})
    n_outputs, alpha = coefficients.shape[0], state.get("alpha_", record.alpha)
    if np.size(state["intercept_"]) not in (1, n_outputs):
        raise ValueError(f"coef_ must have a row for each entry of intercept_, got shape {coefficients.shape}")
    return replace(
        record,
        family=record.family.with_attributes(state),
        columns=replace(record.columns, names=state.get("feature_names_in_"), index_base=state.get("index_base_")),
        coefficients=coefficients,
        intercepts=np.broadcast_to(np.asarray(state["intercept_"], np.float64), n_outputs),
        alpha=np.resize(alpha, n_outputs) if np.ndim(alpha) else alpha,
        missing=checked_missing(estimator.missing),
    )
