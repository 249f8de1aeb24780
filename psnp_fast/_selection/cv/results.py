"""The table of cross-validated scores."""

from collections.abc import Sequence

import numpy as np

from ..._utils.types import Floats
from .curves import Trace


def split_columns(fold_scores: Floats) -> dict[str, Floats]:
    return {f"split{number}_score": column for number, column in enumerate(fold_scores.T)}


def tabulate(traces: Sequence[Trace], columns: list[int], n_columns: int) -> dict[str, Floats]:
    """A row for each candidate. The traces' folds go to these of the table's columns.

    Folds that are drawn again share a column, which holds their mean.
    """
    scores = np.vstack([trace.scores for trace in traces])
    sizes = np.vstack([trace.units for trace in traces])
    by_column = np.full((len(scores), n_columns), np.nan)
    for column in set(columns):
        by_column[:, column] = scores[:, np.equal(columns, column)].mean(axis=1)
    lengths = [len(trace.alphas) for trace in traces]
    ridges = [trace.pair.ridge if isinstance(trace.pair.ridge, float) else np.nan for trace in traces]
    return {
        "q": np.repeat([trace.pair.q for trace in traces], lengths),
        "ridge": np.repeat(ridges, lengths),
        "alpha": np.concatenate([trace.alphas for trace in traces]),
        "mean_score": scores.mean(axis=1),
        "std_error": scores.std(axis=1) / np.sqrt(max(len(set(columns)) - 1, 1)),
        "mean_n_nonzero": sizes.mean(axis=1),
    } | split_columns(by_column)
