"""Shrinking the levels of a large category toward their mean, as far as the data ask.

A level that few rows have gets a noisy coefficient, and hundreds of those can predict worse than no model at all. So
each level's effect is taken to be the category's mean plus a *deviation* from a normal law, as in a mixed model. That
is a ridge on the deviations, and its strength is found by the iteration of Fellner (1986) and Schall (1991).

The mean is one more column, the sum of the category's indicators. The reference level has no indicator, and its
deviation is minus that mean.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._loss.bounds import Box
from .._loss.rowwise import RowSum
from .._matrix.convert import as_matrix
from .._matrix.joined import side_by_side
from .._solver.layout import Structure
from .._solver.minimise import refit_without_penalty
from .._solver.solution import Solution
from .._utils import tuning
from .._utils.status import Status
from .._utils.types import Floats, Indices
from .dataset import Dataset, estimate
from .training_set import Ridge, TrainingSet

MOST_ROUNDS = 30
# The ridges count as found once none changes by more than this factor.
SETTLED = 1.05


class Category(NamedTuple):
    levels: Indices  # the places of its indicators among the solution's columns
    mean: int  # the place of its mean's column, after those
    has_reference: bool

    @property
    def shrunk(self) -> Indices:
        """The places that have its ridge."""
        return np.r_[self.levels, self.mean] if self.has_reference else self.levels


def with_levels_shrunk(data: Dataset, training: TrainingSet, target: int, ridge: Ridge, solution: Solution) -> Solution:
    """Fit the solution's features again, with a ridge on the deviations of each large category."""
    used, values, _ = estimate(solution)
    categories = list(_large_categories(data, used).values())
    if not categories or solution.status == Status.MAX_TIME:
        return solution
    small = TrainingSet(_with_columns_for_means(data, used, categories), training.settings)
    problem = training.problems(0.0, ridge)[target]
    width = problem.function.width
    own_ridges = training.ridge(ridge)[training.layout.features_of(used)]
    # A value of 0 would be out of the fit for good.
    values = np.vstack([values, np.full((len(categories), width), 1e-9 * np.abs(values).max())])
    strengths = np.full(len(categories), small.curvature / small.evidence.n_samples)
    for _ in range(MOST_ROUNDS):
        ridges = np.r_[own_ridges, np.zeros(len(categories))]
        for category, strength in zip(categories, strengths, strict=True):
            ridges[category.shrunk] += strength
        ridged, _ = small.problems(0.0, ridges)[target].with_scale()
        start = ridged.project(small.layout.from_coefficients(values))
        found = refit_without_penalty(ridged, start, training.settings)
        values = _dense_values(found, len(values))
        before, strengths = strengths, _better_strengths(small, found, values, categories, strengths)
        if found.status == Status.MAX_TIME or np.abs(np.log(strengths / before)).max() < np.log(SETTLED):
            break
    for category in categories:
        values[category.levels] += values[category.mean]
    coefficients = np.zeros((data.matrix.shape[1], width))
    coefficients[used] = values[: len(used)]
    shrunk = Solution.at(problem, problem.evaluate_dense(training.layout.from_coefficients(coefficients)))
    return replace(solution, support=shrunk.support, values=shrunk.values, fit=shrunk.fit, status=found.status)


def notes_on_shrinking(data: Dataset, solutions: Sequence[Solution]) -> list[str]:
    finished = [solution for solution in solutions if solution.status != Status.MAX_TIME and data.categories]
    names = {repr(name) for solution in finished for name in _large_categories(data, estimate(solution)[0])}
    return [f"the levels of {', '.join(sorted(names))} are shrunk toward their mean"] if names else []


def _large_categories(data: Dataset, used: Indices) -> dict[Hashable, Category]:
    """Find them by name, but not those that are forced in or bounded, of which the user has said how to fit them."""
    structure, categories = data.structure, dict[Hashable, Category]()
    for name, columns in data.categories.items():
        own = np.flatnonzero(np.isin(used, columns))
        is_large = len(columns) + data.has_intercept >= tuning.FEWEST_SHRUNK_LEVELS
        if not is_large or not len(own) or not structure.weights[used[own]].all():
            continue
        if structure.box is None or Box.of(*structure.box.at(used[own])) is None:
            categories[name] = Category(own, len(used) + len(categories), data.has_intercept)
    return categories


def _with_columns_for_means(data: Dataset, features: Indices, categories: list[Category]) -> Dataset:
    block, places = data.matrix.take(features), np.arange(len(features))
    sums = np.column_stack([block.times(np.isin(places, category.levels).astype(float)) for category in categories])
    matrix = side_by_side("X", [block, as_matrix("X", sums)])
    box = data.structure.box
    if box is not None:
        unbounded = np.full(len(categories), np.inf)
        box = Box(np.r_[box.lower[features], -unbounded], np.r_[box.upper[features], unbounded])
    return replace(data, matrix=matrix, structure=Structure(np.ones(matrix.shape[1]), box), standardize=False)


def _dense_values(solution: Solution, n_columns: int) -> Floats:
    used, values, _ = estimate(solution)
    dense = np.zeros((n_columns, values.shape[1]))
    dense[used] = values
    return dense


def _better_strengths(
    small: TrainingSet, solution: Solution, values: Floats, categories: list[Category], now: Floats
) -> Floats:
    """A ridge should be the noise over the deviations' variance, which their squares show once shrinking is undone."""
    function = solution.problem.function
    assert isinstance(function, RowSum)
    derivatives, curvatures = function.row_derivatives(solution.problem.complete(solution.point).fit)
    weight = np.ascontiguousarray(curvatures.mean(axis=1))
    of_columns = np.abs(function.matrix.transpose_times(weight))
    freedoms = []
    for category, strength in zip(categories, now, strict=True):
        of_levels = of_columns[category.levels]
        if category.has_reference:
            of_levels = np.r_[of_levels, max(weight.sum() - of_levels.sum(), 0)]
        # Each level counts for the share of its effect that is left, and the mean takes about one of them.
        shares = of_levels / (of_levels + strength)
        freedoms.append(shares.sum() - shares @ shares / shares.sum())
    n_others = function.n_features - sum(len(category.levels) for category in categories)
    dispersion = small.evidence.dispersion_at(derivatives, curvatures, n_others + sum(freedoms))
    values = values / small.layout.translation.target_scales
    squares = np.array([np.sum(values[category.shrunk] ** 2) for category in categories])
    outputs = small.evidence.family.independent_outputs(function.rows.outputs, None)
    return np.clip(dispersion * outputs * np.array(freedoms) / (squares + 1e-300), now / 1e3, now * 1e3)
