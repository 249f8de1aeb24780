"""The Newton system M d = g, where M = Hessian + diag(ridge - concavity).

M is often indefinite for q > 0, and singular when columns repeat. Both solvers then still return a
second-order descent direction.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from .._loss.base import Hessian
from .._types import Floats

# Multiply-adds up to which forming and factoring M beats iterating, and the largest M ever formed.
DIRECT_WORK = 5e6
LARGEST_DIRECT = 3000
# What to try until M is positive definite: (share of the concavity kept, shift of the unit diagonal).
# A negative share turns the concavity upward, which bounds the step where the Hessian is singular.
REPAIRS = [(share, 1e-14) for share in (1, 0.7, 0, -0.3)] + [(-0.3, 10.0**power) for power in range(-8, 5)]
# A smaller squared pivot would blow rounding errors up into the step.
LEAST_PIVOT = 1e-11
# The share of a diagonal entry that the preconditioner keeps when the spike explains it all.
LEAST_REST = 0.01


@dataclass(frozen=True, slots=True)
class NewtonSystem:
    hessian: Hessian
    ridge: Floats
    concavity: Floats
    diagonal: Floats  # of Hessian + ridge, made positive
    gradient: Floats


def newton_direction(system: NewtonSystem, n_rows: int, accuracy: float, bounds: float | Floats) -> Floats:
    """Solve exactly if that is cheap; else until the residual falls by `accuracy` or is within `bounds`."""
    size = len(system.gradient)
    if size * size * (n_rows + size / 3) <= DIRECT_WORK:
        return solve_directly(system)
    direction, finished = conjugate_gradients(system, accuracy, bounds)
    return direction if finished or size > LARGEST_DIRECT else solve_directly(system)


def solve_directly(system: NewtonSystem) -> Floats:
    size, unit = len(system.gradient), 1 / np.sqrt(system.diagonal)
    scaled = system.hessian.columns(np.arange(size))
    scaled *= unit
    scaled *= unit[:, None]
    convex = scaled.diagonal() + system.ridge / system.diagonal
    concave = system.concavity / system.diagonal
    for share, shift in REPAIRS if np.count_nonzero(concave) else REPAIRS[3:]:
        scaled.flat[:: size + 1] = convex + shift - share * concave
        factor, failed = dpotrf(scaled.T, lower=True, clean=False)
        if not failed and factor.diagonal().min() ** 2 > LEAST_PIVOT:
            return dpotrs(factor, system.gradient * unit, lower=True)[0] * unit
    return system.gradient / system.diagonal


def preconditioner(system: NewtonSystem) -> Callable[[Floats], Floats]:
    """The inverse of a diagonal plus the Hessian's spike, by Sherman and Morrison's formula."""
    # At a fixed point of the proximal step the concavity is at most half the diagonal.
    diagonal, spike = np.maximum(system.diagonal - system.concavity, system.diagonal / 2), system.hessian.spike
    if spike is None:
        return lambda residual: residual / diagonal
    rest = np.maximum(diagonal - spike * spike, LEAST_REST * diagonal)
    tilt = spike / rest / np.sqrt(1 + spike / rest @ spike)
    return lambda residual: residual / rest - tilt * (tilt @ residual)


def conjugate_gradients(system: NewtonSystem, accuracy: float, bounds: float | Floats) -> tuple[Floats, bool]:
    """Returns the direction, and False if the iterations ran out."""
    extra, precondition = system.ridge - system.concavity, preconditioner(system)
    direction, residual = np.zeros_like(system.gradient), system.gradient.copy()
    search = precondition(residual)
    size = float(residual @ search)
    goal = accuracy**2 * size
    for _ in range(50 + min(len(direction) // 4, 450)):
        if size <= goal or (np.abs(residual) <= bounds).all():
            return direction, True
        product = system.hessian.times(search) + extra * search
        curvature = float(search @ product)
        convex = curvature + float(system.concavity * search @ search)
        if not curvature > 1e-14 * float(system.diagonal * search @ search):
            # M does not curve upward along this direction: follow it as far as M's convex part allows.
            if convex > 1e-14 * float(system.diagonal * search @ search):
                return direction + size / convex * search, True
            return direction if direction.any() else search, True
        direction += size / curvature * search
        residual -= size / curvature * product
        steepest = precondition(residual)
        size, previous = float(residual @ steepest), size
        search = steepest + size / previous * search
    return direction, False
