"""Checked targets and weights, as a RowLoss takes them. Each works wherever the rows are kept."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._matrix.base import Matrix
from .._matrix.cluster import is_partitioned
from .._utils import checks
from .._utils.types import Floats

# The logarithm that stands for a count of 0.
LOG_OF_ZERO = -1e4


class NothingToFit(ValueError):
    """The rows have no events, or only zeros."""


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


def normalised_weights(matrix: Matrix, sample_weight: Any) -> Any:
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
    """Return the sorted labels of rows that count, and each row's place among them."""
    labels = matrix.row_labels("y", y)
    try:
        classes = matrix.distinct(labels, weight)
    except TypeError:
        raise TypeError("y mixes labels that cannot be ordered, such as numbers and text; use one kind") from None
    if len(classes) < 2:
        raise ValueError(f"y must have at least two classes of positive weight, got one class: {classes[0]}")
    return classes, matrix.map_rows(places_of_labels, labels, classes)


def places_of_labels(labels: NDArray[Any], classes: NDArray[Any]) -> Floats:
    """A label that only rows of weight 0 have gets any number."""
    return np.minimum(np.searchsorted(classes, labels), len(classes) - 1).astype(np.float64)


def nonnegative(matrix: Matrix, y: Any, weight: Any, has_intercept: bool) -> tuple[Any, Any]:
    """Return a target that must not be negative, and its logarithms."""
    values = matrix.row_vector("y", y)
    least, total = matrix.computed(values.min(), (weight * values).sum())
    if least < 0:
        raise ValueError(f"y must hold counts or other values that are not negative, got {least:g}")
    if total == 0 and has_intercept:
        raise NothingToFit("y is 0 in every row, so the rate has no finite logarithm")
    return values, np.where(values > 0, np.log(np.maximum(values, 1e-300)), LOG_OF_ZERO)


def offsets(matrix: Matrix, offset: Any, outputs: int = 1) -> Any:
    """Return a number for each row and output. One number serves all."""
    if np.isscalar(offset):
        each = matrix.row_vector("offset", checks.number("offset", offset) * matrix.row_vector("sample_weight", None))
        return each if outputs == 1 else each[:, None] * np.ones(outputs)
    if count_outputs(offset) != outputs:
        wanted = "one entry per row" if outputs == 1 else f"a column for each of the {outputs} classes or targets"
        raise ValueError(f"offset must have {wanted}, got shape {np.shape(offset)}")
    return matrix.row_vector("offset", offset, outputs)


def refuse_partitioned_survival(A: Any) -> None:
    if is_partitioned(A):
        raise TypeError("Cox's loss compares rows with each other, so it cannot use partitioned data; compute it first")
