"""Matching the rows of a table to the samples of PLINK's files."""

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._matrix.genotypes import Genotypes
from .._preprocessing.names import Finder
from .._preprocessing.table import Part, Table
from .._utils.checks import counted
from .._utils.types import Indices
from .inputs import table_at

# PLINK 2 starts its header with a "#".
IID, FID = ("IID", "#IID"), ("FID", "#FID")

Key = tuple[str, ...]


class Matched(NamedTuple):
    """The samples that are in both files, in the order of the genotypes."""

    genotypes: Genotypes
    table: Table  # without the columns that name them
    description: str


def match_samples(genotypes: Genotypes, bed: str, options: Namespace, wanted: Sequence[str]) -> Matched:
    """Match by IID, and by FID too if an IID occurs twice. The table's header is known by the `wanted` columns."""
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
    return Matched(
        genotypes if len(kept) == len(ours) else genotypes[kept],
        Part(table, places, [table.names[place] for place in places], rows),
        f"matched   {len(kept):,} of the {len(ours):,} samples of {bed} to the {counted(n_listed, 'row')} of "
        f"{options.table}",
    )


def _find(table: Table, spellings: Sequence[str]) -> int | None:
    found = [place for place in map(Finder(table).find, spellings) if place is not None]
    return found[0] if found else None


def _texts(table: Table, place: int) -> list[str]:
    return [str(label).strip() for label in table.labels_by_row(place)]


def _repeated(keys: Sequence[Key]) -> Key | None:
    return next((key for key, count in Counter(keys).items() if count > 1 and key[-1]), None)
