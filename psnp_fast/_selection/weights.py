"""What the weights of rows and of classes mean, and how much evidence they are worth."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._utils import checks, tuning
from .._utils.types import Floats, Indices, Labels, PerRow
from .rows import Meaning, Rows

WEIGHTINGS = ("auto", "repeats", "relative")


def meaning_of_weights(rows: Rows, weighting: str, may_repeat: bool) -> Meaning:
    checks.choice("weighting", weighting, WEIGHTINGS)
    weight = rows.weight
    is_whole, total, count = rows.matrix.computed((weight == np.floor(weight)).all(), weight.sum(), (weight > 0).sum())
    if is_whole and total == count:
        return "repeats"
    if weighting == "repeats":
        return "cases" if is_whole else "repeats"
    if weighting == "relative" or not (is_whole and may_repeat):
        return "relative"
    if _is_table_of_counts(rows):
        return "cases"
    return "repeats" if total <= tuning.MOST_REPEATS * count else "relative"


def _is_table_of_counts(rows: Rows) -> bool:
    """Whether the rows list each combination of X and a few outcomes, once or equally often."""
    if not rows.matrix.is_local or rows.y.ndim > 1 or (rows.y % 1).any():
        return False
    n_columns = rows.matrix.shape[1]
    outcomes = np.unique(rows.y, return_inverse=True)[1]
    if 2 * outcomes.max() >= len(outcomes) or n_columns > len(outcomes) * 10:
        return False
    mixture = rows.matrix.row_mixtures()
    kinds = np.unique(np.round(mixture / (np.ptp(mixture) or 1), 11), return_inverse=True)[1]
    cells, repeats = np.unique(np.c_[kinds, outcomes], axis=0, return_counts=True)
    has_several_outcomes = np.bincount(cells[:, 0])[kinds] > 1
    is_even = np.mean(repeats == repeats.max()) > 0.5
    return bool(is_even and 2 * rows.weight @ has_several_outcomes > rows.weight.sum())


def has_frequency_weights(rows: Rows, weighting: str) -> bool:
    """Whether a row that occurs twice, or has the weight 2, is twice the evidence."""
    return weighting == "repeats" or rows.meaning == "cases"


class Worth(NamedTuple):
    weight: PerRow  # sums to 1
    n_samples: float  # the independent rows that the weights are worth
    copies: PerRow | float  # the independent cases in each row; under 1 where several rows are one case
    # These two are part of the objective, and so count repeats that are no evidence too.
    n_repeats: float  # the rows, if all repeats were written out
    n_counted: float  # the rows that ridge="auto" is divided by


def worth_of(rows: Rows, factors: PerRow | float, weighting: str) -> Worth:
    """Of the weights times class factors.

    Uneven weights add no information, so they are worth less (Kish's effective sample size). Class factors are never
    repeats, but they stand for as many rows as the same sample weights would.
    """
    both = rows.weight * factors
    largest, is_whole = rows.matrix.computed(rows.weight.max(), (both == np.floor(both)).all())
    weight = both / float(largest)
    total, squares, repeated = rows.matrix.computed(weight.sum(), (weight * weight).sum(), (weight * factors).sum())
    if not total > 0:
        raise ValueError("class_weight is zero for every class")
    n_effective = float(total**2 / squares)
    n_repeats = n_effective if rows.meaning == "relative" else float(total**2 * largest / repeated)
    are_counts = weighting == "repeats" or (weighting == "auto" and is_whole)
    n_counted = float(total * largest) if are_counts else n_repeats
    copies: PerRow | float = 1.0
    if has_frequency_weights(rows, weighting):
        n_effective, copies = n_repeats, np.maximum(rows.weight, 1) if largest > 1 else 1.0
    elif rows.copies is not None:
        n_effective, shares = _worth_of_copies(np.asarray(weight) * rows.copies.shares, rows.copies.cases)
        copies = rows.matrix.row_vector("copies", shares)
    return Worth(weight / float(total), n_effective, copies, n_repeats, n_counted)


def _worth_of_copies(weight: Floats, cases: Indices) -> tuple[float, Floats]:
    """Each case is one row with the weight of all its copies. Also returns each row's share of its case."""
    totals = np.bincount(cases, weight)
    shares = np.divide(weight, totals[cases], out=np.ones(len(weight)), where=weight > 0)
    return float(totals.sum() ** 2 / (totals @ totals)), shares


def class_factors(class_weight: object, classes: Labels, rows: Rows, weighting: str, states_objective: bool) -> PerRow:
    """For each row, whose y is the number of its class. Tiny classes are balanced fully only in a stated objective."""
    if isinstance(class_weight, str):
        checks.choice("class_weight", class_weight, ["balanced"])
        by_class = _balancing(rows, len(classes), weighting, states_objective)
    elif isinstance(class_weight, Mapping):
        by_class = _stated(class_weight, classes)
    else:
        raise TypeError(f"class_weight must be None, 'balanced' or a dict, got {class_weight!r}")
    return rows.matrix.map_rows(_looked_up, rows.y, by_class)


def _balancing(rows: Rows, n_classes: int, weighting: str, states_objective: bool) -> Floats:
    totals = np.array(rows.matrix.computed(*((rows.weight * (rows.y == each)).sum() for each in range(n_classes))))
    least = 0.0
    if n_classes > 2 and not states_objective:
        # A few rows that weigh as much as a whole class would bend every other class's model.
        least = min(
            tuning.LEAST_BALANCED_CLASS * totals.sum() / worth_of(rows, 1.0, weighting).n_samples,
            float(np.median(totals)),
        )
    return np.divide(totals.mean(), np.maximum(totals, least), out=np.zeros(n_classes), where=totals > 0)


def _stated(class_weight: Mapping[object, float], classes: Labels) -> Floats:
    matches = np.array([[_is_label(key, label) for label in classes] for key in class_weight]).reshape(-1, len(classes))
    is_known, is_named = matches.any(axis=1), matches.any(axis=0)
    if not is_known.all() and not is_named.all():
        unknown = list(class_weight)[int(np.argmin(is_known))]
        raise ValueError(f"class_weight names {unknown!r}, which is not among the classes {classes.tolist()}")
    values = checks.weights("class_weight", list(class_weight.values()), len(class_weight), "class")
    return np.where(is_named, values @ matches, 1.0)


def _is_label(key: object, label: object) -> bool:
    # scikit-learn reads the label "1" as the number 1 in class_weight, so both spellings work.
    return bool(key == label) or (isinstance(label, str) and isinstance(key, int) and str(key) == label)


def _looked_up(numbers: Floats, table: Floats) -> Floats:
    return table[numbers.astype(np.intp)]
