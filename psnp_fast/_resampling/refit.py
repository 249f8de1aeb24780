"""A fit of a few columns without the penalty, and how far its coefficients may be off."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._estimators.task import Task
from .._families import Family
from .._iteration.problem import Problem
from .._loss.centring import centred_function
from .._loss.row_sum import RowSum
from .._loss.rowwise import RowFit, RowLoss
from .._matrix.convert import as_matrix
from .._matrix.view import as_dense
from .._penalty import Penalty
from .._search.entry import null_model
from .._training.rows import Rows
from .._training.training import automatic_ridge
from .._training.weights import Worth, worth_of
from .._types import Floats, Indices


class Estimates(NamedTuple):
    coefficients: Floats
    # By the model, and by a sandwich that does not trust it. A test takes the less favourable of the two, since the
    # sandwich is too small where few rows decide.
    covariances: list[Floats]
    freedom: float


def refit(task: Task, family: Family, rows: Rows, clusters: Indices | None) -> Estimates:
    """The rows are in a dense array. Those of one cluster may depend on each other."""
    worth = worth_of(rows, 1.0, task.weighting)
    X, units = _standardised(as_dense(rows.matrix), worth.weight, task.has_intercept)
    matrix, width = as_matrix("X", X), X.shape[1]
    (loss,) = family.row_losses(matrix, rows.y, worth.weight, task.has_intercept)
    function, _ = centred_function(matrix, family.with_offset(loss, rows.offset))
    function = function.prepared(True)
    ridge = automatic_ridge(family, loss, worth.n_counted) if family.usual_ridge == "auto" else 0.0
    coefficients, fit = _minimise(function, ridge)

    hessian = function.hessian(fit).columns(np.arange(width))
    inverse = np.linalg.inv(hessian + (ridge + 1e-12 * np.trace(hessian) + 1e-100) * np.eye(width))
    influences = _influences(family, function.rows, fit, X, inverse, worth)
    if clusters is None:
        influences = (influences.T / np.sqrt(worth.copies)).T
        freedom, correction = worth.n_samples - width - 1, 1.0
    else:
        influences = np.column_stack([np.bincount(clusters, each) for each in influences.T])
        freedom = len(influences) - width - 1
        correction = len(influences) / max(freedom, 1)
    by_model = _dispersion(family, fit, worth, width) * inverse
    by_sandwich = correction * inverse @ influences.T @ influences @ inverse
    return Estimates(coefficients * units, [each * np.outer(units, units) for each in (by_model, by_sandwich)], freedom)


def _standardised(X: Floats, weight: Floats, has_intercept: bool) -> tuple[Floats, Floats]:
    """And what each column was multiplied by."""
    if has_intercept:
        X = X - weight @ X
    spread = np.sqrt(weight @ X**2)
    units = 1 / np.where(spread > 0, spread, 1)
    return X * units, units


def _minimise(function: RowSum, ridge: float) -> tuple[Floats, RowFit]:
    """With every column forced in, the null model is the whole fit."""
    width = function.n_features
    problem = Problem(function, Penalty(lam=1.0, q=0.0, weights=np.zeros(width), ridge=np.full(width, ridge)))
    zero = problem.zero()
    point = null_model(replace(problem, scale=zero.objective), zero)
    assert isinstance(point.fit, RowFit)
    return problem.dense(point), point.fit


def _bends(fit: RowFit) -> Floats:
    """Each row's curvature."""
    diagonal = fit.state.hessian_diagonal()
    return fit.curvature if diagonal is None else diagonal


def _influences(family: Family, loss: RowLoss, fit: RowFit, X: Floats, inverse: Floats, worth: Worth) -> Floats:
    """Each row's share of the gradient, as it would be if the fit had not been drawn towards that row."""
    bends = _bends(fit)
    if loss.ignores_shifts:
        X = X - bends @ X / bends.sum()
    leverage = bends * (((X @ inverse) * X).sum(axis=1) + loss.has_intercept / bends.sum()) / worth.copies
    influences = np.column_stack([family.influence(loss, fit, column.copy()) for column in X.T])
    return influences / np.maximum(1 - leverage, 0.05)[:, None]


def _dispersion(family: Family, fit: RowFit, worth: Worth, width: int) -> float:
    if not (family.is_estimated or family.follows_loss):
        return 1 / worth.n_samples
    spare_share = max(worth.n_samples - width - 1, 1) / worth.n_samples
    return float((fit.slope**2 / worth.copies).sum() / _bends(fit).sum()) / spare_share
