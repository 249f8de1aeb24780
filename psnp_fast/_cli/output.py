"""What the commands write, and where."""

import csv
import io
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import TextIO

from .._io.plink import files_of, is_bed
from .._io.streams import expand, open_descriptor, write_atomically
from .._utils.printable import as_csv_cell, printable

PROGRAM = "psnp-fast"


def prepare_streams() -> None:
    # Under PYTHONUNBUFFERED, Python ignores a write that falls short. A buffer writes the rest, or raises.
    if isinstance(raw := getattr(sys.stdout, "buffer", None), io.FileIO):
        sys.stdout = open(raw.fileno(), "w", encoding=sys.stdout.encoding, closefd=False)  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        # A name must not end the run on a terminal that cannot show it, nor be altered in a file or a pipe.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def discard(stream: TextIO) -> None:
    """Send what is left to write to nowhere, so that neither a later line nor Python's last flush fails again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _print(text: str, stream: TextIO) -> None:
    """The work goes on if the reader of these lines has left, as `head` does, since its result is wanted still."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        discard(stream)


def report(kind: str, message: object) -> None:
    _print(f"{PROGRAM}: {kind}: {printable(' '.join(str(message).split()))}", sys.stderr)


def report_notes(notes: Iterable[str]) -> None:
    for note in notes:
        report("note", note)


def say(text: object, output: str | None) -> None:
    """Write to standard output or, if the command's result goes there, to standard error."""
    is_taken = output is None or open_descriptor(output) == 1
    _print("\n".join(map(printable, str(text).split("\n"))), sys.stderr if is_taken else sys.stdout)


def write_csv(rows: Iterable[Iterable[object]], output: str | None) -> None:
    """Write to a file, or else to standard output. Only a terminal gets its control characters spelled out."""
    descriptor = 1 if output is None else open_descriptor(output)
    is_terminal = descriptor is not None and os.isatty(descriptor)
    cells: Iterable[Iterable[str]] = (map(as_csv_cell, row) for row in rows)
    if is_terminal:
        cells = (map(printable, row) for row in cells)
    # The writer quotes a cell with a carriage return only if that is part of its own line end.
    lines: list[str] = []
    csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n").writerows(cells)
    text = "".join(line.removesuffix("\r\n") + "\n" for line in lines)
    if output is None:
        sys.stdout.write(text)
    else:
        write_atomically(output, text)


def check_output(output: str | None, *inputs: str | None) -> None:
    """Fail before the work, not after it."""
    if output is None:
        return
    if os.path.isdir(output):
        raise ValueError(f"-o {output} is a folder, not a file")
    if not os.path.isdir(os.path.dirname(os.path.abspath(output))):
        raise ValueError(f"-o {output}: that folder does not exist")
    if not os.path.isfile(output):
        return
    existing = os.stat(output)
    if any(os.path.samestat(existing, file) for name in inputs if name for file in _local_files(name)):
        raise ValueError(f"-o {output} would overwrite an input")


def _local_files(name: str) -> Iterator[os.stat_result]:
    """Return the files that an input stands for, also through a pattern, a URL or standard input."""
    if name == "-":
        with suppress(OSError):
            yield os.fstat(sys.stdin.fileno())
    # The last link of one of fsspec's chains names the file itself.
    name = os.path.expanduser(re.sub("^(.*::)?(file|local)://", "", name)) if "://" in name else name
    if "://" not in name:
        for path in files_of(name) if is_bed(name) else expand(name):
            with suppress(OSError):
                yield os.stat(path)
