"""Fitting the chosen candidate to all rows."""

from dataclasses import replace
from functools import partial

from .._progress import Bar
from .._search.convoy import Party, State
from .._search.opening import open_space
from .._search.strategies import Search
from .._solvers.path import as_path
from .._solvers.single import finish_search
from .._solvers.together import walk_together
from .._solvers.walk import Visit
from .._status import Status
from .._threads.jobs import run_jobs
from .._training.dependence import dependence
from .._training.training import Model, Training, solved
from .._types import NO_INDICES, Floats
from .candidates import QAndRidge, Request, guide_for
from .traces import takes_rough_steps


def refit_along(request: Request, whole: Training, pair: QAndRidge, alphas: Floats, bar: Bar) -> list[Model]:
    """The folds' models came along a path, so the last one does too."""
    guide = guide_for(whole, pair)
    party = Party(whole.functions, guide.penalty, NO_INDICES if whole.functions[0].matrix.is_local else None)
    bar.expect(len(alphas) + len(whole.functions))
    trails: list[list[State]] = [[] for _ in whole.functions]
    most_units = len(guide.penalty.weights)
    is_rough = takes_rough_steps(request, whole)
    for (standing,) in walk_together([party], guide, alphas, is_rough, whole.settings, most_units):
        for trail, state in zip(trails, standing.states, strict=True):
            trail.append(state)
        bar.advance(note="all rows")

    def finish(target: int) -> Model:
        session = whole.session(target, guide.penalty)
        visits = [
            Visit(alpha, session.problem.at(alpha).price(*state), Status.CONVERGED)
            for alpha, state in zip(alphas, trails[target], strict=True)
        ]
        alpha, start, _ = visits[-1]
        space = open_space(session.problem.at(alpha), start, whole.settings, many=True)
        solution = finish_search(Search(space), start, Search.converge)
        visits[-1] = Visit(alpha, solution.point, solution.status)
        # Only the last point is solved to the tolerance.
        converged = [False] * (len(visits) - 1) + [solution.status == Status.CONVERGED]
        model = solved(session, solution)
        doubt = dependence(session.problem, solution.point) if request.checks_rows and target == 0 else None
        bar.advance()
        path = as_path(session, visits, converged, "chosen")
        return replace(model, n_iter=model.n_iter + len(visits), path=path, doubt=doubt)

    return run_jobs([partial(finish, target) for target in range(len(trails))], whole.is_shareable)


def refit_at_size(whole: Training, pair: QAndRidge, size: int, bar: Bar) -> list[Model]:
    def fit(target: int) -> Model:
        model = whole.at_size(target, pair.q, pair.ridge, size)
        bar.advance(note="all rows")
        return model

    bar.expect(len(whole.functions))
    return run_jobs([partial(fit, target) for target in range(len(whole.functions))], whole.is_shareable)
