"""Starting points for losses that are stationary at 0.

With measurements b_i = x' S_i x, the matrix Y = sum(w_i (b_i - mean) S_i) is x x' plus noise. Its
diagonal points at large entries of x, and its column at one of those points at the rest.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._penalty import Penalty
from .._types import Floats, Indices

POWER_STEPS = 4


def sparse_directions(
    diagonal: Floats,
    times: Callable[[Indices, Floats], Floats],
    n_rows: int,
    penalty: Penalty,
    rng: np.random.Generator,
) -> Iterator[tuple[Indices, Floats]]:
    """Endless sparse unit vectors along which Y is large. `times(support, values)` applies Y."""
    allowed = np.flatnonzero(penalty.weights < np.inf)
    anchors = allowed[np.argsort(-diagonal[allowed], kind="stable")]
    # About as many non-zeros as this many measurements can find.
    typical = max(1.0, n_rows / (8 * math.log(len(diagonal) + 1)))
    for attempt in range(10**6 if len(allowed) else 0):
        size = min(len(allowed), math.ceil(typical * (2 ** rng.uniform(-1, 1.5) if attempt else 1)))
        support, values = anchors[attempt % len(anchors) :][:1], np.ones(1)
        for _ in range(1 + attempt % POWER_STEPS):
            image = times(support, values)[allowed]
            if penalty.positive:
                image = np.maximum(image, 0)
            largest = np.sort(np.argsort(-np.abs(image), kind="stable")[:size])
            length = float(np.linalg.norm(image[largest]))
            if not 0 < length < math.inf:
                break
            support, values = allowed[largest], image[largest] / length
        yield support, values


def best_scale(measured: Floats, target: Floats, weight: Floats, centred: bool) -> float:
    """The t for which t^2 * measured best fits the target; its size alone if they point apart."""
    if centred:
        measured = measured - weight @ measured / weight.sum()
    norm = float(weight * measured @ measured)
    return math.sqrt(abs(float(weight * measured @ target)) / norm) if norm > 0 else 0.0
