"""The interface to *partitioned* data, whose blocks of rows a cluster keeps. A back end plugs in from outside.

The functions here take data in memory too, so most callers need not ask where the rows are.
"""

import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType
from typing import Any

_recognises: Callable[[object], bool]
_module: str
# For each call that is under way, what it has put on the cluster.
_held: ContextVar[tuple[list[weakref.ref[Any]], ...]] = ContextVar("psnp_fast_held", default=())


def register(recognises: Callable[[object], bool], module: str) -> None:
    """Name the back end, with a test for its collections that needs no import."""
    global _recognises, _module
    _recognises = recognises
    _module = module


def backend() -> ModuleType:
    return import_module(_module)


def is_partitioned(value: object) -> bool:
    return _recognises(value)


def in_memory(value: Any) -> Any:
    return backend().computed(value) if is_partitioned(value) else value


def together(*given: Any) -> tuple[Any, ...]:
    """Return the same values, with the partitioned ones computed in one run, so that their rows stay paired."""
    return backend().together(*given) if any(map(is_partitioned, given)) else given


def map_rows(function: Callable[..., Any], values: Any, *arguments: object) -> Any:
    """Apply a function that treats each row alone, lazily if the values are partitioned."""
    return backend().map_rows(function, values, *arguments) if is_partitioned(values) else function(values, *arguments)


def hold(futures: Iterable[Any]) -> None:
    """Note what has been put on the cluster, for `released_on_failure`."""
    references = [*map(weakref.ref, futures)]
    for held in _held.get():
        held += references


@contextmanager
def released_on_failure() -> Iterator[None]:
    """Release what a call has put on the cluster if it fails, since its traceback would go on holding that."""
    held: list[weakref.ref[Any]] = []
    token = _held.set((*_held.get(), held))
    try:
        yield
    except BaseException:
        for future in filter(None, (reference() for reference in held)):
            future.release()
        raise
    finally:
        _held.reset(token)
