"""Holding BLAS to one thread. Its pools would fight the kernels', and change the order of sums."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# Seconds between tries to give a limit back while another thread controls it.
RETRY_PAUSE = 0.002

_lock = threading.Lock()
_holders = 0
# The limits that were lowered here and have not been given back yet.
_owed: dict[Any, int] = {}
_is_retrying = False


def _after_fork() -> None:
    global _lock, _holders, _is_retrying
    _lock, _holders, _is_retrying = threading.Lock(), 0, False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """Those with one limit for the process, and those whose limit belongs to the calling thread."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    own = [each for each in found if each.internal_api == "mkl" or getattr(each, "threading_layer", "") == "openmp"]
    return [each for each in found if each not in own], own


def _set_limit(library: Any, count: int) -> bool:
    """False if it had no effect: threadpoolctl lets only one thread at a time control OpenBLAS."""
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
