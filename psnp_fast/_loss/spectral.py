"""Spectral initialisation for losses that are stationary at 0.

With measurements b_i = x' S_i x, the matrix Y = sum(w_i (b_i - mean) S_i) is x x' plus noise. Its
diagonal points at large entries of x, and its column at one of those points at the rest.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._utils.types import Floats, Indices

POWER_STEPS = 4


def sparse_directions(
    diagonal: Floats,
    times: Callable[[Indices, Floats], Floats],
    n_rows: int,
    allowed: Indices,
    positive: bool,
    rng: np.random.Generator,
) -> Iterator[tuple[Indices, Floats]]:
    """Yield endless sparse unit vectors along which Y is large. `times(support, values)` applies Y."""
    anchors = allowed[np.argsort(-diagonal[allowed], kind="stable")]
    # About as many non-zeros as this many measurements can find.
    typical = max(1.0, n_rows / (8 * math.log(len(diagonal) + 1)))
    for attempt in range(10**6 if len(allowed) else 0):
        size = min(len(allowed), math.ceil(typical * (2 ** rng.uniform(-1, 1.5) if attempt else 1)))
        support, values = anchors[attempt % len(anchors) :][:1], np.ones(1)
        for _ in range(1 + attempt % POWER_STEPS):
            image = times(support, values)[allowed]
            if positive:
                image = np.maximum(image, 0)
            largest = np.sort(np.argsort(-np.abs(image), kind="stable")[:size])
            length = float(np.linalg.norm(image[largest]))
            if not 0 < length < math.inf:
                break
            support, values = allowed[largest], image[largest] / length
        yield support, values


def best_scale(measured: Floats, target: Floats, weight: Floats, centred: bool) -> float:
    """Return the t for which t^2 * measured best fits the target; its size alone if they point apart."""
    if centred:
        measured = measured - (weight * measured).sum() / weight.sum()
    norm = float((weight * measured * measured).sum())
    return math.sqrt(abs(float((weight * measured * target).sum())) / norm) if norm > 0 else 0.0


def phase_starts(
    function: Any, allowed: Indices, positive: bool, rng: np.random.Generator
) -> Iterator[tuple[Indices, Floats]]:
    """Yield starts for a function of the predictions whose target is their square."""
    matrix, target, weight = function.matrix, function.rows.target, function.rows.weight
    mean = float((weight * target).sum())
    # Large measurements have heavy tails; capping them sharpens the estimate.
    capped = np.minimum(target, 4 * abs(mean))
    emphasis = weight * (capped - float((weight * capped).sum()))
    norms = np.sqrt(matrix.column_sums(weight, weight, 2)[1])
    norms[norms == 0] = 1

    def times(support: Indices, values: Floats) -> Floats:
        return matrix.transpose_times(emphasis * matrix.take(support).times(values / norms[support])) / norms

    diagonal = matrix.column_sums(weight, weight * (target - mean), 2)[1] / norms**2
    for support, values in sparse_directions(diagonal, times, function.n_rows, allowed, positive, rng):
        direction = values / norms[support]
        measured = matrix.take(support).times(direction) ** 2
        yield support, direction * best_scale(measured, target, weight, centred=False)
