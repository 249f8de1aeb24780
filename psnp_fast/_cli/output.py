"""What the commands write, and where."""

import csv
import io
import os
import sys
from collections.abc import Iterable

from .._files.atomic import open_descriptor, write_atomically
from .._files.plink import files_of, is_bed
from .._printable import as_csv_cell, printable

PROGRAM = "psnp-fast"


def report(kind: str, message: object) -> None:
    """One line on standard error."""
    print(f"{PROGRAM}: {kind}: {printable(' '.join(str(message).split()))}", file=sys.stderr)


def report_notes(notes: Iterable[str]) -> None:
    for note in notes:
        report("note", note)


def say(text: object, output: str | None) -> None:
    """On standard output, unless the command's result goes there."""
    is_taken = output is None or open_descriptor(output) == 1
    lines = map(printable, str(text).split("\n"))
    print(*lines, sep="\n", file=sys.stderr if is_taken else sys.stdout, flush=True)


def write_csv(rows: Iterable[Iterable[object]], output: str | None) -> None:
    """To a file, or else to standard output. Only a terminal gets its control characters spelled out."""
    descriptor = 1 if output is None else open_descriptor(output)
    is_terminal = descriptor is not None and os.isatty(descriptor)
    cells: Iterable[Iterable[str]] = (map(as_csv_cell, row) for row in rows)
    if is_terminal:
        cells = (map(printable, row) for row in cells)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(cells)
    if output is None:
        sys.stdout.write(text.getvalue())
    else:
        write_atomically(output, text.getvalue())


def check_output(output: str | None, *given: str | None) -> None:
    """Fail before the work, not after it."""
    if output is None:
        return
    inputs = [path for each in given if each for path in (files_of(each) if is_bed(each) else [each])]
    if os.path.isdir(output):
        raise ValueError(f"-o {output} is a folder, not a file")
    if not os.path.isdir(os.path.dirname(os.path.abspath(output))):
        raise ValueError(f"-o {output}: that folder does not exist")
    if os.path.isfile(output) and any(os.path.exists(path) and os.path.samefile(output, path) for path in inputs):
        raise ValueError(f"-o {output} would overwrite an input")
