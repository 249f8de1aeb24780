"""The classifiers: logistic regression and the squared hinge, for two classes, one-vs-rest, softmax or multilabel.

Inside a fit, y is each row's place among the classes. A multilabel target is a matrix of 0 and 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._matrix.cluster import map_rows
from ..._utils import checks
from ..._utils.types import Floats, Indices, Labels, PerRow
from .. import targets
from ..rowwise import Kind, RowLoss, RowSum
from .base import Family, LearnedTarget, Observed, Residuals, as_column, option

WANTED = "a matrix of 0 and 1 with a column for each label, such as MultiLabelBinarizer makes"


@dataclass(frozen=True, eq=False)
class ClassifierFamily(Family):
    """
    Attributes
    ----------
    classes_ : array
        The labels. For a matrix y, the names of its columns, or else their numbers.
    """

    classes: Labels = field(default_factory=lambda: np.arange(2))
    is_multilabel: bool = False  # whether a row may be in any number of the classes

    default_ridge = "auto"
    is_classifier = True

    def read_target(self, matrix: Matrix, y: ArrayLike, weight: PerRow, strata: ArrayLike | None) -> LearnedTarget:
        from sklearn.utils.multiclass import check_classification_targets

        if is_label_matrix(y):
            return self._read_labels(matrix, y, weight)
        classes, numbers = targets.class_numbers(matrix, as_column(y), weight)
        if classes.dtype.kind == "f":
            checks.require_moderate("y", classes)
        if classes.dtype.kind not in "biuUmM":
            # Repeated, so that few classes do not look like a label for every row.
            check_classification_targets(np.tile(classes, 3))
        return LearnedTarget(replace(self, classes=classes), numbers)

    def _read_labels(self, matrix: Matrix, y: ArrayLike, weight: PerRow) -> LearnedTarget:
        count, names = targets.count_outputs(y), checks.column_names(y)
        if count < 2:
            raise ValueError("y is sparse, and so must have a column for each of at least two labels")
        try:
            values = matrix.row_vector("y", y.toarray() if sp.issparse(y) else y, count)  # type: ignore[union-attr]
        except TypeError as error:
            raise TypeError(f"y has several columns, so it must be {WANTED}: {error}") from None
        (is_binary,) = matrix.computed(((values == 0) | (values == 1)).all())
        if not is_binary:
            raise ValueError(f"y has several columns, so it must be {WANTED}; it has other values")
        if names is not None and set(map(type, names)) in ({str}, {int}):
            if len(set(names)) < count:
                raise ValueError("y has two columns of the same name; give each label its own")
            classes = np.array(names)
        else:
            classes = np.arange(count)
        constant = [repr(name) for name in classes[constant_labels(matrix, values, weight)].tolist()]
        warnings = []
        if constant:
            listed = checks.first_few(constant, 8)
            warnings.append(f"some labels are in no row of y, or in all, and are predicted so for every row: {listed}")
        return LearnedTarget(replace(self, classes=classes, is_multilabel=True), values, warnings)

    @property
    def n_outputs(self) -> int:
        return len(self.classes) if len(self.classes) > 2 or self.is_multilabel else 1

    @property
    def is_one_vs_rest(self) -> bool:
        return self.n_outputs > 1

    def kinds_of_row(self, y: PerRow) -> PerRow | None:
        return None if self.is_multilabel else y

    def without_absent_classes(self, matrix: Matrix, y: PerRow, weight: PerRow) -> tuple[Family, PerRow]:
        if self.is_multilabel:
            return self, y
        present = matrix.distinct(y, weight).astype(np.intp)
        if len(present) == len(self.classes) or len(present) < 2:
            return self, y
        return replace(self, classes=self.classes[present]), matrix.map_rows(targets.places_of_labels, y, present)

    def row_losses(self, matrix: Matrix, y: PerRow, weight: PerRow, has_intercept: bool) -> list[RowLoss]:
        """Return the one-vs-rest losses. Of two classes, only the second has one."""
        if self.is_multilabel:
            return [self.row_loss(matrix, y[:, label], weight, has_intercept) for label in range(self.n_outputs)]
        numbers = [1] if len(self.classes) == 2 else range(len(self.classes))
        return [self.row_loss(matrix, 1.0 * (y == number), weight, has_intercept) for number in numbers]

    def largest_row_loss(self, n_samples: float, outputs: int) -> float:
        # N rows cannot vouch for a probability under 1 / N, and one mislabelled row must not choose the model.
        return math.log(max(n_samples, 10) * outputs)

    def predict(self, z: PerRow) -> PerRow:
        if self.is_multilabel:
            return (z > 0).astype(int)
        return map_rows(lambda z, classes: classes[_numbers(z)], z, self.classes)

    def _figures(self, seen: Observed) -> str:
        weight = np.ones_like(seen.z[:, 0]) if seen.weight is None else np.asarray(seen.weight, np.float64)
        if self.is_multilabel:
            return describe_hits(np.asarray(seen.y), seen.z, weight)
        right, total = float((weight * (_numbers(seen.z) == seen.y)).sum()), float(weight.sum())
        return f"accuracy {right / total:.4f} ({right:,.10g} of {total:,.10g})"

    def output_labels(self) -> tuple[str, list[object]]:
        shown = self.classes[-self.n_outputs :]
        return "label" if self.is_multilabel else "class", list(shown) if shown.dtype.kind in "mM" else shown.tolist()

    def attributes(self) -> dict[str, object]:
        return {"classes_": self.classes}

    def stored(self) -> dict[str, object]:
        if self.classes.dtype.kind not in "mM":
            return super().stored() | {"classes": self.classes.tolist(), "class_type": None}
        numbers = self.classes.astype(np.int64).tolist()
        return super().stored() | {"classes": numbers, "class_type": self.classes.dtype.str}

    @classmethod
    def restored(cls, content: Mapping[str, Any]) -> Self:
        return replace(super().restored(content), classes=np.array(content["classes"], content["class_type"]))


def _numbers(z: Floats) -> Indices:
    return (z[:, 0] > 0).astype(int) if z.shape[1] == 1 else z.argmax(axis=1)


@dataclass(frozen=True, eq=False)
class LogisticFamily(ClassifierFamily):
    """
    Parameters
    ----------
    multi_class : {"ovr", "multinomial"}
        Fit one-vs-rest, where each class has its own features, or one softmax whose classes share theirs.
    """

    multi_class: str = option("ovr")

    name = "logistic"
    measure = "mean log loss"
    aliases: ClassVar = {"multinomial": {"multi_class": "multinomial"}}
    largest_offset = 250.0
    knows_variance = True

    @property
    def is_softmax(self) -> bool:
        kind = checks.choice("multi_class", self.multi_class, ["ovr", "multinomial"])
        if kind == "multinomial" and self.is_multilabel:
            raise ValueError("multi_class='multinomial' gives a row one class, but y is a matrix of labels; use 'ovr'")
        return kind == "multinomial" and len(self.classes) > 2

    @property
    def is_one_vs_rest(self) -> bool:
        return super().is_one_vs_rest and not self.is_softmax

    def row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, has_intercept: bool) -> RowLoss:
        return RowLoss(Kind.LOGISTIC, targets.signs(matrix, y), weight, has_intercept)

    def softmax_loss(self, numbers: PerRow, weight: PerRow, has_intercept: bool) -> RowLoss:
        return RowLoss(Kind.MULTINOMIAL, numbers, weight, has_intercept, len(self.classes))

    def row_losses(self, matrix: Matrix, y: PerRow, weight: PerRow, has_intercept: bool) -> list[RowLoss]:
        if not self.is_softmax:
            return super().row_losses(matrix, y, weight, has_intercept)
        if len(matrix.distinct(y, weight)) < len(self.classes):
            raise ValueError("class_weight must not be zero for a class of a multinomial model; drop its rows instead")
        return [self.softmax_loss(y, weight, has_intercept)]

    def independent_outputs(self, outputs: int, residuals: Residuals | None) -> float:
        """Only the differences between a softmax's scores matter."""
        return max(outputs - 1, 1)

    def log_probabilities(self, z: PerRow) -> PerRow:
        if self.is_multilabel:
            return map_rows(lambda z: -np.logaddexp(0, -z), z)
        return map_rows(_log_probabilities, z, self.is_softmax)


