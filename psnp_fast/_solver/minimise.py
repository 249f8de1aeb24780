"""Minimising one problem at one lam: a local search chooses the support, and PSNP converges on it."""

import math

import numpy as np

from .._utils.types import Floats
from .finish import finish
from .history import History
from .monitor import Monitor
from .problem import Point, Problem
from .psnp import proximal_step, psnp
from .search.local_search import SEED, LocalSearch, spectral_starts
from .search.opening import give_up_if_late, null_model, open_working_set
from .settings import Settings
from .solution import Solution


def minimise(
    problem: Problem, settings: Settings, x0: Floats | None = None, history: History | None = None
) -> Solution:
    """Search from the dense variables x0, or else from the null model."""
    problem, zero = problem.with_scale()
    start = None if x0 is None else problem.project(x0)
    if (start or zero).objective == math.inf:
        raise ValueError(f"the loss is NaN or inf at the start ({'x0' if start else 'x = 0; give x0'})")
    monitor = Monitor(problem, settings, start or zero, history)
    working_set = None
    with monitor:
        give_up_if_late(problem, settings)
        monitor.check_gradient()
        if settings.search == "local":
            run_psnp_alone(monitor, has_start=start is not None)
        else:
            working_set = open_working_set(problem, _first_point(problem, zero, start), settings)
            LocalSearch(working_set, monitor).run(has_start=start is not None)
    return finish(monitor, working_set)


def run_psnp_alone(monitor: Monitor, has_start: bool) -> None:
    """Run the paper's algorithm on all features, as search="local" asks."""
    problem, start = monitor.problem, monitor.best
    if not has_start and not problem.starts_at_zero:
        start = next(spectral_starts(problem, np.random.default_rng(SEED)), start)
    monitor.end(*psnp(problem, problem.complete(start), monitor.settings, monitor.record, proximal_step))


def _first_point(problem: Problem, zero: Point, start: Point | None) -> Point:
    if problem.starts_at_zero and (start is None or zero.objective < start.objective):
        return null_model(problem, zero)
    return start or zero
