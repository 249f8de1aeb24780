"""The table of cross-validated scores, and the accuracy over all folds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._types import Floats
from ..rows import Rows
from ..training import Model, predictions
from .folds import Fold
from .traces import Trace


class Results(dict[str, Any]):
    """Columns of one length, which make a DataFrame. "fold_scores" is not listed, but gives all folds' as a matrix."""

    def __missing__(self, key: str) -> Floats:
        if key != "fold_scores":
            raise KeyError(key)
        return np.column_stack([column for name, column in self.items() if name.startswith("split")])

    def __contains__(self, key: object) -> bool:
        return key == "fold_scores" or super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


def split_columns(fold_scores: Floats) -> dict[str, Floats]:
    return {f"split{number}_score": column for number, column in enumerate(fold_scores.T)}


def tabulated(traces: Sequence[Trace], columns: list[int], usable: list[int], n_folds: int) -> dict[str, Any]:
    """`usable` are the places of the traces' folds that count, and `columns` say which of `n_folds` each repeats."""
    lengths, scores = [len(trace.alphas) for trace in traces], np.vstack([trace.scores for trace in traces])[:, usable]
    own = np.array(columns)[usable]
    every_fold = np.full((len(scores), n_folds), np.nan)
    for column in set(own):
        every_fold[:, column] = scores[:, own == column].mean(axis=1)
    return {
        "q": np.repeat([trace.setting.q for trace in traces], lengths),
        "ridge": np.repeat(
            [ridge if isinstance(ridge, float) else np.nan for _, ridge in (t.setting for t in traces)], lengths
        ),
        "alpha": np.concatenate([trace.alphas for trace in traces]),
        "mean_score": scores.mean(axis=1),
        "std_error": scores.std(axis=1) / np.sqrt(max(len(set(own)) - 1, 1)),
        "mean_n_nonzero": np.vstack([trace.sizes for trace in traces])[:, usable].mean(axis=1),
    } | split_columns(every_fold)


def accuracy(rows: Rows, folds: Sequence[Fold], models: Sequence[Sequence[Model]]) -> float:
    """Over the test rows of all folds, each predicted by its fold's models."""
    sums = []
    for fold, own in zip(folds, models, strict=True):
        z, weight = predictions(rows, own), rows.weight * fold.test
        sums += [(weight * ((z[:, 0] > 0 if z.shape[1] == 1 else z.argmax(axis=1)) == rows.y)).sum(), weight.sum()]
    totals = rows.matrix.computed(*sums)
    return float(sum(totals[::2]) / sum(totals[1::2]))
