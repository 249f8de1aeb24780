"""Genotypes in PLINK's two bits each, with the names of their SNPs and their samples."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._utils import checks
from .._utils.types import Floats, Indices
from .missing import Imputation, MissingValues
from .packed import PackedColumns, Packing
from .view import Names, View


class Snps(NamedTuple):
    names: Names
    alleles: Names  # for each, the one that is counted and the other
    chromosomes: Names
    positions: Indices
    starts: Indices  # of their bytes


class SampleIds(NamedTuple):
    families: Names
    names: Names


class Stamp(NamedTuple):
    """A file as it was when it was mapped."""

    path: str
    inode: int
    size: int
    time: int

    @classmethod
    def of(cls, path: str) -> "Stamp":
        status = os.stat(path)
        return cls(path, status.st_ino, status.st_size, status.st_mtime_ns)

    def require_unchanged(self) -> None:
        """Reading past the end of a mapped file kills the process. One that was replaced or removed stays readable."""
        now = Stamp.of(self.path) if os.path.exists(self.path) else self
        if now.inode == self.inode and now != self:
            raise ValueError(f"{self.path} has been written to since load_bed mapped it; load it again")


@dataclass(frozen=True, repr=False, eq=False)
class Genotypes(View):
    """The matrix that `load_bed` returns, and describes."""

    _packing: Packing
    _snps: Snps
    _people: SampleIds
    _file: Stamp

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return len(self._people.names), len(self._snps.names)

    @property
    def columns(self) -> Names:
        return self._snps.names

    @property
    def alleles(self) -> Names:
        return self._snps.alleles

    @property
    def chromosomes(self) -> Names:
        return self._snps.chromosomes

    @property
    def positions(self) -> Indices:
        return self._snps.positions

    @property
    def people(self) -> Names:
        return self._people.names

    @property
    def families(self) -> Names:
        return self._people.families

    def __repr__(self) -> str:
        return f"<genotypes of {self.shape[0]:,} samples at {checks.counted(self.shape[1], 'SNP')}>"

    def picked(self, rows: Indices | None, columns: Indices | None) -> Self:
        snps = self._snps if columns is None else Snps(*(each[columns] for each in self._snps))  # type: ignore[arg-type]
        samples = self._people if rows is None else SampleIds(*(each[rows] for each in self._people))
        return type(self)(self._packing.at(rows), snps, samples, self._file)

    def _packed(self, imputation: Imputation) -> PackedColumns:
        self._file.require_unchanged()
        return PackedColumns(self._packing, self._snps.starts, imputation)

    def matrix(self, name: str, missing: MissingValues, names: Sequence[object] | None = None) -> PackedColumns:
        return self._packed(Imputation.blank(None, self.shape[1])).imputed(name, missing)

    def _dense(self) -> NDArray[np.number]:
        blank = Imputation.blank(None, self.shape[1])
        values: Floats = self._packed(blank._replace(fill_values=blank.fill_values - 1)).copied()
        values[values < 0] = np.nan
        return values
