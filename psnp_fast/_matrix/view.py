"""What the matrices share that this library hands to its users."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._utils.types import Floats, Indices
from .base import Matrix
from .missing import MissingValues

Names = NDArray[np.object_]


class View(ABC):
    """A matrix that leaves its entries where they are. Indexing gives another view, always of two dimensions."""

    ndim = 2
    dtype = np.dtype(np.float64)
    shape: tuple[int, int]

    @property
    def columns(self) -> Names | None:
        return None

    @abstractmethod
    def picked(self, rows: Indices | None, columns: Indices | None) -> Self:
        """Return some rows and columns, or all for None."""

    @abstractmethod
    def matrix(self, name: str, missing: MissingValues, names: Sequence[object] | None = None) -> Matrix:
        """Return the matrix that the solvers use. Messages call it `name`, and its columns `names`."""

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: object) -> Self:
        """Index rows, or rows and columns: by slices, numbers or masks, and columns by their names too."""
        if isinstance(key, tuple) and len(key) > 2:
            raise IndexError(f"a matrix has two dimensions, but {len(key)} were indexed")
        rows, columns = (*key, ..., ...)[:2] if isinstance(key, tuple) else (key, ...)
        return self.picked(_places(rows, self.shape[0], None), _places(columns, self.shape[1], self.columns))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        """Return a dense copy in floats, with NaN for a missing value."""
        if copy is False:
            raise ValueError(f"{self!r} cannot become an array without a copy")
        values = self._dense() if min(self.shape) else np.empty(self.shape)
        return np.asarray(values, np.float64 if dtype is None else dtype)

    @abstractmethod
    def _dense(self) -> NDArray[np.number]: ...


def as_dense(matrix: Matrix) -> Floats:
    """Return a copy, which stays in single precision if the matrix is."""
    values = matrix.take(np.arange(matrix.shape[1])).copied()
    return values if isinstance(values, np.ndarray) else values.toarray()


def _places(key: object, size: int, names: Names | None) -> Indices | None:
    if key is ... or (isinstance(key, slice) and key == slice(None)):
        return None
    if isinstance(key, slice):
        return np.arange(size, dtype=np.int64)[key]
    wanted = np.atleast_1d(np.asarray(key))
    if wanted.ndim > 1:
        raise IndexError(f"rows and columns are each picked by one list, got shape {wanted.shape}")
    if not len(wanted):
        return np.empty(0, np.int64)
    if wanted.dtype.kind in "OU" and names is not None:
        return _places_of_names(wanted.tolist(), names)
    if wanted.dtype.kind not in "biu":
        raise IndexError(f"pick by a slice, positions or a mask, such as np.isin(G.people, wanted); got {wanted[0]!r}")
    return np.arange(size, dtype=np.int64)[wanted]


def _places_of_names(wanted: Sequence[str], names: Names) -> Indices:
    found: dict[str, list[int]] = {name: [] for name in wanted}
    for place, name in enumerate(names.tolist()):
        if name in found:
            found[name].append(place)
    for name, places in found.items():
        if len(places) != 1:
            raise KeyError(f"{len(places) or 'no'} columns are named {name!r}")
    return np.array([found[name][0] for name in wanted], np.int64)
