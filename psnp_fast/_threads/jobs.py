"""Independent jobs, such as folds or classes, side by side on threads."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from . import thread_count, thread_scope

Outcome = TypeVar("Outcome")

_watchers: ContextVar[tuple[Callable[[], object], ...]] = ContextVar("psnp_fast_watchers", default=())


class Abandoned(Exception):
    """Unwinds a job whose sibling has failed, or whose caller was interrupted."""


def checkpoint() -> None:
    """Called every few hundredths of a second by long work, so that it can be stopped."""
    for watcher in _watchers.get():
        watcher()


@contextmanager
def watching(*watchers: Callable[[], object]) -> Iterator[None]:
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
    each, inherited, abandoned = thread_count() // n_workers, _watchers.get(), threading.Event()

    def stop_if_abandoned() -> None:
        if abandoned.is_set():
            raise Abandoned

    def run(job: Callable[[], Outcome]) -> Outcome | None:
        try:
            with thread_scope(each), watching(*inherited, stop_if_abandoned):
                stop_if_abandoned()
                return job()
        except Abandoned:
            if not abandoned.is_set():
                raise
            return None
        except BaseException:
            abandoned.set()
            raise

    with ThreadPoolExecutor(n_workers) as pool:
        try:
            return list(pool.map(run, jobs))  # type: ignore[arg-type]
        finally:
            abandoned.set()
