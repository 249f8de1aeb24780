"""All that the layers above may ask of a matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from .._kernels import columns as kernels
from .._types import Floats, Indices, Levels
from .levels import EntryRule


class ColumnBuffers(NamedTuple):
    """Column j holds data[starts[j]:ends[j]], in the rows listed at the same places."""

    data: NDArray[Any]
    rows: NDArray[Any]
    starts: Indices
    ends: Indices


class Matrix(ABC):
    shape: tuple[int, int]
    # False for a matrix known only through its products.
    has_entries = True

    @abstractmethod
    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        """For each column a, the first `channels` of sum(a u), sum(h a^2) and sum(h a), in one pass."""

    @abstractmethod
    def take(self, columns: Indices) -> "Block":
        """The columns with these sorted, distinct numbers."""

    def caching(self) -> "Matrix":
        """This matrix for use by one thread, remembering columns that are costly to take."""
        return self

    def for_many_passes(self) -> "Matrix":
        """This matrix, or a copy that is quicker to pass over and gives the same sums."""
        return self

    def expect(self, needed: Indices, likely: Callable[[], Indices]) -> None:
        """A hint: `needed` is about to be taken. If that costs a pass, take the `likely` columns with it."""
        return None

    def recentred(self) -> tuple["Matrix", Floats | None]:
        """The matrix less the offsets returned, if its column means would cost precision."""
        return self, None

    def transpose_times(self, u: Floats) -> Floats:
        return self.column_sums(u, u, 1)[0]

    def moments(self, u: Floats, h: Floats, centred: bool) -> tuple[Floats, Floats]:
        """A'u and the diagonal of A' diag(h) A, the latter about the h-weighted means if centred."""
        total = float(h.sum()) if centred else 0.0
        sums = self.column_sums(u, h, 3 if total > 0 else 2)
        if total > 0:
            kernels.centre_squares(sums[1], sums[2], total)
        return sums[0], sums[1]

    def levels(self, u: Floats, h: Floats, centred: bool, rule: EntryRule) -> Levels:
        """The levels of those moments, which a storage may find without holding them all."""
        return rule.levels(*self.moments(u, h, centred))


class Block(Matrix):
    """Columns that have been taken, and can be multiplied from both sides."""

    # What a kernel walks to visit single columns. Only if `has_entries`.
    buffers: ColumnBuffers

    @abstractmethod
    def times(self, v: Floats) -> Floats:
        """B v."""

    @abstractmethod
    def gram(self, h: Floats, columns: Indices) -> Floats:
        """B' diag(h) B[:, columns], dense."""
