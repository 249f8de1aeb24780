"""Numbers that stand for missing values, such as -127. Taken as a value, such a code drowns its column."""

from collections.abc import Hashable, Sequence

import numpy as np
import scipy.sparse as sp

from .._matrix.base import Matrix, largest
from .._matrix.view import as_dense
from .._utils.types import NO_INDICES, NO_VALUES, Floats, Indices, Mask

# The ends of the small integer types, and the nines of questionnaires.
USUAL_CODES = np.array([-32768, -32767, -9999, -999, -128, -127, -99, -9, -1, 9, 99, 127, 255, 999, 9999, 32767, 65535])
# A code lies this many times further from a column's other values than those lie from each other.
ISOLATION = 3
# Counts that are mostly small reach 9 now and then, so it takes this many rows to make a code of that.
FEWEST_NINES = 3
# Where -1 is rarer than this in many columns of 0, 1 and 2, those are genotypes with missing values.
RARE_SHARE = 0.15
N_COLUMNS = 8
SAMPLE_ENTRIES = 1 << 17
# Among fewer other values, a lone one is no rarity.
FEWEST_ROWS = 20


def suspect_columns(X: object, matrix: Matrix) -> Indices:
    """Return the few columns likeliest to hold a code: the largest, and those whose extreme is a usual code."""
    columns, extremes, has_seen_all = NO_INDICES, NO_VALUES, False
    if isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype.kind in "iuf":
        sample = X[:: X.size // SAMPLE_ENTRIES + 1]
        has_seen_all = len(sample) == len(X)
        columns, extremes = np.arange(2 * X.shape[1]) % X.shape[1], np.concatenate([sample.min(0), sample.max(0)])
    elif isinstance(X, sp.sparray | sp.spmatrix) and X.format in ("csr", "csc", "coo"):
        least = X.data.min(initial=0)  # Sparse counts have long tails, so there only a negative code stands out.
        if least in USUAL_CODES:
            entries = X.tocoo()
            columns = np.unique(entries.col[entries.data == least])
            extremes = np.full(len(columns), least)
    is_code = _are_usual_codes(extremes)
    if not is_code.any():
        return NO_INDICES if has_seen_all else matrix.largest_columns(N_COLUMNS)
    with_codes = columns[is_code][largest(np.abs(extremes[is_code].astype(float)), N_COLUMNS)]
    return np.union1d(with_codes, matrix.largest_columns(N_COLUMNS))


def refuse_undeclared_code(
    matrix: Matrix, names: Sequence[Hashable], columns: Indices, least_ranges: Floats | float = 0.0
) -> None:
    """Look for a code in these few columns. Their true values may be known to have at least some range."""
    if not len(columns):
        return
    values = as_dense(matrix.take(columns))
    ends = np.array([values.min(axis=0), values.max(axis=0)])
    for code in sorted(set(ends[_are_usual_codes(ends)].tolist())):
        ranges = np.broadcast_to(least_ranges, len(columns))
        places = np.flatnonzero((ends == code).any(axis=0)).tolist()
        coded = [place for place in places if _is_code(code, values, place, ranges[place])]
        # The end of a scale, as 255 is for pixels and -1 for rescaled columns, stands alone in only a few columns.
        if 2 * len(coded) > len(places):
            others = values[values[:, coded[0]] != code, coded[0]]
            raise ValueError(
                f"column {names[columns[coded[0]]]!r} has {code:g} beside values from {others.min():g} to "
                f"{others.max():g}; if that marks a missing value, fit with missing={code:g}, and if it is a true "
                "value, give missing='error' or have that column read as 'number'"
            )


def _are_usual_codes(values: Floats) -> Mask:
    return USUAL_CODES.take(USUAL_CODES.searchsorted(values), mode="clip") == values


def _is_code(code: float, values: Floats, place: int, least_range: float) -> bool:
    others = values[values[:, place] != code, place]
    if len(others) < FEWEST_ROWS or (code == 9 and len(values) - len(others) < FEWEST_NINES):
        return False
    spread, distance = np.ptp(others), max(others.min() - code, code - others.max())
    # A column of two values, such as 0 and 255, is a flag.
    is_isolated = spread > 0 and distance > ISOLATION * max(spread, least_range)
    return bool(is_isolated) or _marks_missing_genotypes(code, values)


def _marks_missing_genotypes(code: float, values: Floats) -> bool:
    if code != -1 or values.shape[1] < N_COLUMNS or values.max() != 2:
        return False
    return bool(np.isin(values, (-1, 0, 1, 2)).all() and np.mean(values == -1) < RARE_SHARE)
