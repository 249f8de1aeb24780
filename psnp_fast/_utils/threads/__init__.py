"""How many threads the kernels use.

Work is cut into *parts*, which alone fixes the order of sums. A *team* of threads runs the parts; it may shrink
on a busy machine or in a forked child without changing a result.

Meanwhile BLAS is held to one thread. Its pools would fight the kernels', and change the order of sums.
"""

import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

from .. import checks
from . import machine

Value = TypeVar("Value")

# Matrix entries below which a thread costs more to wake than it saves.
WORK_PER_THREAD = 50_000

_requested: ContextVar[int | None] = ContextVar("psnp_fast_threads", default=None)
_pools: ContextVar[list[ThreadPoolExecutor] | None] = ContextVar("psnp_fast_pools", default=None)
_contention = machine.Contention()

# Seconds between tries to give BLAS's limit back while another thread controls it.
RETRY_PAUSE = 0.002

_lock = threading.Lock()
_holders = 0
# The limits that were lowered here and have not been given back yet.
_owed: dict[Any, int] = {}
_is_retrying = False


def thread_count() -> int:
    return _requested.get() or machine.default_threads()


def parts(work: int) -> int:
    return 1 if work < 2 * WORK_PER_THREAD else min(thread_count(), work // WORK_PER_THREAD)


def team(n_parts: int) -> int:
    if n_parts == 1 or machine.is_forked:
        return 1
    return _contention.team(min(n_parts, machine.available_cores()))


def team_for(work: int) -> int:
    return team(parts(work))


def thread_plan(work: int) -> tuple[int, int]:
    n_parts = parts(work)
    return n_parts, team(n_parts)


class assigned(Generic[Value]):
    """Give a context variable this value for the length of a block."""

    def __init__(self, variable: ContextVar[Value], value: Value) -> None:
        self.variable, self.value = variable, value

    def __enter__(self) -> None:
        self.token = self.variable.set(self.value)

    def __exit__(self, *_: object) -> None:
        self.variable.reset(self.token)


def kernel_threads(n_threads: int | None) -> AbstractContextManager[None]:
    """Give the kernels n_threads, for work that does not call BLAS."""
    if n_threads is None:
        return nullcontext()
    return assigned(_requested, min(checks.integer("n_threads", n_threads), machine.available_cores()))


@contextmanager
def thread_scope(n_threads: int | None) -> Iterator[None]:
    """Give the kernels n_threads and BLAS one. Scopes may nest, and overlap across threads."""
    with assigned(_requested, thread_count()), kernel_threads(n_threads):
        if _pools.get() is not None:
            yield
            return
        pools: list[ThreadPoolExecutor] = []
        with serial_blas(), assigned(_pools, pools):
            try:
                yield
            finally:
                for pool in pools:
                    pool.shutdown()


def helpers() -> ThreadPoolExecutor:
    """Return this scope's threads. Starting one takes as long as a short job, so they live until the outermost ends."""
    pools = _pools.get()
    assert pools is not None
    if not pools:
        pools.append(ThreadPoolExecutor(machine.available_cores()))
    return pools[0]


def _after_fork() -> None:
    global _lock, _holders, _is_retrying
    _lock, _holders, _is_retrying = threading.Lock(), 0, False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """Return the libraries with one limit for the process, and those whose limit belongs to the calling thread."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    own = [each for each in found if each.internal_api == "mkl" or getattr(each, "threading_layer", "") == "openmp"]
    return [each for each in found if each not in own], own


def _set_limit(library: Any, count: int) -> bool:
    """Return False if it had no effect: threadpoolctl lets only one thread at a time control OpenBLAS."""
    library.set_num_threads(count)
    if hasattr(library, "clear_controlling_thread") and library.num_threads == count:
        library.clear_controlling_thread()
    return bool(library.num_threads == count)


def _give_back() -> None:
    for library, count in list(_owed.items()):
        # Only a thread in control can move the limit both ways.
        if _set_limit(library, 1) and _set_limit(library, count):
            del _owed[library]


def _retry() -> None:
    """Another thread's `threadpool_limits` began during a solve, and will restore the 1 that it found."""
    global _is_retrying
    while True:
        time.sleep(RETRY_PAUSE)
        with _lock:
            if not _holders:
                _give_back()
            if _holders or not _owed:
                break
    _is_retrying = False


@contextmanager
def serial_blas() -> Iterator[None]:
    """Of holders that overlap, the first lowers a shared limit and the last gives it back."""
    global _holders, _is_retrying
    shared, own = _libraries()
    with _lock:
        for library in shared if not _holders else ():
            count = library.num_threads
            if count and count > 1 and _set_limit(library, 1):
                _owed.setdefault(library, count)
        _holders += 1
    before = [(library, library.num_threads) for library in own]
    try:
        for library in own:
            library.set_num_threads(1)
        yield
    finally:
        for library, count in before:
            library.set_num_threads(count)
        with _lock:
            _holders -= 1
            if not _holders:
                _give_back()
                if _owed and not _is_retrying:
                    _is_retrying = True
                    threading.Thread(target=_retry, daemon=True).start()
