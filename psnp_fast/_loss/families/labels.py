"""A multilabel target: a matrix of 0 and 1, with a column for each label."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._utils import checks
from ..._utils.types import Floats, Labels, PerRow
from ..targets import count_outputs

WANTED = "a matrix of 0 and 1 with a column for each label, such as MultiLabelBinarizer makes"


def is_label_matrix(y: ArrayLike) -> bool:
    """Return whether y is multilabel. Raise if the rows are lists of labels, of uneven lengths."""
    if sp.issparse(y) or count_outputs(y) > 1:
        return True
    is_sequence = isinstance(y, list | tuple) or getattr(getattr(y, "dtype", None), "kind", "") == "O"
    first = next(iter(y), None) if is_sequence else None  # type: ignore[arg-type]
    if isinstance(first, list | tuple | set | frozenset) and np.shape(np.array(y, object))[1:] != (1,):
        raise ValueError(f"y has a list of labels for each row; give {WANTED}")
    return False


def read_labels(matrix: Matrix, y: ArrayLike) -> tuple[Labels, PerRow]:
    """Return the labels' names, which are a DataFrame's or else their numbers, and the matrix as floats."""
    count, names = count_outputs(y), checks.column_names(y)
    if count < 2:
        raise ValueError("y is sparse, and so must have a column for each of at least two labels")
    try:
        values = matrix.row_vector("y", y.toarray() if sp.issparse(y) else y, count)  # type: ignore[union-attr]
    except TypeError as error:
        raise TypeError(f"y has several columns, so it must be {WANTED}: {error}") from None
    (is_binary,) = matrix.computed(((values == 0) | (values == 1)).all())
    if not is_binary:
        raise ValueError(f"y has several columns, so it must be {WANTED}; it has other values")
    if names is None or set(map(type, names)) not in ({str}, {int}):
        return np.arange(count), values
    if len(set(names)) < count:
        raise ValueError("y has two columns of the same name; give each label its own")
    return np.array(names), values


def in_order_of(labels: Labels, y: ArrayLike) -> ArrayLike:
    """Return a matrix to score against. A DataFrame's columns go by name, unless the labels have none."""
    names, known = checks.column_names(y), labels.tolist()
    values = y.toarray() if sp.issparse(y) else np.asarray(y)  # type: ignore[union-attr]
    if values.ndim != 2 or values.shape[1] != len(known) or not np.isin(values, (0, 1)).all():
        raise ValueError(f"y must be a matrix of 0 and 1 with a column for each of the {len(known)} labels")
    if names is not None and set(names) == set(known):
        return values[:, [names.index(label) for label in known]]
    numbers = list(range(len(known)))
    if names not in (None, numbers) and known != numbers:
        raise ValueError(f"y must have the columns {known}, which are the model's labels, got {names}")
    return values


def constant_labels(matrix: Matrix, y: PerRow, weight: PerRow) -> list[int]:
    """Return the labels that no row has, or every row."""
    is_counted = weight > 0
    counts, total = matrix.computed((y * is_counted[:, None]).sum(axis=0), is_counted.sum())
    return np.flatnonzero((counts == 0) | (counts == total)).tolist()


def describe_hits(y: Floats, z: Floats, weight: Floats) -> str:
    """Describe the predictions by micro-F1, the harmonic mean of precision and recall, over all labels together.

    y may have further columns, for labels that the model does not know.
    """
    is_predicted = np.pad(z > 0, [(0, 0), (0, y.shape[1] - z.shape[1])])
    found = float(weight @ (is_predicted * y).sum(axis=1))
    claimed_and_true = float(weight @ (is_predicted + y).sum(axis=1))
    exact = float(weight @ (is_predicted == y).all(axis=1) / weight.sum())
    return f"micro-F1 {2 * found / claimed_and_true if claimed_and_true else 1:.4f}, all labels right in {exact:.1%}"
