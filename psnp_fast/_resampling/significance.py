"""P-values and intervals that hold after selection, by repeated sample splitting.

The method is Meinshausen, Meier and Buehlmann's (2009). One half of the rows selects features, and the other half tests
them in a fit without the penalty. The p-values of many such splits are then combined through their quantiles.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from .. import _checks
from .. import _tuning as tuning
from .._estimators.base import LqEstimator
from .._estimators.glossary import HALVES
from .._estimators.task import Given, Task
from .._help import documented
from .._matrix.convert import as_matrix
from .._matrix.view import as_dense
from .._model.record import Record, names_at
from .._printable import printable
from .._training.rows import Rows
from .._types import Floats, Indices, PerRow, public
from .refit import refit
from .subsamples import Subsamples

# The price of looking at every quantile from there on.
PRICE = 1 - math.log(tuning.LEAST_SPLIT_SHARE)


@documented()
@public
@dataclass(frozen=True, repr=False, eq=False)
class Significance:
    """How sure each column's effect is. It prints as a table, and its arrays have an entry for each column of X.

    Attributes
    ----------
    p_value : array
        Adjusted for all columns: the chance that any useless one gets under 0.05 is at most 0.05.
    interval : array of shape (n, 2)
        The coefficients' lower and upper ends, at `level` for all columns together. They are infinite for a column that
        was seldom selected, and NaN for a category, which has several coefficients.
    estimate : array
        The median coefficient on the testing halves; NaN if it was never selected, or is a category.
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
            f"{_checks.counted(len(self.support), 'feature')} significant at {1 - self.level:.3g}, adjusted for "
            f"{_checks.counted(len(self.p_value), 'column')}, from {self.n_splits} splits",
            f"{'feature':{width}} {'p-value':>9} {'estimate':>10} {'lower':>10} {'upper':>10} {'selected':>9}",
        ]
        for name, column in zip(names, top, strict=True):
            figures = (
                f"{each:.4g}" if np.isfinite(each) else "" for each in (self.estimate[column], *self.interval[column])
            )
            cells = " ".join(f"{each:>10}" for each in figures)
            lines.append(f"{name:{width}} {self.p_value[column]:9.2g} {cells} {self.frequency[column]:9.0%}")
        return "\n".join(lines)


class Test(NamedTuple):
    """One selected column, in one split."""

    column: int
    p_value: float  # times the number selected
    estimate: float
    error: float
    freedom: float
    n_selected: int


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
    >>> X.columns[sure.p_value < 1e-4].tolist()
    ['bmi', 's5']
    """
    count = _checks.integer("n_splits", n_splits, least=2)
    if not 0 < _checks.number("level", level) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, got {level}")
    halves = Subsamples(estimator, Given(X, y, sample_weight, offset, groups, strata), random_state)
    family, columns = halves.task.family, halves.task.columns
    if family.only_ranks or family.n_outputs > 1:
        raise ValueError("estimator must model one target or two classes, and not be an SVM; test each class in turn")
    n, by_column = columns.coding.n_items, dict[int, list[Test]]()
    for test in (test for tests in halves.each(_tested, count, n_jobs, bool(verbose)) for test in tests):
        by_column.setdefault(test.column, []).append(test)
    p_value, frequency, estimate = np.ones(n), np.zeros(n), np.full(n, np.nan)
    interval = np.tile([-np.inf, np.inf], (n, 1))
    for column, tests in by_column.items():
        _, p_values, estimates, errors, freedoms, sizes = np.array(tests).T
        ranks = np.arange(math.ceil(tuning.LEAST_SPLIT_SHARE * count), len(tests) + 1)
        p_value[column] = (np.sort(p_values)[ranks - 1] * PRICE * count / ranks).min(initial=1)
        frequency[column], estimate[column] = len(tests) / count, np.median(estimates)
        # A value is ruled out if, for some k, the k-th strongest split rules it out at k / count of the level.
        reach = errors * stats.t.isf((1 - level) * ranks[:, None] / (2 * PRICE * count * sizes), freedoms)
        ends = [
            np.sort(side * estimates + reach)[np.arange(len(ranks)), ranks - 1].min(initial=np.inf) for side in (-1, 1)
        ]
        interval[column] = sorted([-ends[0], ends[1]])
    if columns.coding.levels:
        interval[columns.coding.item_starts[list(columns.coding.levels)]] = np.nan
    return Significance(p_value, interval, estimate, frequency, float(level), count, columns.item_names())


def _tested(task: Task, share: PerRow, record: Record) -> list[Test]:
    """The columns that one half selects, tested on the other."""
    used, coding = record.used, record.columns.coding
    if not len(used):
        return []
    others, clusters = _other_half(task, share, used)
    z = as_dense(others.matrix) @ record.coefficients.among(used)[1][:, 0] + record.intercepts[0]
    others = record.family.screen_others(others, z if others.offset is None else z + others.offset)
    estimates, covariances, freedom = refit(task, record.family, others, clusters)
    sources, is_indicator = coding.items_of(used), coding.are_indicators(used)
    selected = np.unique(sources).tolist()
    tests = []
    for column in selected:
        own = np.flatnonzero(sources == column)
        p_value, estimate, error = 1.0, math.nan, math.inf
        if freedom >= 1:
            ratio = min(
                estimates[own] @ np.linalg.pinv(each[np.ix_(own, own)]) @ estimates[own] for each in covariances
            )
            p_value = stats.f.sf(ratio / len(own), len(own), freedom) * len(selected)
        if not is_indicator[own[0]]:
            estimate = estimates[own[0]]
            error = math.sqrt(max(each[own[0], own[0]] for each in covariances)) if freedom >= 1 else math.inf
        tests.append(Test(column, p_value, estimate, error, max(freedom, 1), len(selected)))
    return tests


def _other_half(task: Task, share: Floats, used: Indices) -> tuple[Rows, Indices | None]:
    """Its rows in the used columns, in memory; and the number of each one's group."""
    rows = task.rows
    weight = np.asarray(rows.weight * (1 - share))
    kept = np.flatnonzero(weight > 1e-9)
    X = np.asarray(rows.matrix.product(used, np.eye(len(used))))[kept]
    offset = None if rows.offset is None else np.asarray(rows.offset)[kept]
    others = Rows(as_matrix("X", X), X, np.asarray(rows.y)[kept], weight[kept], offset, rows.meaning)
    if task.groups is None:
        return others, None
    groups = _checks.numbered("groups", np.asarray(task.groups), len(weight), "row")
    return others, np.unique(groups[kept], return_inverse=True)[1]
