"""`solve_signal`, which chooses the runs of reweighted L1 that recover a signal.

A run takes its residual for the noise. It so comes to rest too early where part of the signal looks like noise: in
columns that are much shorter than the rest, or if the signal is not sparse. Each of those has a remedy in `_recover`.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._loss.loss import Loss
from ..._loss.rowwise import RowSum
from ..._utils import checks
from ..._utils.help import SOLVING, documented
from ..._utils.status import Status, warn_unless_converged, warn_user
from ..._utils.types import Floats, Indices, public
from ..layout import checked_structure
from ..problem import make_problem
from ..result import dense
from ..settings import solver_scope
from .reweighting import Run
from .sensing import EXACT, LeastSquaresSolver, SensingMatrix

# A stated noise is not met if the estimate assumes this many times as much.
UNMET = 1.25
# A residual of this share of the data gets a warning, unless the noise is known.
MOSTLY_NOISE = 0.5
# With so many more rows than unknowns, what least squares leaves is a fair measure of the noise.
SPARE_ROWS = 10
# A run that leaves this share of the data, or this many times the stated noise, may have missed much of the signal.
MUCH_LEFT, FAR_OVER_NOISE = 0.1, 2.5
# A second run on the columns' own lengths must leave this share of the first one's risk, within so many steps, to go
# on; and then the next share to be taken.
PROMISING, TRIAL_STEPS, CLEARLY_BETTER = 0.85, 20, 0.75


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
        The standard deviation of the noise in b that the estimate assumes: that of its residual or, where the rows
        determine the signal, that which least squares shows.
    lam : float
        The penalty's derivative at 0.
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
        pooled = f", sizes pooled at distances {self.neighbours.tolist()}" if len(self.neighbours) else ""
        rows = {
            "status": f"{self.status} after {checks.counted(self.n_iter, 'step')}",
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
        The standard deviation of the noise in b. With fewer rows than unknowns, one that is wrong by a factor of two
        does little harm. With about as many it sets the threshold, and with ten more it is measured instead. One that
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
    if noise is not None and not 0 <= checks.number("noise", noise) < math.inf:
        raise ValueError(f"noise must be finite and not negative, got {noise}")
    structure = checked_structure(loss, penalty_weight, positive, bounds, feature_groups)
    weight = loss._function.rows.weight
    with solver_scope(n_threads, max_time):
        # The runs know the noise in each real part of a row, times the root of its weight.
        parts = math.sqrt((2 if loss._has_complex_rows else 1) * float((weight > 0).sum() / weight.sum()))
        problem, _ = make_problem(loss, structure, 1.0, 0.0, many_passes=True, compacts=False).with_scale()
        assert problem.layout is not None
        stated = None if noise is None else noise / parts
        run = _recover(SensingMatrix(problem), problem.layout.weights, stated, bool(verbose))
        support = np.flatnonzero(run.fista.sizes)
        point = problem.make_point(support, run.fista.x[problem.penalty.variables(support)], run.fista.fit)
        features, values, intercept = problem.layout.to_user(
            problem.features(point.support), point.values, point.fit.intercept
        )
    status, found = run.status, run.noise * parts
    warn_unless_converged(status)
    # Where the support fills the measurements, the residual is the signal's small values and says little of the noise.
    is_noise = run.known_noise is not None or run.fullness < 0.5
    if noise and found > UNMET * noise and is_noise and status == Status.CONVERGED:
        warn_user(
            f"noise={noise:.3g} is not met: a closer fit would add error, so the estimate assumes {found:.3g}. "
            "The noise may be greater, or A may not describe the measurements"
        )
    is_guess = noise is None and run.known_noise is None
    if is_guess and run.residual > MOSTLY_NOISE * run.at_zero and status == Status.CONVERGED:
        warn_user(
            f"the estimate takes {run.residual / run.at_zero:.0%} of the size of b for noise; if there is less, the "
            "signal is not sparse enough for so few measurements"
        )
    x = dense(loss.n_features, features, values)
    return Recovery(x, intercept, found, run.lam, run.knee, run.lags, run.n_steps, status)


def _recover(sensing: SensingMatrix, weights: Floats, noise: float | None, is_verbose: bool) -> Run:
    """Return the best run, which has ended. `weights` has the user's for each group."""
    usual = weights[(weights > 0) & (weights < np.inf)]
    weights = weights / np.median(usual) if len(usual) else weights  # A common factor would only change lam.
    new_run = partial(Run, sensing, penalty_weights=weights, is_verbose=is_verbose)

    # Where the rows determine the signal, least squares shows the noise.
    solver = LeastSquaresSolver(sensing, weights < np.inf)
    is_tall = solver.n_spare >= SPARE_ROWS
    if solver.n_spare >= 0 and (x := solver.solve(is_patient=is_tall)) is not None:
        known = solver.noise_in_residual(x, noise) if is_tall else solver.noise_in_values(x, noise)
        return new_run(sensing.squares, known_noise=known, start=x).until_settled()

    # Short columns first get the average threshold, since their values are the least sure.
    squares = sensing.approximate_squares
    squares = np.maximum(squares, np.minimum(squares, np.quantile(squares, 0.99)).mean())
    first = new_run(squares, stated_noise=noise).until_settled()
    if first.status == Status.MAX_TIME:
        return first
    has_left_much = first.residual > (MUCH_LEFT * first.at_zero if noise is None else FAR_OVER_NOISE * noise)
    if has_left_much and 0 <= solver.n_spare < SPARE_ROWS and (x := solver.solve(is_patient=True)) is not None:
        known = min(solver.noise_in_values(x, noise), first.risk)
        return new_run(sensing.squares, known_noise=known, start=x).until_settled()
    if first.residual <= max(EXACT * first.at_zero, noise or 0.0) or sensing.own_squares is None:
        return first

    second = new_run(sensing.own_squares, stated_noise=noise, start=first.fista.x).until_settled(TRIAL_STEPS)
    if second.risk > PROMISING * first.risk:
        return first
    second.until_settled()
    second.n_steps += first.n_steps
    return second if second.risk <= CLEARLY_BETTER * first.risk else first
