"""The subsampled Hessian: the correlations between columns under a function's curvature, from a sample of the rows."""

import numpy as np

from ..._kernels.working_set import MIN_COPIED_SIZE
from ..._loss.base import Fit, Function, Sampled
from ..._utils.types import NO_INDICES, Floats, Indices
from ..problem import Problem

ROWS_PER_VARIABLE = 25
# Up to this many variables are sampled all at once; and up to the next, all rows cost less than more rounds would.
FEW_VARIABLES, MOST_EXACT = 2 * MIN_COPIED_SIZE, 160
# Sampled correlations are shrunk by this share, since columns may coincide in the sample alone.
DOUBT = 1e-3


def spreads(function: Function, diagonal: Floats) -> Floats:
    """The roots of a Hessian's diagonal. A feature's variables share one where only their differences matter."""
    diagonal = np.abs(diagonal)
    if function.traits.ignores_sums:
        diagonal = diagonal.reshape(-1, function.width).mean(axis=1).repeat(function.width)
    return np.sqrt(diagonal)


def stride_for(function: Function, size: int) -> int:
    return max(function.n_rows // (ROWS_PER_VARIABLE * max(size, MIN_COPIED_SIZE)), 1)


class Correlations:
    """The last sample's correlations, which change little while the loss does, and not at all for a quadratic."""

    def __init__(self) -> None:
        self.groups, self.value, self.stride = NO_INDICES, np.nan, 1
        self.matrix = self.response = np.empty((0, 0))

    def among(self, problem: Problem, fit: Fit, groups: Indices, is_settled: bool) -> tuple[Floats, Floats]:
        """A new matrix of the correlations among these groups, and minus the intercept's derivative in each variable.

        If the groups are few and `is_settled`, a quadratic's come from all rows, which makes its approximation exact.
        """
        function, penalty = problem.function, problem.penalty
        assert isinstance(function, Sampled)
        is_exact = is_settled and function.traits.is_quadratic and len(penalty.variables(groups)) <= MOST_EXACT
        is_current = function.traits.is_quadratic or abs(self.value - fit.value) <= 0.1 * fit.value
        is_known = len(self.groups) and np.isin(groups, self.groups, assume_unique=True).all()
        if not (is_current and is_known) or (is_exact and self.stride > 1):
            # A sample costs little more for all of a few columns, and then serves every later choice.
            sampled = np.arange(problem.n_groups) if len(penalty.ridge) <= FEW_VARIABLES and not is_exact else groups
            stride = 1 if is_exact else stride_for(function, len(penalty.variables(sampled)))
            self.groups, self.matrix = NO_INDICES, np.empty((0, 0))
            self.keep(function, fit, sampled, stride, *function.sampled_hessian(fit, problem.features(sampled), stride))
        kept = np.searchsorted(penalty.variables(self.groups), penalty.variables(groups))
        return self.matrix[np.ix_(kept, kept)], self.response[:, kept]

    def keep(
        self, function: Function, fit: Fit, groups: Indices, stride: int, matrix: Floats, response: Floats
    ) -> None:
        """Turn a sample's Hessian into correlations, in place."""
        spread, doubt = spreads(function, matrix.diagonal()), DOUBT if stride > 1 else 0.0
        factors = np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0)
        matrix *= factors * (1 - doubt)
        matrix *= factors[:, None]
        matrix[np.diag_indices(len(factors))] += np.where(factors > 0, doubt, 1)
        self.groups, self.value, self.stride, self.matrix, self.response = groups, fit.value, stride, matrix, response
