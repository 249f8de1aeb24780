"""What a fit leaves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..._loss.families import Family
from ..._matrix.missing import Missing
from ..._preprocessing.coding import Coding
from ..._preprocessing.reading import NUMBER, Reading
from ..._preprocessing.roles import Roles
from ..._utils.types import NO_INDICES, Floats, Indices
from .coefficients import Coefficients


def names_at(names: NDArray[np.object_] | None, places: Indices | Sequence[int]) -> NDArray[np.object_]:
    """Columns without names are x0, x1 and so on, as in scikit-learn."""
    if names is not None:
        return names[places]
    return np.array([f"x{place}" for place in places], object)


@dataclass(frozen=True)
class InputColumns:
    """The columns of X, and where they came from."""

    coding: Coding
    names: NDArray[np.object_] | None = None
    # For a SNP, the allele that is counted and the other, as in "A G"; and None for any other column.
    alleles: NDArray[np.object_] | None = None
    index_base: int | None = None  # the first column's index in LIBSVM files
    goes_by_index: bool = False  # whether people know the columns by those indices
    roles: Roles = field(default_factory=Roles)  # of the other columns of their file

    @property
    def count(self) -> int:
        return self.coding.n_columns

    def names_of(self, places: Indices | Sequence[int]) -> NDArray[np.object_]:
        return names_at(self.names, places)

    def snp_places(self) -> Indices:
        return NO_INDICES if self.alleles is None else np.flatnonzero(self.alleles)

    def require_names(self, places: Indices, names: Sequence[str] | NDArray[np.object_] | None) -> None:
        """That new columns, if they have names, have those of these."""
        if self.names is None or names is None:
            return
        for ours, theirs in zip(self.names[places].tolist(), names, strict=True):
            if ours != theirs:
                raise ValueError(f"X has the column {theirs!r} where the model was fitted with {ours!r}")

    def coded_names(self, coded: Indices) -> list[str]:
        return self.coding.names(coded, self.names_of(self.coding.sources(coded)).tolist())

    def item_names(self) -> NDArray[np.object_] | None:
        """The columns' names, with the terms of a text in place of its own."""
        if not self.coding.vocabularies:
            return self.names
        return np.array(self.coding.item_names(self.names_of(range(self.count)).tolist()), object)

    def shown_names(self, coded: Indices | Sequence[int]) -> list[str]:
        """For people."""
        if self.goes_by_index:
            return [str(column + (self.index_base or 0)) for column in coded]
        return self.coded_names(np.asarray(coded, np.int64))


@dataclass(frozen=True)
class Record:
    """Its coefficients, and all keys, go by the coded columns."""

    family: Family
    columns: InputColumns
    coefficients: Coefficients
    intercepts: Floats
    q: float
    alpha: float | Floats  # one for each output, if they were fitted apart
    missing: Missing = "auto"
    has_offset: bool = False
    spreads: Mapping[int, float] = field(default_factory=dict)  # the columns' standard deviations
    proxies: Mapping[int, list[int]] | None = None
    # By a category's place in the table. Among stand-ins, a category goes by one of its coded columns.
    category_proxies: Mapping[int, list[int]] = field(default_factory=dict)
    frequencies: Mapping[int, float] | None = None  # from stability selection
    notes: Sequence[str] = ()
    validation: Sequence[str] = ()  # lines on how cross-validation went
    gap: float | None = None  # that the exact search left; the largest, with several outputs
    # How the model was found, by the names of the estimator's attributes. A model file does without.
    search: Mapping[str, object] = field(default_factory=dict)
    # The offset of rows that come without one. A scorer's test rows keep theirs without its asking.
    implied_offset: Floats | float | None = None

    @property
    def used(self) -> Indices:
        """The coded columns that have a coefficient."""
        return self.coefficients.used

    @property
    def support(self) -> Indices:
        """The columns of X behind those."""
        return np.unique(self.columns.coding.sources(self.used))

    @property
    def chosen_items(self) -> Indices:
        """The same, but with each term for itself."""
        return np.unique(self.columns.coding.items_of(self.used))

    def with_readings(self, stated: Mapping[int, Reading]) -> "Record":
        """For new rows that are written otherwise than the training rows."""
        coding = self.columns.coding
        readings = {place: coding.readings.get(place, NUMBER).overruled_by(own) for place, own in stated.items()}
        return replace(self, columns=replace(self.columns, coding=replace(coding, readings=coding.readings | readings)))

    def row(self, output: int) -> tuple[Indices, Floats]:
        """One output's coded columns and their coefficients."""
        matrix = self.coefficients.matrix
        own = slice(*matrix.indptr[output : output + 2])
        return matrix.indices[own], matrix.data[own]

    def dense_coefficients(self) -> Floats:
        dense = self.coefficients.matrix.toarray()
        return dense[0] if self.is_flat else dense

    @property
    def is_flat(self) -> bool:
        """scikit-learn gives a regression on one target a vector of coefficients, and a classifier a matrix."""
        return len(self.intercepts) == 1 and not self.family.is_classifier

    def proxies_by_name(self) -> dict[str, list[str]]:
        columns, coding = self.columns, self.columns.coding
        by_place = dict(self.category_proxies)
        for column, others in (self.proxies or {}).items():
            place = int(coding.sources(np.array(column)))
            # Neither a gap's indicator nor one level speaks for its whole column.
            if not coding.are_gaps(np.array(column)) and place not in coding.categories:
                by_place[place] = others
        found: dict[str, list[str]] = {name: [] for name in columns.names_of(self.support)}
        for place, others in by_place.items():
            name, *rest = columns.names_of(np.r_[place, coding.sources(np.array(others))])
            found[name] = [each for each in dict.fromkeys(rest) if each != name]
        return found
