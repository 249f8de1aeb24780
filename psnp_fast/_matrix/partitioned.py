"""A Dask array split by rows. Blocks stay on the workers; only vectors and chosen columns travel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import scipy.sparse as sp

from .. import _checks, _threads
from .._types import Floats, Indices
from .base import Matrix
from .columns import PANEL_SIZE, ColumnMatrix
from .gathered import ColumnStore, GatheredMatrix

BATCH_ENTRIES = 1 << 23


@dataclass
class Traffic:
    """What a matrix has exchanged with its workers, for the cost model in the docs."""

    rounds: int = 0
    bytes: int = 0


@dataclass
class Prepared:
    """One checked block, as a worker holds it."""

    matrix: Matrix | None  # None without rows
    n_rows: int
    is_dense: bool
    size: int

    def __sizeof__(self) -> int:
        return self.size


class PartitionedMatrix(GatheredMatrix):
    def __init__(self, name: str, array: Any, convert: Callable[[str, Any], Matrix], dtype: Any) -> None:
        if array.numblocks[1] > 1:
            array = array.rechunk({1: -1})
        self.dtype, self.traffic = dtype, Traffic()
        prepare = dask.delayed(_prepare)
        blocks = [prepare(name, block, array.shape[1], convert) for block in array.to_delayed()[:, 0]]
        # A cluster keeps the recipe of a persisted block, and so can rebuild one that it loses.
        blocks = dask.persist(*blocks)
        summaries = self._round(_summary, [(block,) for block in blocks])
        self.blocks = [block for block, (n_rows, _) in zip(blocks, summaries, strict=True) if n_rows]
        self.edges = np.cumsum([0] + [n_rows for n_rows, _ in summaries if n_rows])
        self.is_dense = all(is_dense for n_rows, is_dense in summaries if n_rows)
        self.shape = (int(self.edges[-1]), int(array.shape[1]))

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        rows = [slice(first, last) for first, last in zip(self.edges, self.edges[1:], strict=False)]
        pieces = [(u[part], h[part] if channels > 1 else None) for part in rows]
        sums = [dask.delayed(_sums)(block, *piece, channels) for block, piece in zip(self.blocks, pieces, strict=True)]
        # A fixed tree: the driver receives one set of sums, and their order does not depend on timing.
        while len(sums) > 1:
            sums = [dask.delayed(_total)(*sums[first : first + 4]) for first in range(0, len(sums), 4)]
        (total,) = dask.compute(sums[0])
        self.traffic.rounds += 1
        self.traffic.bytes += min(channels, 2) * u.nbytes + total.nbytes
        # A buffer that arrived over a socket may be read-only or unaligned.
        return list(np.require(total, requirements=["A", "W"]))

    def _gather(self, columns: Indices, store: ColumnStore, keep: Indices) -> None:
        """The workers cut the columns out at once. They are fetched in batches, to bound the driver's memory."""
        pieces = dask.persist(*(dask.delayed(_cut)(block, columns, self.is_dense) for block in self.blocks))
        lengths = self._round(_lengths, [(piece,) for piece in pieces])
        self.traffic.bytes += 2 * len(pieces) * columns.nbytes
        cursors = store.reserve(columns, np.sum(lengths, axis=0), keep)
        batches = np.cumsum([each.sum() for each in lengths]) // BATCH_ENTRIES
        for batch in np.unique(batches):
            numbers = np.flatnonzero(batches == batch)
            fetched = self._round(_entries, [(pieces[number],) for number in numbers])
            for number in numbers:
                self._place(store, cursors, lengths[number], self.edges[number], *fetched.pop(0))
                cursors += lengths[number]

    def _place(
        self, store: ColumnStore, starts: Indices, lengths: Indices, first_row: int, data: Any, rows: Any
    ) -> None:
        self.traffic.bytes += data.nbytes + rows.nbytes
        ends = np.cumsum(lengths)
        for run in np.split(np.arange(len(ends)), np.flatnonzero(np.diff(ends // PANEL_SIZE)) + 1):
            places, source = _ranges(starts[run], lengths[run]), slice(ends[run[0]] - lengths[run[0]], ends[run[-1]])
            store.data[places] = data[source]
            if not self.is_dense:
                store.rows[places] = rows[source].astype(np.int64) + first_row

    def _round(self, task: Callable[..., Any], arguments: list[tuple[Any, ...]]) -> list[Any]:
        self.traffic.rounds += 1
        return list(dask.compute(*(dask.delayed(task)(*each) for each in arguments)))


def _ranges(starts: Indices, lengths: Indices) -> Indices:
    """The concatenation of range(start, start + length)."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def _prepare(name: str, block: Any, width: int, convert: Callable[[str, Any], Matrix]) -> Prepared:
    if block.shape[1] != width:
        raise ValueError(f"{name} has a block with {block.shape[1]} columns, not {width}")
    _checks.require_real(name, block.dtype)
    is_dense = not sp.issparse(block)
    # Dask runs blocks side by side, so each takes one thread.
    with _threads.thread_scope(1):
        matrix = convert(name, block) if block.shape[0] else None
    return Prepared(matrix, block.shape[0], is_dense, block.nbytes if is_dense else 12 * block.nnz)


def _summary(block: Prepared) -> tuple[int, bool]:
    return block.n_rows, block.is_dense


def _sums(block: Prepared, u: Floats, h: Floats | None, channels: int) -> Floats:
    assert block.matrix is not None
    u = np.require(u, requirements="A")
    with _threads.thread_scope(1):
        return np.array(block.matrix.column_sums(u, u if h is None else np.require(h, None, "A"), channels))


def _total(*sums: Floats) -> Floats:
    total = sums[0].copy()
    for other in sums[1:]:
        total += other
    return total


def _cut(block: Prepared, columns: Indices, as_dense: bool) -> tuple[Any, ...]:
    """Lengths, values and row numbers of some columns, packed."""
    assert block.matrix is not None
    with _threads.thread_scope(1):
        taken = block.matrix.take(columns)
    assert isinstance(taken, ColumnMatrix)
    lengths = taken.ends - taken.starts
    packed = taken.starts[0] == 0 and np.array_equal(taken.starts[1:], taken.ends[:-1])
    places = slice(taken.n_entries) if packed else _ranges(taken.starts, lengths)
    if not taken.is_dense:
        return lengths, taken.data[places], taken.rows[places]
    return lengths, taken.data[places], np.tile(np.arange(block.n_rows), 0 if as_dense else len(columns))


def _lengths(piece: tuple[Any, ...]) -> Indices:
    return piece[0]


def _entries(piece: tuple[Any, ...]) -> tuple[Any, ...]:
    return piece[1:]
