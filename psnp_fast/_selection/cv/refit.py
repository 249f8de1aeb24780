"""Fitting the chosen candidate to all rows. Where max_time does not allow that, a fold's model stands in."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ..._solver.minimise import cut_short, finish_search
from ..._solver.path import as_path
from ..._solver.problem import Point, Problem
from ..._solver.search.batch import Guide, Party, State
from ..._solver.search.local_search import Search
from ..._solver.search.opening import open_working_set
from ..._solver.together import walk_together
from ..._solver.walk import Visit
from ..._utils.progress import Bar
from ..._utils.status import Status
from ..._utils.threads.deadline import OutOfTime, interruptible, seconds_left
from ..._utils.threads.jobs import run_jobs
from ..._utils.types import NO_INDICES, Floats
from ..dependence import dependence
from ..training import Model, Training, solved
from ..turns import fit_in_turns
from .candidates import Request, guide_for
from .curves import Trace, takes_rough_steps


def refit_along(request: Request, whole: Training, trace: Trace, row: int, is_hurried: bool, bar: Bar) -> list[Model]:
    """The folds' models came along a path, so the last one does too, unless the time is short."""
    guide, alphas = guide_for(whole, trace.pair), trace.alphas[: row + 1]
    if row >= trace.n_reached:  # No fold came this far.
        q, ridge = trace.pair
        return fit_in_turns(whole, partial(whole.at_alpha, q=q, ridge=ridge, alpha=float(alphas[-1])), bar)
    bar.expect(len(whole.functions))
    steps = [] if is_hurried else _walk(request, whole, guide, alphas, bar)
    is_walked = len(steps) == len(alphas)

    def finish(target: int) -> Model:
        session = whole.session(target, guide.penalty)
        visits = [
            Visit(alpha, session.problem.at(alpha).make_point(*states[target]), Status.CONVERGED)
            for alpha, states in zip(alphas, steps, strict=False)
        ]
        alpha = float(alphas[-1])
        problem = session.problem.at(alpha)
        start = visits.pop().point if is_walked else _fallback(problem, trace, row, target)
        if seconds_left() > 0:
            working_set = open_working_set(problem, start, whole.settings, many=True)
            solution = finish_search(Search(working_set), start, Search.converge)
        else:
            solution = cut_short(problem, start, whole.settings)
        # Only the last point is solved to the tolerance.
        converged = [False] * len(visits) + [solution.status == Status.CONVERGED]
        visits.append(Visit(alpha, solution.point, solution.status))
        model = solved(session, solution)
        found = None
        # The errors of an unfinished model would make any sorted rows look dependent.
        if request.checks_rows and target == 0 and is_walked:
            found = dependence(session.problem, solution.point, whole.known_design_effect)
        bar.advance()
        path = as_path(session, visits, converged, "chosen")
        return replace(model, n_iter=model.n_iter + len(visits), path=path, dependence=found)

    return run_jobs([partial(finish, target) for target in range(len(whole.functions))], whole.is_shareable)


def _walk(request: Request, whole: Training, guide: Guide, alphas: Floats, bar: Bar) -> Sequence[list[State]]:
    """The targets' states at each alpha, as far as the time allows."""
    party = Party(whole.functions, guide.penalty, NO_INDICES if whole.functions[0].matrix.is_local else None)
    max_groups = len(guide.penalty.weights)
    is_rough = takes_rough_steps(request, whole)
    steps = []
    bar.expect(len(alphas))
    with suppress(OutOfTime), interruptible():
        for (standing,) in walk_together([party], guide, alphas, is_rough, whole.settings, max_groups):
            steps.append(standing.states)
            bar.advance(note="all rows")
    return steps


def _fallback(problem: Problem, trace: Trace, row: int, target: int) -> Point:
    """A fold's model, with its intercept fitted to all rows."""
    state = trace.fallbacks[row][target]
    return problem.evaluate(state.support, state.values)


def refit_at_size(whole: Training, trace: Trace, size: int, bar: Bar) -> list[Model]:
    q, ridge = trace.pair
    models = fit_in_turns(whole, partial(whole.at_size, q=q, ridge=ridge, size=size), bar)
    for target, model in enumerate(models):
        if model.status == Status.MAX_TIME and trace.fallbacks:
            session = whole.session(target, whole.penalty(q, ridge, float(trace.alphas[0])))
            solution = cut_short(session.problem, _fallback(session.problem, trace, 0, target), whole.settings)
            models[target] = min(model, solved(session, solution), key=lambda each: each.loss)
    return models
