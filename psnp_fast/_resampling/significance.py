"""P-values and intervals that hold after selection, by repeated sample splitting.

The method is Meinshausen, Meier and Buehlmann's (2009). One half of the rows selects features, and the other half tests
them in a fit without the penalty. The p-values of many such splits are then combined through their quantiles.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .. import _checks
from .._estimators.glossary import HALVES
from .._help import documented
from .._iteration.problem import Problem
from .._matrix.convert import as_matrix
from .._penalty import Penalty
from .._search.entry import null_model
from .._training.rows import Rows
from .._training.training import PRIOR_PRECISION
from .._types import Floats, Indices, public
from .subsamples import Subsamples

# A feature can be significant only if at least this share of the splits finds it so.
LEAST_SHARE = 0.05
# The price of looking at every quantile from there on.
PRICE = 1 - math.log(LEAST_SHARE)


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
    feature_names: Any

    @property
    def support(self) -> Indices:
        """The columns that are significant at `level`."""
        return np.flatnonzero(self.p_value <= 1 - self.level)

    def __repr__(self) -> str:
        seen = np.flatnonzero(self.frequency)
        top = seen[np.lexsort((-self.frequency[seen], self.p_value[seen]))][: len(self.support) + 5]
        names = [f"x{column}" if self.feature_names is None else str(self.feature_names[column]) for column in top]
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
    estimator: Any,
    X: Any,
    y: Any,
    *,
    n_splits: int = 50,
    level: float = 0.95,
    sample_weight: Any = None,
    offset: Any = None,
    groups: Any = None,
    strata: Any = None,
    random_state: Any = 0,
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
    halves = Subsamples(estimator, X, y, sample_weight, offset, groups, strata, random_state)
    if estimator._loss_name == "svm" or halves.reader._n_outputs(halves.rows.y) > 1:
        raise ValueError("estimator must model one target or two classes, and not be an SVM; test each class in turn")
    n, by_column = halves.reader.n_features_in_, dict[int, list[Test]]()
    for test in (test for tests in halves.each(_tested, count, n_jobs, bool(verbose)) for test in tests):
        by_column.setdefault(test.column, []).append(test)
    p_value, frequency, estimate = np.ones(n), np.zeros(n), np.full(n, np.nan)
    interval = np.tile([-np.inf, np.inf], (n, 1))
    for column, tests in by_column.items():
        _, p_values, estimates, errors, freedoms, sizes = np.array(tests).T
        ranks = np.arange(math.ceil(LEAST_SHARE * count), len(tests) + 1)
        p_value[column] = (np.sort(p_values)[ranks - 1] * PRICE * count / ranks).min(initial=1)
        frequency[column], estimate[column] = len(tests) / count, np.median(estimates)
        # A value is ruled out if, for some k, the k-th strongest split rules it out at k / count of the level.
        reach = errors * stats.t.isf((1 - level) * ranks[:, None] / (2 * PRICE * count * sizes), freedoms)
        ends = [
            np.sort(side * estimates + reach)[np.arange(len(ranks)), ranks - 1].min(initial=np.inf) for side in (-1, 1)
        ]
        interval[column] = sorted([-ends[0], ends[1]])
    interval[list(halves.reader._coding.levels)] = np.nan
    names = getattr(halves.reader, "feature_names_in_", None)
    return Significance(p_value, interval, estimate, frequency, float(level), count, names)


def _tested(halves: Subsamples, number: int) -> list[Test]:
    model = halves.fitted(halves.share(number))
    used, rows, groups = model._used(), halves.rows, halves.dealer.groups
    if not len(used):
        return []
    weight = np.asarray(rows.weight * (1 - halves.share(number)))
    kept, coefficients = np.flatnonzero(weight > 1e-9), model._sparse_coef()[:, used].toarray()[0]
    X = np.asarray(rows.matrix.product(used, np.eye(len(used))))[kept]
    y, offset = (None if each is None else np.asarray(each)[kept] for each in (rows.y, rows.offset))
    z = X @ coefficients + model.intercept_ + (0 if offset is None else offset)
    others = model._beside(Rows(X, as_matrix("X", X), y, weight[kept], offset, rows.meaning), z)
    clusters = (
        None
        if groups is None
        else np.unique(_checks.numbered("groups", np.asarray(groups), len(weight), "row")[kept], return_inverse=True)[1]
    )
    estimates, covariances, freedom = _refitted(model, others, clusters)
    sources, tests = model._coding.sources(used), []
    is_plain, size = ~model._coding.are_indicators(used), len(np.unique(sources))
    for column in np.unique(sources).tolist():
        own = np.flatnonzero(sources == column)
        ratio = min(estimates[own] @ np.linalg.pinv(each[np.ix_(own, own)]) @ estimates[own] for each in covariances)
        p_value = stats.f.sf(ratio / len(own), len(own), freedom) * size if freedom >= 1 else 1.0
        error = math.sqrt(max(each[own[0], own[0]] for each in covariances)) if freedom >= 1 else math.inf
        value, error = (estimates[own[0]], error) if is_plain[own[0]] else (math.nan, math.inf)
        tests.append(Test(column, p_value, value, error, max(freedom, 1), size))
    return tests


def _refitted(model: Any, rows: Rows, clusters: Indices | None) -> tuple[Floats, list[Floats], float]:
    """The coefficients; their covariance by the model, and by a sandwich that does not trust it; and the freedom.

    A test takes the less favourable of the two, since the sandwich is too small where few rows decide.
    """
    worth, k = rows.worth(1.0, model.weighting), rows.X.shape[1]
    X = rows.X - worth.weight @ rows.X * getattr(model, "fit_intercept", True)
    spread = np.sqrt(worth.weight @ X**2)
    X = X / np.where(spread > 0, spread, 1)
    (loss,) = model._losses(replace(rows, matrix=as_matrix("X", X)), worth.weight)
    loss._shift(rows.offset)
    family, function = loss._family, loss._function.prepared(True)
    ridge = PRIOR_PRECISION * family.unit / worth.n_counted * (model._default_ridge == "auto")
    problem = Problem(function, Penalty(1.0, 0.0, np.zeros(k), np.full(k, ridge)))
    point = null_model(replace(problem, scale=(zero := problem.zero()).objective), zero)
    fit, hessian = point.fit, function.hessian(point.fit).columns(np.arange(k))
    inverse = np.linalg.inv(hessian + (ridge + 1e-12 * np.trace(hessian) + 1e-100) * np.eye(k))
    bends = fit.state.hessian_diagonal()  # type: ignore[attr-defined]
    slope, bends = fit.slope, fit.curvature if bends is None else bends  # type: ignore[attr-defined]
    X = X - bends @ X / bends.sum() * function.rows.ignores_shifts
    leverage = bends * (((X @ inverse) * X).sum(axis=1) + function.rows.has_intercept / bends.sum()) / worth.copies
    influences = np.column_stack([family.influence(function.rows, fit, column.copy()) for column in X.T])
    influences /= np.maximum(1 - leverage, 0.05)[:, None]
    if clusters is None:
        influences, count = (influences.T / np.sqrt(worth.copies)).T, worth.n_samples
    else:
        influences, count = np.column_stack([np.bincount(clusters, each) for each in influences.T]), clusters.max() + 1
    freedom = count - k - 1
    dispersion = 1 / worth.n_samples
    if family.is_estimated or family.follows_loss:
        dispersion = (
            slope**2
            @ (np.ones(len(slope)) / worth.copies)
            / bends.sum()
            * worth.n_samples
            / max(worth.n_samples - k - 1, 1)
        )
    sandwich = inverse @ influences.T @ influences @ inverse * (count / max(freedom, 1) if clusters is not None else 1)
    units = 1 / np.where(spread > 0, spread, 1)
    return (
        problem.dense(point) * units,
        [each * np.outer(units, units) for each in (dispersion * inverse, sandwich)],
        freedom,
    )
