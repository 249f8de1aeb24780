"""A Dask array or DataFrame split by rows. Blocks and all vectors over rows stay on the workers, which return sums."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any
from uuid import uuid4

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._matrix.base import LARGE_MEAN, Block, Matrix
from .._matrix.cluster import released_on_failure
from .._matrix.convert import as_float_matrix, to_plain
from .._utils import checks
from .._utils.threads.jobs import checkpoint
from .._utils.types import Floats, Indices
from .._utils.upgrades import upgraded
from . import blocks, is_collection
from .blocks import Convert, RowBlock, bound, da, dask, is_array, joined, persisted

# Data of up to this many bytes is brought to the driver: a round would cost more than all work on it.
FEW_BYTES = 1 << 22
# What a solve keeps for each row, in bytes.
ROW_BYTES = 100
# Values sent to the cluster at a time, and the sums that a worker adds up at a time.
PIECE, FAN_IN = 1 << 19, 4


def row_blocks(name: str, A: Any, is_encoded: bool = False) -> list[Any]:
    if checks.column_names(A) is not None:
        for label, dtype in () if is_encoded else A.dtypes.items():
            if dtype.kind == "O":
                raise TypeError(
                    f"{name}'s column {label!r} holds text or categories; in a Dask DataFrame, turn it into "
                    "numbers first, for example with dask.dataframe.get_dummies"
                )
        return list(A.to_delayed())
    if A.ndim != 2 or not A.shape[1] > 0:
        raise ValueError(f"{name} must be two-dimensional, with a known number of columns, got shape {A.shape}")
    checks.require_real(name, A.dtype)
    return list((A.rechunk({1: -1}) if A.numblocks[1] > 1 else A).to_delayed()[:, 0])


@released_on_failure()
def matrix_of(name: str, A: Any) -> Matrix:
    """Check each block on its worker and keep it there. Small data is brought to the driver instead."""
    pieces, width = row_blocks(name, A), int(A.shape[1])
    held = persisted(*(bound(blocks.checked, name, as_float_matrix, width, k)(each) for k, each in enumerate(pieces)))
    facts = dask.compute(*(bound(blocks.work_on, blocks.described)(each) for each in held))
    if not any(m for m, *_ in facts):
        raise ValueError(f"{name} must have at least one row and one column, got shape {(0, width)}")
    lengths, sizes, dense, suspects = zip(*(each for each in facts if each[0]), strict=True)
    nonempty = [block for block, (m, *_) in zip(held, facts, strict=True) if m]
    matrix = PartitionedMatrix(nonempty, lengths, width, all(dense), suspects[int(np.argmax(lengths))])
    return matrix.gathered() if max(sum(sizes), ROW_BYTES * sum(lengths), 8 * width) <= FEW_BYTES else matrix


def lazy_product(name: str, X: Any, convert: Convert, columns: Indices, values: Floats, is_encoded: bool) -> Any:
    """Return X[:, columns] @ values, of which nothing is computed or kept yet."""
    pieces = row_blocks(name, X, is_encoded)
    products = [bound(_product, name, convert, columns, values, k)(each) for k, each in enumerate(pieces)]
    return joined(products, X.chunks[0] if is_array(X) else [math.nan] * len(pieces), tail=values.shape[1:])


def _product(name: str, convert: Convert, columns: Indices, values: Floats, number: int, piece: Any) -> Floats:
    block = blocks.checked(name, convert, piece.shape[1], number, piece)
    if block.stored is None:
        return np.empty((0, values.shape[1]))
    return blocks.work_on(lambda own: own.stored.product(columns, np.array(values, order="C")), block)


def _added(*parts: Sequence[Any]) -> list[Any]:
    return [sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True)]


class PartitionedMatrix(Block):
    is_local = False

    def __init__(
        self, held: list[Any], lengths: tuple[int, ...], width: int, is_dense: bool, suspects: Indices
    ) -> None:
        self.blocks, self.lengths, self.width = held, lengths, width
        self.shape = (sum(lengths), width)
        self.is_dense = is_dense
        self.suspects = suspects  # the columns whose means may be large
        self.traffic = SimpleNamespace(rounds=0, bytes=0)  # for the cost model in the docs
        # Which of the blocks' columns these are.
        self.columns: Indices | None = None

    def numbers(self, columns: Indices | None = None) -> Indices:
        """Return the blocks' numbers for some of these columns, or for all."""
        if self.columns is None:
            return np.arange(self.width) if columns is None else columns
        return self.columns if columns is None else self.columns[columns]

    def take(self, columns: Indices) -> "PartitionedMatrix":
        return self.copy_with(columns=self.numbers(columns), shape=(self.shape[0], len(columns)))

    def pieces(self, vector: Any) -> list[Any]:
        """Return a vector over rows, block by block."""
        vector = vector.rechunk((self.lengths, *vector.shape[1:]))
        return list(vector.to_delayed(optimize_graph=False).ravel())

    def tasks(self, task: Callable[..., Any], *vectors: list[Any]) -> list[Any]:
        """Return delayed calls of task(block, its piece of each vector)."""
        call = bound(blocks.work_on, task)
        return [call(*each) for each in zip(self.blocks, *vectors, strict=True)]

    def round(self, tasks: Sequence[Any]) -> list[Any]:
        checkpoint()
        results = dask.compute(*tasks, optimize_graph=False)
        self.traffic.rounds += 1
        self.traffic.bytes += dask.sizeof.sizeof(results)
        return list(results)

    def total(self, size: int, task: Callable[..., Sequence[Any]], *vectors: list[Any]) -> list[Any]:
        """Return the sums over blocks of what the task returns, which is about `size` numbers."""
        parts = self.tasks(task, *vectors)
        # A fixed tree: the driver receives little, and the order of sums does not depend on timing.
        while len(parts) > 1 and len(parts) * (size + 1000) > 1 << 16:
            parts = [bound(_added)(*parts[first : first + FAN_IN]) for first in range(0, len(parts), FAN_IN)]
        return [np.require(each, np.float64, ["A", "W"]) for each in _added(*self.round(parts))]

    def by_rows(self, tasks: Sequence[Any], outputs: int) -> Any:
        """Return the lazy array of tasks that each give a matrix with a row for each of a block's."""
        return joined(tasks, self.lengths, tail=(outputs,))

    def summed_columns(self) -> tuple[Indices | None, Any]:
        """Return the columns that workers should sum, and where these are among them. Most are best summed in place."""
        if self.columns is None or 2 * len(self.columns) <= self.width:
            return self.columns, slice(None)
        return None, self.columns

    def column_sums(self, u: Any, h: Any, channels: int) -> Sequence[Floats]:
        columns, places = self.summed_columns()
        task = partial(RowBlock.column_sums, columns=columns, channels=channels)
        sums = self.total(channels * self.shape[1], task, self.pieces(u), self.pieces(h))
        return [np.ascontiguousarray(each[places]) for each in sums]

    def nonzero_weights(self, weight: Any) -> Floats:
        return self.total(self.width, RowBlock.nonzero_weights, self.pieces(weight))[0][self.numbers()]

    def times(self, v: Floats, outputs: int = 1) -> Any:
        product = self.product(np.arange(self.shape[1]), v.reshape(-1, outputs))
        return product[:, 0] if outputs == 1 else product

    def product(self, columns: Indices, values: Floats) -> Any:
        numbers, k = self.numbers(columns), values.shape[1]
        return self.by_rows(self.tasks(lambda block: block.product(numbers, values.ravel(), k).reshape(-1, k)), k)

    def score_variances(self, u: Any, h: Any, shares: Any, means: Floats, x: Floats, totals: Floats) -> Floats:
        columns = self.numbers()

        def task(block: RowBlock, *by_row: Floats) -> list[Floats]:
            return [block.take(columns).score_variances(*map(blocks.aligned, (*by_row, means, x, totals)))]

        return self.total(2 * self.shape[1], task, *map(self.pieces, (u, h, shares)))[0]

    def full_columns(self, count: int) -> tuple[Indices, Floats]:
        largest = self.tasks(lambda block: block.matrix.full_columns(count))[int(np.argmax(self.lengths))]
        columns, values = self.round([largest])[0]
        if self.columns is None:
            return columns, values
        own = np.flatnonzero(np.isin(self.columns, columns))
        return own, values[:, np.searchsorted(columns, self.columns[own])]

    def is_within(self, size: float) -> bool:
        """Return whether these columns, and a solve on them, would take at most this many bytes on the driver."""
        spare = size - ROW_BYTES * self.shape[0]
        if spare < 0 or self.is_dense:
            return 8 * math.prod(self.shape) <= spare
        columns = self.numbers()
        return bool(12 * self.total(1, lambda block: [block.take(columns).n_entries])[0] <= spare)

    def gathered(self) -> Matrix:
        columns = self.numbers()
        parts = self.round(self.tasks(lambda block: block.take(columns).copied()))
        if any(map(sp.issparse, parts)):
            return as_float_matrix("A", sp.vstack([sp.csc_array(each) for each in parts], format="csc"))
        return as_float_matrix("A", np.asfortranarray(np.concatenate(parts)))

    @cached_property
    def collection(self) -> Any:
        """The blocks as a Dask array, for a pickle. It is kept, since a cluster drops what only a pickle refers to."""
        return persisted(self.by_rows(self.tasks(lambda block: to_plain(block.stored)), self.width))[0]

    def recentred(self) -> tuple[Matrix, Floats | None]:
        return self._recentred or (self, None)

    @cached_property
    def _recentred(self) -> tuple[Matrix, Floats] | None:
        if not len(self.suspects):
            return None
        parts = np.array(self.round(self.tasks(partial(blocks.ranges_of, self.suspects))))
        means, squares = parts[:, :2].sum(axis=0) / self.shape[0]
        least, is_large = parts[:, 2].min(axis=0), means**2 > LARGE_MEAN * squares
        is_constant = least == parts[:, 3].max(axis=0)
        if not (is_large & ~is_constant).any():
            return None
        columns, offsets = self.suspects[is_large], np.zeros(self.width)
        offsets[columns] = np.where(is_constant, least, means)[is_large]
        shifted = persisted(*self.tasks(partial(blocks.shifted, columns, offsets[columns])))
        return self.copy_with(blocks=list(shifted), suspects=columns[:0]), offsets

    def row_vector(self, name: str, value: Any, outputs: int = 1) -> Any:
        if value is None and name == "sample_weight":
            return da.ones(self.shape[0], chunks=(self.lengths,))
        if is_collection(value):
            return self._aligned(name, value, outputs)
        return self._sent(super().row_vector(name, value, outputs))

    def row_labels(self, name: str, value: Any) -> Any:
        if is_collection(value):
            return self._aligned(name, value, None)
        return self._sent(super().row_labels(name, value))

    def _aligned(self, name: str, value: Any, outputs: int | None) -> Any:
        """Check a vector, and cut it where the blocks are. Its own pieces may have any lengths, known or not."""
        if is_array(value):
            if not value.ndim:
                raise ValueError(f"{name} must have one entry per row ({self.shape[0]}), got a single number")
            if math.prod(value.numblocks[1:]) > 1:
                value = value.rechunk(dict.fromkeys(range(1, value.ndim), -1))
            # Dask fuses a chain of tasks into the last one's key. A new key keeps that from redefining an old one.
            value = value.map_blocks(copy.copy, name=f"{name}-{uuid4().hex}", meta=value._meta)
        pieces = value.to_delayed().ravel() if is_array(value) else value.to_delayed()
        held = persisted(*(bound(blocks.checked_values, name, outputs, k)(each) for k, each in enumerate(pieces)))
        outline = bound(lambda piece: (len(piece), piece[:1].copy()))
        lengths, samples = zip(*self.round([outline(each) for each in held]), strict=True)
        if sum(lengths) != self.shape[0]:
            raise ValueError(f"{name} must have one entry per row ({self.shape[0]}), got {sum(lengths)}")
        nonempty = [place for place, m in enumerate(lengths) if m]
        sample = np.concatenate([samples[place] for place in nonempty])
        return self._cut([held[place] for place in nonempty], [lengths[place] for place in nonempty], sample)

    def _sent(self, values: NDArray[Any]) -> Any:
        """Send a vector to the cluster in pieces, so that no one graph is large."""
        edges = np.union1d(np.cumsum([0, *self.lengths]), np.arange(0, len(values), PIECE // values[:1].size))
        held = [persisted(bound(np.array, piece)())[0] for piece in np.split(values, edges[1:-1])]
        return self._cut(held, np.diff(edges).tolist(), values)

    def _cut(self, held: list[Any], lengths: list[int], like: NDArray[Any]) -> Any:
        array = joined(held, lengths, like.dtype, like.shape[1:])
        return array if tuple(lengths) == self.lengths else persisted(array.rechunk({0: self.lengths}))[0]

    def per_block(self, function: Callable[..., Any], *vectors: Any) -> list[Any]:
        return self.round([bound(function)(*each) for each in zip(*map(self.pieces, vectors), strict=True)])

    def map_blocks(self, functions: Iterable[Callable[..., Floats]], *vectors: Any) -> Any:
        calls = zip(functions, *map(self.pieces, vectors), strict=False)
        return persisted(joined([bound(function)(*pieces) for function, *pieces in calls], self.lengths))[0]

    def computed(self, *sums: Any) -> tuple[Any, ...]:
        self.traffic.rounds += 1
        return tuple(dask.compute(*sums, optimize_graph=False))


def __getattr__(name: str) -> object:
    """Old pickles name a class of this module, which is imported too late to be given its former names."""
    return upgraded("dask_name", name)
