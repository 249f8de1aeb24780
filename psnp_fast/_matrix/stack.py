"""`hstack`: the user's matrices and tables side by side."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import combinations, pairwise
from typing import Protocol, Self

import narwhals.stable.v2 as nw
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._utils import checks
from .._utils.help import documented
from .._utils.types import Indices
from .base import Matrix
from .cluster import is_partitioned
from .convert import as_matrix, is_operator, windowed
from .genotypes import Genotypes
from .joined import side_by_side
from .missing import MissingValues
from .tiles import Window, is_on_disk
from .view import Names, View, as_dense


class Stackable(Protocol):
    """Anything that an estimator takes for X."""

    @property
    def shape(self) -> tuple[int, ...]: ...


@documented()
def hstack(parts: Iterable[object]) -> "Stack":
    """Put matrices and tables side by side, each in its own storage and without a copy.

    Parameters
    ----------
    parts : list
        With the same rows, in the same order: arrays in memory or on disk, sparse matrices, DataFrames, operators, or
        what `load_bed` and `hstack` give. A vector is one column.

    Returns
    -------
    matrix
        For any estimator or loss. An estimator reads a DataFrame in it as it would read that table alone. It has a
        `shape`, its `parts`, and in `columns` their names, or None if no part has any. A column without a name is
        called x0, x1 and so on by its place. `X[rows, columns]` picks some, which copies those of tables, of
        sparse matrices and of floats in memory. `np.asarray(X)` makes a dense copy.

    Examples
    --------
    >>> import numpy as np, pandas as pd, psnp_fast as pf
    >>> X = pf.hstack([np.zeros((3, 2), np.int8), pd.DataFrame({"age": [31, 47, 52]})])
    >>> X.shape, X.columns.tolist()
    ((3, 3), ['x0', 'x1', 'age'])
    """
    if not isinstance(parts, Sequence | Iterator) or isinstance(parts, str):
        raise TypeError(f"parts must be a list of matrices, as in hstack([A, B]), got {type(parts).__name__}")
    checked = [_checked(f"parts[{number}]", part) for number, part in enumerate(parts)]
    if not checked:
        raise ValueError("parts must hold at least one matrix")
    for number, part in enumerate(checked):
        if part.shape[0] != checked[0].shape[0]:
            raise ValueError(f"parts[{number}] has {part.shape[0]:,} rows, but parts[0] has {checked[0].shape[0]:,}")
    stack = Stack(checked)
    require_same_rows("parts", stack.parts)
    _require_own_names(stack)
    return stack


class Stack(View):
    """The matrix that `hstack` returns, and describes."""

    def __init__(self, parts: Sequence[Stackable]) -> None:
        flat = [each for part in parts for each in (part.parts if isinstance(part, Stack) else [part])]
        self.parts: list[Stackable] = [part for part in flat if part.shape[1]] or flat[:1]
        self._firsts = np.cumsum([0, *(part.shape[1] for part in self.parts)]).tolist()
        self.shape = (int(self.parts[0].shape[0]), self._firsts[-1])

    def __repr__(self) -> str:
        parts = ", ".join(f"{part.shape[1]:,} of {type(part).__name__}" for part in self.parts)
        return f"<{checks.counted(self.shape[0], 'row')}, with columns side by side: {parts}>"

    def spans(self) -> Iterator[tuple[Stackable, int, int]]:
        for part, (first, last) in zip(self.parts, pairwise(self._firsts), strict=True):
            yield part, first, last

    @cached_property
    def columns(self) -> Names | None:
        by_part = [names_of(part) for part in self.parts]
        if all(names is None for names in by_part):
            return None
        joined = np.empty(self.shape[1], object)
        for names, (_, first, last) in zip(by_part, self.spans(), strict=True):
            joined[first:last] = [f"x{place}" for place in range(first, last)] if names is None else names
        return joined

    def picked(self, rows: Indices | None, columns: Indices | None) -> Self:
        if columns is None:
            return type(self)([picked(part, rows, None) for part in self.parts])
        numbers = np.searchsorted(self._firsts, columns, side="right") - 1
        runs = np.split(np.arange(len(columns)), np.flatnonzero(np.diff(numbers)) + 1)
        parts = []
        for run in runs:
            number = numbers[run[0]] if len(run) else 0
            parts.append(picked(self.parts[number], rows, columns[run] - self._firsts[number]))
        return type(self)(parts)

    def matrix(self, name: str, missing: MissingValues, names: Sequence[object] | None = None) -> Matrix:
        matrices = []
        for part, first, last in self.spans():
            own_names = None if names is None else names[first:last]
            fill_values = None if missing.fill_values is None else missing.fill_values[first:last]
            matrices.append(as_matrix(name, part, own_names, missing._replace(fill_values=fill_values)))
        return side_by_side(name, matrices)

    def _dense(self) -> NDArray[np.number]:
        return np.hstack([_dense(part) for part in self.parts])


class PickedArray(View):
    """Some rows and columns of a dense array, which is not read until it is needed."""

    def __init__(self, window: Window) -> None:
        self.window, self.shape = window, window.shape

    def picked(self, rows: Indices | None, columns: Indices | None) -> Self:
        return type(self)(self.window.picked(rows, columns))

    def matrix(self, name: str, missing: MissingValues, names: Sequence[object] | None = None) -> Matrix:
        return windowed(name, self.window, missing, names)

    def _dense(self) -> NDArray[np.number]:
        return self.window.copied()


def spans_of(X: Stackable) -> list[tuple[Stackable, int, int]]:
    """Return each part, with its first column and the one after its last. Anything but a stack is one part."""
    return list(X.spans()) if isinstance(X, Stack) else [(X, 0, int(X.shape[1]))]


def alleles_of(X: Stackable) -> Names | None:
    """Return each SNP's two alleles, as in "A G", and None for any other column; or None without SNPs."""
    spans = [(part, first, last) for part, first, last in spans_of(X) if isinstance(part, Genotypes)]
    if not spans:
        return None
    alleles = np.full(X.shape[1], None, object)
    for part, first, last in spans:
        alleles[first:last] = [sys.intern(f"{counted} {other}") for counted, other in zip(*part.alleles.T, strict=True)]
    return alleles


