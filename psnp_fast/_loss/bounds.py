"""Bounds on coefficients. They hold 0, which is where a feature is while it is left out."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils import checks
from .._utils.types import Floats, Indices, part


class Box(NamedTuple):
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, lower: Floats, upper: Floats) -> "Box | None":
        """Return these bounds, or None if nothing is bounded."""
        return cls(lower, upper) if lower.max() > -np.inf or upper.min() < np.inf else None

    def at(self, places: Indices) -> "Box":
        return Box(part(self.lower, places), part(self.upper, places))

    def clip(self, values: Floats) -> Floats:
        return np.clip(values, self.lower, self.upper)

    def holds(self, values: Any, derivatives: Floats) -> Any:
        """Mark where a bound stops a value from moving against its derivative."""
        return values == np.where(derivatives > 0, self.lower, self.upper)


def checked_box(bounds: Any, positive: Any, names: Sequence[Any]) -> Box | None:
    if bounds is None and positive is False:
        return None
    n, sides = len(names), [None, None] if bounds is None else bounds
    if isinstance(bounds, Mapping):
        pairs = checks.by_name("bounds", bounds, names, (None, None))
        if not all(np.shape(np.array(pair, object)) == (2,) for pair in pairs):
            raise ValueError("bounds must give a pair (lower, upper) for each name, with None for an open side")
        sides = list(zip(*pairs, strict=True))
    elif hasattr(bounds, "lb"):  # SciPy's Bounds
        sides = [np.squeeze(bounds.lb), np.squeeze(bounds.ub)]
    if isinstance(sides, str) or not hasattr(sides, "__len__") or len(sides) != 2:
        raise ValueError(f"bounds must be a pair (lower, upper), or a dict of such pairs by column, got {bounds!r:.80}")
    lower, upper = (_side(side, names, far) for side, far in zip(sides, (-np.inf, np.inf), strict=True))
    for is_wrong, cause in (
        (lower > upper, "cross: the lower is above the upper"),
        ((lower > 0) | (upper < 0), "exclude 0, where a feature that is left out has its coefficient"),
    ):
        if is_wrong.any():
            place = int(np.argmax(is_wrong))
            low, high = (each[place % len(each)] for each in (lower, upper))
            raise ValueError(f"bounds ({low:g}, {high:g}) of column {names[place]!r} {cause}")
    lower = np.zeros(1) if checks.flag("positive", positive) else lower
    if Box.of(lower, upper) is None:
        return None
    return Box(*(np.broadcast_to(each[0] if len(each) == 1 else each, n) for each in (lower, upper)))


def holds_for_all(bounds: Any) -> bool:
    """Return whether checked bounds are one pair of numbers, and not limits on particular columns."""
    sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    return not isinstance(bounds, Mapping) and all(
        np.size(side) == 1 and not isinstance(side, Mapping) for side in sides
    )


def _side(given: Any, names: Sequence[Any], far: float) -> Floats:
    """Return one number for all columns, or one for each."""
    given = checks.by_name("bounds", far if given is None else given, names, far)
    given = [far if each is None else each for each in given] if isinstance(given, list | tuple) else given
    values = checks.real_array("bounds", given).astype(np.float64)
    if values.shape not in ((), (len(names),)):
        raise ValueError(
            f"each side of bounds must be a number or have one per column ({len(names)}), got {values.shape}"
        )
    if np.isnan(values).any():
        raise ValueError("bounds contains NaN; use None or inf for an open side")
    return np.atleast_1d(values)
