"""Finding rows that are copies of another, as a join or oversampling leaves them.

Copies are fitted like any other rows, but they are no further evidence, and a fold must not be tested on a copy of a
row that it was trained on. Rows that only coincide, as many do among a few flags, are independent samples.

Rows are compared by fingerprints: a random projection of each of six blocks of columns. Equal rows are taken for
copies if both of these rule out chance:

- The thirds of the row and its target, were they independent, would coincide far less often.
- Rows with equal columns have equal targets far more often than other rows do.

A copy may differ in some columns, such as a visit's number, if two other blocks or thirds each identify the row by
themselves. Of a table with free text, the text alone may tell.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._matrix.base import Matrix, mixing_factors, sampled_rows
from .._utils import tuning
from .._utils.types import Floats, Indices, Mask, PerRow
from .dataset import Copies, Dataset

# A sample of this many times the root of n rows has both rows of about 9 pairs, if 1% of the rows are copies.
SAMPLE_FACTOR = 30
# A block identifies the rows by itself if it has this share of the distinct values that two have together.
DISTINCT_SHARE = 0.9
# Fewer distinct rows than this are the runs of a designed experiment, whose replicates must be split.
FEWEST_SAMPLES = 30
N_BLOCKS = 6
# So many non-zeros of an average row tell it from the others.
MOST_NONZEROS = 100
# Fingerprints within this share of each other differ only by rounding.
ROUNDING = 1e-13


def find_copies(data: Dataset, text: tuple[Floats, int] | None) -> Copies | None:
    """Return None if there are none. `text` has a fingerprint of each row's main text, and its number of terms."""
    n_rows = data.matrix.shape[0]
    sample = sampled_rows(n_rows, int(SAMPLE_FACTOR * math.sqrt(n_rows)))
    if 2 * len(sample) < n_rows and _copies_among(data, sample, text) is None:
        return None
    return _copies_among(data, np.arange(n_rows), text)


def _copies_among(data: Dataset, places: Indices, text: tuple[Floats, int] | None) -> Copies | None:
    places = places[np.asarray(data.weight[places]) > 0]
    if len(places) <= tuning.FEWEST_DISTINCT_ROWS:
        return None
    y = np.nan_to_num(np.asarray(data.y[places]), neginf=0.0).reshape(len(places), -1)
    targets = factorized(y @ mixing_factors(y.shape[1]))
    fingerprints = row_fingerprints(data.matrix, places).T
    blocks = [factorized(each) for each in fingerprints]
    if text is None and sum(n_distinct(block) < len(places) for block in blocks) < 2:
        return None
    # An identifier is usually the first or the last column, so those share a third.
    thirds = [joint_codes(blocks[first - 1], blocks[first]) for first in (0, 2, 4)]

    cases = [np.arange(len(places))]  # Each candidate says which rows are one case.
    if n_distinct(targets) < len(places):
        cases += _candidates(thirds, blocks, fingerprints != 0, targets)
    same_text = cases[0] if text is None else _repeated_texts(text[0][places], text[1])
    if text is not None and _have_equal_targets(same_text, targets):
        cases.append(joint_codes(same_text, targets))
    fewest = min(cases, key=n_distinct)
    groups = fewest
    for alike in (_repeated_measurements(thirds), same_text):
        groups = _united(groups, alike)
    if n_distinct(groups) == len(places):
        return None

    n_rows = data.matrix.shape[0]
    shares = np.ones(n_rows)
    shares[places] = np.minimum(tuning.MOST_REPEATS / multiplicities(fewest), 1)
    return Copies(_for_all_rows(fewest, places, n_rows), _for_all_rows(groups, places, n_rows), shares)


def _candidates(thirds: list[Indices], blocks: list[Indices], is_nonzero: Mask, targets: Indices) -> Iterator[Indices]:
    """Yield the cases by all columns, and then by each pair of thirds or of blocks that identify the rows."""
    for parts in [thirds, *filter(_each_identifies_rows, combinations(thirds, 2))]:
        yield _cases_by_columns(parts, targets)
    repeating = [place for place, block in enumerate(blocks) if 1 < n_distinct(block) < len(block)]
    for first, second in combinations(repeating, 2):
        pair = blocks[first], blocks[second]
        if _each_identifies_rows(pair):
            # Sparse rows are often empty in the same blocks.
            yield _merged_where(is_nonzero[first] & is_nonzero[second], _cases_by_columns(pair, targets))


def _repeated_measurements(thirds: list[Indices]) -> Indices:
    """Number the rows by all their columns. Whatever their targets, such rows must stay in one fold."""
    equal = reduce(joint_codes, thirds)
    n_identifying = sum(n_distinct(third) >= DISTINCT_SHARE * n_distinct(equal) for third in thirds)
    are_samples = n_identifying >= 2 and n_distinct(equal) >= FEWEST_SAMPLES
    return _merged_where(_may_be_copies(equal), equal) if are_samples else np.arange(len(equal))


