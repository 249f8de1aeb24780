"""Shrinking the levels of a large category toward their mean, as far as the data ask.

A level that few rows have gets a noisy coefficient, and hundreds of those can predict worse than no model at all. So
each level's effect is taken to be the category's mean plus a *deviation* from a normal law, as in a mixed model. That
is a ridge on the deviations, and its strength is found by the iteration of Fellner and Schall.

The mean is one more column, the sum of the category's indicators. The reference level has no indicator, and its
deviation is minus that mean.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._estimators.task import Task
from .._loss.bounds import Box
from .._matrix.convert import as_matrix
from .._matrix.joined import side_by_side
from .._solver.layout import Structure
from .._utils import tuning
from .._utils.status import Status
from .._utils.types import Floats, Indices
from .dispersion import dispersion_at
from .training import Model, Ridge, Training

MOST_ROUNDS = 30
# The ridges count as found once none changes by more than this factor.
SETTLED = 1.05


class Category(NamedTuple):
    levels: Indices  # the places of its indicators among the model's features
    mean: int  # the place of its mean's column, after those
    has_reference: bool

    @property
    def shrunk(self) -> Indices:
        """The places that have its ridge."""
        return np.r_[self.levels, self.mean] if self.has_reference else self.levels


def with_levels_shrunk(task: Task, training: Training, target: int, ridge: Ridge, model: Model) -> Model:
    """The same features, fitted again."""
    categories = _large_categories(task, model.features)
    if not categories or model.status == Status.MAX_TIME:
        return model
    small = _with_columns_for_means(task, model.features, categories)
    own_ridges = np.r_[training.ridge_of(ridge, model.features), np.zeros(len(categories))]
    # A value of 0 would be out of the fit for good.
    means = np.full((len(model.values), len(categories)), 1e-9 * np.abs(model.values).max())
    found = replace(model, features=np.arange(len(own_ridges)), values=np.hstack([model.values, means]))
    strengths = np.full(len(categories), small.curvature / small.evidence.n_samples)
    for _ in range(MOST_ROUNDS):
        ridges = own_ridges.copy()
        for category, strength in zip(categories, strengths, strict=True):
            ridges[category.shrunk] += strength
        found = small.on_features(target, ridges, found)
        before, strengths = strengths, _better_strengths(small, target, found, categories, strengths)
        if found.status == Status.MAX_TIME or np.abs(np.log(strengths / before)).max() < np.log(SETTLED):
            break
    values = _dense_values(found, len(own_ridges))
    for category in categories:
        values[:, category.levels] += values[:, [category.mean]]
    values = values[:, : len(model.features)]
    return replace(model, values=values, intercept=found.intercept, status=found.status, loss=found.loss)


def notes_on_shrinking(task: Task, models: Sequence[Model]) -> list[str]:
    names = set()
    for model in models:
        if model.status == Status.MAX_TIME:
            continue
        firsts = [model.features[category.levels[0]] for category in _large_categories(task, model.features)]
        names |= {repr(task.keys[place]) for place in task.columns.coding.sources(np.array(firsts, np.int64))}
    return [f"the levels of {', '.join(sorted(names))} are shrunk toward their mean"] if names else []


def _large_categories(task: Task, features: Indices) -> list[Category]:
    """Not those that are forced in or bounded, since the user has said how they are to be fitted."""
    coding, structure = task.columns.coding, task.rules.structure
    sources, categories = coding.sources(features), list[Category]()
    for place, levels in coding.levels.items():
        own = np.flatnonzero(sources == place)
        if len(levels) < tuning.FEWEST_SHRUNK_LEVELS or not len(own) or not structure.weights[features[own]].all():
            continue
        if structure.box is None or Box.of(*structure.box.at(features[own])) is None:
            categories.append(Category(own, len(features) + len(categories), coding.has_references))
    return categories


def _with_columns_for_means(task: Task, features: Indices, categories: list[Category]) -> Training:
    block, places = task.rows.matrix.take(features), np.arange(len(features))
    sums = np.column_stack([block.times(np.isin(places, category.levels).astype(float)) for category in categories])
    matrix = side_by_side("X", [block, as_matrix("X", sums)])
    box = task.rules.structure.box
    if box is not None:
        unbounded = np.full(len(categories), np.inf)
        box = Box(np.r_[box.lower[features], -unbounded], np.r_[box.upper[features], unbounded])
    rules = replace(task.rules, structure=Structure(np.ones(matrix.shape[1]), box), standardize=False)
    return replace(task, rows=replace(task.rows, matrix=matrix), rules=rules).prepare()


def _dense_values(model: Model, width: int) -> Floats:
    values = np.zeros((len(model.values), width))
    values[:, model.features] = model.values
    return values


def _better_strengths(small: Training, target: int, model: Model, categories: list[Category], now: Floats) -> Floats:
    """A ridge should be the noise over the deviations' variance, which their squares show once shrinking is undone."""
    function, fit = small.functions[target], small.fit_of(target, model)
    slopes, curvatures = function.row_derivatives(fit)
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
    dispersion = dispersion_at(small.evidence, slopes, curvatures, n_others + sum(freedoms))
    values = _dense_values(model, function.n_features).T / small.translation.target_scales
    squares = np.array([np.sum(values[category.shrunk] ** 2) for category in categories])
    outputs = small.evidence.family.independent_outputs(function.rows.outputs, None)
    return np.clip(dispersion * outputs * np.array(freedoms) / (squares + 1e-300), now / 1e3, now * 1e3)
