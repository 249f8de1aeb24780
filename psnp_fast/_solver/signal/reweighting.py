"""Iteratively reweighted L1 minimisation (Candes, Wakin and Boyd, 2008), for a signal that is only nearly sparse.

The penalty is lam * sum(weight * size), with weight = 1 / (1 + m / knee) renewed as the estimate improves. That
descends on lam * knee * log(1 + m / knee), the limit of a smoothed Lq as q goes to 0. m is a group's size, pooled with
its neighbours' where large values prove to lie together, as a picture's wavelet coefficients do.

lam is a multiple of the gradient that the residual alone would give a column. The multiple is what makes the residual
as large as the noise, within limits that hold for any signal, so a wrong noise does little harm and none is needed.
Where the rows determine the signal, the noise is known, and the multiple follows how sparse the signal proves to be.
Each step is one of accelerated soft thresholding (Beck and Teboulle's FISTA), and takes two products.
"""

import math

import numpy as np
from scipy import fft

from ..._kernels import fista as kernels
from ..._utils.status import Status
from ..._utils.threads.deadline import seconds_left
from ..._utils.threads.jobs import checkpoint
from ..._utils.types import NO_INDICES, Floats, Indices
from .sensing import EXACT, SensingMatrix

# The factors by which lam may fall and rise in a step.
FALL, RISE = 0.7, 1.2
# The usual multiple is at least the first, and lies the second above what noise alone would reach.
LEAST_MULTIPLE, MARGIN = 1.5, 0.6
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
# Where the noise is known, a group clearly holds a signal if it is this many times as large. The knee is then at this
# share of the threshold.
CLEAR, KNOWN_KNEE = 2.0, 0.4
# The squared multiple is then this times the logarithm of the groups over the clear ones. At 2, as many would pass.
RARITY_FACTOR = 2.5
# How much longer each step may be than the last, and by how much its curvature may exceed what was assumed.
GROWTH, SLACK = 1.1, 1.25
MOST_TRIALS = 60