def _repeated_texts(fingerprints: Floats, n_terms: int) -> Indices:
    """Number the rows by their texts. Texts that are made of a few stock phrases coincide, as rows of flags do."""
    equal = factorized(fingerprints)
    is_copy = _may_be_copies(equal) & (fingerprints != 0)
    return _merged_where(is_copy & (len(np.unique(equal[is_copy])) <= n_terms), equal)


def _cases_by_columns(parts: Sequence[Indices], targets: Indices) -> Indices:
    """Each part numbers the rows by some of their columns."""
    same_columns = reduce(joint_codes, parts)
    if not _have_equal_targets(same_columns, targets):
        return np.arange(len(targets))
    equal = joint_codes(same_columns, targets)
    by_chance = len(equal) * np.prod([multiplicities(each) / len(equal) for each in (*parts, targets)], axis=0)
    is_copy = _may_be_copies(equal) & (multiplicities(equal) > tuning.COPY_ODDS * by_chance)
    return _merged_where(is_copy, equal)


def _each_identifies_rows(parts: tuple[Indices, Indices]) -> bool:
    return min(map(n_distinct, parts)) >= DISTINCT_SHARE * n_distinct(joint_codes(*parts))


def _may_be_copies(equal: Indices) -> Mask:
    """A few patterns that fill all the rows are the levels of a category, and not a sample that was repeated."""
    sizes, count = multiplicities(equal), n_distinct(equal)
    return (sizes > 1) & (sizes <= count) & (count >= tuning.FEWEST_DISTINCT_ROWS)


def _have_equal_targets(same_columns: Indices, targets: Indices) -> bool:
    """Judge by the odds ratio among all pairs of rows: equal columns or not, against equal targets or not."""
    both = n_equal_pairs(joint_codes(same_columns, targets))
    only_columns, only_targets = n_equal_pairs(same_columns) - both, n_equal_pairs(targets) - both
    neither = math.comb(len(targets), 2) - both - only_columns - only_targets
    return both * neither > tuning.COPY_ODDS * only_columns * only_targets


def _merged_where(is_merged: Mask, numbers: Indices) -> Indices:
    """The other rows each get a number of their own."""
    return np.unique(np.where(is_merged, numbers, -1 - np.arange(len(numbers))), return_inverse=True)[1]


def _united(first: Indices, second: Indices) -> Indices:
    """Give one number to all rows that either links, directly or through other rows."""
    if n_distinct(second) == len(second):
        return first
    size = n_distinct(first) + n_distinct(second)
    graph = sp.coo_array((np.ones(len(first)), (first, n_distinct(first) + second)), shape=(size, size))
    return connected_components(graph, directed=False)[1][first].astype(np.int64)


def _for_all_rows(numbers: Indices, places: Indices, n_rows: int) -> Indices:
    """The rows at these places have those numbers, and each other row gets one of its own."""
    everywhere = np.full(n_rows, -1)
    everywhere[places] = numbers
    return _merged_where(everywhere >= 0, everywhere)


def row_fingerprints(matrix: Matrix, places: Indices) -> Floats:
    """Return the fingerprints of these rows, with a column for each block."""
    if matrix.has_entries:
        matrix = matrix if len(places) == matrix.shape[0] else matrix.some_rows(places)
        matrix = matrix.without_empty_columns()[0]
    stride = max(int(matrix.count_nonzero() / matrix.shape[0] / MOST_NONZEROS), 1)
    columns = np.arange(0, matrix.shape[1], stride)
    blocks = N_BLOCKS * np.arange(len(columns)) // len(columns)
    projections: PerRow = matrix.product(columns, mixing_factors(len(columns))[:, None] * np.eye(N_BLOCKS)[blocks])
    return np.asarray(projections if matrix.has_entries else projections[places])


def factorized(values: Floats | Indices) -> Indices:
    """Number the values from 0, with one number for those that are equal up to rounding."""
    order = np.argsort(values)
    ranked = values[order]
    sizes = np.abs(ranked)
    typical = (sizes[len(sizes) // 4] + sizes[3 * len(sizes) // 4]) / 2
    numbers = np.zeros(len(values), np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(ranked) > ROUNDING * (sizes[1:] + typical))
    return numbers


def joint_codes(first: Indices, second: Indices) -> Indices:
    """Give a number to each distinct pair of numbers."""
    return np.unique(first * n_distinct(second) + second, return_inverse=True)[1]


def n_distinct(numbers: Indices) -> int:
    return int(numbers.max()) + 1


def multiplicities(numbers: Indices) -> Indices:
    """Count for each row how many have its number."""
    return np.bincount(numbers)[numbers]


def n_equal_pairs(numbers: Indices) -> int:
    return int((multiplicities(numbers) - 1).sum()) // 2
