"""The attributes by which a fitted estimator shows its record."""

from ..._utils.types import Floats
from .record import Record


def read_only(values: Floats) -> Floats:
    """Predictions come from the record, so an edit of an attribute must fail and not be ignored."""
    view = values.view()
    view.flags.writeable = False
    return view


def attributes_of(record: Record) -> dict[str, object]:
    """All but those that are large, which the estimator makes when they are read."""
    attributes: dict[str, object] = {
        "intercept_": float(record.intercepts[0]) if record.is_flat else read_only(record.intercepts),
        "alpha_": record.alpha,
        "n_features_in_": record.columns.count,
        "index_base_": record.columns.index_base,
    }
    if record.columns.names is not None:
        attributes["feature_names_in_"] = record.columns.names
    if record.gap is not None:
        attributes["gap_"] = record.gap
    return attributes | record.family.attributes() | dict(record.search)
