"""A progress bar on standard error."""

import sys
import time
from typing import Self

WIDTH = 24


class ProgressBar:
    """Redrawn in place on a terminal; elsewhere only its last state is written, as one line."""

    def __init__(self, label: str, total: int, shown: bool) -> None:
        self.label, self.total, self.shown = label, max(total, 1), shown
        self.started, self.line = time.perf_counter(), ""

    def __enter__(self) -> Self:
        self.update(0)
        return self

    def __exit__(self, *_: object) -> None:
        if self.shown:
            print("" if sys.stderr.isatty() else self.line, file=sys.stderr)

    def update(self, done: int, note: str = "") -> None:
        bar = "#" * (WIDTH * min(done, self.total) // self.total)
        line = f"{self.label} [{bar:{WIDTH}}] {done}/{self.total} {time.perf_counter() - self.started:.1f}s {note}"
        if self.shown and sys.stderr.isatty():
            print("\r" + line.ljust(len(self.line)), end="", file=sys.stderr, flush=True)
        self.line = line.rstrip()
