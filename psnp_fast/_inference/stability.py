"""Stability selection (Meinshausen and Buehlmann, 2010), on complementary halves (Shah and Samworth, 2013)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._estimators.base import LqEstimator
from .._estimators.glossary import HALVES
from .._estimators.record import Record
from .._estimators.recording import FitWarning
from .._plots import plot_stability
from .._preprocessing.table import names_at
from .._utils import checks
from .._utils.help import documented
from .._utils.printable import printable
from .._utils.status import warn_user
from .._utils.types import NO_INDICES, Floats, Indices, PerRow, public
from .subsamples import Subsamples


@documented()
@public
@dataclass(frozen=True, repr=False, eq=False)
class Stability:
    """How often each column was selected. Print it, list `ranked(count)`, or draw it with `plot()`.

    Attributes
    ----------
    frequency : array
        For each column of X, the share of the halves whose model has it. The words of a text column stand in its place,
        and `feature_names` names them all.
    support : array
        The columns whose frequency is at least `threshold`.
    expected_false : float
        A bound on the expected number of useless features among those. It assumes independent rows, and that all
        useless features are equally likely to be selected. A group counts as one, and a column that is forced, barred
        or constant does not count.
    """

    frequency: Floats
    threshold: float
    expected_false: float
    n_subsamples: int
    feature_names: NDArray[np.object_] | None

    @property
    def support(self) -> Indices:
        return np.flatnonzero(self.frequency >= self.threshold - 1e-12)

    def ranked(self, count: int) -> list[tuple[str, float]]:
        """The names and frequencies of the columns that were selected most often."""
        seen = np.flatnonzero(self.frequency)
        top = seen[np.argsort(-self.frequency[seen], kind="stable")[:count]]
        names = names_at(self.feature_names, top)
        return list(zip(names, self.frequency[top].tolist(), strict=True))

    def plot(self, ax: Any = None, count: int = 20) -> Any:
        """A bar for each of the most frequent features. Returns the axes."""
        return plot_stability(self, ax, count)

    def __repr__(self) -> str:
        rows = [(printable(name), share) for name, share in self.ranked(len(self.support) + 5)]
        width = max((len(name) for name, _ in rows), default=0)
        heading = (
            f"{checks.counted(len(self.support), 'feature')} in at least {self.threshold:.0%} of {self.n_subsamples} "
            "subsamples"
        )
        if self.expected_false < len(self.support):  # A larger bound says nothing.
            heading += f"; on average at most {self.expected_false:.2g} of them useless"
        return "\n".join([heading, *(f"  {name:{width}} {share:5.0%}" for name, share in rows)])


@documented(HALVES)
def stability_selection(
    estimator: LqEstimator,
    X: object,
    y: ArrayLike,
    *,
    n_subsamples: int = 100,
    threshold: float = 0.6,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    random_state: int | np.random.RandomState | None = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Stability:
    """Fit the estimator to random halves of the rows, and count how often it selects each column.

    Parameters
    ----------
    n_subsamples : int
        The number of halves. Each keeps the classes in proportion.
    threshold : float
        The frequency, over 1/2, from which a column counts as stable.

    Returns
    -------
    Stability
        The frequencies.
    """
    count = checks.integer("n_subsamples", n_subsamples, least=2)
    if not 0.5 < checks.number("threshold", threshold) <= 1:
        raise ValueError(f"threshold must be over 0.5 and at most 1, got {threshold}")
    given = {"X": X, "y": y, "sample_weight": sample_weight, "offset": offset, "groups": groups, "strata": strata}
    halves = Subsamples(estimator, given, random_state)
    found = halves.each(_select, count, n_jobs, bool(verbose))
    if failed := sum(not converged for _, converged in found):
        warn_user(FitWarning(f"the fit did not converge, or found too few features, in {failed} of {count} subsamples"))
    columns = halves.encoder
    chosen = np.concatenate([NO_INDICES, *(support for support, _ in found)])
    frequency = np.bincount(chosen, minlength=columns.coding.n_features) / count
    expected_false = _expected_false(halves, frequency, threshold)
    return Stability(frequency, float(threshold), expected_false, count, columns.feature_names())


def _select(share: PerRow, record: Record) -> tuple[Indices, bool]:
    return record.selected_features, bool(record.search["converged_"])


def _expected_false(halves: Subsamples, frequency: Floats, threshold: float) -> float:
    structure, coding = halves.data.structure, halves.encoder.coding
    is_open = (structure.weights > 0) & (structure.weights < np.inf) & halves.training.varies
    if structure.box is not None:
        is_open &= structure.box.lower < structure.box.upper
    shares = frequency[coding.features_of(np.flatnonzero(is_open))]
    if structure.groups is not None:
        shares = shares[np.unique(structure.groups[is_open], return_index=True)[1]]
    return float(shares.sum() ** 2 / ((2 * threshold - 1) * max(len(shares), 1)))
