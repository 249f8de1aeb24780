"""P-values and intervals that hold after selection, by repeated sample splitting.

The method is Meinshausen, Meier and Buehlmann's (2009). One half of the rows selects features, and the other half tests
them in a fit without the penalty. The p-values of many such splits are then combined through their quantiles.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from .._estimators.base import LqEstimator
from .._estimators.glossary import HALVES
from .._preprocessing.table import names_at
from .._utils import checks, tuning
from .._utils.help import documented
from .._utils.printable import printable
from .._utils.status import warn_user
from .._utils.types import Floats, Indices, public
from .halves import ItemTest, tests_of_selection
from .subsamples import Subsamples

# The correction for looking at every quantile from the least share of the splits on.
QUANTILE_FACTOR = 1 - math.log(tuning.LEAST_SPLIT_SHARE)


@documented()
@public
@dataclass(frozen=True, repr=False, eq=False)
class Significance:
    """How sure each column's effect is. It prints as a table, and its arrays have an entry for each column of X.

    Attributes
    ----------
    p_value : array
        Adjusted for all columns: the probability that any useless one gets under 0.05 is at most 0.05. Each column is
        tested beside its `rivals`, so neither of two near copies is significant by itself.
    shared_p_value : array
        The same, for the weaker claim that the column or one of its rivals matters.
    rivals : dict
        For each column that was ever selected, all that it was tested beside in any split, commonest first.
    interval : array of shape (n, 2)
        The coefficients' lower and upper ends, at `level` for all columns together. They are infinite for a column that
        was seldom selected, and NaN for a category, which has several coefficients.
    estimate : array
        The median coefficient on the testing halves; NaN if none could measure it, or it is a category.
    frequency : array
        The share of the halves that selected it.
    support : array
        The columns that are significant at `level`.
    """

    p_value: Floats
    interval: Floats
    estimate: Floats
    frequency: Floats
    level: float
    n_splits: int
    feature_names: NDArray[np.object_] | None
    # What an earlier release pickled has neither.
    shared_p_value: Floats | None = None
    rivals: dict[int, list[int]] | None = None

    @property
    def support(self) -> Indices:
        """The columns that are significant at `level`."""
        return np.flatnonzero(self.p_value <= 1 - self.level)

    def __repr__(self) -> str:
        seen = np.flatnonzero(self.frequency)
        top = seen[np.lexsort((-self.frequency[seen], self.p_value[seen]))][: len(self.support) + 5]
        names = [printable(name) for name in names_at(self.feature_names, top)]
        width = max(map(len, [*names, "feature"]))
        lines = [
            f"{checks.counted(len(self.support), 'feature')} significant at {1 - self.level:.3g}, adjusted for "
            f"{checks.counted(len(self.p_value), 'column')}, from {self.n_splits} splits",
            f"{'feature':{width}} {'p-value':>9} {'estimate':>10} {'lower':>10} {'upper':>10} {'selected':>9}",
        ]
        for name, column in zip(names, top, strict=True):
            figures = (
                f"{each:.4g}" if np.isfinite(each) else "" for each in (self.estimate[column], *self.interval[column])
            )
            cells = " ".join(f"{each:>10}" for each in figures)
            lines.append(f"{name:{width}} {self.p_value[column]:9.2g} {cells} {self.frequency[column]:9.0%}")
        return "\n".join([*lines, *self._lines_on_sets()])

    def _lines_on_sets(self) -> list[str]:
        if self.shared_p_value is None or self.rivals is None:
            return []
        lines, named = [], set[int]()
        columns = np.setdiff1d(np.flatnonzero(self.shared_p_value <= 1 - self.level), self.support)
        for column in columns[np.argsort(self.shared_p_value[columns], kind="stable")].tolist():
            members = [column, *self.rivals[column]]
            if len(members) == 1 or named.intersection(members):
                continue
            named.update(members)
            names = [printable(name) for name in names_at(self.feature_names, members)]
            listed = checks.first_few(names, 8)
            lines.append(f"at least one of {listed} matters (p-value {self.shared_p_value[column]:.2g})")
        return lines


@documented(HALVES)
def significance(
    estimator: LqEstimator,
    X: object,
    y: ArrayLike,
    *,
    n_splits: int = 50,
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    random_state: int | np.random.RandomState | None = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Significance:
    """P-values and intervals for the columns of X that are valid although the estimator selects among them.

    One half of the rows selects features and the other tests them, many times over.

    Parameters
    ----------
    n_splits : int
        The number of such splits.
    level : float
        The intervals' confidence.

    Returns
    -------
    Significance
        The p-values and intervals.

    Examples
    --------
    >>> import psnp_fast as pf
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> sure = pf.significance(pf.LqRegression(), X, y)
    >>> X.columns[sure.support].tolist()
    ['bmi', 'bp', 's5']
    """
    count = checks.integer("n_splits", n_splits, least=2)
    if not 0 < checks.number("level", level) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, got {level}")
    given = {"X": X, "y": y, "sample_weight": sample_weight, "offset": offset, "groups": groups, "strata": strata}
    halves = Subsamples(estimator, given, random_state)
    family, columns = halves.data.family, halves.encoder
    if family.only_ranks or family.n_outputs > 1:
        raise ValueError("estimator must model one target or two classes, and not be an SVM; test each class in turn")
    by_item: dict[int, list[ItemTest]] = {}
    for tests in halves.each(partial(tests_of_selection, halves.training, halves.data), count, n_jobs, bool(verbose)):
        for test in tests:
            by_item.setdefault(test.item, []).append(test)
    freedoms = [test.result.freedom for tests in by_item.values() for test in tests]
    if freedoms and np.median(freedoms) < 1:
        warn_user("a half has too few rows or groups to test so many features on, so no p-value can be small")
    n = columns.coding.n_features
    p_value, shared_p_value, frequency, estimate = np.ones(n), np.ones(n), np.zeros(n), np.full(n, np.nan)
    interval, rivals = np.tile([-np.inf, np.inf], (n, 1)), {}
    for item, tests in by_item.items():
        p_value[item] = _combined([test.result.p_value for test in tests], count)
        shared_p_value[item] = min(_combined([test.shared_p_value for test in tests], count), p_value[item])
        frequency[item] = len(tests) / count
        rivals[item] = [other for other, _ in Counter(each for test in tests for each in test.rivals).most_common()]
        measured = [test for test in tests if not math.isnan(test.result.estimate)]
        if measured:
            estimate[item] = np.median([test.result.estimate for test in measured])
            interval[item] = _interval(measured, count, level)
    # The test may settle a sign that the standard error cannot, as for a flag that separates the classes.
    with_indicators = columns.coding.features_of(
        np.arange(columns.coding.width - len(columns.coding.missing_indicators), columns.coding.width)
    )
    for item in np.setdiff1d(np.flatnonzero((p_value <= 1 - level) & ~np.isnan(estimate)), with_indicators):
        interval[item] = np.maximum(interval[item], 0) if estimate[item] > 0 else np.minimum(interval[item], 0)
    if columns.coding.levels:
        categories = columns.coding.feature_starts[list(columns.coding.levels)]
        interval[categories] = estimate[categories] = np.nan
    names = columns.feature_names()
    return Significance(p_value, interval, estimate, frequency, float(level), count, names, shared_p_value, rivals)


def _ranks(n_tests: int, n_splits: int) -> Indices:
    """Return the ranks of the quantiles that are looked at, from 1."""
    return np.arange(math.ceil(tuning.LEAST_SPLIT_SHARE * n_splits), n_tests + 1)


def _combined(p_values: list[float], n_splits: int) -> float:
    ranks = _ranks(len(p_values), n_splits)
    return float((np.sort(p_values)[ranks - 1] * QUANTILE_FACTOR * n_splits / ranks).min(initial=1))


def _interval(tests: list[ItemTest], n_splits: int, level: float) -> list[float]:
    """A value is ruled out if, for some k, the k-th strongest split rules it out at k / n_splits of the level."""
    _, estimates, errors, freedoms = np.array([test.result for test in tests]).T
    sizes = np.array([test.n_selected for test in tests])
    ranks = _ranks(len(tests), n_splits)
    reach = errors * stats.t.isf((1 - level) * ranks[:, None] / (2 * QUANTILE_FACTOR * n_splits * sizes), freedoms)
    ends = [np.sort(side * estimates + reach)[np.arange(len(ranks)), ranks - 1].min(initial=np.inf) for side in (-1, 1)]
    # Splits that disagree can rule out every value. The range between them is then given.
    return sorted([-ends[0], ends[1]])
