"""How many threads the kernels use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from . import _checks
from ._blas import serial_blas
from ._contention import Contention

# Matrix entries below which a thread costs more to wake than it saves.
WORK_PER_THREAD = 50_000

_requested: ContextVar[int | None] = ContextVar("psnp_fast_threads", default=None)
_forked = False
_contention = Contention()


def _after_fork() -> None:
    # GNU OpenMP hangs in a child whose parent has run a parallel region.
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_threads() -> int:
    """The cores this process may use, or fewer if OMP_NUM_THREADS says so, as in joblib's workers."""
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0]
    return min(available_cores(), int(setting)) if setting.isdigit() and int(setting) else available_cores()


def parts(work: int) -> int:
    """Into how many parts to cut `work` entries. This alone decides the order of sums."""
    if work < 2 * WORK_PER_THREAD:
        return 1
    return min(_requested.get() or default_threads(), work // WORK_PER_THREAD)


def team(n_parts: int) -> int:
    """How many threads run those parts now. This never changes a result."""
    return 1 if _forked or n_parts == 1 else _contention.team(n_parts)


def team_for(work: int) -> int:
    return team(parts(work))


@contextmanager
def thread_scope(n_threads: int | None) -> Iterator[None]:
    """Give the kernels n_threads and BLAS one. Scopes may nest, and overlap across threads."""
    if n_threads is None:
        count = _requested.get() or default_threads()
    else:
        count = min(_checks.integer("n_threads", n_threads), available_cores())
    token = _requested.set(count)
    try:
        with serial_blas():
            yield
    finally:
        _requested.reset(token)
