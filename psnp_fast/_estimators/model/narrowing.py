"""Forgetting the terms of text columns that a model does not use."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._solver.result import Path
from ..._utils.types import Indices
from .record import Coefficients, Record


def without_unused_terms(record: Record) -> Record:
    """Drop them, and number the coded columns anew. Terms that entered a path and left again come after the rest."""
    coding = record.encoder.coding
    if not coding.vocabularies:
        return record
    is_kept = ~coding.are_terms(np.arange(coding.width))
    is_kept[record.used] = True
    kept = np.flatnonzero(is_kept)
    # Each column of a path has a standard deviation.
    passing = np.setdiff1d(np.fromiter(record.stds, np.int64), kept)
    numbers = np.full(coding.width, -1)
    numbers[np.r_[kept, passing]] = np.arange(len(kept) + len(passing))

    def renumbered(by_column: Mapping[int, float]) -> dict[int, float]:
        return {int(numbers[column]): value for column, value in by_column.items()}

    search = dict(record.search)
    if isinstance(path := search.get("path_"), Path):
        search["path_"] = _renumbered_path(path, numbers)
    elif isinstance(path, list):
        search["path_"] = [_renumbered_path(each, numbers) for each in path]
    proxies = record.proxies
    if proxies is not None:
        proxies = {int(numbers[column]): numbers[others].tolist() for column, others in proxies.items()}
    return replace(
        record,
        encoder=replace(record.encoder, coding=coding.with_terms_among(kept)),
        coefficients=Coefficients(record.coefficients.matrix[:, kept]),
        stds=renumbered(record.stds),
        proxies=proxies,
        category_proxies={place: numbers[others].tolist() for place, others in record.category_proxies.items()},
        frequencies=None if record.frequencies is None else renumbered(record.frequencies),
        search=search,
    )


def _renumbered_path(path: Path, numbers: Indices) -> Path:
    coefs, outputs = path.coefs, path.coefs.shape[1] // len(numbers)
    columns, own_outputs = np.divmod(coefs.indices, outputs)
    shape = len(path), (int(numbers.max()) + 1) * outputs
    narrow = sp.csr_array((coefs.data, numbers[columns] * outputs + own_outputs, coefs.indptr), shape)
    return replace(path, coefs=narrow.sorted_indices())
