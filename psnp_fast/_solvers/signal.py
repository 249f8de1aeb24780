"""The estimate of least error for a signal that is only nearly sparse.

The penalty is lam * sum(weight * size), with weight = 1 / (1 + m / knee) renewed as the estimate improves. That
descends on lam * knee * log(1 + m / knee), the limit of a smoothed Lq as q goes to 0. m is a unit's size, pooled with
its neighbours' where large values prove to lie together, as a picture's wavelet coefficients do.

lam is a multiple of the slope that the residual alone would give a column. The multiple is what makes the residual
as large as the noise, within limits that hold for any signal, so a wrong noise does little harm and none is needed.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from .. import _checks
from .._help import SOLVING, documented
from .._iteration.shrinkage import Shrinkage
from .._loss.base import Loss
from .._loss.row_sum import RowSum
from .._status import Status, warn_unless_converged
from .._threads.deadline import seconds_left
from .._threads.jobs import checkpoint
from .._types import NO_INDICES, Floats, Indices, public
from .result import dense
from .session import Session, checked_structure, pose, working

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


@documented()
@public
@dataclass(frozen=True, repr=False, eq=False)
class Recovery:
    """The end of `solve_signal`.

    Attributes
    ----------
    x : array
        The estimate.
    intercept : float or array
        The constant; 0 without one.
    support : array
        The positions of the non-zeros of x.
    noise : float
        The standard deviation of the noise in b that the estimate assumes, which is that of its residual.
    lam : float
        The penalty's slope at 0.
    knee : float
        The size above which the penalty levels off.
    neighbours : array
        The distances in x at which sizes were pooled. It is empty if large values do not lie together.
    n_iter : int
        The steps, each of which takes a product with A and one with its adjoint.
    status : Status
        Why the run ended.
    converged : bool
        Whether x had settled.
    """

    x: NDArray[Any]
    intercept: Any
    noise: float
    lam: float
    knee: float
    neighbours: Indices
    n_iter: int
    status: Status

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED

    @property
    def support(self) -> Indices:
        return np.flatnonzero(self.x.reshape(len(self.x), -1).any(axis=1))

    def __repr__(self) -> str:
        pooled = f", sizes pooled at distances {self.neighbours.tolist()}" * bool(len(self.neighbours))
        rows = {
            "status": f"{self.status} after {_checks.counted(self.n_iter, 'step')}",
            "noise": f"{self.noise:.3g}",
            "penalty": f"lam {self.lam:.3g}, knee {self.knee:.3g}{pooled}",
            "support": f"{len(self.support):,} of {len(self.x):,}",
        }
        return "\n".join(["Recovery", *(f"  {name:8} {text}" for name, text in rows.items())])


@documented(SOLVING)
def solve_signal(
    loss: Loss,
    noise: float | None = None,
    *,
    penalty_weight: ArrayLike | None = None,
    positive: bool = False,
    bounds: Any = None,
    feature_groups: ArrayLike | None = None,
    max_time: float | None = None,
    n_threads: int | None = None,
    verbose: bool = False,
) -> Recovery:
    """Recover a signal, such as a picture in a wavelet basis, with as little error as possible.

    It chooses a smoothed, concave penalty by itself. An exactly sparse signal without noise is recovered exactly.

    Parameters
    ----------
    loss : LeastSquares
        The measurements: real or complex, with one right-hand side or several.
    noise : float, optional
        The standard deviation of the noise in b. One that is wrong by a factor of two does little harm, and one that
        cannot be met gives a warning.

    Returns
    -------
    Recovery
        The estimate, and what was chosen.

    Examples
    --------
    >>> import numpy as np, psnp_fast as pf
    >>> A = np.random.default_rng(0).standard_normal((50, 200))
    >>> loss = pf.LeastSquares(A, 2 * A[:, 3] - A[:, 7])
    >>> print(pf.solve_signal(loss).x[[3, 7]].round(3))
    [ 2. -1.]
    """
    if not (isinstance(loss, Loss) and isinstance(loss._function, RowSum) and loss._function.traits.is_quadratic):
        raise TypeError(f"loss must be a LeastSquares, got {type(loss).__name__}")
    if noise is not None and not 0 <= _checks.number("noise", noise) < math.inf:
        raise ValueError(f"noise must be finite and not negative, got {noise}")
    structure = checked_structure(loss, penalty_weight, positive, bounds, feature_groups)
    parts = math.sqrt(2) if loss._has_complex_rows else 1.0
    with working(n_threads, max_time):
        session = pose(loss, structure, 1.0, 0.0, many_passes=True, compacts=False)
        run = _Run(session, (noise or 0.0) / parts)
        status = run.until_settled(bool(verbose))
        support = np.flatnonzero(run.steps.sizes)
        point = session.problem.price(support, run.steps.x[session.problem.penalty.variables(support)], run.steps.fit)
        features, values, intercept = session.coefficients(point)
    warn_unless_converged(status)
    found = run.residual * parts
    # Where the support fills the measurements, the residual is the signal's small values and says little of the noise.
    if noise and found > 1.25 * noise and run.fullness < 0.5 and status == Status.CONVERGED:
        warnings.warn(
            f"noise={noise:.3g} is not met: a closer fit would add error, so the estimate assumes {found:.3g}. "
            "The noise may be greater, or A may not describe the measurements",
            stacklevel=2,
        )
    x = dense(loss.n_features, features, values)
    return Recovery(x, intercept, found, run.lam, run.knee, run.lags, run.n_steps, status)


class _Run:
    def __init__(self, session: Session, noise: float) -> None:
        problem, function = session.problem, session.problem.function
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
        self.weights = self.even = np.sqrt(squares) * spread * session.layout.weights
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
