"""What a proof minimises, and which problems have one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._loss.bounds import Box
from ..._loss.linear import LinearFunction
from ..._loss.row_sum import RowSum
from ..._loss.rowwise import Kind
from ..._matrix.operator import OperatorMatrix
from ..._utils.status import PROVED_GAP
from ..._utils.types import Floats, Indices, Mask
from ..problem import Point, Problem

# The searches aim for half of the gap that counts as a proof, so that their allowances for rounding fit into the rest.
CUTOFF_SHARE = 1 - PROVED_GAP / 2


@dataclass(frozen=True)
class Goal:
    problem: Problem
    size: int | None  # the most groups, forced ones included; None if the penalty counts instead

    @property
    def function(self) -> LinearFunction:
        assert isinstance(self.problem.function, LinearFunction)
        return self.problem.function

    @cached_property
    def costs(self) -> Floats:
        penalty = self.problem.penalty
        return penalty.lam * penalty.weights if self.size is None else np.where(penalty.weights < np.inf, 0.0, np.inf)

    @cached_property
    def forced(self) -> Indices:
        return self.problem.penalty.unpenalised()

    @cached_property
    def free(self) -> Indices:
        weights = self.problem.penalty.weights
        return np.flatnonzero((weights > 0) & (weights < np.inf))

    @cached_property
    def box(self) -> Box:
        n = len(self.problem.penalty.ridge)
        return self.problem.penalty.box or Box(np.broadcast_to(-np.inf, n), np.broadcast_to(np.inf, n))

    @cached_property
    def is_loose(self) -> Mask:
        """For each column, whether it may enter and has neither a ridge nor two bounds to hold it."""
        penalty = self.problem.penalty
        may_enter = penalty.spread(np.arange(len(penalty.weights)), penalty.weights < np.inf)
        return may_enter & (penalty.ridge == 0) & np.isinf(self.box.upper - self.box.lower)

    @property
    def has_choice(self) -> bool:
        return bool(len(self.free) or len(self.forced))

    @property
    def is_squares(self) -> bool:
        return self.function.rows.kind == Kind.SQUARED

    @property
    def has_groups(self) -> bool:
        return len(self.problem.penalty.ridge) > self.problem.n_groups

    def value(self, point: Point) -> float:
        return point.objective if self.size is None else point.smooth


def obstacle_to(goal: Goal) -> str | None:
    """Return the reason, if there is one, why the exact search cannot take this goal."""
    function, q = goal.problem.function, goal.problem.penalty.q
    if q != 0:
        return f"proves a minimum only where the penalty counts features, so give q=0, not q={q:g}"
    if isinstance(function, RowSum) and not function.matrix.is_local:
        return "needs the matrix in this process, and not Dask's; compute it first"
    if not isinstance(function, LinearFunction) or function.rows.kind not in (Kind.SQUARED, Kind.LOGISTIC, Kind.HINGE):
        return (
            "has bounds only for least squares, the logistic loss of two classes or of each against the rest, and the "
            "squared hinge; take one of those, or search='thorough'"
        )
    if function.width > 1:
        return "needs one target and real coefficients; fit each target by itself, or give real=True"
    if isinstance(function.matrix, OperatorMatrix):
        return "needs the entries of the matrix, and not an operator; pass it as an array"
    if not goal.is_squares and goal.has_groups:
        return "takes groups and categories only in least squares; give each level a column of its own"
    if not goal.is_squares and goal.is_loose.any():
        return "needs a ridge, or bounds on both sides, for every column of a classifier, since no bound holds without"
    return None
