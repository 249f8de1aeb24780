"""The record of a fitted model: all that it needs to predict and to be summarised."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._loss.families import Family
from ..._preprocessing.encoder import Encoder
from ..._utils.types import Floats, Indices


class Coefficients:
    """A model's non-zero coefficients, with a row for each output and a column for each coded column."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self.matrix = matrix

    @cached_property
    def used(self) -> Indices:
        """The columns that have a coefficient."""
        return np.unique(self.matrix.indices).astype(np.int64)

    @cached_property
    def by_column(self) -> sp.csr_array:
        """The coefficients with a row for each used column, and a column for each output."""
        matrix = self.matrix
        ranks = np.searchsorted(self.used, matrix.indices)
        return sp.csr_array((matrix.data, ranks, matrix.indptr), (matrix.shape[0], len(self.used))).T.tocsr()


@dataclass(frozen=True)
class Record:
    """A fitted model. Its coefficients, and the keys of its mappings, go by the encoder's coded columns."""

    family: Family
    encoder: Encoder
    coefficients: Coefficients
    intercepts: Floats
    q: float
    alpha: float | Floats  # one for each output, if they were fitted apart
    has_offset: bool = False
    stds: Mapping[int, float] = field(default_factory=dict)  # the columns' standard deviations
    proxies: Mapping[int, list[int]] | None = None
    # By a category's place in the table. Among proxies, a category goes by one of its coded columns.
    category_proxies: Mapping[int, list[int]] = field(default_factory=dict)
    frequencies: Mapping[int, float] | None = None  # from stability selection
    notes: Sequence[str] = ()
    validation: Sequence[str] = ()  # lines on how cross-validation went
    gap: float | None = None  # that the exact search left; the largest, with several outputs
    # How the model was found, by the names of the estimator's attributes. A model file does without.
    search: Mapping[str, object] = field(default_factory=dict)
    # The offset of rows that come without one. A scorer's test rows keep theirs without its asking.
    implied_offset: Floats | float | None = None
    # What `fit` is to warn of, and whether max_time cut it short. Neither is stored.
    warnings: Sequence[Warning] = ()
    is_cut_short: bool = False

    @property
    def used(self) -> Indices:
        """The coded columns that have a coefficient."""
        return self.coefficients.used

    @property
    def support(self) -> Indices:
        """The columns of X behind the used coded columns."""
        return np.unique(self.encoder.coding.sources(self.used))

    @property
    def selected_features(self) -> Indices:
        """The selected features: the columns of X, but each term of a text for itself."""
        return np.unique(self.encoder.coding.features_of(self.used))

    def row(self, output: int) -> tuple[Indices, Floats]:
        """One output's coded columns and their coefficients."""
        matrix = self.coefficients.matrix
        own = slice(*matrix.indptr[output : output + 2])
        return matrix.indices[own], matrix.data[own]

    @property
    def is_flat(self) -> bool:
        """Whether `coef_` is a vector, as scikit-learn's is for a regression on one target."""
        return len(self.intercepts) == 1 and not self.family.is_classifier

    def proxies_by_name(self) -> dict[str, list[str]]:
        encoder, coding = self.encoder, self.encoder.coding
        by_place = dict(self.category_proxies)
        for column, others in (self.proxies or {}).items():
            place = int(coding.sources(np.array(column)))
            # Neither a missing indicator nor one level speaks for its whole column.
            if not coding.are_missing_indicators(np.array(column)) and place not in coding.categories:
                by_place[place] = others
        found: dict[str, list[str]] = {name: [] for name in encoder.names_of(self.support)}
        for place, others in by_place.items():
            name, *rest = encoder.names_of(np.r_[place, coding.sources(np.array(others))])
            found[name] = [each for each in dict.fromkeys(rest) if each != name]
        return found
