"""Arguments that have a value for each column of X, such as bounds, as values for the encoder's coded columns."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Literal

import numpy as np

from .._loss.bounds import Box, checked_box, holds_for_all
from .._preprocessing.coding import Coding
from .._selection.training_set import Ridge
from .._solver.layout import Structure
from .._utils import checks
from .._utils.types import Floats


def named_columns(penalty_weight: object, bounds: object) -> Collection[Hashable] | Literal["all"]:
    """Return the columns with their own penalty weight or named bounds, which the encoder must not leave out."""
    if penalty_weight is not None and not isinstance(penalty_weight, Mapping):
        return "all"
    return {*(penalty_weight or ()), *(bounds if isinstance(bounds, Mapping) else ())}


def structure_for(
    coding: Coding,
    keys: Sequence[Hashable],
    penalty_weight: object,
    positive: bool,
    bounds: object,
    feature_groups: object,
) -> Structure:
    own = Structure.checked(coding.n_columns, keys, penalty_weight, positive, bounds, feature_groups)
    ignored = coding.places_of("ignored")
    if coding.is_plain and not ignored:
        return own
    coded = np.arange(coding.width)
    sources = coding.sources(coded)
    is_missing_indicator = coding.are_missing_indicators(coded)

    weights = own.weights[sources]
    # Whether a value is missing is a candidate of its own, even where the value is forced in.
    weights[is_missing_indicator & (weights == 0)] = 1
    weights[np.isin(sources, ignored)] = np.inf
    for place in coding.vocabularies:
        if own.weights[place] == 0:
            raise ValueError(f"the text column {keys[place]!r} cannot be forced in: that would force every word of it")
        if own.groups is not None and np.count_nonzero(own.groups == own.groups[place]) > 1:
            raise ValueError(f"feature_groups must give the text column {keys[place]!r} a label of its own")

    groups = None
    if own.groups is not None or coding.levels:
        # A category's indicators enter together, and a text's terms do not.
        # A column that is left out must not bar the rest of its group.
        groups = sources.copy() if own.groups is None else own.groups[sources]
        is_alone = is_missing_indicator | np.isin(sources, ignored) | coding.are_terms(coded)
        groups[is_alone] = groups.max() + 1 + np.arange(np.count_nonzero(is_alone))
        groups = np.unique(groups, return_inverse=True)[1]
    return Structure(weights, _coded_box(coding, keys, positive, bounds), groups)


def _coded_box(coding: Coding, keys: Sequence[Hashable], positive: bool, bounds: object) -> Box | None:
    """Return the bounds: a column's hold for its levels, and a pair of numbers for the missing indicators too.

    `positive` leaves indicators free, since their signs depend on which level is the reference.
    """
    coded = np.arange(coding.width)
    sources = coding.sources(coded)
    lower, upper = np.full(coding.width, -np.inf), np.full(coding.width, np.inf)
    box = checked_box(bounds, False, keys)
    if box is not None:
        is_bounded = ~coding.are_missing_indicators(coded) | holds_for_all(bounds)
        lower[is_bounded] = box.lower[sources[is_bounded]]
        upper[is_bounded] = box.upper[sources[is_bounded]]
    if positive:
        lower[~coding.are_indicators(coded)] = 0
    return Box.of(lower, upper)


def checked_ridge(ridge: object, coding: Coding, keys: Sequence[Hashable]) -> Ridge:
    if isinstance(ridge, str):
        return checks.choice("ridge", ridge, ["auto"])
    given = checks.by_name("ridge", 0.0 if ridge is None else ridge, keys, 0.0)
    values: Floats = checks.weights("ridge", given, coding.n_columns, "column")
    if np.ndim(given) == 0:
        return float(values[0])
    return values[coding.sources(np.arange(coding.width))]


def checked_size(n_nonzero: object, structure: Structure) -> int:
    size = checks.integer("n_nonzero", n_nonzero, least=0)
    if not structure.n_forced <= size <= structure.n_groups:
        most = "n_features=" if structure.groups is None else "the number of groups, "
        raise ValueError(
            f"n_nonzero must be from {structure.n_forced} (the forced features) to {most}{structure.n_groups}, "
            f"got {size}"
        )
    return size
