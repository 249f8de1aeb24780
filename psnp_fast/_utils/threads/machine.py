"""The cores that this process may use, given OpenMP's limit, the container's quota, a fork and other work."""

import os
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..._kernels.rows import openmp_counts

# Linux's mark on a process that was forked and has not started another program since.
FORKED_WITHOUT_EXEC = 0x40
# Seconds between looks, and the share of that time spent waiting that counts as crowded.
WINDOW = 0.02
CROWDED = 0.25
# Seconds until a full team is tried again. This doubles while the machine stays crowded.
PAUSES = (0.05, 2.0)
TASKS = "/proc/self/task"


def _was_forked_before_import() -> bool:
    with suppress(OSError, ValueError, IndexError):
        return bool(int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]) & FORKED_WITHOUT_EXEC)
    return False


# GNU OpenMP hangs in a child whose parent has run a parallel region, for whichever library.
is_forked = _was_forked_before_import()


def _after_fork() -> None:
    global is_forked
    is_forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _granted_cores() -> int:
    """Count the cores that the process's affinity and its container's quota allow."""
    from joblib import cpu_count  # It is slow to import.

    return int(cpu_count())


def available_cores() -> int:
    n_openmp = openmp_counts()[1]
    # OpenMP may have been told to bind this thread to one core, which joblib would then take for all that there are.
    is_bound = hasattr(os, "sched_getaffinity") and len(os.sched_getaffinity(0)) < n_openmp
    return n_openmp if is_bound else min(n_openmp or _granted_cores(), _granted_cores())


def default_threads() -> int:
    """Return the available cores, or OpenMP's limit if lower, which OMP_NUM_THREADS and threadpoolctl set."""
    cores = available_cores()
    return min(openmp_counts()[0] or cores, cores)


def _seconds_waited() -> float:
    total = 0
    with suppress(OSError, ValueError, IndexError):
        for task in os.listdir(TASKS):
            with open(f"{TASKS}/{task}/schedstat", "rb", buffering=0) as file:
                total += int(file.read().split()[1])
    return total / 1e9


class Contention:
    """It shrinks teams while other work wants the cores, since one thread without a core stalls its whole team.

    Only Linux reports how long threads have waited. There is no lock: a race can only misjudge a size for a moment.
    """

    def __init__(self) -> None:
        self.divisor, self.pause = 1, PAUSES[0]
        self.looked = self.next_look = self.retry = self.waited = self.used = 0.0

    def team(self, wanted: int) -> int:
        now = time.perf_counter()
        if now >= self.next_look:
            self._look(now, wanted)
        return max(1, wanted // self.divisor)

    def _look(self, now: float, wanted: int) -> None:
        waited, window = _seconds_waited(), now - self.looked
        # Idle BLAS threads spin for a while, and wait too; but then this process has all the cores it wants.
        used, self.used = time.process_time() - self.used, time.process_time()
        is_crowded = waited - self.waited > CROWDED * window and used < (wanted - CROWDED) * window
        if is_crowded and wanted > self.divisor:
            self.divisor *= 2
            self.retry, self.pause = now + self.pause, min(2 * self.pause, PAUSES[1])
        elif self.divisor == 1:
            self.pause = max(self.pause * 0.8, PAUSES[0])
        elif now >= self.retry:
            self.divisor = 1
        # With many threads a look is dear, so it comes less often.
        self.looked, self.waited = now, waited
        self.next_look = now + max(WINDOW, 100 * (time.perf_counter() - now))
