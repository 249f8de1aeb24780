"""A worker's block of rows, and the tasks on it.

The other modules import Dask from here, so that one message says when it is not installed.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._matrix.base import Matrix
from .._matrix.cluster import hold
from .._matrix.columns import ColumnMatrix
from .._utils import checks, threads
from .._utils.types import NO_INDICES, Floats, Indices

try:
    import dask
    import dask.array as da
except ImportError:
    raise ImportError("partitioned data needs Dask: install psnp_fast with its 'dask' extra") from None
Convert = Callable[[str, Any], Matrix]
# Rows that suggest which columns may have a large mean.
SAMPLED_ROWS = 64


def is_array(value: object) -> bool:
    return isinstance(value, da.Array)


def bound(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return a delayed function with these first arguments, which Dask then neither searches nor hashes."""
    return dask.delayed(partial(function, *arguments), pure=False)


def joined(pieces: Sequence[Any], lengths: Sequence[float], dtype: Any = float, tail: tuple[int, ...] = ()) -> Any:
    meta = np.empty((0, *tail), dtype)
    return da.concatenate(
        [da.from_delayed(each, (m, *tail), meta=meta) for each, m in zip(pieces, lengths, strict=True)]
    )


def persisted(*collections: Any) -> tuple[Any, ...]:
    """A cluster keeps the recipe of what is persisted, and so can rebuild what a worker loses."""
    # Fusing would give a key two recipes, one here and one where it is used unfused, which confuses the scheduler.
    kept = dask.persist(*collections, optimize_graph=False)
    hold(value for each in kept for value in each.dask.values() if hasattr(value, "release"))
    return tuple(kept)


class RowBlock:
    """It remembers the columns that were taken and its last product. No result depends on either."""

    def __init__(self, matrix: Matrix | None, size: int) -> None:
        self.__setstate__((matrix, size))

    def __getstate__(self) -> tuple[Matrix | None, int]:
        return self.stored, self.size

    def __setstate__(self, state: tuple[Matrix | None, int]) -> None:
        self.stored, self.size = state  # None without rows
        self.lock = threading.Lock()
        self._caching: Matrix | None = None
        self._last: tuple[Indices, Floats, Floats] | None = None

    def __sizeof__(self) -> int:
        return self.size

    @property
    def matrix(self) -> Matrix:
        assert self.stored is not None
        self._caching = self._caching or self.stored.caching()
        return self._caching

    def take(self, columns: Indices) -> ColumnMatrix:
        """Return distinct columns, in any order."""
        order = np.argsort(columns, kind="stable")
        taken = self.matrix.take(columns[order]).take(np.argsort(order))
        assert isinstance(taken, ColumnMatrix)
        return taken

    def product(self, columns: Indices, values: Floats, outputs: int) -> Floats:
        last = self._last
        is_same = last is not None and np.array_equal(last[0], columns) and np.array_equal(last[1], values)
        if last is None or not is_same or len(last[2]) != self.matrix.shape[0] * outputs:
            last = self._last = columns, values, self.take(columns).times(aligned(values), outputs)
        return last[2]

    def column_sums(self, u: Floats, h: Floats, columns: Indices | None, channels: int) -> Sequence[Floats]:
        matrix = self.matrix if columns is None else self.take(columns)
        return matrix.column_sums(aligned(u), aligned(h), channels)

    def nonzero_weights(self, weight: Floats) -> list[Floats]:
        assert self.stored is not None
        return [self.stored.nonzero_weights(aligned(weight))]


def aligned(values: Any) -> Floats:
    """A buffer that came over a socket may start anywhere."""
    return np.require(values, np.float64, ["C", "A"]).reshape(-1)


def work_on(task: Callable[..., Any], block: RowBlock, *vectors: Any) -> Any:
    # Dask runs blocks side by side, so each takes one thread.
    with block.lock, threads.thread_scope(1), np.errstate(all="ignore"):
        return task(block, *vectors)


@contextmanager
def _naming_block(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{error}. This is in block {number}, where rows are counted afresh") from None


def checked(name: str, convert: Convert, width: int, number: int, block: Any) -> RowBlock:
    if block.shape[1] != width:
        raise ValueError(f"{name} has a block with {block.shape[1]} columns, not {width}")
    if not block.shape[0]:
        return RowBlock(None, 0)
    with _naming_block(number), threads.thread_scope(1):
        matrix = convert(name, block)
    return RowBlock(matrix, (12 if sp.issparse(block) else 8) * matrix.n_entries)


def described(block: RowBlock) -> tuple[int, int, bool, Indices]:
    """Return a block's rows, its bytes, whether it is dense, and the columns whose means may be large."""
    if block.stored is None:
        return 0, 0, True, NO_INDICES
    m, n = block.stored.shape
    sample = block.stored.some_rows(np.unique(np.linspace(0, m - 1, SAMPLED_ROWS).astype(np.int64)))
    even = np.full(sample.shape[0], 1 / sample.shape[0])
    means, squares = sample.column_sums(even, even, 2)
    return m, block.size, block.size == 8 * m * n, np.flatnonzero(means**2 > 0.9 * squares)


def ranges_of(columns: Indices, block: RowBlock) -> Floats:
    """Return each column's sum, sum of squares, least and greatest value."""
    values = block.take(columns).copied()
    values = (values.toarray() if sp.issparse(values) else values).astype(np.float64)
    return np.array([values.sum(axis=0), (values**2).sum(axis=0), values.min(axis=0), values.max(axis=0)])


def shifted(columns: Indices, shifts: Floats, block: RowBlock) -> RowBlock:
    offsets = np.zeros(block.matrix.shape[1])
    offsets[columns] = shifts
    return RowBlock(block.take(np.arange(len(offsets))).shifted(offsets), block.size)


def checked_values(name: str, outputs: int | None, number: int, piece: Any) -> Any:
    """Return a block's numbers, or without `outputs` its labels."""
    with _naming_block(number):
        if outputs is None:
            return checks.labels(name, piece, len(piece))
        return checks.vector(name, piece, len(piece), "row", outputs=outputs)