def names_of(part: object) -> Sequence[str] | Names | None:
    """As in scikit-learn, only text counts as names."""
    if isinstance(part, View):
        return part.columns
    names = checks.column_names(part) or getattr(part, "column_names", None)
    return names if names and all(isinstance(name, str) for name in names) else None


def _checked(name: str, part: object) -> Stackable:
    checks.require_array_like(name, part)
    if nw.dependencies.is_into_series(part) and hasattr(part, "to_frame"):
        part = part.to_frame()
    if not hasattr(part, "shape") or isinstance(part, np.ndarray):
        part = checks.real_array(name, part)
    assert hasattr(part, "shape")
    if isinstance(part, np.ndarray) and part.ndim == 1:
        part = part[:, None]
    if len(part.shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, got shape {part.shape}")
    if is_partitioned(part):
        if not is_on_disk(part) or np.isnan(part.shape).any():
            raise TypeError(f"{name} is partitioned, but not an array of known shape; use its library's concatenate")
        return PickedArray(Window(part))  # type: ignore[arg-type]
    return part


def _row_labels(part: object) -> tuple[list[str], bool] | None:
    """Return the rows' labels, and whether they are surely names. Whole numbers may be only earlier positions."""
    if isinstance(part, Genotypes):
        return part.people.tolist(), True
    if "IID" in (checks.column_names(part) or ()) and nw.dependencies.is_into_dataframe(part):
        return list(map(str, nw.from_native(part, eager_only=True)["IID"].to_list())), True
    index = getattr(part, "index", None)
    kind = getattr(index, "inferred_type", None)
    return (list(map(str, index)), kind == "string") if kind in ("string", "integer") else None  # type: ignore[arg-type]


def require_same_rows(name: str, parts: Sequence[object]) -> None:
    """Rows are paired by position. Where their labels show that to be wrong, no model could be right."""
    if sum(isinstance(part, Genotypes) or hasattr(part, "iloc") or hasattr(part, "schema") for part in parts) < 2:
        return
    labelled = [labels for labels in map(_row_labels, parts) if labels is not None]
    for (ours, are_names), (theirs, are_names_too) in combinations(labelled, 2):
        if ours == theirs or len(ours) != len(theirs):
            continue
        if set(ours) == set(theirs) or (are_names and are_names_too and not set(ours).isdisjoint(theirs)):
            row = next(row for row, pair in enumerate(zip(ours, theirs, strict=True)) if pair[0] != pair[1])
            raise ValueError(
                f"{name} must have the same rows in the same order, but row {row} is labelled {ours[row]} in one and "
                f"{theirs[row]} in another; put them in one order or, if that is meant, pass the values alone"
            )


def _require_own_names(stack: Stack) -> None:
    """SNPs may share a name, since their alleles tell them apart."""
    if stack.columns is None:
        return
    others = {name for part in stack.parts if isinstance(part, Genotypes) for name in part.columns.tolist()}
    for part, first, last in stack.spans():
        if not isinstance(part, Genotypes):
            own = stack.columns[first:last].tolist()
            if shared := others.intersection(own):
                raise ValueError(f"two of the parts have a column named {min(shared)!r}; rename one")
            others.update(own)


def picked(part: Stackable, rows: Indices | None, columns: Indices | None) -> Stackable:
    """Return some rows and columns, or all for None. Whole numbers, and arrays on disk, are not copied."""
    if isinstance(part, View):
        return part.picked(rows, columns)
    if is_operator(part):
        raise TypeError("rows and columns cannot be picked from an operator")
    if is_on_disk(part) or (isinstance(part, np.ndarray) and part.dtype.kind != "f"):
        return PickedArray(Window(part, rows, columns))  # type: ignore[arg-type]
    down, across = (slice(None) if each is None else each for each in (rows, columns))
    if hasattr(part, "iloc"):
        return part.iloc[down, across]
    if nw.dependencies.is_into_dataframe(part):
        return nw.from_native(part, eager_only=True)[down, across].to_native()  # type: ignore[call-overload]
    if sp.issparse(part):
        as_matrix("X", part)  # SciPy's indexing trusts the structure.
        part = part if part.format in ("csr", "csc") else part.tocsr()  # type: ignore[attr-defined]
    return part[down][:, across]  # type: ignore[index]


def _dense(part: Stackable) -> NDArray[np.number]:
    if is_operator(part):
        raise TypeError("an operator has no entries to copy")
    return as_dense(as_matrix("X", part)) if sp.issparse(part) else checks.real_array("X", part)
