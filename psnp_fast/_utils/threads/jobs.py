"""Independent jobs, such as folds or classes, side by side on threads."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from typing import TypeVar

import numpy as np

from . import helpers, thread_count, thread_scope
from .deadline import check_time

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# On fewer entries the interpreter takes most of a job's time, and threads would only wait for its lock.
LEAST_JOB_WORK = 50_000

_watchers: ContextVar[tuple[Callable[[], object], ...]] = ContextVar("psnp_fast_watchers", default=())


class Abandoned(Exception):
    """Unwinds a job whose sibling has failed, or whose caller was interrupted."""


def checkpoint() -> None:
    """Called every hundredth or so of a second by long work, so that it can be stopped."""
    for watcher in _watchers.get():
        watcher()
    check_time()


@contextmanager
def _watching(*watchers: Callable[[], object]) -> Iterator[None]:
    token = _watchers.set((*_watchers.get(), *watchers))
    try:
        yield
    finally:
        _watchers.reset(token)


def run_jobs(jobs: Sequence[Callable[[], Outcome]], in_parallel: bool = True) -> list[Outcome]:
    """The jobs' results in order. Threads that are left over go to the jobs' own kernels."""
    n_workers = min(thread_count(), len(jobs)) if in_parallel else 1
    if n_workers <= 1:
        return [job() for job in jobs]
    waiting = deque(enumerate(jobs))
    outcomes: dict[int, Outcome] = {}
    abandoned = threading.Event()
    work = partial(_work_through, waiting, outcomes, abandoned, thread_count() // n_workers)
    with thread_scope(None):
        # The caller works too, so the jobs get done even if no helper is free.
        futures = [helpers.get().submit(copy_context().run, _with_callers_settings(work)) for _ in range(n_workers - 1)]
        try:
            work()
            for future in futures:
                if not future.cancel():
                    future.result()
        finally:
            abandoned.set()
            wait([future for future in futures if not future.cancel()])
    return [outcomes[place] for place in range(len(jobs))]


def map_jobs(function: Callable[[Item], Outcome], items: Iterable[Item], in_parallel: bool) -> Iterator[Outcome]:
    """Work as `map` does, but perhaps on several threads."""
    if in_parallel and thread_count() > 1:
        return iter(run_jobs([partial(function, item) for item in items]))
    return map(function, items)


def _with_callers_settings(work: Callable[[], None]) -> Callable[[], None]:
    """NumPy's error state and scikit-learn's configuration belong to a thread, so a helper must be given them."""
    error_state = np.geterr()
    # Without scikit-learn there is nothing to carry, and it is slow to import.
    get_config = getattr(sys.modules.get("sklearn"), "get_config", None)
    configuration = None if get_config is None else get_config()

    def carried() -> None:
        with ExitStack() as settings:
            settings.enter_context(np.errstate(**error_state))
            if configuration is not None:
                settings.enter_context(sys.modules["sklearn"].config_context(**configuration))
            work()

    return carried


def _work_through(
    waiting: deque[tuple[int, Callable[[], Outcome]]],
    outcomes: dict[int, Outcome],
    abandoned: threading.Event,
    n_threads: int,
) -> None:
    def stop_if_abandoned() -> None:
        if abandoned.is_set():
            raise Abandoned

    try:
        with thread_scope(n_threads), _watching(stop_if_abandoned):
            while not abandoned.is_set():
                try:
                    place, job = waiting.popleft()
                except IndexError:
                    return
                outcomes[place] = job()
    except Abandoned:
        if not abandoned.is_set():  # Jobs further out were abandoned.
            abandoned.set()
            raise
    except BaseException:
        abandoned.set()
        raise
