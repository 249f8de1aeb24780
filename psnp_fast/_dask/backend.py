"""What the layers may ask of Dask's collections, through `_matrix/cluster.py`."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from .._utils.types import Indices
from . import is_collection
from .blocks import dask, is_array, persisted
from .function import PartitionedFunction as function_of
from .libsvm import read_partitioned
from .matrix import lazy_product, matrix_of

__all__ = ["function_of", "lazy_product", "matrix_of", "read_partitioned"]
# Tasks that hand rows on in the order of their arrival, which differs from run to run.
SHUFFLING = re.compile(r"(disk|p2p)shuffle|hash-?join-?p2p", re.IGNORECASE)


def computed(value: Any) -> Any:
    # Fusing an array's tasks loses persisted partitions.
    return value.compute(optimize_graph=False) if is_array(value) else value.compute()


def as_array(value: Any) -> Any:
    return value if is_array(value) else value.to_dask_array()


def map_rows(function: Callable[..., Any], values: Any, *arguments: object) -> Any:
    """Lazily apply a function that gives a number, or a row of them, for each row."""
    sample = function(np.zeros((1, *values.shape[1:]), values.dtype), *arguments)
    shape = {"drop_axis": 1} if sample.ndim < values.ndim else {"chunks": (values.chunks[0], *sample.shape[1:])}
    return values.map_blocks(lambda block: function(block, *arguments), meta=sample[:0], **shape)


def map_blocks(function: Callable[[Any], Any], A: Any, width: int, rows_per_row: int = 1) -> Any:
    """Lazily replace each block of rows by a matrix of floats with `width` columns."""
    chunks = tuple(rows_per_row * rows for rows in A.chunks[0]), (width,)
    return A.rechunk({1: -1}).map_blocks(function, chunks=chunks, meta=A._meta.real.astype(float))


def connect(address: str) -> AbstractContextManager[object]:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: install psnp_fast with its 'dask' extra") from None
    return Client(address)


def together(*given: Any) -> tuple[Any, ...]:
    """Return the same values, with the Dask ones computed in one run.

    A shuffle, a sort or a merge orders its rows differently each time, so X and y must come from the same one.
    """
    lazy = {place: each for place, each in enumerate(given) if is_collection(each) and each.ndim}
    if not lazy:
        return given
    pieces = {place: each if is_array(each) else _partitions(each) for place, each in lazy.items()}
    others = [each for each in given if not is_collection(each) and hasattr(each, "__len__")]
    if len({*map(_shuffles, pieces.values()), *(frozenset() for _ in others)}) > 1:
        raise ValueError(
            "these Dask inputs do not come from the same shuffle, sort or merge, and each run of one can order its "
            "rows differently, so rows may be paired wrongly; call persist() on the table and then take its columns"
        )
    if len(lazy) == 1:
        return given
    flat = [each for own in pieces.values() for each in (own if isinstance(own, list) else [own])]
    kept, paired = iter(persisted(*flat)), list(given)
    for place, own in pieces.items():
        paired[place] = _frame([next(kept) for _ in own], lazy[place]) if isinstance(own, list) else next(kept)
    return tuple(paired)


def _partitions(frame: Any) -> list[Any]:
    # Optimising would give each selection of columns a shuffle of its own.
    return list(frame.to_delayed(optimize_graph=False))


def _frame(partitions: list[Any], like: Any) -> Any:
    import dask.dataframe as dd  # It needs pandas.

    return dd.from_delayed(partitions, like._meta, verify_meta=False)


def _shuffles(pieces: Any) -> frozenset[str]:
    graph = (pieces[0] if isinstance(pieces, list) else pieces).__dask_graph__()
    names = {str(key[0] if isinstance(key, tuple) else key) for key in graph}
    return frozenset(filter(SHUFFLING.search, names))


def picked(table: Any, rows: Indices) -> Any:
    """Return some sorted rows of a Dask collection, not yet computed."""
    if is_array(table):
        return (table.copy().compute_chunk_sizes() if np.isnan(table.shape[0]) else table)[rows]
    parts = _partitions(table)
    starts = np.cumsum([0, *dask.compute(*map(dask.delayed(len), parts))])
    pieces = np.split(rows, np.searchsorted(rows, starts[1:-1]))
    return _frame([part.iloc[own - start] for part, own, start in zip(parts, pieces, starts, strict=False)], table)
