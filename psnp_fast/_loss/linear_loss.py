"""What the public losses of the predictions z = A x + intercept share."""

from collections.abc import Callable
from typing import Any, cast

from numpy.typing import ArrayLike

from .._matrix.base import Matrix
from .._matrix.cluster import released_on_failure, together
from .._matrix.convert import as_matrix, labels_of
from .._matrix.plain import from_plain, to_plain
from .._utils import checks
from .._utils.threads import thread_scope
from .._utils.types import PerRow
from . import targets
from .centring import centred_function, function_of
from .families import Family
from .loss import Loss
from .row_sum import RowSum
from .rowwise import RowLoss


class LinearLoss(Loss):
    _function: RowSum

    def _read(self, A: Any, n_threads: int | None) -> Matrix:
        self._names = labels_of(A)
        with thread_scope(n_threads):
            return as_matrix("A", A, self._names)

    @released_on_failure()
    def _build_mean(
        self,
        row_loss: Callable[[Matrix, Any, PerRow, bool], RowLoss],
        A: Any,
        y: ArrayLike,
        ridge: ArrayLike,
        weight: ArrayLike | None,
        intercept: bool,
        n_threads: int | None,
        offset: ArrayLike | None = None,
    ) -> None:
        """Become the weighted mean of a loss of each row, which `row_loss` makes as a family's method does."""
        A, y, weight, offset = together(A, y, weight, offset)
        matrix = self._read(A, n_threads)
        rows = row_loss(matrix, y, targets.shares(matrix, weight), intercept)
        if offset is not None:
            rows = cast(Family, self._family).with_offset(rows, targets.offsets(matrix, offset))
        self._build(matrix, rows, ridge, n_threads)

    def _build(self, matrix: Matrix, rows: RowLoss, ridge: Any, n_threads: int | None, span: int = 1) -> None:
        self.n_features, self._outputs = matrix.shape[1] // span, rows.outputs
        self._weight = rows.weight
        ridge = checks.by_name("ridge", ridge, self._names or range(self.n_features), 0.0)
        self.ridge = checks.weights("ridge", ridge, self.n_features, "column")
        checks.flag("intercept", rows.has_intercept)
        with thread_scope(n_threads):
            self._function, means = centred_function(matrix, rows, span)
        if means is not None:
            self._offsets = means

    def _plain_arguments(self) -> dict[str, Any]:
        function = self._function
        return {"matrix": to_plain(function.matrix), "rows": function.rows.to_plain(), "span": function.span}

    @staticmethod
    def _function_from(matrix: Any, rows: dict[str, Any], span: int) -> RowSum:
        with thread_scope(None):
            return function_of(from_plain(matrix), RowLoss.from_plain(**rows), span)

    def __repr__(self) -> str:
        shape = f"{self._function.n_rows} rows, {self.n_features} columns"
        return f"{type(self).__name__}({shape}, intercept={self._function.rows.has_intercept})"
