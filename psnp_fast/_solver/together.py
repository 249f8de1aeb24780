"""The walk along a path, for several problems on one matrix that take each step together.

They come in *parties*, such as the classes of one fold. Rough steps on stored columns are taken by a convoy, which
shares its passes over the matrix. Otherwise each problem has a walk of its own.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._loss.linear import LinearFunction
from .._loss.row_sum import RowSum
from .._utils.status import Status
from .._utils.threads.jobs import LEAST_JOB_WORK, checkpoint, run_jobs
from .._utils.types import Floats
from .layout import with_scale
from .problem import Point, Problem
from .search.batch import Convoy, Guide, Party, State
from .search.entry import next_lam
from .search.opening import has_gram_form, is_worth_subsampling
from .search.working_set import WorkingSet
from .settings import Settings
from .walk import PathStep, Visit, descend_roughly, open_path, solve_fully, visit_at


class Standing(NamedTuple):
    """Where one party stands after a step."""

    states: list[State]  # of each target
    statuses: list[Status]
    # z in the watched rows, with a column for each output. The next step may write over it.
    predictions: Floats


def walk_together(
    parties: Sequence[Party], guide: Guide, lams: Iterable[float], is_rough: bool, settings: Settings, max_groups: int
) -> Iterator[list[Standing]]:
    """For each lam, a standing for each party.

    Steps are rough, or else solved in full. No unit enters a support of `max_groups`. As in `walk`, a lam is asked for
    only when it is needed.
    """
    if is_rough and _suits_convoy(parties[0]):
        convoy = Convoy(parties, guide, settings, max_groups)
        for lam in lams:
            convoy.step(lam)
            yield [_standing_in(convoy, number) for number in range(len(parties))]
        return
    step = descend_roughly if is_rough else solve_fully
    working_sets = [working_set for party in parties for working_set in _spaces(party, settings, max_groups)]
    is_brief = is_rough and has_brief_steps(parties[0].functions[0])
    in_parallel = is_shareable(parties[0].functions[0]) and not is_brief
    for lam in lams:
        visits = iter(
            run_jobs([partial(_visit_in_time, working_set, lam, step) for working_set in working_sets], in_parallel)
        )
        standings = []
        for party in parties:
            _, points, statuses = zip(*(next(visits) for _ in party.functions), strict=True)
            standings.append(standing_at(party, points, statuses))
        yield standings


def _visit_in_time(working_set: WorkingSet, lam: float, step: PathStep) -> Visit:
    checkpoint()
    return visit_at(working_set, lam, step)


def first_entry(party: Party, guide: Guide, settings: Settings) -> float:
    """The highest lam at which a penalised unit is tried for any target; 0 if none can help."""
    if _suits_convoy(party):
        return Convoy([party], guide, settings, WorkingSet.max_groups).entry_lam()
    return max(map(next_lam, _spaces(party, settings, WorkingSet.max_groups)))


def is_shareable(function: RowSum) -> bool:
    """Whether jobs may run side by side: a user's operator may not be safe on threads, and a cluster is busy."""
    return function.matrix.is_local and function.matrix.n_entries > LEAST_JOB_WORK


def has_brief_steps(function: RowSum) -> bool:
    """A rough step on a Gram matrix is over before another thread could start on it."""
    return has_gram_form(function, many=True)


def standing_at(party: Party, points: Sequence[Point], statuses: Sequence[Status]) -> Standing:
    columns = []
    for function, point in zip(party.functions, points, strict=True):
        features = Problem(function, party.penalty).features(point.support)
        z = function.matrix.product(features, point.values.reshape(-1, function.width)) + point.fit.intercept
        if function.rows.offset is not None:
            z = z + function.rows.offset.reshape(z.shape)
        columns.append(z if party.watched is None else z[party.watched])
    states = [State(point.support, point.values, point.bare().fit) for point in points]
    return Standing(states, list(statuses), np.concatenate(columns, axis=1))


def _suits_convoy(party: Party) -> bool:
    """A Gram matrix, or one target's model of very many rows, already spares most passes."""
    function = party.functions[0]
    if not isinstance(function, LinearFunction) or function.matrix.compiled() is None:
        return False
    is_modelled = len(party.functions) == 1 and is_worth_subsampling(function)
    return not is_modelled and not has_gram_form(function, many=True)


def _standing_in(convoy: Convoy, party: int) -> Standing:
    statuses = [Status.CONVERGED if lane.has_converged else Status.MAX_ITER for lane in convoy.lanes[party]]
    return Standing(convoy.states(party), statuses, convoy.predictions[party])


def _spaces(party: Party, settings: Settings, max_groups: int) -> Iterator[WorkingSet]:
    for function in party.functions:
        working_set = open_path(*with_scale(Problem(function, party.penalty)), settings)
        working_set.limit_groups(max_groups)
        yield working_set
