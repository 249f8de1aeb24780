"""Dask's side of the interface in `_matrix/cluster.py`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from .function import PartitionedFunction as function_of
from .libsvm import read_partitioned
from .matrix import lazy_product, matrix_of
from .pairing import picked, together
from .tasks import is_array

__all__ = ["function_of", "lazy_product", "matrix_of", "picked", "read_partitioned", "together"]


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
