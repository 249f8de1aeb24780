"""Splitting the rows. A part is a factor on each row's weight, so nothing is copied."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import PredefinedSplit, RepeatedKFold, RepeatedStratifiedKFold, TimeSeriesSplit, check_cv
from sklearn.utils import check_random_state

from ..._matrix.cluster import is_partitioned
from ..._utils import checks, tuning
from ..._utils.types import Floats, Indices, Mask
from ..dataset import Dataset

# For each row, how often it is trained on and how often tested on.
Split = tuple[Any, Any]


class Splits(NamedTuple):
    """The splits, and how they came about."""

    splits: list[Split]
    n_samples: float  # the independent rows, or groups
    n_parts: int  # that the rows were divided into; perhaps only the first few are tested on
    n_draws: int = 1

    @property
    def n_folds(self) -> int:
        """Those in each draw."""
        return len(self.splits) // self.n_draws


def draws_for(n_samples: float) -> int:
    return min(math.ceil(tuning.REDRAW_BELOW_ROWS / n_samples), tuning.MOST_DRAWS)


def folds_for(n_samples: float) -> int:
    """Return how many of the usual folds are needed."""
    needed = math.ceil(tuning.USUAL_FOLDS * tuning.AMPLE_TEST_ROWS / n_samples)
    return min(max(needed, tuning.FEWEST_FOLDS), tuning.USUAL_FOLDS)


class Splitter:
    """It makes stratified splits of whole groups, of the cases in a table of counts, or of rows with their copies."""

    def __init__(self, data: Dataset) -> None:
        self.data = data
        self.kinds = data.family.kinds_of_row(data.y)  # the number of each row's class, or None

    @cached_property
    def _grouped(self) -> tuple[Any, Any, Floats]:
        """Each row's label, the sorted labels, and the highest class of each."""
        matrix, groups = self.data.matrix, self.data.clusters
        if is_partitioned(groups):
            labels = matrix.row_labels("groups", groups)
        else:
            labels = matrix.row_vector("groups", checks.numbered("groups", groups, matrix.shape[0], "row"))
        parts = matrix.per_block(_highest, labels, self._classes, self.data.weight)
        found, classes = (np.concatenate(each) for each in zip(*parts, strict=True))
        return labels, *_highest(found, classes, np.ones(len(found)))

    @property
    def _classes(self) -> Any:
        """0 is kept for rows of weight 0."""
        return (1.0 if self.kinds is None else self.kinds + 1) * (self.data.weight > 0)

    @property
    def n_groups(self) -> float:
        return np.inf if self.data.clusters is None else len(self._grouped[1])

    @property
    def informative_share(self) -> float:
        """Rows of the commonest class, or with a target of 0, add little once they outnumber all the others."""
        total = sum(counts[1:].sum() for counts in self._block_counts)
        if self.kinds is None:
            commonest = sum(self.data.matrix.per_block(_count_zeros, self.data.y, self.data.weight))
        else:
            commonest = sum(counts[1:].max(initial=0) for counts in self._block_counts)
        return float(min(max(2 * (total - commonest), 1) / total, 1.0))

    def part(self, count: int, seed: int, number: int) -> Any:
        """Return the share of each row that goes to one of `count` parts. A seed fixes all parts."""
        matrix, rng = self.data.matrix, np.random.default_rng(seed)
        if self.data.clusters is not None:
            labels, distinct, classes = self._grouped
            if len(distinct) < count:
                raise ValueError(f"groups has {len(distinct)} distinct labels, too few to split into {count} parts")
            held = _dealt(count, number, _firsts([_counts(classes)], rng.integers(count))[0], seed, classes)
            return matrix.map_rows(_is_among, labels, distinct[held > 0])
        seeds = rng.integers(1 << 31, size=len(self._block_counts))
        if self.data.meaning == "cases":
            return matrix.map_blocks([partial(_cases, count, number, each) for each in seeds], self.data.weight)
        firsts = _firsts(self._block_counts, rng.integers(count))
        deals = [partial(_dealt, count, number, *each) for each in zip(firsts, seeds, strict=True)]
        return matrix.map_blocks(deals, self._classes)

    @cached_property
    def _block_counts(self) -> list[Indices]:
        return self.data.matrix.per_block(_counts, self._classes)

    def folds(self, count: int, repeats: int, random_state: Any) -> Iterator[Split]:
        """Yield splits of the rows that have weight, if those can be picked, and else of all."""
        data = self.data
        if data.matrix.is_local and self.data.groups is None and data.meaning != "cases":
            # scikit-learn's own folds, which a user can then reproduce.
            classes = self._classes if data.copies is None else self._grouped[2]
            kinds = self.kinds if self.kinds is not None and _counts(classes)[1:].max() >= count else None
            kind = RepeatedKFold if kinds is None else RepeatedStratifiedKFold
            yield from splits_of(kind(n_splits=count, n_repeats=repeats, random_state=random_state), data, kinds, None)
            return
        for seed in check_random_state(random_state).randint(1 << 31, size=repeats, dtype=np.int64):
            for number in range(count):
                test = self.part(count, seed, number)
                test = test[data.weight > 0] if data.can_be_picked else test
                yield 1 - test, test


