"""What the classifiers share.

Inside a fit, y is each row's place among the classes. A multilabel target is a matrix of 0 and 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._matrix.cluster import map_rows
from ..._utils import checks
from ..._utils.types import Floats, Indices, Labels, PerRow
from .. import targets
from ..rowwise import RowLoss
from . import labels
from .base import Family, LearnedTarget, Observed, as_column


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

        if labels.is_label_matrix(y):
            return self._read_labels(matrix, y, weight)
        classes, numbers = targets.class_numbers(matrix, as_column(y), weight)
        if classes.dtype.kind == "f":
            checks.require_moderate("y", classes)
        if classes.dtype.kind not in "biuUmM":
            # Repeated, so that few classes do not look like a label for every row.
            check_classification_targets(np.tile(classes, 3))
        return LearnedTarget(replace(self, classes=classes), numbers)

    def _read_labels(self, matrix: Matrix, y: ArrayLike, weight: PerRow) -> LearnedTarget:
        names, values = labels.read_labels(matrix, y)
        constant = [repr(name) for name in names[labels.constant_labels(matrix, values, weight)].tolist()]
        warnings = []
        if constant:
            listed = checks.first_few(constant, 8)
            warnings.append(f"some labels are in no row of y, or in all, and are predicted so for every row: {listed}")
        return LearnedTarget(replace(self, classes=names, is_multilabel=True), values, warnings)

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
        return map_rows(_labels, z, self.classes)

    def _figures(self, seen: Observed) -> str:
        weight = np.ones_like(seen.z[:, 0]) if seen.weight is None else np.asarray(seen.weight, np.float64)
        if self.is_multilabel:
            return labels.describe_hits(np.asarray(seen.y), seen.z, weight)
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
        return super().stored() | {
            "classes": self.classes.astype(np.int64).tolist(),
            "class_type": self.classes.dtype.str,
        }

    @classmethod
    def restored(cls, content: Mapping[str, Any]) -> Self:
        return replace(super().restored(content), classes=np.array(content["classes"], content["class_type"]))


def _numbers(z: Floats) -> Indices:
    return (z[:, 0] > 0).astype(int) if z.shape[1] == 1 else z.argmax(axis=1)


def _labels(z: Floats, classes: Labels) -> Labels:
    return classes[_numbers(z)]
