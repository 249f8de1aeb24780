"""The estimate of least error for a signal that is only nearly sparse.

The penalty is lam * sum(weight * size), with weight = 1 / (1 + m / knee) renewed as the estimate improves. That
descends on lam * knee * log(1 + m / knee), the limit of a smoothed Lq as q goes to 0. m is a unit's size, pooled with
its neighbours' where large values prove to lie together, as a picture's wavelet coefficients do.

lam is a multiple of the slope that the residual alone would give a column. The multiple is what makes the residual
as large as the noise, within limits that hold for any signal, so a wrong noise does little harm and none is needed.
"""

import math

import numpy as np
from scipy import fft

from .._iteration.problem import Problem
from .._iteration.shrinkage import Shrinkage
from .._loss.row_sum import RowSum
from .._status import Status
from .._threads.deadline import seconds_left
from .._threads.jobs import checkpoint
from .._types import NO_INDICES, Floats, Indices

# The factors by which lam may fall and rise in a step.
FALL, RISE = 0.7, 1.2
# The least and the greatest multiple beside the usual one, if the noise is given.
LEEWAY = 0.9, 1.2
# Steps between renewals of the weights, and between looks at the progress.
RENEWAL, LOOK = 5, 10
# The weights stay even until x moves by less than this share between renewals, or they would fix a blur in place.
CALM = 0.007
# If that took long, the run lasts about this many times as long, since x is as slow to settle again.
TAIL = 3
# The run ends once x moves by less than this share between looks, and at the latest after so many steps.
SETTLED, MOST_STEPS = 4e-3, 3000
# The distances at which sizes are pooled: how many, and the least correlation. Then the neighbours' share of the pool.
MOST_LAGS, LEAST_CORRELATION, POOLED = 4, 0.2, 0.8
# The knee is the median size, times more as the support fills the measurements: from half full, up to this factor.
LATEST_KNEE = 4.0
# A residual that is this share of the data is rounding.
EXACT = 1e-11


class Run:
    def __init__(self, problem: Problem, prices: Floats, noise: float) -> None:
        function = problem.function
        assert isinstance(function, RowSum)
        matrix, rows = function.matrix, function.rows
        units, penalty = np.arange(problem.n_units), problem.penalty
        self.noise, self.lengths = noise, penalty.lengths(units)
        self.n_rows = float((rows.weight > 0).sum()) * rows.outputs
        squares = matrix.rough_squares(rows.weight, rows.has_intercept).repeat(rows.outputs)
        squares = penalty.total(units, squares) / self.lengths
        # A weak column gets the usual threshold, since its value is the least sure; a strong one a higher.
        squares = np.maximum(squares, np.minimum(squares, np.quantile(squares, 0.99)).mean() or squares.max() or 1.0)
        self.steps = Shrinkage(problem, squares)
        # What noise alone would reach in about as many units as could be told apart.
        self.usual = max(1.5, 0.6 + math.sqrt(2 * math.log(max(function.n_features * function.width / self.n_rows, 1))))
        spread = 1 + (np.sqrt(self.lengths) - 1) * 1.5 / self.usual
        self.weights = self.even = np.sqrt(squares) * spread * prices
        pulls = np.abs(penalty.pulls(self.steps.gradient))
        self.lam = float(np.divide(pulls, self.even, out=np.zeros(len(units)), where=self.even > 0).max())
        self.knee, self.lags, self.n_steps, self.at_zero = math.inf, NO_INDICES, 0, self.residual
        self.even_steps, self._renewed = MOST_STEPS // 10, self.steps.x

    @property
    def residual(self) -> float:
        return math.sqrt(2 * max(self.steps.fit.value, 0) / self.n_rows)

    @property
    def fullness(self) -> float:
        return float(self.lengths @ (self.steps.sizes > 0)) / self.n_rows

    def until_settled(self, verbose: bool) -> Status:
        steps, seen = self.steps, (self.steps.x, self.lam)
        if verbose:
            print(f"{'step':>6} {'residual':>10} {'lam':>10} {'non-zeros':>10}")
        for self.n_steps in range(1, MOST_STEPS + 1):
            self.lam = self._next_lam()
            if self.n_steps % RENEWAL == 1 and steps.sizes.any():
                self._reweigh()
            steps.step(self.lam, self.weights)
            checkpoint()
            share = self.residual / (self.at_zero or 1.0)
            if share <= EXACT:
                return Status.CONVERGED
            if self.n_steps % LOOK == 0:
                if verbose:
                    print(f"{self.n_steps:6} {self.residual:10.3e} {self.lam:10.3e} {np.count_nonzero(steps.sizes):10}")
                is_still = np.linalg.norm(steps.x - seen[0]) <= min(SETTLED, share / 4) * np.linalg.norm(steps.x)
                is_late = self.n_steps > max(self.even_steps + LOOK, TAIL * (self.even_steps - 2 * LOOK))
                if (is_late or not steps.sizes.any()) and is_still and 0.8 * seen[1] <= self.lam:
                    return Status.CONVERGED
                seen = steps.x, self.lam
            if seconds_left() < 0:
                return Status.MAX_TIME
        return Status.MAX_ITER

    def _next_lam(self) -> float:
        residual = self.residual
        wanted = self.usual * residual
        if self.noise and residual:
            wanted = min(max(self.lam * math.sqrt(self.noise / residual), LEEWAY[0] * wanted), LEEWAY[1] * wanted)
        return min(max(wanted, FALL * self.lam), RISE * self.lam)

    def _reweigh(self) -> None:
        sizes, x, earlier = self.steps.sizes, self.steps.x, self._renewed
        self._renewed = x
        if self.n_steps > LOOK + 1 and np.linalg.norm(x - earlier) <= CALM * np.linalg.norm(x):
            self.even_steps = min(self.even_steps, self.n_steps - 1)
        if self.n_steps <= self.even_steps:
            return
        if self.n_steps - 1 - self.even_steps in (0, 3 * LOOK):
            self.lags = _lags(sizes)
        # The nearer the support is to filling the measurements, the less sure are its sizes, and the later the knee.
        self.knee = float(np.median(sizes[sizes > 0])) * max(0.5 / max(1 - self.fullness, 0.5 / LATEST_KNEE), 1.0)
        pooled = sizes * (1 - POOLED * bool(len(self.lags)))
        shares = sizes * (POOLED / 2 / max(len(self.lags), 1))
        for lag in self.lags:
            pooled[lag:] += shares[:-lag]
            pooled[:-lag] += shares[lag:]
        self.weights = self.even / (1 + pooled / self.knee)


def _lags(sizes: Floats) -> Indices:
    """The distances at which sizes are most alike. For a flattened picture these are 1 and its width."""
    roots = np.sqrt(sizes) - np.sqrt(sizes).mean()
    length = fft.next_fast_len(len(roots), real=True)
    sums = fft.irfft(np.abs(fft.rfft(roots, length)) ** 2, length)[: len(roots) // 2 + 1]
    best = 1 + np.argpartition(-sums[1:], min(MOST_LAGS, len(sums) - 2))[:MOST_LAGS] if len(sums) > 2 else NO_INDICES
    # Among few large values, some distance repeats by chance.
    least = max(LEAST_CORRELATION, 8 * (sizes @ sizes) / sizes.sum() ** 2)
    return np.sort(best[sums[best] > least * sums[0]])
