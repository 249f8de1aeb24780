"""Independent jobs, such as folds or classes, side by side on threads."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import wait
from contextvars import ContextVar, copy_context
from functools import partial
from typing import TypeVar

import numpy as np

from . import Value, assigned, helpers, thread_count, thread_scope
from .deadline import check_time

Item = TypeVar("Item")

# On fewer entries the interpreter takes most of a job's time, and threads would only wait for its lock.
LEAST_JOB_WORK = 50_000

# For each call of `run_jobs` that this work is under, the event that is set if its jobs are to stop.
_abandonments: ContextVar[tuple[threading.Event, ...]] = ContextVar("psnp_fast_abandonments", default=())


class Abandoned(Exception):
    """Unwinds a job whose sibling has failed, or whose caller was interrupted."""


def checkpoint() -> None:
    """Raise if the work is to stop. Long work calls this about every hundredth of a second."""
    for abandoned in _abandonments.get():
        if abandoned.is_set():
            raise Abandoned
    check_time()


def run_jobs(jobs: Sequence[Callable[[], Value]], in_parallel: bool = True) -> list[Value]:
    """Return the jobs' results in order. Threads that are left over go to the jobs' own kernels."""
    n_workers = min(thread_count(), len(jobs)) if in_parallel else 1
    if n_workers <= 1:
        return [job() for job in jobs]
    n_threads = thread_count() // n_workers
    waiting = deque(enumerate(jobs))
    results: dict[int, Value] = {}
    abandoned = threading.Event()

    def work() -> None:
        try:
            with thread_scope(n_threads), assigned(_abandonments, (*_abandonments.get(), abandoned)):
                while not abandoned.is_set():
                    try:
                        place, job = waiting.popleft()
                    except IndexError:
                        return
                    results[place] = job()
        except BaseException as error:
            if not (isinstance(error, Abandoned) and abandoned.is_set()):  # Otherwise a sibling reports the cause.
                abandoned.set()
                raise

    with thread_scope(None):
        # The caller works too, so the jobs get done even if no helper is free.
        futures = [helpers().submit(copy_context().run, _with_callers_settings(work)) for _ in range(n_workers - 1)]
        try:
            work()
            for future in futures:
                if not future.cancel():
                    future.result()
        finally:
            abandoned.set()
            wait([future for future in futures if not future.cancel()])
    return [results[place] for place in range(len(jobs))]


def map_jobs(function: Callable[[Item], Value], items: Iterable[Item], in_parallel: bool) -> Iterator[Value]:
    """Work as `map` does, but perhaps on several threads."""
    if in_parallel and thread_count() > 1:
        return iter(run_jobs([partial(function, item) for item in items]))
    return map(function, items)


def _with_callers_settings(work: Callable[[], None]) -> Callable[[], None]:
    """NumPy's error state and scikit-learn's configuration belong to a thread, so a helper must be given them."""
    # Without scikit-learn there is nothing to carry, and it is slow to import.
    if get_config := getattr(sys.modules.get("sklearn"), "get_config", None):
        work = sys.modules["sklearn"].config_context(**get_config())(work)
    return np.errstate(**np.geterr())(work)
