"""The penalty lam * sum(weights * |x|^q): its value, derivatives, proximal map and thresholds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _threads
from ._kernels import prox as kernels
from ._matrix.levels import EntryRule
from ._types import NO_INDICES, Floats, Indices

# A proximal point costs about as much as this many matrix entries.
PROX_WORK = 32


@dataclass(frozen=True, slots=True)
class Penalty:
    lam: float
    q: float
    weights: Floats
    positive: bool = False

    def restrict(self, columns: Indices) -> "Penalty":
        return Penalty(self.lam, self.q, self.weights[columns], self.positive)

    def at(self, lam: float, q: float | None = None) -> "Penalty":
        return Penalty(lam, self.q if q is None else q, self.weights, self.positive)

    def distinct_weights(self) -> Floats:
        """The weights, or only the first if they are one broadcast number."""
        return self.weights[:1] if self.weights.strides == (0,) else self.weights

    def unpenalised(self) -> Indices:
        return NO_INDICES if self.distinct_weights().all() else np.flatnonzero(self.weights == 0)

    def terms(self, support: Indices, values: Floats) -> Floats:
        """The penalty of each non-zero."""
        scale = self.lam * self.weights[support]
        return scale * np.abs(values) ** self.q if self.q else scale

    def slope(self, terms: Floats, values: Floats) -> Floats:
        return self.q * terms / values

    def concavity(self, terms: Floats, values: Floats) -> Floats:
        """Minus the second derivative."""
        return self.q * (1 - self.q) * terms / values / values

    def prox(self, a: Floats, step: float | Floats = 1.0) -> tuple[Indices, Floats]:
        """Support and values of the proximal point of step * penalty. The step may differ by column."""
        if isinstance(step, np.ndarray):
            lam, weights = self.lam, self.weights * step
        else:
            lam, weights = self.lam * step, self.weights
        support, values = np.empty(len(a), np.int64), np.empty(len(a))
        team = _threads.team_for(len(a) * PROX_WORK // 8) if self.q else 1
        count = kernels.prox_support(a, lam, weights, self.q, self.positive, support, values, team)
        return support[:count], values[:count]

    def shortlist(self, support: Indices, gradient: Floats, step: float) -> Indices:
        """The columns that can be non-zero after a proximal step of at most this length."""
        bound = self.at(self.lam * step).threshold() / step * (1 - 1e-9)
        bounds = bound * self.distinct_weights() ** (1 / (2 - self.q))
        listed, team = np.empty(len(gradient), bool), _threads.team_for(len(gradient))
        kernels.mark_steep(np.ascontiguousarray(gradient), bounds, self.positive, listed.view(np.uint8), team)
        listed[support] = True
        return np.flatnonzero(listed)

    def entry_rule(self, ridge: Floats) -> EntryRule:
        return EntryRule(ridge, self.lam, self.weights, self.q, self.positive)

    def threshold(self) -> float:
        """The paper's kappa for weight 1."""
        q = self.q
        return (2 - q) / (2 - 2 * q) * (2 * self.lam * (1 - q)) ** (1 / (2 - q))


def checked_penalty(n_features: int, lam: Any, q: Any, penalty_weight: Any, positive: Any) -> Penalty:
    given = 1.0 if penalty_weight is None else penalty_weight
    return Penalty(
        _checks.positive_number("lam", lam),
        _checks.exponent(q),
        _checks.weights("penalty_weight", given, n_features, "column", allow_inf=True),
        _checks.flag("positive", positive),
    )


def prox_lq(a: ArrayLike, lam: float, q: float) -> Any:
    """The minimiser of (z - a)^2 / 2 + lam |z|^q for each entry of `a`; 0 where two tie.

    Returns a float64 array of the shape of `a`, or a scalar for a scalar.
    """
    array = _checks.real_array("a", a)
    flat = np.ascontiguousarray(array, np.float64).reshape(-1)
    if not np.isfinite(flat).all():
        raise _checks.bad_values("a", flat)
    support, values = checked_penalty(flat.size, lam, q, None, False).prox(np.require(flat, None, "A"))
    out = np.zeros(flat.size)
    out[support] = values
    return out.reshape(array.shape)[()]
