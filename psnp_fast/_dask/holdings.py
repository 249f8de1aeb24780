"""What a call keeps on a cluster. If the call fails, its traceback would go on holding all of that there."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_held: ContextVar[tuple[list[Any], ...]] = ContextVar("psnp_fast_held", default=())


@contextmanager
def released_on_failure() -> Iterator[None]:
    futures: list[Any] = []
    token = _held.set((*_held.get(), futures))
    try:
        yield
    except BaseException:
        for future in filter(None, (reference() for reference in futures)):
            future.release()
        raise
    finally:
        _held.reset(token)


def persisted(*collections: Any) -> tuple[Any, ...]:
    """A cluster keeps the recipe of what is persisted, and so can rebuild what a worker loses."""
    import dask  # Dask is optional.

    # Fusing would give a key two recipes, one here and one where it is used unfused, which confuses the scheduler.
    kept = dask.persist(*collections, optimize_graph=False)
    references = [weakref.ref(value) for each in kept for value in each.dask.values() if hasattr(value, "release")]
    for futures in _held.get():
        futures += references
    return tuple(kept)