def _counts(classes: Floats) -> Indices:
    return np.bincount(classes.astype(np.intp))


def _count_zeros(y: Floats, weight: Floats) -> int:
    is_zero = (y == 0) if y.ndim == 1 else (y == 0).all(axis=1)
    return int(np.count_nonzero(is_zero & (weight > 0)))


def _firsts(counts: list[Indices], turn: Any) -> Indices:
    """Return where each block's run of each class would start, if all rows were sorted by class and then by block."""
    table = np.zeros((max(map(len, counts)), len(counts)), np.int64)
    for block, own in enumerate(counts):
        table[: len(own), block] = own
    return (turn + np.cumsum(table).reshape(table.shape) - table).T


def _dealt(count: int, number: int, firsts: Indices, seed: int, classes: Floats) -> Floats:
    """Shuffle the rows, sort them by class and deal them out in turn. Return 1 for those of one part."""
    order = np.random.default_rng(seed).permutation(len(classes))
    order = order[np.argsort(classes[order], kind="stable")]
    ranked, held = classes[order].astype(np.intp), np.empty(len(classes))
    held[order] = (np.arange(len(order)) - np.searchsorted(ranked, ranked) + firsts[ranked]) % count == number
    return held


def _cases(count: int, number: int, seed: int, weight: Floats) -> Floats:
    dealt = np.random.default_rng(seed).multinomial(weight.astype(np.int64), np.full(count, 1 / count))
    return dealt[:, number] / np.maximum(weight, 1)


def _highest(labels: Any, classes: Floats, weight: Floats) -> tuple[Any, Floats]:
    distinct, places = np.unique(labels[weight > 0], return_inverse=True)
    highest = np.zeros(len(distinct))
    np.maximum.at(highest, places, classes[weight > 0])
    return distinct, highest


def _is_among(labels: Any, held: Any) -> Floats:
    return 1.0 * (held.take(np.searchsorted(held, labels), mode="clip") == labels)


def splits_of(cv: Any, data: Dataset, y: Any, groups: Any) -> Iterator[Split]:
    """Yield a splitter's folds. It does not see the rows of weight 0, and copies follow their originals."""
    if groups is not None and len(groups) != data.matrix.shape[0]:
        raise ValueError(f"groups must have one entry per row of X ({data.matrix.shape[0]}), got {len(groups)}")
    splitter, counted = check_cv(cv), np.asarray(data.weight > 0)
    y, groups = (None if each is None else np.asarray(each) for each in (y, groups))

    def split(shown: Indices) -> list[tuple[Indices, Indices]]:
        X = data.picked(shown) if data.can_be_picked else np.empty((len(shown), 0))
        pairs = splitter.split(X, *(None if each is None else each[shown] for each in (y, groups)))
        return [(shown[train], shown[test]) for train, test in pairs]

    adapts = _adapts_to_rows(cv)
    # The user's groups and the order of time say for themselves where a copy belongs.
    copies = data.copies if adapts and groups is None and not isinstance(cv, TimeSeriesSplit) else None
    positions = np.arange(len(counted))
    originals = positions if copies is None else _originals(copies.groups, counted)
    try:
        pairs = split(positions[counted & (originals == positions)] if adapts else positions)
    except IndexError as error:
        raise ValueError(f"cv gave rows that X does not have: {error}") from None
    for pair in pairs:
        counts = [np.bincount(each, minlength=len(counted)) * 1.0 for each in pair]
        if copies is not None:
            counts = [counts[0][originals], counts[1][originals] * copies.shares]
        if data.can_be_picked:
            counts = [each[counted] for each in counts]
        train, test = (each if data.matrix.is_local else data.matrix.row_vector("cv", each) for each in counts)
        yield train, test


def _adapts_to_rows(cv: object) -> bool:
    """Only scikit-learn's own splitters are known to work from the rows that they are shown, and not from positions."""
    if type(cv).__name__ in ("LeaveOneOut", "LeaveOneGroupOut", "RepeatedKFold", "RepeatedStratifiedKFold"):
        return True
    is_own = type(cv).__module__.startswith("sklearn.") and not isinstance(cv, PredefinedSplit)
    return is_own and (hasattr(cv, "n_splits") or hasattr(cv, "p"))


def _originals(groups: Indices, is_counted: Mask) -> Indices:
    """Return for each row the first that counts in its group. A row that does not count stands for itself."""
    originals, counted = np.arange(len(groups)), np.flatnonzero(is_counted)
    _, firsts, numbers = np.unique(groups[counted], return_index=True, return_inverse=True)
    originals[counted] = counted[firsts][numbers]
    return originals
