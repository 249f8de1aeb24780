"""The clock behind `max_time`.

A call sets a *limit*, which all the work under it sees, on any thread. Work that has something to return at any moment
runs as `interruptible`: its checkpoints then raise OutOfTime once the limit is reached, and it catches that and returns
its best so far. All other work, such as checking the input, runs to its end.
"""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass

from . import assigned


class OutOfTime(Exception):
    """Unwinds interruptible work from any depth."""


@dataclass
class Limit:
    end: float  # on time.perf_counter's clock
    has_interrupted: bool = False


_limit: ContextVar[Limit | None] = ContextVar("psnp_fast_limit", default=None)
_is_interruptible = ContextVar("psnp_fast_interruptible", default=False)


@contextmanager
def time_limit(seconds: float | None) -> Iterator[Limit]:
    """Set a limit in place of any further out. None is no limit."""
    limit = Limit(math.inf if seconds is None else time.perf_counter() + seconds)
    with assigned(_limit, limit), uninterrupted():
        yield limit


def time_share(share: float) -> AbstractContextManager[Limit]:
    """Return a limit that keeps the rest of the time for what follows."""
    return time_limit(share * seconds_left())


def interruptible() -> AbstractContextManager[None]:
    return assigned(_is_interruptible, True)


@contextmanager
def until_deadline() -> Iterator[None]:
    """Run interruptible work, and go on after its block if the time runs out."""
    with suppress(OutOfTime), interruptible():
        yield


def uninterrupted() -> AbstractContextManager[None]:
    return assigned(_is_interruptible, False)


def seconds_left() -> float:
    """Return a negative time once the limit has passed."""
    limit = _limit.get()
    return math.inf if limit is None else limit.end - time.perf_counter()


def check_time() -> None:
    limit = _limit.get()
    if limit is not None and _is_interruptible.get() and time.perf_counter() > limit.end:
        limit.has_interrupted = True
        raise OutOfTime
