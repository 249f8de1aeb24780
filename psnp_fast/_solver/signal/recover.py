"""Choosing the runs of reweighted L1 that recover a signal.

A run takes its residual for the noise. It so comes to rest too early where part of the signal looks like noise: in
columns that are much shorter than the rest, or if the signal is not sparse. Each of those has a remedy here.
"""

import math

import numpy as np

from ..._utils.status import Status
from ..._utils.types import Floats
from ..problem import Problem
from .least_squares import LeastSquaresFit, LeastSquaresSolver, noise_among
from .reweighting import EXACT, Run
from .sensing import SensingMatrix

# With so many more rows than unknowns, what least squares leaves is a fair measure of the noise.
SPARE_ROWS = 10
# A run that leaves this share of the data, or this many times the stated noise, may have missed much of the signal.
MUCH_LEFT, FAR_OVER_NOISE = 0.1, 2.5
# A second run on the columns' own lengths must leave this share of the first one's risk, within so many steps, to go
# on; and then the next share to be taken.
PROMISING, TRIAL_STEPS, CLEARLY_BETTER = 0.85, 20, 0.75


def recover(problem: Problem, weights: Floats, noise: float | None, is_verbose: bool) -> Run:
    """Recover the signal, with the user's weight for each group. The run that is returned has ended."""
    plan = _Plan(SensingMatrix(problem), _relative(weights), noise, is_verbose)
    is_tall, is_nearly_square = plan.n_spare >= SPARE_ROWS, 0 <= plan.n_spare < SPARE_ROWS
    if (is_tall or is_nearly_square) and (solved := plan.least_squares(is_patient=is_tall)):
        return plan.run_from(solved, plan.noise_in_residual(solved) if is_tall else plan.noise_in_values(solved))
    run = plan.usual_run()
    if is_nearly_square and plan.has_left_much(run) and (solved := plan.least_squares(is_patient=True)):
        return plan.run_from(solved, min(plan.noise_in_values(solved), run.risk))
    return plan.better_on_own_lengths(run) or run


def _relative(weights: Floats) -> Floats:
    """The weights over their median, since lam is chosen here and a common factor means nothing."""
    usual = weights[(weights > 0) & (weights < np.inf)]
    return weights / np.median(usual) if len(usual) else weights


class _Plan:
    def __init__(self, sensing: SensingMatrix, weights: Floats, noise: float | None, is_verbose: bool) -> None:
        self.sensing, self.weights, self.noise, self.is_verbose = sensing, weights, noise, is_verbose
        self.is_open = (self._by_variable(weights) < np.inf) & sensing.is_measured
        rows = sensing.function.rows
        self.n_spare = sensing.n_rows - self.is_open.sum() - rows.has_intercept * rows.outputs

    def _by_variable(self, by_group: Floats) -> Floats:
        spread: Floats = self.sensing.problem.penalty.spread(np.arange(len(by_group)), by_group)
        return spread

    @property
    def _squares(self) -> Floats:
        own = self.sensing.own_squares
        return self.sensing.approximate_squares if own is None else own

    def least_squares(self, is_patient: bool) -> LeastSquaresFit | None:
        solver = LeastSquaresSolver(self.sensing, self._by_variable(self._squares), self.is_open)
        return solver.solve(self.n_spare / self.sensing.n_rows, is_patient)

    def noise_in_residual(self, solved: LeastSquaresFit) -> float:
        """The noise that the residual shows. If that is 0, noise may have come before the measuring."""
        is_exact = solved.loss <= EXACT**2 * self.sensing.zero.value
        if is_exact and self.noise:
            return self.noise_in_values(solved)
        return math.sqrt(2 * solved.loss / self.n_spare)

    def noise_in_values(self, solved: LeastSquaresFit) -> float:
        """The noise that the values show. It is right for orthogonal columns, and too high for others."""
        width = self.sensing.function.width
        values = (solved.x * np.sqrt(self._by_variable(self._squares))).reshape(-1, width)
        return noise_among(values[self.is_open.reshape(-1, width).any(axis=1)], self.noise)

    def run_from(self, solved: LeastSquaresFit, noise: float) -> Run:
        run = Run(self.sensing, self._squares, self.weights, self.is_verbose, known_noise=noise, start=solved.x)
        return run.until_settled()

    def usual_run(self) -> Run:
        """A run in which short columns get the average threshold, since their values are the least sure."""
        squares = self.sensing.approximate_squares
        squares = np.maximum(squares, np.minimum(squares, np.quantile(squares, 0.99)).mean())
        return Run(self.sensing, squares, self.weights, self.is_verbose, stated_noise=self.noise).until_settled()

    def has_left_much(self, run: Run) -> bool:
        if run.status == Status.MAX_TIME:
            return False
        return run.residual > (MUCH_LEFT * run.at_zero if self.noise is None else FAR_OVER_NOISE * self.noise)

    def better_on_own_lengths(self, first: Run) -> Run | None:
        is_met = first.residual <= max(EXACT * first.at_zero, self.noise or 0.0)
        if is_met or first.status == Status.MAX_TIME or self.sensing.own_squares is None:
            return None
        run = Run(
            self.sensing, self._squares, self.weights, self.is_verbose, stated_noise=self.noise, start=first.fista.x
        )
        run.until_settled(TRIAL_STEPS)
        if run.risk > PROMISING * first.risk:
            return None
        run.until_settled()
        run.n_steps += first.n_steps
        return run if run.risk <= CLEARLY_BETTER * first.risk else None
