"""Noticing that other work wants the cores.

A team waits for its slowest thread, so one thread without a core stalls them all. Linux reports how
long each thread has waited for a core; elsewhere teams keep their size.
"""

import os
import time
from contextlib import suppress

# Seconds between looks, and the share of that time spent waiting that counts as crowded.
WINDOW = 0.02
CROWDED = 0.25
# Seconds until a full team is tried again. This doubles while the machine stays crowded.
PAUSES = (0.05, 2.0)
TASKS = "/proc/self/task"


def _seconds_waited() -> float:
    total = 0
    with suppress(OSError, ValueError, IndexError):
        for task in os.listdir(TASKS):
            with open(f"{TASKS}/{task}/schedstat", "rb", buffering=0) as file:
                total += int(file.read().split()[1])
    return total / 1e9


class Contention:
    """Shared by all threads without a lock: a race can only misjudge the team's size for a moment."""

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
