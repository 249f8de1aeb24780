"""Holding BLAS to one thread. Its pools would fight the kernels', and change the order of sums."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders = 0
_original: list[int] = []


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """Those with one limit for the process, and those whose limit may belong to the calling thread."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    shared = [each for each in found if each.internal_api == "openblas" and each.threading_layer != "openmp"]
    return shared, [each for each in found if each not in shared]


def _set_limits(libraries: list[Any], counts: list[int]) -> list[int]:
    before = [library.num_threads for library in libraries]
    for library, count in zip(libraries, counts, strict=True):
        library.set_num_threads(count)
        # From version 3.8, threadpoolctl ignores other threads until this one lets go.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()
    return before


@contextmanager
def serial_blas() -> Iterator[None]:
    """Of holders that overlap, the first sets a shared limit and the last restores it."""
    global _holders, _original
    shared, own = _libraries()
    with _lock:
        if _holders == 0:
            _original = _set_limits(shared, [1] * len(shared))
        _holders += 1
    before = _set_limits(own, [1] * len(own))
    try:
        yield
    finally:
        _set_limits(own, before)
        with _lock:
            _holders -= 1
            if _holders == 0:
                _set_limits(shared, _original)
