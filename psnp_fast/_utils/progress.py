"""A progress bar on standard error that keeps moving while a long step runs."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Seconds between redraws of the elapsed time.
HEARTBEAT = 1.0


class Bar:
    """Safe to use from several threads. Without a tqdm it does nothing."""

    def __init__(self, bar: Any = None) -> None:
        self.bar, self.lock = bar, threading.Lock()

    def advance(self, count: int = 1, note: str | None = None) -> None:
        if self.bar is not None:
            with self.lock:
                if note is not None:
                    self.bar.set_postfix_str(note, refresh=False)
                self.bar.update(count)

    def expect(self, count: int) -> None:
        """More steps have turned out to be needed, or fewer."""
        if self.bar is not None:
            with self.lock:
                self.bar.total += count


@contextmanager
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Bar]:
    if not shown:
        yield Bar()
        return
    from tqdm import tqdm

    done = threading.Event()
    with tqdm(desc=label, total=total, unit="step", file=sys.stderr, mininterval=0.2) as bar:

        def beat() -> None:
            while not done.wait(HEARTBEAT):
                bar.refresh()

        heart = threading.Thread(target=beat, daemon=True)
        heart.start()
        try:
            yield Bar(bar)
            bar.total = bar.n or bar.total  # A path may end early.
        finally:
            done.set()
            heart.join()
