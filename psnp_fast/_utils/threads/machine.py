"""What this process may use: OpenMP's limit, the container's quota, and whether it was forked."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..._kernels.rows import openmp_counts

# Linux's mark on a process that was forked and has not started another program since.
FORKED_WITHOUT_EXEC = 0x40


def _was_forked_before_import() -> bool:
    with suppress(OSError, ValueError, IndexError):
        return bool(int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]) & FORKED_WITHOUT_EXEC)
    return False


_forked = _was_forked_before_import()


def _after_fork() -> None:
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def is_forked() -> bool:
    """GNU OpenMP hangs in a child whose parent has run a parallel region, for whichever library."""
    return _forked


@cache
def _granted_cores() -> int:
    """Those that the process's affinity and its container's quota allow."""
    from joblib import cpu_count  # It is slow to import.

    return int(cpu_count())


def available_cores() -> int:
    n_openmp = openmp_counts()[1]
    # OpenMP may have been told to bind this thread to one core, which joblib would then take for all that there are.
    is_bound = hasattr(os, "sched_getaffinity") and len(os.sched_getaffinity(0)) < n_openmp
    return n_openmp if is_bound else min(n_openmp or _granted_cores(), _granted_cores())


def default_threads() -> int:
    """The available cores, or OpenMP's limit if lower, which OMP_NUM_THREADS and threadpoolctl set."""
    cores = available_cores()
    return min(openmp_counts()[0] or cores, cores)
