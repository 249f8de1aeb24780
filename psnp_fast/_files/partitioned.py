"""Reading LIBSVM files into a Dask array, each block on the worker that keeps it."""

import glob
import os
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks
from .._types import Floats
from .libsvm import Layout, Parsed, parse_file
from .text import PathName, is_plain, next_line_start


def load_libsvm_partitioned(
    paths: PathName | Sequence[PathName],
    n_features: int | None = None,
    zero_based: bool | str = "auto",
    block_bytes: int = 1 << 28,
) -> tuple[Any, Floats]:
    """Like `load_libsvm`, for a file, a glob pattern or a list: (Dask array of CSR blocks, labels).

    Plain files are cut into blocks of about `block_bytes`; an archive is one block. All blocks share
    one index base and one width. Workers must see the files at the same paths.
    """
    try:
        import dask
        import dask.array
    except ImportError:
        raise ImportError("partitioned reading needs Dask: install psnp_fast with its 'dask' extra") from None
    layout, block_bytes = Layout.checked(n_features, zero_based), _checks.integer("block_bytes", block_bytes)
    files = _expand(paths)
    pieces = [dask.delayed(parse_file)(path, layout, span) for path in files for span in _spans(path, block_bytes)]
    pieces = list(dask.persist(*pieces))
    labels, ranges = zip(*dask.compute(*map(dask.delayed(_summary), pieces)), strict=True)
    if not sum(map(len, labels)):
        raise ValueError(f"paths: there are no rows in {paths}")
    base, width = layout.settle(min(low for low, _ in ranges), max(high for _, high in ranges), files)
    blocks = [
        dask.array.from_delayed(
            dask.delayed(Parsed.matrix)(piece, base, width, False), (len(rows), width), float, sp.csr_array((0, 0))
        )
        for piece, rows in zip(pieces, labels, strict=True)
        if len(rows)
    ]
    return dask.array.concatenate(blocks), np.concatenate(labels)


def _expand(paths: PathName | Sequence[PathName]) -> list[PathName]:
    if isinstance(paths, str | os.PathLike):
        paths = [paths] if os.path.exists(paths) else sorted(glob.glob(os.fspath(paths))) or [paths]
    if not len(paths):
        raise ValueError("paths must not be empty")
    return [os.path.abspath(path) for path in paths]


def _spans(path: PathName, block_bytes: int) -> Sequence[tuple[int, int] | None]:
    size = os.path.getsize(path)
    if size <= block_bytes or not is_plain(path):
        return [None]
    with open(path, "rb") as file:
        starts = {next_line_start(file, position) for position in range(block_bytes, size, block_bytes)}
    return list(pairwise(sorted({0, size} | starts)))


def _summary(piece: Parsed) -> tuple[Floats, tuple[int, int]]:
    return piece.labels, piece.index_range()
