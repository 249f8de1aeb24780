"""A DataFrame's text and categorical columns as groups of indicator columns."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _checks
from .._types import Indices

# For each such column's position, its levels. The first is the most common, and has no indicator.
Levels = dict[int, list[Any]]
# Beyond this many indicators the encoded table is sparse.
MOST_DENSE = 256


def find_levels(frame: Any) -> Levels:
    found: Levels = {}
    for place, (name, dtype) in enumerate(frame.dtypes.items()):
        if dtype.kind in "biufcmM":
            continue
        column = frame.iloc[:, place]
        if dtype.name != "category" and _holds_numbers(name, column):
            continue
        _refuse_missing(name, column)
        counts = column.astype(object).value_counts(sort=False)
        if any(hasattr(level, "timetuple") or hasattr(level, "total_seconds") for level in counts.index[:100]):
            raise TypeError(f"X's column {name!r} holds dates or durations; {_checks.DATE_REMEDY}")
        if dtype.name != "category" and len(counts) == len(column) > 20:
            raise ValueError(f"X's column {name!r} has a different text in every row, like row names; drop it")
        levels = sorted((_plain(level) for level in counts.index), key=str)
        levels.insert(0, levels.pop(int(np.argmax([counts.at[level] for level in levels]))))
        found[place] = levels
    return found


def _plain(level: Any) -> Any:
    return level.item() if isinstance(level, np.generic) else level


def _holds_numbers(name: Any, column: Any) -> bool:
    import pandas as pd

    present = column.dropna().astype(object)
    if any(isinstance(each, np.datetime64 | np.timedelta64) for each in present):
        raise TypeError(f"X's column {name!r} holds dates or durations; {_checks.DATE_REMEDY}")
    if any(not isinstance(each, Hashable) for each in present):
        raise TypeError(f"X's column {name!r} must hold one number or one label in each row")
    is_text = pd.to_numeric(present, errors="coerce").isna() & ~present.isin(["nan", "NaN"])
    # A stray word among measurements must not turn each measurement into a category.
    if 0 < is_text.sum() < len(present) / 2 and present[~is_text].nunique() > max(10, len(present) // 10):
        raise ValueError(
            f"X's column {name!r} holds numbers, but also the text {present[is_text].iloc[0]!r}; correct it or, if "
            "the values are categories, convert the column with astype('category')"
        )
    return not is_text.any()


def _refuse_missing(name: Any, column: Any) -> None:
    if column.isna().any():
        raise ValueError(
            f"X has a missing value in column {name!r} (row {int(np.argmax(column.isna()))}, counting from 0); "
            "drop those rows, or fill in a category such as 'unknown'"
        )


def sources(levels: Levels, n_columns: int) -> Indices:
    """The table's column behind each encoded one."""
    widths = np.ones(n_columns, np.int64)
    widths[list(levels)] = [max(len(each) - 1, 1) for each in levels.values()]
    return np.repeat(np.arange(n_columns), widths)


def encoded_names(levels: Levels, names: Any) -> list[str]:
    return [
        each
        for place, name in enumerate(names)
        for each in ([f"{name}={level}" for level in levels[place][1:] or levels[place]] if place in levels else [name])
    ]


def encode(frame: Any, levels: Levels, used: Indices | None = None) -> Any:
    """With `used`, only those columns of the table need to hold known categories."""
    import pandas as pd

    frame = frame if hasattr(frame, "iloc") else pd.DataFrame(frame)
    source, numeric = sources(levels, frame.shape[1]), np.setdiff1d(np.arange(frame.shape[1]), list(levels))
    values = _checks.real_array("X", frame.iloc[:, numeric]) if len(numeric) else np.empty((len(frame), 0))
    _checks.require_moderate("X", values, list(frame.columns[numeric]))
    rows, columns = [], []
    for place, known in levels.items():
        name, column = frame.columns[place], frame.iloc[:, place].astype(object)
        _refuse_missing(name, column)
        codes = pd.Index(known, dtype=object).get_indexer(column)
        if (codes < 0).any():
            # A level that came through a file may be the text of what the frame holds, or the other way round.
            spelled = {str(level): code for code, level in enumerate(known)}
            codes[codes < 0] = [spelled.get(str(level), -1) for level in column[codes < 0]]
        if (codes < 0).any() and (used is None or place in used):
            unseen = ", ".join(map(repr, column[codes < 0].unique()[:3]))
            warnings.warn(
                f"column {name!r} has a category that was not seen in fitting ({unseen}) in "
                f"{_checks.counted(int((codes < 0).sum()), 'row')}; it is treated as the most common one, {known[0]!r}",
                stacklevel=2,
            )
        rows.append(np.flatnonzero(codes > 0))
        columns.append(np.searchsorted(source, place) + codes[codes > 0] - 1)
    ones, places = (np.concatenate(rows), np.concatenate(columns)), np.searchsorted(source, numeric)
    if len(source) - len(numeric) <= max(MOST_DENSE, len(numeric)):
        table = np.zeros((len(frame), len(source)), order="F")
        table[:, places], table[ones] = values, 1
        return table
    plain = sp.coo_array(values.astype(np.float64))
    entries = np.r_[plain.data, np.ones(len(ones[0]))], (np.r_[plain.row, ones[0]], np.r_[places[plain.col], ones[1]])
    return sp.csc_array(entries, (len(frame), len(source)))
