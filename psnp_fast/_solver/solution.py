"""What the solver returns for a problem, whichever way it was solved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._loss.base import Fit
from .._loss.loss import CoefficientArray
from .._loss.rowwise import RowSum
from .._utils.status import Status
from .._utils.types import NO_INDICES, NO_VALUES, Floats, Indices, PerRow
from .problem import Point, Problem
from .result import Path


@dataclass(slots=True)
class Solution:
    """A solution is a sparse point of a problem, with how its run ended.

    It holds no vector over the rows, so that those of thousands of classes can be kept.
    """

    problem: Problem
    lam: float  # in place of the problem's own
    support: Indices
    values: Floats
    fit: Fit
    status: Status = Status.CONVERGED
    n_iter: int = 0
    # The largest gradient entry of F on the support. It is None for an inexact solution, which PSNP has not finished.
    residual: float | None = None
    # From the exact search.
    lower_bound: float | None = None
    gap: float | None = None
    # For a solution that was selected from a path.
    path: Path | None = None
    warnings: Sequence[str] = ()

    @classmethod
    def at(cls, problem: Problem, point: Point, status: Status = Status.CONVERGED) -> "Solution":
        fit = Fit(point.fit.value, point.fit.intercept)
        return cls(problem, problem.penalty.lam, point.support, point.values, fit, status)

    @property
    def point(self) -> Point:
        return self.problem.at(self.lam).make_point(self.support, self.values, self.fit)

    def coefficients(self) -> tuple[Indices, CoefficientArray, complex | CoefficientArray]:
        """Return the user's columns that are non-zero, their coefficients, and the intercept."""
        assert self.problem.layout is not None
        return self.problem.layout.to_user(self.problem.features(self.support), self.values, self.fit.intercept)


def predict(solutions: Sequence[Solution], rows: Indices | None) -> PerRow:
    """Return z as the problems' losses see it, in some rows or in all, with a column for each output."""
    columns = []
    for solution in solutions:
        function = solution.problem.function
        assert isinstance(function, RowSum)
        features = solution.problem.features(solution.support)
        z = function.matrix.product(features, solution.values.reshape(-1, function.width)) + solution.fit.intercept
        if function.rows.offset is not None:
            z = z + function.rows.offset.reshape(z.shape)
        columns.append(z if rows is None else z[rows])
    return np.concatenate(columns, axis=1)


def predict_folds(solutions: Sequence[Solution], test_rows: Sequence[Indices | None]) -> list[PerRow]:
    """Return each fold's predictions for its test rows. The solutions come fold after fold."""
    size = len(solutions) // len(test_rows)
    return [predict(solutions[fold * size : (fold + 1) * size], rows) for fold, rows in enumerate(test_rows)]


def as_path(problem: Problem, solutions: Sequence[Solution], stop_reason: str) -> Path:
    """Collect one problem's solutions in the user's columns and units."""
    assert problem.layout is not None
    outputs = problem.layout.translation.outputs
    columns, intercepts = [NO_INDICES], []
    values: list[CoefficientArray] = [NO_VALUES]
    for solution in solutions:
        used, coefficients, intercept = solution.coefficients()
        columns.append((used[:, None] * outputs + np.arange(outputs)).ravel())
        values.append(coefficients.ravel())
        intercepts.append(intercept)
    pointers = np.cumsum([len(each) for each in columns])
    shape = (len(solutions), problem.layout.translation.n_features * outputs)
    points = [solution.point for solution in solutions]
    return Path(
        lams=np.array([solution.lam for solution in solutions]),
        coefs=sp.csr_array((np.concatenate(values), np.concatenate(columns), pointers), shape),
        intercepts=np.array(intercepts),
        objectives=np.array([point.objective for point in points]),
        losses=np.array([point.smooth for point in points]),
        n_nonzero=np.array([len(point.support) for point in points], np.int64),
        converged=np.array([each.residual is not None and each.status == Status.CONVERGED for each in solutions], bool),
        stop_reason=stop_reason,
        q=float(problem.penalty.q),
    )
