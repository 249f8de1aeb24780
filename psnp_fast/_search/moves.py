"""Support moves: add a column, drop one, or swap two, with all other values following.

A move is priced on the second-order model of F. With M the Newton matrix on the support, C the
Hessian's entries between outside columns and the support, and V = C M^-1:

    outside column j has curvature   s_j = H_jj + ridge_j - (V C')_jj      (its Schur complement)
    dropping i costs                 x_i^2 / (2 [M^-1]_ii) - (1 - q)(1 - q/2) penalty_i
    and turns (g_j, s_j) into        (g_j - x_i V_ji / [M^-1]_ii,  s_j + V_ji^2 / [M^-1]_ii)
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from .._iteration.problem import Point, Problem
from .._penalty import Penalty
from .._types import Floats, Indices

NONE = -1


class Move(NamedTuple):
    change: float  # of F, predicted
    drop: int  # a position in the support, or NONE
    add: int  # a column, or NONE
    value: float  # of the added column


class MoveTable:
    """The best swap for every non-zero, and every add and drop, from a stationary point."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self.problem, self.point = problem, point
        loss, penalty, support, x = problem.loss, problem.penalty, point.support, point.values
        gradient, curvature = loss._derivatives(point.fit)
        self.cross = loss._hessian(point.fit).columns(support)
        concavity = penalty.concavity(point.terms, x)
        self.inverse = _inverse(self.cross[support] + np.diag(loss.ridge[support] - concavity))
        self.follow = self.cross @ self.inverse

        total = curvature + loss.ridge
        schur = total - np.einsum("ji,ji->j", self.follow, self.cross)
        # The floor stands for what the model cannot see when a column is nearly in the support's span.
        schur = np.maximum(schur, 1e-6 * np.abs(total) + 1e-300)
        excluded = (penalty.weights == np.inf) | (total == 0)
        excluded[support] = True
        outside = np.flatnonzero(~excluded)
        pivots, q = self.inverse.diagonal(), penalty.q
        drops = x * x / (2 * pivots) - (1 - q) * (1 - q / 2) * point.terms
        # Dropping an unpenalised column saves nothing.
        self.drops = drops = np.where(point.terms > 0, drops, np.inf)
        self.adds, self.add_values = _entries(penalty.restrict(outside), gradient[outside], schur[outside])
        self.outside = outside
        self.swaps, self.partners, self.swap_values = np.full(len(x), np.inf), support, x
        if len(outside) and len(x):
            follow = self.follow[outside]
            pulls = gradient[outside, None] - follow * (x / pivots)
            schurs = schur[outside, None] + follow * follow / pivots
            merit = (np.minimum(pulls, 0) if penalty.positive else pulls) ** 2 / schurs
            if q:
                merit *= schurs ** (q / (2 - q))
            merit /= np.maximum(penalty.weights[outside, None], 1e-100) ** (2 / (2 - q))
            best, each = merit.argmax(axis=0), np.arange(len(x))
            self.partners = outside[best]
            gains, self.swap_values = _entries(penalty.restrict(self.partners), pulls[best, each], schurs[best, each])
            self.swaps = drops + gains

    def moves(self, swaps_only: bool = False) -> Iterator[Move]:
        """Most promising first."""
        changes, k = np.concatenate([self.drops, self.swaps, self.adds]), len(self.drops)
        if swaps_only:
            changes[:k] = changes[2 * k :] = np.inf
        for place in np.argsort(changes, kind="stable")[: np.count_nonzero(changes < np.inf)].tolist():
            if place < k:
                yield Move(changes[place], place, NONE, 0.0)
            elif place < 2 * k:
                yield Move(changes[place], place - k, self.partners[place - k], self.swap_values[place - k])
            else:
                yield Move(changes[place], NONE, self.outside[place - 2 * k], self.add_values[place - 2 * k])

    def compatible(self, count: int) -> list[Move]:
        """Up to `count` moves that promise a gain and share no column."""
        chosen: list[Move] = []
        dropped, added = set(), set()
        for move in self.moves():
            if move.change >= 0 or len(chosen) == count:
                break
            if (move.drop == NONE or move.drop not in dropped) and (move.add == NONE or move.add not in added):
                chosen.append(move)
                dropped.add(move.drop)
                added.add(move.add)
        return chosen

    def apply(self, moves: list[Move]) -> tuple[Indices, Floats]:
        """Support and values after the moves, the other values placed where the model wants them."""
        point, penalty = self.point, self.problem.penalty
        dropped = [move.drop for move in moves if move.drop != NONE]
        added = {move.add: move.value for move in moves if move.add != NONE}
        values = point.values - np.fromiter(added.values(), float) @ self.follow[list(added)]
        if dropped:
            pinned = np.linalg.lstsq(self.inverse[np.ix_(dropped, dropped)], values[dropped], rcond=None)[0]
            values -= self.inverse[:, dropped] @ pinned
            values[dropped] = 0
        if penalty.positive:
            values = np.maximum(values, 0)
        x = np.zeros(self.problem.n_features)
        x[point.support], x[list(added)] = values, list(added.values())
        return np.flatnonzero(x), x[x != 0]


def _inverse(matrix: Floats) -> Floats:
    """The inverse of a symmetric matrix, its diagonal raised until it is positive definite."""
    if not len(matrix):
        return matrix
    unit = 1 / np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-300))
    scaled = matrix * unit * unit[:, None]
    for shift in (1e-10, 1e-4, 1e-2, 1.0):
        factor, failed = dpotrf(scaled + shift * np.eye(len(matrix)), lower=True)
        if not failed:
            lower = dpotri(factor, lower=True)[0]
            return (lower + np.tril(lower, -1).T) * unit * unit[:, None]
    return np.diag(unit * unit)


def _entries(penalty: Penalty, gradient: Floats, curvature: Floats) -> tuple[Floats, Floats]:
    """The change of F, and the value, as each column enters its parabola, even if that does not pay."""
    q, size = penalty.q, np.abs(gradient) / curvature
    # Where the proximal point is 0, take it for a lam just small enough to let the column in.
    reachable = curvature * (size / Penalty(1.0, q, penalty.weights).threshold()) ** (2 - q)
    weights = np.minimum(penalty.weights * penalty.lam, 0.99 * reachable) / curvature
    entered, entries = Penalty(1.0, q, weights, penalty.positive).prox(-gradient / curvature)
    changes, values = np.full(len(gradient), np.inf), np.zeros(len(gradient))
    model = (gradient[entered] + curvature[entered] * entries / 2) * entries
    changes[entered], values[entered] = model + penalty.terms(entered, entries), entries
    return changes, values
