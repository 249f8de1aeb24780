"""Opening the commands' input: a table, LIBSVM text, many LIBSVM files on a cluster, or genotypes with their table."""

import os
import re
from argparse import Namespace
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from .._io import streams
from .._io.libsvm import Indexing, read_libsvm
from .._io.plink import is_bed
from .._io.table_file import TableFile
from .._io.tables import open_table
from .._io.text import unsupported_format, utf8_chunks
from .._matrix.cluster import backend
from .._matrix.genotypes import Genotypes
from .._preprocessing.reading import Reading, stated
from .._preprocessing.table import Finder, Part, Table
from .._utils.checks import counted
from .._utils.types import NO_INDICES, Floats, Indices

Value = TypeVar("Value")
# PLINK 2 starts its header with a "#".
IID, FID = ("IID", "#IID"), ("FID", "#FID")

Key = tuple[str, ...]


def cluster_at(address: str | None) -> AbstractContextManager[object]:
    return nullcontext() if address is None else backend().connect(address)


def is_partitioned_input(path: str, options: Namespace) -> bool:
    is_pattern = bool(re.search(r"[*?[]", path)) and not os.path.exists(path)
    return bool(options.scheduler) or streams.is_url(path) or is_pattern


def require_bed_for_table(path: str, options: Namespace) -> None:
    if options.table and not is_bed(path):
        raise ValueError(f"--table is for the samples of a .bed file, and {path} is not one")
    if options.scheduler and is_bed(path):
        raise ValueError("--scheduler is for LIBSVM files; a .bed file is read where it lies")


def _shown(path: str) -> str:
    return "standard input" if path == "-" else path


@contextmanager
def _naming_damage(path: str) -> Iterator[None]:
    try:
        yield
    except streams.TextError as error:
        raise ValueError(f"{_shown(path)}: {error}") from None


def peek(path: str) -> tuple[Iterator[bytes], bool]:
    """Return the file's chunks, and whether they start like a table."""
    content = streams.chunks(path)
    with _naming_damage(path):
        head = next(content, b"")
        text = next(utf8_chunks(iter([head])), b"")
    if cause := unsupported_format(text):
        raise ValueError(f"{_shown(path)}: {cause}")
    lines = (line.split("#")[0].strip() for line in text.decode("utf-8-sig", "replace").splitlines())
    is_libsvm = re.match(r"[-+]?[\d.]+([eE][-+]?\d+)?((,\d+)*\s+(\d+|qid):|$|:)", next(filter(None, lines), "0"))
    return chain([head], content), not is_libsvm


def libsvm_at(
    path: str, indexing: Indexing, content: Iterator[bytes], hint: str | None
) -> tuple[sp.csr_array, Any, int]:
    """Read X, y and the index base from a file that is open already. An error gets the hint, if there is one."""
    try:
        return read_libsvm(path, indexing, content)
    except ValueError as error:
        raise ValueError(f"{error}. {hint}" if hint else str(error)) from None


def label_columns(y: sp.csr_array, known: Indices = NO_INDICES) -> tuple[Indices, Floats]:
    """Return the known labels and then the others that a LIBSVM file has, and a dense column for each."""
    labels = np.r_[known, np.setdiff1d(y.indices, known)]
    order = np.argsort(labels)
    places = order[np.searchsorted(labels[order], y.indices)]
    return labels, sp.csr_array((y.data, places, y.indptr), (y.shape[0], len(labels)), np.float64).toarray()


def table_at(path: str, options: Namespace, wanted: Sequence[str], content: Iterator[bytes] | None = None) -> Table:
    """Open a table. Its header is recognised by the `wanted` columns, and `content` is its chunks if it is open."""
    file = TableFile(_shown(path), wanted, options.encoding, options.sheet, options.decimal, options.dates)
    with _naming_damage(path):
        return open_table(streams.whole(path, content), file)


def once_each(what: str, pairs: Iterable[tuple[Hashable, Value]]) -> dict[Hashable, Value]:
    """Make a dict of the pairs. A name with two values is refused, since a dict would drop one in silence."""
    found: dict[Hashable, Value] = {}
    for name, value in pairs:
        if found.setdefault(name, value) != value:
            raise ValueError(f"{what} is given twice for {name!r}, as {found[name]} and as {value}")
    return found


def stated_readings(statements: Sequence[tuple[str, str]], finder: Finder) -> dict[int, Reading]:
    """Return the readings by the columns' places, from pairs of names and the words of `--read-as`."""
    pairs = []
    for names, words in statements:
        reading = stated(f"--read-as {names}", words)
        pairs += [(finder.table.names[place], reading) for place in finder.require_all([names])]
    return {finder.places[name]: reading for name, reading in once_each("a reading", pairs).items()}


def match_samples(
    genotypes: Genotypes, bed: str, options: Namespace, wanted: Sequence[str]
) -> tuple[Genotypes, Table, str]:
    """Return the samples of --table, matched by IID and if need be by FID, and a line that counts them."""
    table = table_at(options.table, options, [*IID, *wanted])
    iid, fid = _find(table, IID), _find(table, FID)
    if iid is None:
        raise ValueError(f"{options.table} has no column 'IID', by which its rows are matched to the samples of {bed}")
    ours: list[Key] = list(zip(genotypes.people.tolist()))
    theirs: list[Key] = list(zip(_texts(table, iid)))
    if fid is not None and (_repeated(ours) or _repeated(theirs)):
        ours = list(zip(genotypes.families.tolist(), genotypes.people.tolist(), strict=True))
        theirs = list(zip(_texts(table, fid), _texts(table, iid), strict=True))
    shared = set(ours).intersection(theirs)
    for file, keys in ((f"the .fam file of {bed}", ours), (options.table, theirs)):
        if twice := _repeated([key for key in keys if key in shared]):
            remedy = "keep one" if fid is not None else "keep one, or give the table a column 'FID'"
            raise ValueError(f"{file} has the sample {' '.join(twice)!r} more than once; {remedy}")
    if not shared:
        raise ValueError(f"no IID of {options.table} is among those of {bed}, such as {genotypes.people[0]!r}")

    row_of = {key: row for row, key in enumerate(theirs)}
    kept: Indices = np.flatnonzero([key in shared for key in ours])
    rows = np.array([row_of[ours[sample]] for sample in kept.tolist()], np.int64)
    places = [place for place in range(len(table.names)) if place not in (iid, fid)]
    n_listed = sum(bool(key[-1]) for key in theirs)
    return (
        genotypes if len(kept) == len(ours) else genotypes[kept],
        Part(table, places, [table.names[place] for place in places], rows),
        f"matched   {len(kept):,} of the {len(ours):,} samples of {bed} to the {counted(n_listed, 'row')} of "
        f"{options.table}",
    )


def _find(table: Table, spellings: Sequence[str]) -> int | None:
    return next((place for place in map(Finder(table).find, spellings) if place is not None), None)


def _texts(table: Table, place: int) -> list[str]:
    return [str(label).strip() for label in table.labels_by_row(place)]


def _repeated(keys: Sequence[Key]) -> Key | None:
    return next((key for key, count in Counter(keys).items() if count > 1 and key[-1]), None)
