"""Matrices of any storages side by side."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._kernels import columns as kernels
from .._utils.types import NO_INDICES, Floats, Indices
from .base import FEW_ENTRIES, Block, Matrix
from .columns import CompiledBlock
from .operator import OperatorMatrix

# A part with at most this share of the entries may be copied, if that lets the kernels read all parts as one.
SLIGHT_SHARE = 1 / 64


def side_by_side(name: str, matrices: Sequence[Matrix]) -> Matrix:
    if len(matrices) == 1:
        return matrices[0]
    if any(isinstance(matrix, OperatorMatrix) for matrix in matrices):
        return OperatorMatrix(name, JoinedProducts(matrices))
    parts = [part for matrix in matrices for part in (matrix.parts if isinstance(matrix, Joined) else [matrix])]
    return _joined(parts, None)


def _joined(parts: Sequence[Matrix], order: Indices | None) -> "Joined":
    if all(isinstance(part, CompiledBlock) for part in parts):
        return JoinedColumns(parts, order)
    return Joined(parts, order)


class Joined(Matrix):
    """Column j is column order[j] of the parts side by side. No part is itself joined."""

    def __init__(self, parts: Sequence[Matrix], order: Indices | None) -> None:
        self.parts = parts
        self.firsts = np.cumsum([0, *(part.shape[1] for part in parts)])
        self.order = np.arange(self.firsts[-1]) if order is None else order
        self.shape = (parts[0].shape[0], len(self.order))
        self.n_entries = sum(part.n_entries for part in parts)
        self.has_approximate_sums = any(part.has_approximate_sums for part in parts)

    def _with_each(self, change: Callable[[Matrix], Matrix]) -> "Joined":
        return _joined([change(part) for part in self.parts], self.order)

    def _in_order(self, by_part: Sequence[Floats]) -> Floats:
        """Return one vector over the columns from those of the parts."""
        return np.concatenate(by_part).reshape(len(self.order), -1)[self.order].ravel()

    def _by_part(self, columns: Indices) -> Iterator[tuple[Matrix, Indices, Indices]]:
        """Yield each part that has any of these columns: its sorted numbers for them, and their places among them."""
        places = np.argsort(self.order[columns], kind="stable")
        numbers = self.order[columns][places]
        cuts = np.searchsorted(numbers, self.firsts)
        for part, first, start, end in zip(self.parts, self.firsts, cuts, cuts[1:], strict=False):
            if end > start:
                yield part, numbers[start:end] - first, places[start:end]

    def take(self, columns: Indices) -> Block:
        found = list(self._by_part(columns))
        if not found:
            return self.parts[0].take(NO_INDICES)
        blocks = [part.take(own) for part, own, _ in found]
        order = np.argsort(np.concatenate([places for *_, places in found]))
        return blocks[0].take(order) if len(blocks) == 1 else JoinedColumns(blocks, order)

    def reordered(self, order: Indices) -> Matrix:
        return _joined(self.parts, self.order[order])

    def product(self, columns: Indices, values: Floats) -> Floats:
        out = np.zeros((self.shape[0], values.shape[1]))
        for part, own, places in self._by_part(columns):
            out += part.product(own, values[places])
        return out

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        by_part = [part.column_sums(u, h, channels) for part in self.parts]
        return [self._in_order(sums) for sums in zip(*by_part, strict=True)]

    def approximate_transpose_times(self, u: Floats) -> Floats:
        return self._in_order([part.approximate_transpose_times(u) for part in self.parts])

    def nonzero_weights(self, weight: Floats) -> Floats:
        return self._in_order([part.nonzero_weights(weight) for part in self.parts])

    def count_nonzero(self) -> float:
        return sum(part.count_nonzero() for part in self.parts)

    def caching(self) -> Matrix:
        most = max(FEW_ENTRIES, SLIGHT_SHARE * self.n_entries)
        return self._with_each(lambda part: _as_block(part) if part.n_entries <= most else part.caching())

    def by_columns(self) -> Matrix:
        def at_hand(part: Matrix) -> Matrix:
            part = part.by_columns()
            return part if part.compiled() is None else _as_block(part)

        return self._with_each(at_hand).caching()

    def some_rows(self, rows: Indices) -> Matrix:
        return self._with_each(lambda part: part.some_rows(rows))

    def recentred(self) -> tuple[Matrix, Floats | None]:
        parts, offsets = zip(*(part.recentred() for part in self.parts), strict=True)
        if all(own is None for own in offsets):
            return self, None
        by_part = [np.zeros(part.shape[1]) if own is None else own for part, own in zip(parts, offsets, strict=True)]
        return _joined(parts, self.order), self._in_order(by_part)

    def full_columns(self, count: int) -> tuple[Indices, Floats]:
        columns, values = zip(*(part.full_columns(count) for part in self.parts), strict=True)
        numbers = np.concatenate([first + own for first, own in zip(self.firsts, columns, strict=False)])
        # In the type of the part with the most columns, since one of doubles must not multiply the size of all.
        dtype = max(values, key=np.size).dtype
        scaled = [own if own.dtype == dtype else _at_unit_size(own).astype(dtype) for own in values]
        return np.argsort(self.order)[numbers], np.hstack(scaled)

    def row_mixtures(self) -> Floats:
        factors = np.random.default_rng(1).uniform(1, 2, len(self.parts))
        return factors @ [part.row_mixtures() for part in self.parts]


def _at_unit_size(values: Floats) -> Floats:
    return values / np.abs(values).max(axis=0, initial=1e-30)


def _as_block(part: Matrix) -> Block:
    return part if isinstance(part, Block) else part.take(np.arange(part.shape[1]))


class JoinedColumns(Joined, CompiledBlock):
    """The kernels can reach every column of every part."""

    parts: Sequence[CompiledBlock]

    @cached_property
    def kernel(self) -> kernels.Columns:
        return kernels.Columns.joined([part.kernel for part in self.parts], self.order)

    @property
    def absolute_sums(self) -> Floats:
        return self._in_order([part.absolute_sums for part in self.parts])

    def copied(self) -> Floats | sp.csc_array:
        copies = [part.copied() for part in self.parts]
        if any(map(sp.issparse, copies)):
            return sp.hstack([sp.csc_array(each) for each in copies], format="csc")[:, self.order]
        return np.asfortranarray(np.hstack(copies)[:, self.order])


class JoinedProducts:
    """Beside an operator, all parts are known only by their products."""

    def __init__(self, matrices: Sequence[Matrix]) -> None:
        self.firsts = np.cumsum([0, *(matrix.shape[1] for matrix in matrices)])
        self.shape = (matrices[0].shape[0], int(self.firsts[-1]))
        self.blocks = [_as_block(matrix) for matrix in matrices]

    def matvec(self, x: Floats) -> Floats:
        pieces = np.split(x, self.firsts[1:-1])
        return np.sum([block.times(own) for block, own in zip(self.blocks, pieces, strict=True)], axis=0)

    def rmatvec(self, u: Floats) -> Floats:
        return np.concatenate([block.transpose_times(u) for block in self.blocks])
