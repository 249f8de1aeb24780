"""What the weights of rows and of classes mean, and how much evidence they are worth."""

from collections.abc import Mapping

import numpy as np

from .._loss.families.classes import ClassifierFamily
from .._utils import checks, tuning
from .._utils.types import Floats, Indices, Labels, PerRow
from .criterion import Evidence
from .dataset import Dataset, WeightMeaning

WEIGHTINGS = ("auto", "repeats", "relative")


def meaning_of_weights(data: Dataset) -> WeightMeaning:
    weighting = data.weighting
    checks.choice("weighting", weighting, WEIGHTINGS)
    weight = data.weight
    is_whole, total, count = data.matrix.computed((weight == np.floor(weight)).all(), weight.sum(), (weight > 0).sum())
    if is_whole and total == count:
        return "repeats"
    if weighting == "repeats":
        return "cases" if is_whole else "repeats"
    if weighting == "relative" or not (is_whole and data.family.may_repeat(data.y)):
        return "relative"
    if _is_table_of_counts(data):
        return "cases"
    return "repeats" if total <= tuning.MOST_REPEATS * count else "relative"


def _is_table_of_counts(data: Dataset) -> bool:
    """Say whether the rows list each combination of X and a few outcomes, once or equally often."""
    if not data.matrix.is_local or data.y.ndim > 1 or (data.y % 1).any():
        return False
    n_columns = data.matrix.shape[1]
    outcomes = np.unique(data.y, return_inverse=True)[1]
    if 2 * outcomes.max() >= len(outcomes) or n_columns > len(outcomes) * 10:
        return False
    mixture = data.matrix.row_mixtures()
    kinds = np.unique(np.round(mixture / (np.ptp(mixture) or 1), 11), return_inverse=True)[1]
    cells, repeats = np.unique(np.c_[kinds, outcomes], axis=0, return_counts=True)
    has_several_outcomes = np.bincount(cells[:, 0])[kinds] > 1
    is_even = np.mean(repeats == repeats.max()) > 0.5
    return bool(is_even and 2 * data.weight @ has_several_outcomes > data.weight.sum())


def weigh_rows(data: Dataset, factors: PerRow | float) -> tuple[Evidence, float, float]:
    """Return the evidence in the weights times the class factors, their repeats, and the rows for ridge="auto".

    Uneven weights add no information, so they are worth less (Kish's effective sample size). Class factors are never
    repeats, but they stand for as many rows as the same sample weights would. The last two numbers are part of the
    objective, and so count repeats that are no evidence too.
    """
    both = data.weight * factors
    largest, is_whole = data.matrix.computed(data.weight.max(), (both == np.floor(both)).all())
    weight = both / float(largest)
    total, squares, repeated = data.matrix.computed(weight.sum(), (weight * weight).sum(), (weight * factors).sum())
    if not total > 0:
        raise ValueError("class_weight is zero for every class")
    n_effective = float(total**2 / squares)
    n_repeats = n_effective if data.meaning == "relative" else float(total**2 * largest / repeated)
    are_counts = data.weighting == "repeats" or (data.weighting == "auto" and is_whole)
    n_counted = float(total * largest) if are_counts else n_repeats
    cases_per_row: PerRow | float = 1.0
    if data.has_frequency_weights:
        n_effective, cases_per_row = n_repeats, np.maximum(data.weight, 1) if largest > 1 else 1.0
    elif data.copies is not None:
        n_effective, shares = _size_with_copies(np.asarray(weight) * data.copies.shares, data.copies.cases)
        cases_per_row = data.matrix.row_vector("copies", shares)
    evidence = Evidence(data.family, weight / float(total), n_effective, cases_per_row, data.has_frequency_weights)
    return evidence, n_repeats, n_counted


def _size_with_copies(weight: Floats, cases: Indices) -> tuple[float, Floats]:
    """Each case is one row with the weight of all its copies. Also return each row's share of its case."""
    totals = np.bincount(cases, weight)
    shares = np.divide(weight, totals[cases], out=np.ones(len(weight)), where=weight > 0)
    return float(totals.sum() ** 2 / (totals @ totals)), shares


def class_factors(data: Dataset) -> PerRow | float:
    """Return the factor that `class_weight` puts on each row."""
    if data.class_weight is None:
        return 1.0
    if data.family.is_multilabel:
        raise ValueError("class_weight needs one class for each row, but y is a matrix of labels; use sample_weight")
    assert isinstance(data.family, ClassifierFamily)
    if isinstance(data.class_weight, str):
        checks.choice("class_weight", data.class_weight, ["balanced"])
        by_class = _balancing(data, len(data.family.classes))
    elif isinstance(data.class_weight, Mapping):
        by_class = _stated(data.class_weight, data.family.classes)
    else:
        raise TypeError(f"class_weight must be None, 'balanced' or a dict, got {data.class_weight!r}")
    return data.matrix.map_rows(_looked_up, data.y, by_class)


def _balancing(data: Dataset, n_classes: int) -> Floats:
    totals = np.array(data.matrix.computed(*((data.weight * (data.y == each)).sum() for each in range(n_classes))))
    least = 0.0
    if n_classes > 2 and not data.states_objective:
        # A few rows that weigh as much as a whole class would bend the model of every other class.
        least = min(
            tuning.LEAST_BALANCED_CLASS * totals.sum() / weigh_rows(data, 1.0)[0].n_samples,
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