class Run:
    """Steps of reweighted soft thresholding. `squares` are the squared lengths that groups' columns are taken to have.

    lam follows the residual, and leans toward a `stated_noise`. A `known_noise` takes the residual's place altogether.
    """

    def __init__(
        self,
        sensing: SensingMatrix,
        squares: Floats,
        penalty_weights: Floats,
        is_verbose: bool,
        stated_noise: float | None = None,
        known_noise: float | None = None,
        start: Floats | None = None,
    ) -> None:
        problem, self.n_rows = sensing.problem, sensing.n_rows
        self.stated_noise, self.known_noise, self.is_verbose = stated_noise, known_noise, is_verbose
        self.n_variables = problem.penalty.lengths(np.arange(problem.n_groups))
        self.fista = Fista(sensing, squares)
        self.at_zero = self.residual
        # What noise alone would reach in about as many groups as could be told apart.
        unknowns_per_row = max(len(self.fista.x) / self.n_rows, 1)
        self.usual = max(LEAST_MULTIPLE, MARGIN + math.sqrt(2 * math.log(unknowns_per_row)))
        spread = 1 + (np.sqrt(self.n_variables) - 1) * LEAST_MULTIPLE / self.usual  # Noise is larger in a group.
        self.norms = np.sqrt(squares)
        self.weights = self.even = self.norms * spread * penalty_weights
        # Sizes count by what they do to the measurements, unless the run is the first.
        self.usual_norm = float(np.median(self.norms))
        self.size_factors = 1.0 if start is None else self.norms / self.usual_norm
        if start is None:
            steepness = np.abs(problem.penalty.scaled_gradient(self.fista.gradient))
            self.lam = float(np.divide(steepness, self.even, out=np.zeros(len(steepness)), where=self.even > 0).max())
        else:
            self.fista.move_to(start)
            self.lam = self._wanted_lam(self.usual * self.residual)
        self.knee, self.lags = math.inf, NO_INDICES
        self.n_steps, self.status = 0, Status.MAX_ITER
        self.even_steps, self._renewed = MOST_STEPS // 10, self.fista.x
        self._seen = self.fista.x, self.lam

    @property
    def residual(self) -> float:
        return math.sqrt(2 * max(self.fista.value, 0) / self.n_rows)

    @property
    def noise(self) -> float:
        return self.residual if self.known_noise is None else self.known_noise

    @property
    def fullness(self) -> float:
        return float(self.n_variables @ (self.fista.sizes > 0)) / self.n_rows

    @property
    def risk(self) -> float:
        """Estimate the error in a further measurement, by generalised cross-validation."""
        return self.residual / max(1 - self.fullness, 0.05)

    def until_settled(self, most_steps: int = MOST_STEPS) -> "Run":
        """Take steps until x has settled. It may be called again, to go on."""
        if self.is_verbose and not self.n_steps:
            print(f"{'step':>6} {'residual':>10} {'lam':>10} {'non-zeros':>10}")
        while self.status == Status.MAX_ITER and self.n_steps < most_steps:
            self.n_steps += 1
            self.lam = min(max(self._wanted_lam(self.lam), FALL * self.lam), RISE * self.lam)
            if self.n_steps % RENEWAL == 1 and self.fista.sizes.any():
                self._reweigh()
            self.fista.step(self.lam, self.weights)
            checkpoint()
            if self.residual <= EXACT * self.at_zero or (self.n_steps % LOOK == 0 and self._has_settled()):
                self.status = Status.CONVERGED
            elif seconds_left() < 0:
                self.status = Status.MAX_TIME
        return self

    def _has_settled(self) -> bool:
        fista, (earlier_x, earlier_lam) = self.fista, self._seen
        self._seen = fista.x, self.lam
        if self.is_verbose:
            print(f"{self.n_steps:6} {self.residual:10.3e} {self.lam:10.3e} {np.count_nonzero(fista.sizes):10}")
        share = max(self.residual, self.noise) / self.at_zero
        is_still = np.linalg.norm(fista.x - earlier_x) <= min(SETTLED, share / 4) * np.linalg.norm(fista.x)
        is_late = self.n_steps > max(self.even_steps + LOOK, TAIL * (self.even_steps - 2 * LOOK))
        return bool((is_late or not fista.sizes.any()) and is_still and 0.8 * earlier_lam <= self.lam)

    def _wanted_lam(self, lam: float) -> float:
        if self.known_noise is not None:
            # Noise alone then passes the threshold in a small share of as many groups as clearly hold a signal.
            is_clear = self.fista.sizes * self.norms > CLEAR * self.known_noise * np.sqrt(self.n_variables)
            rarity = (len(is_clear) + 1) / (np.count_nonzero(is_clear) + 0.9)  # It stays over 1, and so lam over 0.
            multiple = math.sqrt(RARITY_FACTOR * math.log(rarity))
            return max(multiple * self.known_noise, EXACT / 10 * self.at_zero) or 1.0
        residual = self.residual
        wanted = self.usual * residual
        if self.stated_noise and residual:
            return min(max(lam * math.sqrt(self.stated_noise / residual), LEEWAY[0] * wanted), LEEWAY[1] * wanted)
        return wanted

    def _reweigh(self) -> None:
        sizes, x, earlier = self.fista.sizes * self.size_factors, self.fista.x, self._renewed
        self._renewed = x
        if self.n_steps > LOOK + 1 and np.linalg.norm(x - earlier) <= CALM * np.linalg.norm(x):
            self.even_steps = min(self.even_steps, self.n_steps - 1)
        if self.n_steps <= self.even_steps:
            return
        if self.n_steps - 1 - self.even_steps in (0, 3 * LOOK):
            self.lags = _lags(sizes)
        self.knee = self._knee_for(sizes)
        pooled = sizes * (1 - POOLED if len(self.lags) else 1)
        shares = sizes * (POOLED / 2 / max(len(self.lags), 1))
        for lag in self.lags:
            pooled[lag:] += shares[:-lag]
            pooled[:-lag] += shares[lag:]
        self.weights = self.even / (1 + pooled / self.knee)

    def _knee_for(self, sizes: Floats) -> float:
        if self.known_noise is not None:
            return KNOWN_KNEE * self.lam / self.usual_norm
        # The nearer the support is to filling the measurements, the less sure are its sizes, and the later the knee.
        return float(np.median(sizes[sizes > 0])) * max(0.5 / max(1 - self.fullness, 0.5 / LATEST_KNEE), 1.0)


