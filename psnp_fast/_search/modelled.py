"""For very many rows: the core works on a quadratic model, and each of its answers is confirmed on the true F.

The model has the exact gradient and diagonal, and takes the correlations between columns from a sample of the rows.
A round therefore costs one pass, however many iterations the core needs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._iteration.problem import Point, Problem
from .._iteration.settings import Settings
from .._loss.base import Sampled
from .._loss.quadratic_model import QuadraticModel
from .._loss.row_sum import Remote
from .._types import Floats, Indices, Levels
from .space import LEAST_ROOM, NEGLIGIBLE, Neighbourhood, Space

# Rows sampled for each variable of a model, and the most variables in one.
ROWS_PER_VARIABLE = 25
LARGEST_MODEL = 2048
# Matrices of a model's size that are alive at once.
MODEL_COPIES = 4
# Sampled correlations are shrunk by this share, since columns may coincide in the sample alone.
DOUBT = 1e-3
# The factor on the model's curvature after a step that failed.
DAMPING = 3.0


class Modelled(Neighbourhood):
    is_exact = False

    def __init__(self, problem: Problem, point: Point, settings: Settings, looks_ahead: bool) -> None:
        self.damping, self._sampled = 1.0, None
        super().__init__(problem, point, settings, looks_ahead)

    def _pass(self, point: Point) -> Levels:
        self.derivatives = self.problem.function.derivatives(point.fit)
        return self.problem.penalty.levels(*self.derivatives)

    def _choose(self, point: Point) -> Indices:
        width = len(self.problem.penalty.ridge) / self.problem.n_units
        self.room = max(int(LEAST_ROOM / width), 16)
        self.floor = -np.inf if self.problem.n_units <= 2 * self.room else self.floor
        self.room = self.problem.n_units if self.problem.n_units <= 2 * self.room else self.room
        chosen = super()._choose(point)
        self.safe_lam = np.inf
        return chosen

    def _focus(self, point: Point) -> None:
        problem, penalty = self.problem, self.problem.penalty
        self.anchor = point = problem.complete(point)
        units = np.union1d(point.support, self._choose(point))
        variables = penalty.variables(units)
        near = (
            problem.restrict(units) if isinstance(problem.function, Remote) or len(variables) > LARGEST_MODEL else None
        )
        if near is not None and isinstance(near.function, Remote):
            # Columns that take less room than their model would are fetched instead.
            local = near.function.gathered(MODEL_COPIES * 8 * min(len(variables), LARGEST_MODEL) ** 2)
            if local is not None:
                self._open(replace(near, function=local), units, point)
                return
        if near is not None and len(variables) > LARGEST_MODEL:
            self._open(near, units, point)
            return
        gradient, diagonal = (each[variables] for each in self.derivatives)
        correlations, response = self._correlations(point, units)
        spread = np.sqrt(self.damping * self._evened(np.abs(diagonal)))
        origin = np.zeros(len(variables))
        origin[np.searchsorted(variables, penalty.variables(point.support))] = point.values
        matrix = correlations * spread
        matrix *= spread[:, None]
        model = QuadraticModel(problem.function, point.fit, origin, gradient, matrix, response)
        self._open(Problem(model, penalty.restrict(units), problem.scale), units, point)

    def _correlations(self, point: Point, units: Indices) -> tuple[Floats, Floats]:
        """They change little while the loss does, and not at all for a quadratic."""
        function, known = self.problem.function, self._sampled
        if known is not None and np.isin(units, known[0], assume_unique=True).all():
            if function.traits.is_quadratic or abs(known[1] - point.fit.value) <= 0.1 * point.fit.value:
                penalty = self.problem.penalty
                kept = np.searchsorted(penalty.variables(known[0]), penalty.variables(units))
                return known[2][np.ix_(kept, kept)] if len(kept) < len(known[2]) else known[2], known[3][:, kept]
        assert isinstance(function, Sampled)
        self._sampled = known = None
        size = len(self.problem.penalty.variables(units))
        stride = max(function.n_rows // (ROWS_PER_VARIABLE * max(size, LEAST_ROOM)), 1)
        matrix, response = function.sampled_hessian(point.fit, self.problem.features(units), stride)
        unit = np.sqrt(self._evened(np.maximum(matrix.diagonal(), 0)))
        unit = np.divide(1, unit, out=np.zeros(size), where=unit > 0)
        matrix *= unit * (1 - DOUBT * (stride > 1))
        matrix *= unit[:, None]
        matrix.flat[:: size + 1] += np.where(unit > 0, DOUBT * (stride > 1), 1)
        self._sampled = units, point.fit.value, matrix, response
        return matrix, response

    def _evened(self, diagonal: Floats) -> Floats:
        """Where only differences between a feature's variables matter, scaling them apart would undo that."""
        function = self.problem.function
        if not function.traits.ignores_sums:
            return diagonal
        return diagonal.reshape(-1, function.width).mean(axis=1).repeat(function.width)

    def point(self) -> Point:
        point = super().point()
        is_anchor = point.has_support_of(self.anchor) and np.array_equal(point.values, self.anchor.values)
        return self.problem.reprice(self.anchor) if is_anchor else point

    def move_to(self, point: Point) -> None:
        self._focus(point)

    def around(self, width: int) -> Space:
        return self

    def repeat(self, work: Callable[[], object], enough: float) -> bool:
        finished = super().repeat(work, enough)
        Space.move_to(self, self.anchor)
        return finished

    def _refresh(self, enough: float) -> bool:
        problem, proposal = self.problem, self.point()
        before = problem.reprice(self.anchor)
        small = max(enough, NEGLIGIBLE / 10) * float(proposal.terms.sum()) + 100 * problem.rounding(before)
        if abs(before.objective - proposal.objective) <= small and len(proposal.support) == len(before.support):
            is_wanting = self._is_wanting(before, enough) and self._scanned_lam != self.lam
            if is_wanting:
                self._focus(before)
            return is_wanting
        found = problem.evaluate(proposal.support, proposal.values, proposal)
        # Work such as trimming raises F on purpose; otherwise the true F must fall too.
        if found.objective < before.objective or (proposal.objective >= before.objective and found.objective < np.inf):
            self.damping = max(self.damping / DAMPING, 1.0)
            self._focus(found)
        else:
            self.damping *= DAMPING
            self._focus(before)
        return True

    def _open(self, near: Problem, units: Indices | None, point: Point) -> None:
        super()._open(near, units, point)
        self._scanned_lam = self.lam
