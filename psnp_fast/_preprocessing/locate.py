"""New rows as pieces that hold a model's columns: in the order of fitting, but SNPs by their names and alleles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._matrix.base import Matrix
from .._matrix.genotypes import Genotypes
from .._matrix.stack import Stackable, names_of, spans_of
from .._matrix.view import Names, as_dense
from .._utils import checks
from .._utils.status import warn_user
from .._utils.types import Floats, Indices, Mask
from .table import require_names

# PLINK's names for an allele that no sample in the file has.
UNSEEN = ("0", ".")


class Piece(NamedTuple):
    """Some columns of a matrix, which stays in its own storage."""

    matrix: Matrix
    columns: Indices  # sorted
    ranks: Indices  # their places among the columns that were asked for
    sign: float = 1.0

    def times(self, coefficients: sp.csr_array) -> Floats:
        matrix, held = self.matrix.without_empty_columns()
        columns, ranks = self.columns, self.ranks
        if held is not None:
            # A few sparse rows look up only the coefficients of the columns that they hold.
            found = np.searchsorted(columns, held).clip(max=len(columns) - 1)
            columns = np.flatnonzero(columns[found] == held)
            ranks = ranks[found[columns]]
        if len(ranks) < coefficients.shape[0]:
            coefficients = coefficients[ranks]
        return matrix.product(columns, self.sign * coefficients.toarray())


class EncodedRows:
    """A sum of pieces and constants, so that neither sparse rows nor genotypes need become dense."""

    def __init__(self, n_rows: int, n_columns: int) -> None:
        self.shape = n_rows, n_columns
        self.pieces: list[Piece] = []
        # Rows, and the values that are added to each of them, such as the means of absent SNPs.
        self.constants: list[tuple[Mask | slice, Floats]] = []

    def times(self, coefficients: sp.csr_array) -> Floats:
        """Return the product with a matrix that has a row for each of these columns, and a column for each output."""
        products = (piece.times(coefficients) for piece in self.pieces if len(piece.columns))
        z = next(products, None)
        if z is None:
            z = np.zeros((self.shape[0], coefficients.shape[1]))
        for product in products:
            z += product
        for rows, values in self.constants:
            z[rows] += values @ coefficients
        return z

    def toarray(self) -> Floats:
        dense = np.zeros(self.shape)
        for piece in self.pieces:
            dense[:, piece.ranks] = piece.sign * as_dense(piece.matrix.take(piece.columns))
        for rows, values in self.constants:
            dense[rows] += values
        return dense


class Location(NamedTuple):
    """Some of the model's columns, in one part of X."""

    part: Stackable
    places: Indices  # sorted, among the model's columns
    columns: Indices  # among the part's
    is_swapped: bool = False  # whether they are SNPs of which the part counts the other allele


class Match(NamedTuple):
    """Where one of the model's SNPs is."""

    part: int
    column: int
    is_swapped: bool


def locate_in_order(X: Stackable, wanted: Indices) -> list[Location]:
    locations = []
    for part, first, last in spans_of(X):
        places = wanted[(wanted >= first) & (wanted < last)]
        locations.append(Location(part, places, places - first))
    return locations


def locate_by_snps(X: Stackable, wanted: Indices, names: Names, alleles: Names) -> list[Location]:
    """Locate the wanted SNPs that X has, and the other wanted columns, which must come in the order of fitting."""
    parts = [part for part, _, _ in spans_of(X)]
    genotypes = [part for part in parts if isinstance(part, Genotypes)]
    snps = np.flatnonzero(alleles)
    matches = _find_snps(names, alleles, np.intersect1d(wanted, snps), genotypes)
    locations = []
    for number, is_swapped in sorted({(match.part, match.is_swapped) for match in matches.values()}):
        places = [place for place, match in matches.items() if match.part == number and match.is_swapped == is_swapped]
        columns = [matches[place].column for place in places]
        locations.append(Location(genotypes[number], np.array(places), np.array(columns), is_swapped))
    others = [part for part in parts if not isinstance(part, Genotypes)]
    covariates = np.setdiff1d(np.arange(len(names)), snps, assume_unique=True)
    if others or np.isin(wanted, covariates).any():
        locations += _locate_covariates(names, covariates, wanted, others)
    return locations


def _locate_covariates(names: Names, places: Indices, wanted: Indices, parts: Sequence[Stackable]) -> list[Location]:
    widths = [part.shape[1] for part in parts]
    if sum(widths) != len(places):
        listed = checks.first_few(list(map(repr, names[places[:8]])), 8, len(places))
        raise ValueError(
            f"X has {checks.counted(sum(widths), 'column')} beside its SNPs, but the model was fitted with "
            f"{listed or 'none'}; hstack puts columns beside genotypes"
        )
    locations = []
    for part, own in zip(parts, np.split(places, np.cumsum(widths)[:-1]), strict=True):
        require_names(names, own, names_of(part))
        is_wanted = np.isin(own, wanted)
        locations.append(Location(part, own[is_wanted], np.flatnonzero(is_wanted)))
    return locations


def _find_snps(names: Names, alleles: Names, places: Indices, parts: Sequence[Genotypes]) -> dict[int, Match]:
    """Match the SNPs at these places among the model's columns. A warning names those that are absent."""
    namesakes: dict[str, list[tuple[int, int]]] = {name: [] for name in names[places]}
    for number, part in enumerate(parts):
        for column, name in enumerate(part.columns.tolist()):
            if name in namesakes:
                namesakes[name].append((number, column))
    found, lost = {}, []
    for place in places.tolist():
        name, pair = names[place], alleles[place].split()
        matches = _with_alleles(pair, namesakes[name], parts)
        if len(matches) > 1:
            matches = [_in_same_place(names, np.flatnonzero(alleles), place, matches, parts)]
        if matches:
            found[place] = matches[0]
        else:
            lost.append(f"{name} (its alleles are not {' and '.join(pair)})" if namesakes[name] else name)
    if lost and not found:
        raise ValueError(f"X has none of the model's SNPs: {checks.first_few(lost, 5)}")
    if lost:
        warn_user(
            f"X lacks {len(lost):,} of the model's {len(places):,} SNPs, which are imputed by their means in the "
            f"training rows: {checks.first_few(lost, 10)}"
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


def _in_same_place(names: Names, snps: Indices, place: int, matches: list[Match], parts: Sequence[Genotypes]) -> Match:
    """Choose among SNPs that nothing tells apart, as only a file with the very same SNPs in the same order allows."""
    if np.array_equal(names[snps], np.concatenate([part.columns for part in parts])):
        rank, firsts = np.searchsorted(snps, place), np.cumsum([0, *(part.shape[1] for part in parts)])
        for match in matches:
            if firsts[match.part] + match.column == rank:
                return match
    raise ValueError(f"X has {len(matches)} SNPs named {names[place]!r} with the model's alleles; keep one")