def _lags(sizes: Floats) -> Indices:
    """Return the distances at which sizes are most alike. For a flattened picture these are 1 and its width."""
    roots = np.sqrt(sizes) - np.sqrt(sizes).mean()
    length = fft.next_fast_len(len(roots), real=True)
    sums = fft.irfft(np.abs(fft.rfft(roots, length)) ** 2, length)[: len(roots) // 2 + 1]
    best = 1 + np.argpartition(-sums[1:], min(MOST_LAGS, len(sums) - 2))[:MOST_LAGS] if len(sums) > 2 else NO_INDICES
    # Among few large values, some distance repeats by chance.
    least = max(LEAST_CORRELATION, 8 * (sizes @ sizes) / sizes.sum() ** 2)
    return np.sort(best[sums[best] > least * sums[0]])


class Fista:
    """The state of FISTA. The ridge, groups and bounds are the problem's, and each step is given the L1 penalty.

    The step's length follows the curvature along the last move, which for a sparse move is far under the largest.
    """

    def __init__(self, sensing: SensingMatrix, curvatures: Floats) -> None:
        """`curvatures` are positive, one for each group, and need only be right in proportion."""
        self.problem, self.sensing = sensing.problem, sensing
        self.scaling = 1 / curvatures
        self.move_to(np.zeros(len(self.problem.penalty.ridge)))

    def move_to(self, x: Floats) -> None:
        """Start again from x, or from the nearest point within the bounds."""
        problem, groups = self.problem, np.arange(self.problem.n_groups)
        self.x = self._earlier = problem.penalty.clip(groups, x)
        self.fit = problem.evaluate_dense(self.x).fit
        self.value, self.gradient = self.sensing.value_and_gradient(self.fit)
        self._earlier_gradient = self.gradient
        self.sizes = np.sqrt(problem.penalty.total(groups, self.x**2))
        self._curvature, self._pace = 4.0, 1.0

    def step(self, lam: float, weights: Floats) -> None:
        """Take one step toward the minimum of the loss plus lam * sum(weights * size)."""
        problem, penalty = self.problem, self.problem.penalty
        pace, x = (1 + math.sqrt(1 + 4 * self._pace**2)) / 2, np.empty(len(self.x))
        first = NO_INDICES if penalty.first is None else penalty.first
        for _ in range(MOST_TRIALS):
            squares, tangent, along = kernels.step(
                self.x, self._earlier, self.gradient, self._earlier_gradient, (self._pace - 1) / pace,
                1 / self._curvature, self.scaling, penalty.ridge, lam, weights, first, *penalty.sides, x, self.sizes,
            )  # fmt: skip
            if problem.function.has_cheap_columns:
                support = np.flatnonzero(self.sizes)
                fit = problem.function_on(support).evaluate(x[penalty.variables(support)], self.fit)
            else:
                fit = problem.function.evaluate(x, self.fit)
            # Without damping, a trial that fails needs no gradient.
            damped = self.sensing.value_and_gradient(fit) if self.sensing.directions else None
            rise = (fit.value if damped is None else damped[0]) - self.value
            excess = rise - tangent - 4e-15 * math.sqrt(problem.scale * self.fit.value)
            curvature = 2 * excess / squares if squares else 0.0
            if curvature <= SLACK * self._curvature:
                break
            self._curvature = GROWTH * curvature if curvature < math.inf else 10 * self._curvature
        self._curvature = max(self._curvature / GROWTH if curvature > 0 else self._curvature, curvature)
        self._pace = pace if along >= 0 else 1.0  # Adaptive restart.
        self._earlier, self._earlier_gradient, self.x, self.fit = self.x, self.gradient, x, fit
        self.value, self.gradient = damped or self.sensing.value_and_gradient(fit)
