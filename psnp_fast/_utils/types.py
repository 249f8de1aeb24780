"""Array aliases and helpers, and the mark of a public class."""

import struct
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
# Numbers for each row. For a partitioned matrix they are a partitioned array, which has the same operations.
PerRow = Floats
Label = str | int | float
Labels = NDArray[Any]
Mask = NDArray[np.bool_]
EntryScores = NDArray[np.float32]
Singles = NDArray[np.float32]

NO_INDICES: Indices = np.empty(0, np.int64)
NO_VALUES: Floats = np.empty(0)

Class = TypeVar("Class", bound=type)


def ranges(starts: Indices, lengths: Indices) -> Indices:
    """Return the concatenation of range(start, start + length)."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum(), dtype=np.int64)


def repeated(value: float, count: int) -> Floats:
    """Return a read-only vector that takes no memory, as `np.broadcast_to` does in five times as long."""
    return np.ndarray(count, np.float64, struct.pack("d", value), 0, (0,))


def is_one_number(values: NDArray[np.generic]) -> bool:
    """Return whether one number is broadcast to all entries, which spares a vector as long as the matrix is wide."""
    return values.strides == (0,)


def part(values: Floats, places: Indices) -> Floats:
    """Return some entries. One broadcast number stays one."""
    return values[: len(places)] if is_one_number(values) and len(places) <= len(values) else values[places]


def public(cls: Class) -> Class:
    """Pickles then name the class by its public path, and so outlive a move between private modules."""
    cls.__module__ = "psnp_fast"
    return cls


def chain_indices(earlier: Indices | None, later: Indices | None) -> Indices | None:
    """Return the indices that select as these two do in turn. None selects all."""
    if earlier is None or later is None:
        return earlier if later is None else later
    return earlier[later]


def as_label(value: object) -> Label:
    """Return a class, level or stratum as a value that JSON can hold."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    return str(value)
