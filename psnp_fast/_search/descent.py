"""Descent on working sets, lowering lam to its target on the way."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._iteration.problem import Point, Problem
from .._iteration.psnp import Observer, Outcome, iterate
from .._iteration.scaled import ScaledStep
from .._iteration.settings import Settings
from .._status import Status
from .._types import NO_INDICES, Indices

P = dict(stage=1.0, margin=2.0, base=100, frac=100, mult=2, loose=1e-4, stale=3, freeze=1e-5, length=0.7, few=0.01)


def strongest(levels: NDArray[np.float32], floor: float, count: int) -> Indices:
    """The sorted positions of the `count` highest levels above the floor. Ties go to the first."""
    above = np.flatnonzero(levels > floor)
    if len(above) <= count:
        return above
    values = levels[above]
    cut = np.partition(values, -count)[-count]
    chosen = values > cut
    chosen[np.flatnonzero(values == cut)[: count - np.count_nonzero(chosen)]] = True
    return above[chosen]


def descend(problem, point, settings, limit, observe, gradual=True):
    step = ScaledStep(settings)
    columns, outcome, room = NO_INDICES, None, max(P["base"], problem.n_features // P["frac"])
    height = math.inf if gradual else 0.0
    for _ in range(limit):
        levels = step.entry_levels(problem, point, step.slopes(problem, point))
        entering = np.flatnonzero(levels > step.entry_floor(problem))
        unseen = len(entering) - np.count_nonzero(levels[columns] > step.entry_floor(problem))
        if outcome is not None and outcome.status != Status.MAX_ITER and not unseen:
            return point, outcome.status
        chosen = strongest(levels, -P["margin"], max(room, P["mult"] * len(point.support)))
        columns = np.union1d(point.support, chosen)
        working = problem.restrict(columns)
        local = point.renumbered(np.searchsorted(columns, point.support))
        top = levels[chosen]
        top = top[top < 500]
        height = min(height, float(top.max(initial=0)))
        cutoff = float(top.min(initial=0)) if len(chosen) < len(entering) else 0.0
        first = height
        if P.get("log"): print("round", len(point.support), len(entering), unseen, len(columns), height, cutoff, point.objective, getattr(working.loss._matrix, "n_entries", 0))
        while height > P["stage"]:
            height -= P["stage"]
            stage = working.at(problem.penalty.lam * 2.0**height)
            local = advance(stage, stage.reprice(local), step, observe)
            if len(local.support) - len(point.support) > len(chosen) / 2 or (height < cutoff and first - height >= P["stale"]):
                break
        else:
            height = 0.0
        local = working.reprice(local)
        outcome = None
        if height == 0:
            many = unseen > P["few"] * len(point.support)
            outcome = iterate(working, local, step, limit, observe, P["loose"] * abs(local.objective) if many else -math.inf)
            local = outcome.point
            if outcome.status != Status.MAX_ITER and local.has_support_of(point.renumbered(np.searchsorted(columns, point.support))):
                room *= 2
            if point.objective - local.objective < P["freeze"] * abs(local.objective):
                step.length = P["length"]
        point = local.renumbered(columns[local.support])
    return point, Status.MAX_ITER


def advance(problem, point, step, observe):
    return iterate(problem, point, step, 1, observe).point
