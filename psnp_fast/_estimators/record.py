"""The record of a fitted model, and its linear predictions z. Its family says what those mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._loss import targets
from .._loss.families import Family
from .._matrix.base import Matrix
from .._matrix.cluster import backend, in_memory, is_partitioned
from .._matrix.convert import as_float_matrix, as_matrix
from .._preprocessing.encoder import Encoder
from .._preprocessing.frames import as_table
from .._solver.result import Path
from .._utils import checks
from .._utils.threads import kernel_threads, thread_scope
from .._utils.types import Floats, Indices, PerRow

FORGOTTEN_OFFSET = "this model was fitted with an offset, but none is given; pass offset=, or offset=0 to leave it out"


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


class Predicted(NamedTuple):
    """This takes the place of X where z is known already, as for the held-out rows that a scorer asks about."""

    z: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.z.shape


def linear_predictions(
    record: Record, X: Any, offset: ArrayLike | None, is_lazy: bool = False, n_threads: int | None = None
) -> PerRow:
    """Compute z for a Table or a matrix of the model's width. If `is_lazy`, X is Dask's, and so is z."""
    if offset is None and record.implied_offset is None and record.has_offset:
        raise ValueError(FORGOTTEN_OFFSET)
    # Only a product with several outputs goes to BLAS.
    with (thread_scope if len(record.intercepts) > 1 else kernel_threads)(n_threads):
        if is_partitioned(X):
            z = _partitioned_products(record, X, is_lazy)
        else:
            z = record.encoder.transform(X, record.used, record.stds).times(record.coefficients.by_column)
    z = z + record.intercepts
    return z + offset_for(record, z, offset)


def offset_for(record: Record, z: PerRow, offset: Any) -> PerRow | float:
    """Return the offset in the shape of z, or as one number."""
    offset = record.implied_offset if offset is None else offset
    if offset is None:
        return 0.0
    if np.isscalar(offset):
        return float(checks.vector("offset", [offset], 1, "row")[0])
    if not is_partitioned(z):
        return targets.offsets(as_matrix("X", np.zeros((len(z), 1))), offset, z.shape[1]).reshape(z.shape)
    offset = backend().as_array(offset) if is_partitioned(offset) else np.asarray(offset, np.float64)
    return offset[:, None] if offset.ndim == 1 else offset


def _partitioned_products(record: Record, X: Any, is_lazy: bool) -> PerRow:
    encoder, values = record.encoder, record.coefficients.by_column.toarray()
    if checks.column_names(X) or not encoder.coding.is_plain or not isinstance(encoder.missing, str):
        predict, outputs = partial(_block_products, encoder, record.coefficients), np.arange(values.shape[1])
        z = backend().lazy_product("X", X, predict, outputs, np.eye(len(outputs)), True)
    else:
        z = backend().lazy_product("X", X, as_float_matrix, record.used, values, False)
    return z if is_lazy else in_memory(z)


def _block_products(encoder: Encoder, coefficients: Coefficients, name: str, block: object) -> Matrix:
    return as_matrix(name, encoder.transform(as_table(block), coefficients.used).times(coefficients.by_column))


def without_unused_terms(record: Record) -> Record:
    """Forget the unused terms, and renumber the coded columns. Terms that entered a path and left come last."""
    coding = record.encoder.coding
    if not coding.vocabularies:
        return record
    is_kept = ~coding.are_terms(np.arange(coding.width))
    is_kept[record.used] = True
    kept = np.flatnonzero(is_kept)
    # Each column of a path has a standard deviation.
    passing = np.setdiff1d(np.fromiter(record.stds, np.int64), kept)
    numbers = np.full(coding.width, -1)
    numbers[np.r_[kept, passing]] = np.arange(len(kept) + len(passing))

    def renumbered(by_column: Mapping[int, float]) -> dict[int, float]:
        return {int(numbers[column]): value for column, value in by_column.items()}

    search = dict(record.search)
    if isinstance(path := search.get("path_"), Path):
        search["path_"] = _renumbered_path(path, numbers)
    elif isinstance(path, list):
        search["path_"] = [_renumbered_path(each, numbers) for each in path]
    proxies = record.proxies
    if proxies is not None:
        proxies = {int(numbers[column]): numbers[others].tolist() for column, others in proxies.items()}
    return replace(
        record,
        encoder=replace(record.encoder, coding=coding.with_terms_among(kept)),
        coefficients=Coefficients(record.coefficients.matrix[:, kept]),
        stds=renumbered(record.stds),
        proxies=proxies,
        category_proxies={place: numbers[others].tolist() for place, others in record.category_proxies.items()},
        frequencies=None if record.frequencies is None else renumbered(record.frequencies),
        search=search,
    )


def _renumbered_path(path: Path, numbers: Indices) -> Path:
    coefs, outputs = path.coefs, path.coefs.shape[1] // len(numbers)
    columns, own_outputs = np.divmod(coefs.indices, outputs)
    shape = len(path), (int(numbers.max()) + 1) * outputs
    narrow = sp.csr_array((coefs.data, numbers[columns] * outputs + own_outputs, coefs.indptr), shape)
    return replace(path, coefs=narrow.sorted_indices())
