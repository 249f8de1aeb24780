"""What F adds to the loss: sum(ridge x^2) / 2 + lam * sum(weights * size^q).

A *group* of adjacent variables enters or leaves as one, and its size is the norm of scales * x. Most groups are one
feature, whose size is |x|. Supports list groups, and their values list those groups' variables.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels import prox as kernels
from .._matrix.base import EntryRule
from .._utils import checks, threads
from .._utils.help import SOLVING, documented
from .._utils.types import NO_INDICES, NO_VALUES, Floats, Indices, is_one_number, part, ranges, repeated
from .bounds import Box

# A proximal point costs about as much as this many matrix entries.
PROX_WORK = 4


@dataclass(frozen=True, slots=True)
class Penalty:
    lam: float
    q: float
    weights: Floats  # for each group
    ridge: Floats  # for each variable
    box: Box | None = None  # for each variable
    # Group g has the variables from first[g] to first[g + 1]. If each is one variable, both are None.
    first: Indices | None = None
    scales: Floats | None = None

    def at(self, lam: float, q: float | None = None, weights: Floats | None = None) -> "Penalty":
        weights = self.weights if weights is None else weights
        return Penalty(lam, self.q if q is None else q, weights, self.ridge, self.box, self.first, self.scales)

    def restrict(self, groups: Indices) -> "Penalty":
        variables, first, scales = self.variables(groups), None, None
        if self.scales is not None:
            first, scales = np.r_[0, np.cumsum(self.lengths(groups))], part(self.scales, variables)
        weights, ridge = part(self.weights, groups), part(self.ridge, variables)
        return Penalty(self.lam, self.q, weights, ridge, self.box and self.box.at(variables), first, scales)

    def lengths(self, groups: Indices) -> Indices:
        return np.ones(len(groups), np.int64) if self.first is None else self.first[groups + 1] - self.first[groups]

    def variables(self, groups: Indices) -> Indices:
        return groups if self.first is None else ranges(self.first[groups], self.lengths(groups))

    def spread(self, groups: Indices, each: Any) -> Any:
        """Return one value for each group, repeated for its variables."""
        return each if self.first is None else np.repeat(each, self.lengths(groups))

    def total(self, groups: Indices, each: Floats) -> Floats:
        """Return the sum over each group's variables."""
        if self.first is None or not len(groups):
            return each
        lengths = self.lengths(groups)
        return np.add.reduceat(each, np.cumsum(lengths) - lengths)

    def metric(self, groups: Indices) -> Any:
        """Return the squared scales of these groups' variables."""
        return 1.0 if self.scales is None else self.scales[self.variables(groups)] ** 2

    def sizes(self, groups: Indices, values: Floats) -> Floats:
        return np.abs(values) if self.first is None else np.sqrt(self.total(groups, self.metric(groups) * values**2))

    def distinct_weights(self) -> Floats:
        """Return the weights, or only the first if they are one broadcast number."""
        return self.weights[:1] if is_one_number(self.weights) else self.weights

    def unpenalised(self) -> Indices:
        return NO_INDICES if self.distinct_weights().all() else np.flatnonzero(self.weights == 0)

    def terms(self, support: Indices, values: Floats) -> Floats:
        """Return the penalty of each non-zero group, without the ridge."""
        scale = self.lam * self.weights[support]
        return scale * self.sizes(support, values) ** self.q if self.q else scale

    def ridge_value(self, support: Indices, values: Floats) -> float:
        if not len(values) or (is_one_number(self.ridge) and self.ridge[0] == 0):
            return 0.0
        return float(self.ridge[self.variables(support)] * values @ values) / 2

    def gradient(self, support: Indices, values: Floats, terms: Floats) -> Floats:
        """Return the gradient on the support, with the ridge's."""
        sizes = self.sizes(support, values)
        factor = self.spread(support, self.q * terms / sizes / sizes) * self.metric(support)
        return (self.ridge[self.variables(support)] + factor) * values

    def prox(self, a: Floats, step: float = 1.0) -> tuple[Indices, Floats]:
        """Return the proximal point of step * penalty, without the ridge, in the scales' metric."""
        # Signs that a bound forbids must not count toward a group's size.
        a = self.projected_gradient(a, -1) if self.first is not None else a
        sizes = a if self.first is None else self.sizes(np.arange(len(self.weights)), a)
        support, values = np.empty(len(sizes), np.int64), np.empty(len(sizes))
        team = threads.team_for(len(sizes) * PROX_WORK) if self.q else 1
        count = kernels.prox_support(sizes, self.lam * step, self.weights, self.q, support, values, team)
        support, values = support[:count], values[:count]
        if self.first is not None:
            values = a[self.variables(support)] * self.spread(support, values / sizes[support])
        if self.box is None:
            return support, values
        # A group that is cut short by a bound may no longer pay for itself.
        within, aim = self.clip(support, values), a[self.variables(support)]
        gains = self.total(support, self.metric(support) * within * (aim - within / 2))
        kept = gains > step * self.terms(support, within) * (self.total(support, np.abs(within - values)) > 0)
        return support[kept], within[self.spread(support, kept)]

    def clip(self, groups: Indices, values: Floats) -> Floats:
        return values if self.box is None else self.box.at(self.variables(groups)).clip(values)

    def projected_gradient(self, gradient: Floats, sign: int = 1) -> Floats:
        """Return the gradient at 0 in every variable, without the entries that a bound at 0 holds back."""
        return gradient if self.box is None else gradient * ~self.box.holds(0, sign * gradient)

    def scaled_gradient(self, gradient: Floats) -> Floats:
        """Return each group's derivative for a step of size 1, along its steepest direction."""
        gradient = self.projected_gradient(gradient)
        if self.scales is None:
            return gradient
        return np.sqrt(self.total(np.arange(len(self.weights)), (gradient / self.scales) ** 2))

    def shortlist(self, support: Indices, gradient: Floats, step: float) -> Indices:
        """Return the groups that can be non-zero after a proximal step of at most this length."""
        if len(support) == len(self.weights):
            return support
        bound = self.at(self.lam * step).threshold() / step * (1 - 1e-9)
        bounds, gradients = bound * self.distinct_weights() ** (1 / (2 - self.q)), self.scaled_gradient(gradient)
        listed, team = np.empty(len(gradients), bool), threads.team_for(len(gradients))
        kernels.mark_steep(np.ascontiguousarray(gradients), bounds, listed.view(np.uint8), team)
        listed[support] = True
        return np.flatnonzero(listed)

    @property
    def sides(self) -> tuple[Floats, Floats]:
        """The bounds as the kernels take them."""
        return self.box or (NO_VALUES, NO_VALUES)

    def entry_rule(self) -> EntryRule:
        return EntryRule(self.ridge, self.lam, self.weights, self.q, *self.sides)

    def entry_scores(self, gradient: Floats, curvature: Floats) -> Any:
        """Return each group's entry score, as the core defines it."""
        if self.first is None:
            return self.entry_rule().entry_scores(gradient, curvature)
        groups, curvature = np.arange(len(self.weights)), np.abs(curvature + self.ridge)
        ray = np.divide(self.projected_gradient(gradient), curvature, out=np.zeros(len(gradient)), where=curvature > 0)
        gain, size = self.total(groups, ray * gradient), self.sizes(groups, ray) + 1e-300
        rule = EntryRule(repeated(0.0, len(groups)), self.lam, self.weights, self.q, NO_VALUES, NO_VALUES)
        return rule.entry_scores(gain / size, gain / size / size)

    def threshold(self) -> float:
        """Return the paper's kappa for weight 1."""
        q = self.q
        return (2 - q) / (2 - 2 * q) * (2 * self.lam * (1 - q)) ** (1 / (2 - q))


@documented(SOLVING)
def prox_lq(a: ArrayLike, lam: float, q: float) -> Any:
    """The minimiser z of `(z - a)**2 / 2 + lam * |z|**q`, for each entry of a.

    Parameters
    ----------
    a : float or array
        The points.
    lam : float
        The penalty's strength.

    Returns
    -------
    float or array
        Of the shape of a, with 0 where two minimisers tie.

    Examples
    --------
    >>> import psnp_fast as pf
    >>> print(pf.prox_lq([0.5, 3.0], lam=1, q=0))
    [0. 3.]
    """
    array = checks.real_array("a", a)
    flat = np.ascontiguousarray(array, np.float64).reshape(-1)
    if not np.isfinite(flat).all():
        place = int(np.argmin(np.isfinite(flat)))
        raise checks.bad_value("a", flat[place], [place])
    lam, q = checks.positive_number("lam", lam), checks.exponent(q)
    penalty = Penalty(lam, q, repeated(1.0, flat.size), repeated(0.0, flat.size))
    support, values = penalty.prox(np.require(flat, None, "A"))
    out = np.zeros(flat.size)
    out[support] = values
    return out.reshape(array.shape)[()]