def _log_probabilities(z: Floats, is_softmax: bool) -> Floats:
    from scipy.special import log_expit, log_softmax

    if z.shape[1] == 1:
        return log_expit(np.column_stack([-z, z]))
    return log_softmax(z if is_softmax else log_expit(z), axis=1)


@dataclass(frozen=True, eq=False)
class HingeFamily(ClassifierFamily):
    name = "svm"
    measure = "mean log loss of the scaled scores"
    is_estimated = True
    only_ranks = True

    def row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, has_intercept: bool) -> RowLoss:
        return RowLoss(Kind.HINGE, targets.signs(matrix, y), weight, has_intercept)

    def describe_measure(self) -> str:
        return "geometric mean of the hinge and 1 - F1" if self.is_multilabel else self.measure

    def least_dispersion(self, function: RowSum, at_null: float, copies: PerRow | float) -> float:
        return at_null


def is_label_matrix(y: ArrayLike) -> bool:
    """Return whether y is multilabel. Raise if the rows are lists of labels, of uneven lengths."""
    if sp.issparse(y) or targets.count_outputs(y) > 1:
        return True
    is_sequence = isinstance(y, list | tuple) or getattr(getattr(y, "dtype", None), "kind", "") == "O"
    first = next(iter(y), None) if is_sequence else None  # type: ignore[arg-type]
    if isinstance(first, list | tuple | set | frozenset) and np.shape(np.array(y, object))[1:] != (1,):
        raise ValueError(f"y has a list of labels for each row; give {WANTED}")
    return False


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
