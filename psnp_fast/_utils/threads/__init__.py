"""How many threads the kernels use.

Work is cut into *parts*, which alone fixes the order of sums. A *team* of threads runs the parts; it may shrink
on a busy machine or in a forked child without changing a result.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

from .. import checks
from . import machine
from .blas import serial_blas
from .deadline import assigned

# Matrix entries below which a thread costs more to wake than it saves.
WORK_PER_THREAD = 50_000

_requested: ContextVar[int | None] = ContextVar("psnp_fast_threads", default=None)
# Starting a thread takes as long as a short job, so those of `run_jobs` live until the outermost scope ends.
helpers: ContextVar[ThreadPoolExecutor] = ContextVar("psnp_fast_helpers")
_contention = machine.Contention()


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
    """The parts and the team for this many entries."""
    n_parts = parts(work)
    return n_parts, team(n_parts)


@contextmanager
def thread_scope(n_threads: int | None) -> Iterator[None]:
    """Give the kernels n_threads and BLAS one. Scopes may nest, and overlap across threads."""
    is_nested = _requested.get() is not None
    if n_threads is None:
        count = thread_count()
    else:
        count = min(checks.integer("n_threads", n_threads), machine.available_cores())
    with assigned(_requested, count):
        if is_nested:
            yield
        else:
            with serial_blas(), ThreadPoolExecutor(machine.available_cores()) as pool, assigned(helpers, pool):
                yield
