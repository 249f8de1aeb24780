"""Reading LIBSVM files into a Dask array, each block on the worker that keeps it."""

import os
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import scipy.sparse as sp

from .._io.libsvm import Indexing, Parsed, parse_file
from .._io.streams import PathName, expand, file_system, is_url, open_binary
from .._io.text import is_plain, next_line_start
from .._matrix.cluster import released_on_failure
from .._utils import checks
from .._utils.help import FILES, documented


@documented(FILES)
def load_libsvm_partitioned(
    paths: PathName | Sequence[PathName],
    n_features: int | None = None,
    zero_based: bool | str = "auto",
    block_bytes: int = 1 << 28,
    *,
    lazy_labels: bool = False,
) -> tuple[Any, Any]:
    """Read LIBSVM files into blocks on Dask's workers, which must see them at the same paths.

    Parameters
    ----------
    paths : str, path or list
        A file, an fsspec URL, a pattern or several. All share one index base and one width.
    block_bytes : int
        Plain files are cut into blocks of about this size. A compressed file is one block.
    lazy_labels : bool
        Leave the labels on the workers too.

    Returns
    -------
    X : Dask array
        The rows, in CSR blocks.
    y : array
        The labels.
    """
    return read_partitioned(paths, n_features, zero_based, block_bytes, checks.flag("lazy_labels", lazy_labels))[:2]


@released_on_failure()
def read_partitioned(
    paths: Any, n_features: int | None, zero_based: bool | str, block_bytes: int = 1 << 28, lazy_labels: bool = True
) -> tuple[Any, Any, int]:
    """Return the matrix, the labels, and the index that the files give their first column."""
    from .blocks import da, dask, persisted  # The public name must be there without Dask.

    indexing, block_bytes = Indexing.checked(n_features, zero_based), checks.integer("block_bytes", block_bytes)
    spans = [(path, span) for path in expand(paths) for span in _spans(path, block_bytes)]
    pieces = persisted(*(dask.delayed(parse_file)(path, indexing, span) for path, span in spans))
    counts, ranges, errors = zip(*dask.compute(*map(dask.delayed(_summary), pieces)), strict=True)
    if not sum(counts):
        raise ValueError(f"paths: there are no rows in {paths}")
    lowest, highest = min(low for low, _ in ranges), max(high for _, high in ranges)
    base, width = indexing.settle(lowest, highest, next(filter(None, errors), None))
    nonempty = [(piece, count) for piece, count in zip(pieces, counts, strict=True) if count]
    matrix, meta = dask.delayed(Parsed.matrix), sp.csr_array((0, 0))
    X = da.concatenate(
        [da.from_delayed(matrix(piece, base, width, False), (m, width), float, meta) for piece, m in nonempty]
    )
    y = da.concatenate([da.from_delayed(piece.labels, (m,), float) for piece, m in nonempty])
    return X, y if lazy_labels else y.compute(), base


def _spans(path: PathName, block_bytes: int) -> Sequence[tuple[int, int] | None]:
    if is_url(path):
        system, inner = file_system(path)
        size = system.size(inner)
    else:
        size = os.path.getsize(path)
        if not os.path.isfile(path):
            raise ValueError(f"paths: {path} is not a regular file, so workers cannot open it; use load_libsvm")
    if size <= block_bytes or not is_plain(path):
        return [None]
    with open_binary(path) as file:
        starts = {next_line_start(file, position) for position in range(block_bytes, size, block_bytes)}
    return list(pairwise(sorted({0, size} | starts)))


def _summary(piece: Parsed) -> tuple[int, tuple[int, int], str | None]:
    return len(piece.labels), piece.index_range(), piece.past_the_end
