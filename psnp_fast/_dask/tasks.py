"""Making Dask's tasks and keeping their results. The other modules take Dask from here, which explains its lack."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._matrix.cluster import hold

try:
    import dask
    import dask.array as da
except ImportError:
    raise ImportError("partitioned data needs Dask: install psnp_fast with its 'dask' extra") from None


def is_array(value: object) -> bool:
    return isinstance(value, da.Array)


def bound(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return a delayed function with these first arguments, which Dask then neither searches nor hashes."""
    return dask.delayed(partial(function, *arguments), pure=False)


def joined(pieces: Sequence[Any], lengths: Sequence[float], dtype: Any = float, tail: tuple[int, ...] = ()) -> Any:
    meta = np.empty((0, *tail), dtype)
    return da.concatenate(
        [da.from_delayed(each, (m, *tail), meta=meta) for each, m in zip(pieces, lengths, strict=True)]
    )


def persisted(*collections: Any) -> tuple[Any, ...]:
    """A cluster keeps the recipe of what is persisted, and so can rebuild what a worker loses."""
    # Fusing would give a key two recipes, one here and one where it is used unfused, which confuses the scheduler.
    kept = dask.persist(*collections, optimize_graph=False)
    hold(value for each in kept for value in each.dask.values() if hasattr(value, "release"))
    return tuple(kept)
