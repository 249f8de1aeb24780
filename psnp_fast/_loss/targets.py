"""Checked targets and weights, as a RowLoss takes them. Each works on NumPy's vectors and on Dask's."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._matrix.base import Matrix
from .._matrix.convert import is_partitioned
from .._types import Floats

# The logarithm that stands for a count of 0, and the largest offset whose exposure is far from overflow.
LOG_OF_ZERO, LARGEST_OFFSET = -1e4, 250


def count_outputs(b: Any) -> int:
    try:
        shape = b.shape if hasattr(b, "shape") else np.asarray(b).shape
    except ValueError:
        return 1  # Ragged, which the usual check reports.
    return max(int(shape[1]), 1) if len(shape) == 2 else 1


def row_weights(matrix: Matrix, sample_weight: Any) -> Any:
    if sample_weight is None:
        return matrix.row_vector("sample_weight", None)
    is_number = np.isscalar(sample_weight) or getattr(sample_weight, "ndim", 1) == 0
    weight = matrix.row_vector("sample_weight", None if is_number else sample_weight)
    weight = matrix.row_vector("sample_weight", weight * sample_weight) if is_number else weight
    least, most = matrix.computed(weight.min(), weight.max())
    if least < 0:
        raise ValueError(f"sample_weight must not be negative, got {least}")
    if most == 0:
        raise ValueError("sample_weight is zero for every row")
    return weight


def shares(matrix: Matrix, sample_weight: Any) -> Any:
    """Weights that sum to 1."""
    weight = row_weights(matrix, sample_weight)
    return weight / (matrix.shape[0] if sample_weight is None else float(weight.sum()))


def signs(matrix: Matrix, y: Any) -> Any:
    labels = matrix.row_vector("y", y)
    is_one = labels == 1
    if not any(matrix.computed((is_one | (labels == 0)).all(), (is_one | (labels == -1)).all())):
        found = ", ".join(f"{label:g}" for label in np.asarray(np.unique(labels))[:6])
        raise ValueError(f"y must hold the labels 0 and 1, or -1 and 1; found {found}")
    return 2.0 * is_one - 1


def class_numbers(matrix: Matrix, y: Any, weight: Any) -> tuple[NDArray[Any], Any]:
    """The sorted labels of rows that count, and each row's place among them."""
    labels = matrix.row_labels("y", y)
    classes = matrix.distinct(labels, weight)
    if len(classes) < 2:
        raise ValueError(f"y must have at least two classes of positive weight, got one class: {classes[0]}")
    return classes, matrix.map_rows(_places, labels, classes)


def _places(labels: NDArray[Any], classes: NDArray[Any]) -> Floats:
    return np.minimum(np.searchsorted(classes, labels), len(classes) - 1).astype(np.float64)


def log_rates(matrix: Matrix, y: Any, offset: Any, weight: Any) -> tuple[Any, Any]:
    """log(count / exposure), and the exposure, which then acts as a weight. With `weight`, a count must be over 0."""
    counts = matrix.row_vector("y", y)
    least, total = matrix.computed(counts.min(), 1.0 if weight is None else (weight * counts).sum())
    if least < 0:
        raise ValueError(f"y must hold counts, which are not negative, got {least:g}")
    if total == 0:
        raise ValueError("y is 0 in every row, so the rate has no finite logarithm")
    logs = np.where(counts > 0, np.log(np.maximum(counts, 1e-300)), LOG_OF_ZERO)
    if offset is None:
        return logs, 1.0
    offset = matrix.row_vector("offset", offset)
    if float(abs(offset).max()) > LARGEST_OFFSET:
        raise ValueError(f"offset has entries beyond {LARGEST_OFFSET}; it is the logarithm of the exposure")
    return logs - offset, np.exp(offset)


def refuse_partitioned_survival(A: Any) -> None:
    if is_partitioned(A):
        raise TypeError("Cox's loss compares rows with each other, so it cannot use a Dask array; compute it first")


def survival(matrix: Matrix, time: Any, event: Any, weight: Floats) -> tuple[Floats, Floats]:
    times, events = matrix.row_vector("time", time), matrix.row_vector("event", event)
    if not np.isin(events, (0, 1)).all():
        found = events[~np.isin(events, (0, 1))][0]
        raise ValueError(f"event must be 1 for an event and 0 for a censored row, got {found:g}; is time first?")
    if times.min() < 0:
        raise ValueError(f"time must not be negative, got {times.min():g}")
    if not events @ weight:
        raise ValueError("event is 0 in every row of positive weight: with no events there is nothing to fit")
    return times, events
