"""Selection by extended BIC (Chen and Chen, 2008), which is the default of the estimators and of `solve_auto`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._loss.base import Function
from .._loss.linear import LinearFunction
from .._loss.loss import Loss
from .._loss.rowwise import RowSum
from .._solver.history import History
from .._solver.layout import checked_structure
from .._solver.minimise import finish, refit_without_penalty
from .._solver.monitor import Monitor
from .._solver.problem import Problem, make_problem
from .._solver.result import Result
from .._solver.settings import MAX_ITER, Settings, solver_scope
from .._solver.solution import Solution, as_path
from .._utils import checks
from .._utils.help import SOLVING, documented
from .._utils.status import EXPLANATIONS, Status, warn_unless_converged, warn_user
from .._utils.types import Floats
from .criterion import Evidence
from .dependence import find_dependence
from .stepwise import StepwiseSearch
from .training_set import TrainingSet

# Where rows depend on each other, the search runs again so many times.
MAX_DESIGN_EFFECT_REFITS = 2


@documented(SOLVING)
def solve_auto(
    loss: Loss,
    q: float = 0,
    noise: float | None = None,
    *,
    search: str = "fast",
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    max_time: float | None = None,
    penalty_weight: ArrayLike | None = None,
    positive: bool = False,
    bounds: Any = None,
    feature_groups: ArrayLike | None = None,
    n_threads: int | None = None,
) -> Result:
    """Select the features that the data give evidence for, and no others, with no lam to choose.

    For a signal that is only nearly sparse, `solve_signal` has less error.

    Parameters
    ----------
    noise : float, optional
        The standard deviation of the noise in b. By default it is judged from the fit. A `SmoothFunction` is taken to
        be minus a log-likelihood or, with `noise`, half a sum of squares.

    Returns
    -------
    Result
        Stationary on its support at its own `lam`. If no feature stands out, x is 0 and a warning says so.

    Examples
    --------
    >>> import numpy as np, psnp_fast as pf
    >>> A = np.random.default_rng(0).standard_normal((50, 200))
    >>> loss = pf.LeastSquares(A, 2 * A[:, 3] - A[:, 7])
    >>> print(pf.solve_auto(loss).support)
    [3 7]
    """
    settings = Settings.checked(search=search, tol=tol, max_iter=max_iter)
    structure = checked_structure(loss, penalty_weight, positive, bounds, feature_groups)
    history = History()
    with solver_scope(n_threads, max_time):
        evidence = _evidence_of_loss(loss, checks.optional_positive("noise", noise))
        problem = make_problem(loss, structure, 1.0, q)
        assert problem.layout is not None
        # The rows of a measuring device are not a sample, and one of them may rightly be all that sees a feature.
        function = problem.function
        is_sample = isinstance(function, RowSum) and (function.rows.ignores_shifts or not loss._family.square_factor)
        stepwise = StepwiseSearch(problem, settings)
        stepwise.run(evidence, problem.layout.weights, is_sample and noise is None)
        result = history.result(_penalised_solution(stepwise, history))
    warn_unless_converged(result.status)
    if not len(result.support) and result.status != Status.MAX_TIME:
        warn_user(EXPLANATIONS["empty"])
    return result


def select_by_ebic(problem: Problem, scored: Problem, training: TrainingSet) -> Solution:
    """Fit the problem, without its penalty, on the support that has the lowest extended BIC.

    The score is that of `scored`, a problem of `training`. It is the same problem, or has other targets or weights.
    """
    evidence = training.evidence
    if scored.function.traits.is_quadratic:
        evidence = replace(evidence, n_distinct=_count_distinct_rows(scored.function, evidence))
    weights = training.without_constants(training.layout.weights)
    solution = plain = _select_once(problem, StepwiseSearch(scored, training.settings), evidence, weights)
    # Useless features hide the rows' dependence, so it is measured again once they are gone.
    for _ in range(MAX_DESIGN_EFFECT_REFITS):
        if solution.status == Status.MAX_TIME:
            break
        dependence = find_dependence(solution, evidence)
        if dependence is None:
            # An empty model is not searched for dependence, and so cannot show that there is none.
            return plain if len(solution.support) else solution
        discounted = evidence.discounted(dependence.design_effect)
        again = _select_once(problem, StepwiseSearch(scored, training.settings), discounted, weights)
        if again.status == Status.MAX_TIME:
            return replace(solution, status=Status.MAX_TIME)
        solution = replace(again, warnings=[dependence.warning])
    return solution


def _select_once(problem: Problem, search: StepwiseSearch, evidence: Evidence, weights: Floats) -> Solution:
    search.run(evidence, weights)
    is_scored_itself = problem.function is search.problem.function
    problem = search.problem if is_scored_itself else problem.with_scale()[0]
    solution = refit_without_penalty(problem, search.best, search.settings)
    if solution.status == Status.NO_MINIMISER and search.has_finished:  # Only the penalty bounds separable classes.
        problem, shrunk = problem.at(search.lam), search.working_set.point()
        start = problem.evaluate(shrunk.support, shrunk.values, shrunk)
        solution = finish(Monitor(problem, search.settings, start), keep_support=True)
    solution.lam = search.lam
    solution.n_iter = max(solution.n_iter, 1) + len(search.path)
    solution.path = as_path(search.problem, search.path, "rule" if search.has_finished else "max_time")
    return solution


def _penalised_solution(search: StepwiseSearch, history: History) -> Solution:
    if not search.has_finished:
        problem = search.problem.at(search.lam)
        return finish(Monitor(problem, search.settings, problem.recompute(search.best), history))
    working_set = search.working_set
    monitor = Monitor(working_set.problem, search.settings, working_set.point(), history)
    return finish(monitor, working_set, keep_support=True)


def _evidence_of_loss(loss: Loss, noise: float | None) -> Evidence:
    if noise is not None and loss._family.square_factor is None:
        raise ValueError(f"noise is the standard deviation of a residual, which {type(loss).__name__} does not have")
    if loss._weight is None:
        # The number of rows is unknown; as many as there are features makes the penalty the usual 3 log n at most.
        n_samples = max(loss.n_features, 100)
        return Evidence(loss._family, None, n_samples, total_weight=n_samples, noise=noise)
    relative = loss._weight / loss._weight.max()
    sums = loss._weight.sum(), relative.sum(), (relative**2).sum()
    total, plain, squares = loss._function.matrix.computed(*sums) if isinstance(loss._function, RowSum) else sums
    # Half of a complex noise's variance is in each part.
    noise = noise / math.sqrt(2) if noise and loss._has_complex_rows else noise
    return Evidence(loss._family, loss._weight, float(plain**2 / squares), total_weight=float(total), noise=noise)


def _count_distinct_rows(function: Function, evidence: Evidence) -> float:
    """Repeated rows let fewer features fit exactly. They are counted only where that could limit the model."""
    if not isinstance(function, LinearFunction):
        return math.inf
    counted = evidence.weight > 0
    target = function.rows.target.reshape(function.n_rows, -1)[counted, 0]
    enough = min(len(target), 2 * function.n_features + 2)
    if len(np.unique(target[: 2 * enough])) >= enough:
        return len(target)
    mixture = function.matrix.row_mixtures()
    return len(np.unique(np.frexp(mixture[counted])[0].astype(np.float32) + 1j * target))
