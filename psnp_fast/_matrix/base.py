"""All that the layers above may ask of a matrix.

A vector over rows or columns may have several *outputs*: each row's or column's values then lie side by side.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache
from itertools import repeat
from typing import Any, NamedTuple, Self, cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._kernels import columns as kernels
from .._kernels import prox
from .._utils import checks, threads
from .._utils.types import NO_INDICES, EntryScores, Floats, Indices
from .cluster import in_memory

# A column whose squared mean is over this share of its mean square would lose 3 digits to centring inside sums.
LARGE_MEAN = 0.999
# Up to this many entries, one copy of all columns costs less than keeping track of those taken.
FEW_ENTRIES = 1 << 19
KEPT_FACTORS = 1024


class EntryRule(NamedTuple):
    """What a column must overcome to leave 0, in the order that the kernels take it."""

    ridge: Floats
    lam: float
    weights: Floats
    q: float
    lower: Floats  # empty if there are no bounds
    upper: Floats

    def entry_scores(self, gradient: Floats, curvature: Floats) -> EntryScores:
        """Return log2(the lam at which each column would leave 0 / lam), to about 1e-6."""
        out = np.empty(len(gradient), np.float32)
        prox.entry_scores(gradient, curvature, *self, out, threads.team_for(len(out) * 2))
        return out


def sampled_rows(n_rows: int, count: int) -> Indices:
    return np.arange(n_rows, dtype=np.int64) if count >= n_rows else _sample(n_rows, count).copy()


def mixing_factors(count: int) -> Floats:
    return _few_factors()[:count].copy() if count <= KEPT_FACTORS else np.random.default_rng(0).uniform(1, 2, count)


# Seeding a generator takes as long as many a small step, so the usual draws are kept.
@lru_cache(4)
def _sample(n_rows: int, count: int) -> Indices:
    return np.sort(np.random.default_rng(0).choice(n_rows, count, replace=False)).astype(np.int64)


@cache
def _few_factors() -> Floats:
    return np.random.default_rng(0).uniform(1, 2, KEPT_FACTORS)


def largest(values: Floats, count: int) -> Indices:
    """Return the sorted places of the `count` largest values."""
    return np.arange(len(values)) if len(values) <= count else np.sort(values.argpartition(-count)[-count:])


def mostly_nonzero(columns: Indices, values: NDArray[Any]) -> tuple[Indices, Floats]:
    is_full = 2 * np.count_nonzero(values, axis=0) > len(values)
    return (columns, values) if is_full.all() else (columns[is_full], values[:, is_full])


class Matrix(ABC):
    shape: tuple[int, int]
    # How many entries this process holds.
    n_entries = 0
    # False if the rows, and all vectors over them, are kept by a cluster's workers.
    is_local = True
    # Whether every entry is stored, in this process.
    is_dense = False
    # Whether `approximate_transpose_times` is much quicker than an exact pass.
    has_approximate_sums = False

    @property
    def has_entries(self) -> bool:
        """False for an operator, which is known only through its products, and for blocks on a cluster."""
        return self.n_entries > 0

    @abstractmethod
    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        """Return for each column a the first `channels` of sum(a u), sum(h a^2) and sum(h a), in one pass.

        Pass one array as both u and h where they are equal. Some storages then have a quicker way.
        """

    @abstractmethod
    def take(self, columns: Indices) -> "Block":
        """Return the columns with these sorted, distinct numbers. A Block's may come in any order."""

    def copy_with(self, **changes: object) -> Self:
        """Return a shallow copy without the caches that `__getstate__` leaves out. `__setstate__` is not called."""
        changed = object.__new__(type(self))
        vars(changed).update(cast(dict[str, object], self.__getstate__()), **changes)
        return changed

    def compiled(self) -> kernels.Columns | None:
        """Return what the core reads, if single columns are cheap to reach."""
        return None

    def caching(self) -> "Matrix":
        """Return this matrix for use by one thread, remembering columns that are costly to take."""
        return self

    def by_columns(self) -> "Matrix":
        """Return this matrix for many passes, with every column at hand if a copy may be made. Threads may share it."""
        return self.caching()

    def reordered(self, order: Indices) -> "Matrix":
        """Return all columns, in another order."""
        return self.take(np.arange(self.shape[1])).take(order)

    def some_rows(self, rows: Indices) -> "Matrix":
        """Return a copy of some rows, or a view. The matrix must have entries."""
        raise NotImplementedError

    def count_nonzero(self) -> float:
        """Count the non-zeros, exactly or nearly. Stored zeros may count."""
        return self.n_entries

    def nonzero_weights(self, weight: Floats) -> Floats:
        """Return the total weight of the rows in which each column is not 0. An operator's columns count as full."""
        if self.has_entries:
            return self.by_columns().nonzero_weights(weight)
        return np.full(self.shape[1], weight.sum())

    def without_empty_columns(self) -> tuple["Matrix", Indices | None]:
        """Return the other columns and their numbers, if most columns are empty."""
        return self, None

    def recentred(self) -> tuple["Matrix", Floats | None]:
        """Return the matrix less the offsets returned, if its column means would cost precision."""
        return self, None

    def row_vector(self, name: str, value: Any, outputs: int = 1) -> Any:
        """Return a checked copy of numbers for each row, kept where the rows are. None gives ones."""
        if value is None and name == "sample_weight":
            return np.ones(self.shape[0])
        return checks.vector(name, in_memory(value), self.shape[0], "row", outputs=outputs)

    def row_labels(self, name: str, value: Any) -> Any:
        return checks.labels(name, in_memory(value), self.shape[0])

    def distinct(self, labels: Any, weight: Any) -> NDArray[Any]:
        """Return the sorted labels of the rows that have weight."""
        return np.unique(np.concatenate(self.per_block(lambda y, w: np.unique(y[w > 0]), labels, weight)))

    def map_rows(self, function: Callable[..., Floats], vector: Any, *arguments: Any) -> Any:
        """Apply a function to a vector over rows, whole or block by block."""
        return self.map_blocks(repeat(lambda piece: function(piece, *arguments)), vector)

    def map_blocks(self, functions: Iterable[Callable[..., Floats]], *vectors: Any) -> Any:
        """Do as `map_rows` does, with a function for each block."""
        return next(iter(functions))(*vectors)

    def per_block(self, function: Callable[..., Any], *vectors: Any) -> list[Any]:
        """Return the function's result for each block's piece of the vectors. A matrix in this process is one block."""
        return [function(*vectors)]

    def full_columns(self, count: int) -> tuple[Indices, Floats]:
        """Return the columns that are mostly non-zero in a sample of rows, and their values there, in any unit."""
        return NO_INDICES, np.empty((count, 0))

    def largest_columns(self, count: int) -> Indices:
        """Return the columns with the largest squares, if the matrix is dense and has measured them already."""
        return NO_INDICES

    def computed(self, *sums: Any) -> tuple[Any, ...]:
        """Return the values of reductions of vectors over rows."""
        return sums

    def product(self, columns: Indices, values: Floats) -> Any:
        """Return some sorted columns times `values`, with a column for each output, kept where the rows are."""
        return self.take(columns).times(values.ravel(), values.shape[1]).reshape(self.shape[0], -1)

    def row_mixtures(self) -> Floats:
        """Return a random mixture of each row's entries. Equal rows get equal numbers, and others almost never do."""
        width = self.shape[1]
        return self.take(np.arange(width)).times(mixing_factors(width))

    def transpose_times(self, u: Floats) -> Floats:
        return self.column_sums(u, u, 1)[0]

    def approximate_transpose_times(self, u: Floats) -> Floats:
        """Return A'u, accurately enough to screen the columns."""
        return self.transpose_times(u)

    def moments(self, u: Floats, h: Floats, centred: bool) -> tuple[Floats, Floats]:
        """Return A'u and the diagonal of A' diag(h) A, the latter about the h-weighted means if centred."""
        sums = self.column_sums(u, h, 3 if centred else 2)
        if centred:
            kernels.centre_squares(sums[1], sums[2], *self.computed(h.reshape(self.shape[0], -1).sum(axis=0)))
        return sums[0], sums[1]

    def approximate_squares(self, h: Floats, centred: bool) -> Floats:
        """Return the second of `moments` for one output, or its mean over the columns where that costs far less."""
        return self.moments(h, h, centred)[1]

    def entry_scores(self, u: Floats, h: Floats, centred: bool, rule: EntryRule) -> EntryScores:
        """Return the entry scores of those moments, which a storage may find without holding them all."""
        return rule.entry_scores(*self.moments(u, h, centred))


class Block(Matrix):
    """Columns that have been taken, and can be multiplied from both sides."""

    @abstractmethod
    def times(self, v: Floats, outputs: int = 1) -> Floats:
        """Return B v."""

    def gram(self, h: Floats, columns: Indices) -> Floats:
        """Return B' diag(h) B[:, columns], dense. The block must be in this process."""
        raise NotImplementedError

    def copied(self) -> Floats | sp.csc_array:
        """Return a copy in Fortran order, or as CSC. The block must have entries."""
        raise NotImplementedError

    def gram_cost(self, h: Floats) -> int:
        """Return how many products with that matrix cost as much as all its columns."""
        return self.shape[1]

    @abstractmethod
    def score_variances(self, u: Floats, h: Floats, shares: Floats, means: Floats, x: Floats, totals: Floats) -> Floats:
        """Return two estimates, a row each, of the variance of every column's gradient. The kernel defines them."""
