"""Finding a model's SNPs in other genotypes, by their names and alleles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._estimators.model.record import InputColumns
from .._matrix.genotypes import Genotypes
from .._utils import checks
from .._utils.types import Indices
from .._utils.warning import warn_user

# PLINK's names for an allele that nobody in the file has.
UNSEEN = ("0", ".")


class Match(NamedTuple):
    """Where one of the model's SNPs is."""

    part: int
    column: int
    is_swapped: bool  # whether the other allele is counted there


def find_snps(columns: InputColumns, places: Indices, parts: Sequence[Genotypes]) -> dict[int, Match]:
    """By these places among the model's columns. A warning names the SNPs that are left out."""
    assert columns.names is not None and columns.alleles is not None
    namesakes: dict[str, list[tuple[int, int]]] = {name: [] for name in columns.names[places]}
    for number, part in enumerate(parts):
        for column, name in enumerate(part.columns.tolist()):
            if name in namesakes:
                namesakes[name].append((number, column))
    found, lost = {}, []
    for place in places.tolist():
        name, alleles = columns.names[place], columns.alleles[place].split()
        matches = _with_alleles(alleles, namesakes[name], parts)
        if len(matches) > 1:
            matches = [_in_same_place(columns, place, matches, parts)]
        if matches:
            found[place] = matches[0]
        else:
            lost.append(f"{name} (its alleles are not {' and '.join(alleles)})" if namesakes[name] else name)
    if lost and not found:
        raise ValueError(f"X has none of the model's SNPs: {checks.first_few(lost, 5)}")
    if lost:
        warn_user(
            f"X lacks {len(lost):,} of the model's {len(places):,} SNPs, which stand for their means in the training "
            f"rows: {checks.first_few(lost, 10)}"
        )
    return found


def _with_alleles(alleles: list[str], namesakes: list[tuple[int, int]], parts: Sequence[Genotypes]) -> list[Match]:
    matches = []
    for part, column in namesakes:
        theirs = parts[part].alleles[column].tolist()
        if _agree(alleles, theirs):
            matches.append(Match(part, column, is_swapped=False))
        elif _agree(alleles[::-1], theirs):
            matches.append(Match(part, column, is_swapped=True))
    return matches


def _agree(ours: list[str], theirs: list[str]) -> bool:
    if all(other in UNSEEN for other in theirs):
        return False
    return all(other in UNSEEN or other.upper() == own.upper() for own, other in zip(ours, theirs, strict=True))


def _in_same_place(columns: InputColumns, place: int, matches: list[Match], parts: Sequence[Genotypes]) -> Match:
    """Of SNPs that nothing tells apart. Only a file with the very same SNPs, in the same order, settles which."""
    assert columns.names is not None
    snps = columns.snp_places()
    if np.array_equal(columns.names[snps], np.concatenate([part.columns for part in parts])):
        rank, firsts = np.searchsorted(snps, place), np.cumsum([0, *(part.shape[1] for part in parts)])
        for match in matches:
            if firsts[match.part] + match.column == rank:
                return match
    raise ValueError(f"X has {len(matches)} SNPs named {columns.names[place]!r} with the model's alleles; keep one")
