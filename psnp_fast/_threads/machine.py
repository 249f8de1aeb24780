"""What this process may use: OpenMP's limit, the container's quota, and whether it was forked."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from .._kernels.rows import openmp_counts

CGROUP = Path("/sys/fs/cgroup")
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
def cpu_quota() -> float:
    """The cores' worth of time that a container grants, under either version of cgroups."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((CGROUP / name).read_text() for name in names).split())
            if quota > 0 and period > 0:
                return math.ceil(quota / period)
    return math.inf


def available_cores() -> int:
    # OpenMP counts from before it bound this thread to one core, which the thread's own affinity would hide.
    return int(min(openmp_counts()[1] or os.cpu_count() or 1, cpu_quota()))


def default_threads() -> int:
    """The available cores, or OpenMP's limit if lower, which OMP_NUM_THREADS and threadpoolctl set."""
    cores = available_cores()
    return min(openmp_counts()[0] or cores, cores)
