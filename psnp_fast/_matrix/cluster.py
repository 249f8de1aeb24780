"""The interface to *partitioned* data, whose blocks of rows a cluster keeps. A back end plugs in from outside.

The functions here take data in memory too, so most callers need not ask where the rows are.
"""

import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any, Protocol, cast

from .._utils.types import Floats, Indices


class Backend(Protocol):
    """A module with these functions, which describes them. It is imported when it is first needed."""

    def matrix_of(self, name: str, A: Any) -> Any: ...
    def function_of(self, matrix: Any, rows: Any, span: int) -> Any: ...
    def computed(self, value: Any) -> Any: ...
    def as_array(self, value: Any) -> Any: ...
    def together(self, *given: Any) -> tuple[Any, ...]: ...
    def picked(self, table: Any, rows: Indices) -> Any: ...
    def map_rows(self, function: Callable[..., Any], values: Any, *arguments: object) -> Any: ...
    def map_blocks(self, function: Callable[[Any], Any], A: Any, width: int, rows_per_row: int = 1) -> Any: ...
    def lazy_product(
        self, name: str, X: Any, convert: Any, columns: Indices, values: Floats, is_encoded: bool
    ) -> Any: ...
    def read_partitioned(self, paths: Any, n_features: int | None, zero_based: bool | str) -> tuple[Any, Any, int]: ...
    def connect(self, address: str) -> AbstractContextManager[object]: ...


_recognises: Callable[[object], bool]
_module: str
# For each call that is under way, what it has put on the cluster.
_held: ContextVar[tuple[list[weakref.ref[Any]], ...]] = ContextVar("psnp_fast_held", default=())


def register(recognises: Callable[[object], bool], module: str) -> None:
    """Name the back end, with a test for its collections that needs no import."""
    global _recognises, _module
    _recognises = recognises
    _module = module


def backend() -> Backend:
    return cast(Backend, import_module(_module))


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
