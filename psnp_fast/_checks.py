"""Checks of scalars and vectors. Every message names the argument and the cause."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._types import Floats

# Sums of squares of anything larger can overflow.
LARGEST_VALUE = 1e150


def number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    checked = number(name, value)
    if not 0 < checked < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {checked}")
    return checked


def optional_positive(name: str, value: Any) -> float | None:
    return None if value is None else positive_number(name, value)


def exponent(q: Any) -> float:
    checked = number("q", q)
    if not 0 <= checked < 1:
        raise ValueError(f"q must be in [0, 1), got {checked}")
    return checked


def integer(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def real_array(name: str, value: Any) -> NDArray[Any]:
    """An array of a real dtype, without a copy where possible."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or drop them")
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a rectangular array of real numbers: {error}") from None
    require_real(name, array.dtype)
    return array


def require_real(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        raise TypeError(f"{name} is complex; only real data is supported")
    if dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got dtype {dtype}")


def bad_values(name: str, values: NDArray[Any]) -> ValueError:
    """The error for an array known to hold NaN, inf or a value too large."""
    if np.isnan(values).any():
        return ValueError(f"{name} contains NaN")
    if np.isinf(values).any():
        return ValueError(f"{name} contains inf")
    return ValueError(f"{name} has values beyond {LARGEST_VALUE:g}, whose squares overflow; rescale it")


def require_moderate(name: str, values: NDArray[Any]) -> None:
    if values.size and not -LARGEST_VALUE <= float(values.min()) <= float(values.max()) <= LARGEST_VALUE:
        raise bad_values(name, values)


def vector(name: str, value: Any, length: int, per: str, allow_inf: bool = False) -> Floats:
    """A private float64 copy of a vector with one entry for each `per` (row or column)."""
    array = real_array(name, value)
    if array.shape not in ((length,), (length, 1)):
        raise ValueError(f"{name} must have one entry per {per} ({length}), got shape {array.shape}")
    copy = np.array(array, np.float64).reshape(length)
    require_moderate(name, copy[copy != np.inf] if allow_inf else copy)
    return copy


def weights(name: str, value: Any, length: int, per: str, allow_inf: bool = False) -> Floats:
    """Non-negative weights. A scalar is broadcast, and so takes no memory."""
    array = real_array(name, value)
    scalar = array.ndim == 0
    checked = vector(name, array.reshape(1) if scalar else array, 1 if scalar else length, per, allow_inf)
    if (checked < 0).any():
        raise ValueError(f"{name} must not be negative, got {checked.min()}")
    return np.broadcast_to(checked, length) if scalar else checked
