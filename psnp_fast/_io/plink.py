"""PLINK 1's three files: the genotypes in .bed, their SNPs in .bim and their samples in .fam."""

import os
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._matrix.genotypes import Genotypes, SampleIds, Snps, Stamp
from .._matrix.packed import Packing
from .._utils import checks
from .._utils.help import documented
from .streams import PathName

MAGIC, BY_SNPS = b"\x6c\x1b", b"\x01"
HEADER_SIZE = len(MAGIC + BY_SNPS)
N_FIELDS = 6
# The name of a SNP that has none.
NO_NAME = "."


@documented()
def load_bed(path: PathName) -> Genotypes:
    """Map PLINK 1's genotypes into memory, where the solvers read them in their two bits each.

    An entry is the number of copies of the SNP's first allele. A missing genotype is imputed by the SNP's mean.

    Parameters
    ----------
    path : str or path
        The .bed file. The .bim and the .fam file lie beside it, under the same name.

    Returns
    -------
    matrix
        With a row for each sample and a column for each SNP. It has a `shape`; for the rows, the arrays `people` (IID)
        and `families` (FID); and for the columns, `columns` (the SNPs' names), `alleles` (the counted one and the
        other), `chromosomes` and `positions`. `G[rows, columns]` picks some without a copy, by slices, numbers, masks
        or the SNPs' names. A name that is given to several positions becomes `name@chromosome:position`.
        `np.asarray(G)` makes a copy in floats, with NaN for a missing genotype.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a .bed file, got {type(path).__name__}")
    bed, bim, fam = files_of(path)
    with open(bed, "rb") as file:
        header = file.read(HEADER_SIZE)
    if not header.startswith(MAGIC) or len(header) < HEADER_SIZE:
        raise ValueError(f"{bed} is not a .bed file of PLINK 1: it does not start with the bytes that mark one")
    if header != MAGIC + BY_SNPS:
        raise ValueError(f"{bed} is not stored SNP by SNP, as in PLINK 1; convert it with plink's --make-bed")
    samples = _read_samples(fam)
    bytes_per_snp = (len(samples.names) + 3) // 4
    snps = _read_snps(bim, bytes_per_snp)
    size, expected = bed.stat().st_size, HEADER_SIZE + bytes_per_snp * len(snps.names)
    if size != expected:
        cause = "it is cut short, or they belong" if size < expected else "they are cut short, or belong"
        raise ValueError(
            f"{bed} has {size:,} bytes, but the {checks.counted(len(snps.names), 'SNP')} of {bim.name} and the "
            f"{len(samples.names):,} samples of {fam.name} need {expected:,}; {cause} to another file"
        )
    data = np.memmap(bed, np.uint8, "r", HEADER_SIZE)
    _check_spare_bits(bed, fam, data.reshape(-1, bytes_per_snp), len(samples.names))
    packing = Packing(data, len(samples.names), has_two_bits=True)
    return Genotypes(packing, snps, samples, Stamp.of(os.path.abspath(bed)))


def files_of(path: PathName) -> list[Path]:
    bed = Path(path)
    return [bed, bed.with_suffix(".bim"), bed.with_suffix(".fam")]


def is_bed(path: str) -> bool:
    return path.lower().endswith(".bed")


def _check_spare_bits(bed: Path, fam: Path, by_snp: np.ndarray, n_samples: int) -> None:
    """A .fam that lacks up to three samples leaves the size right. Their genotypes then show in each last byte."""
    if n_samples % 4:
        spare = by_snp[:: len(by_snp) // 200 + 1, -1] >> 2 * (n_samples % 4)
        if len(np.unique(spare)) > 1:
            raise ValueError(f"{bed} holds the genotypes of more than the {n_samples:,} samples of {fam.name}")


def _lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    is_empty = True
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        for number, line in enumerate(file, 1):
            fields = line.split()
            if len(fields) == N_FIELDS:
                is_empty = False
                yield number, fields
            elif fields:
                raise ValueError(f"{path}, line {number}: it has {len(fields)} fields, and not {N_FIELDS}")
    if is_empty:
        raise ValueError(f"{path} is empty")


def _read_samples(fam: Path) -> SampleIds:
    families, names = zip(*(fields[:2] for _, fields in _lines(fam)), strict=True)
    if names[0] == "IID":
        raise ValueError(f"{fam} starts with a header, which a .fam file does not have")
    return SampleIds(np.array(families, object), np.array(names, object))


def _read_snps(bim: Path, bytes_per_snp: int) -> Snps:
    names, alleles, chromosomes, positions = [], list[str](), [], []
    for number, (chromosome, name, _, position, counted, other) in _lines(bim):
        if not position.removeprefix("-").isdecimal() or len(position) > 18:
            raise ValueError(f"{bim}, line {number}: the position must be a whole number, got {position!r}")
        names.append(f"{chromosome}:{position}" if name == NO_NAME else name)
        # Equal texts are kept once.
        alleles += sys.intern(counted), sys.intern(other)
        chromosomes.append(sys.intern(chromosome))
        positions.append(int(position))
    if len(set(names)) < len(names):
        _tell_apart(names, chromosomes, positions)
    return Snps(
        names=np.array(names, object),
        alleles=np.array(alleles, np.object_).reshape(-1, 2),
        chromosomes=np.array(chromosomes, object),
        positions=np.array(positions, np.int64),
        starts=np.arange(len(names), dtype=np.int64) * bytes_per_snp,
    )


def _tell_apart(names: list[str], chromosomes: list[str], positions: list[int]) -> None:
    """Add their positions to SNPs that share a name, or a model could take one for the other in a file of only that."""
    sites: dict[str, set[tuple[str, int]]] = {name: set() for name, count in Counter(names).items() if count > 1}
    for name, chromosome, position in zip(names, chromosomes, positions, strict=True):
        if name in sites:
            sites[name].add((chromosome, position))
    for place, name in enumerate(names):
        if len(sites.get(name, ())) > 1:
            names[place] = f"{name}@{chromosomes[place]}:{positions[place]}"
