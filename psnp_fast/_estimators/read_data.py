"""From the arguments of `fit` to a Dataset: X is encoded, and y, the weights and the offset are checked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._io.libsvm.reader import index_base_of
from .._loss import targets
from .._loss.families.classes import constant_labels
from .._matrix.base import Matrix
from .._matrix.cluster import is_partitioned, together
from .._matrix.convert import is_operator
from .._matrix.genotypes import Genotypes
from .._matrix.missing import checked_missing, refuse_missing_targets
from .._matrix.stack import Stackable, require_same_rows, spans_of
from .._matrix.view import View
from .._preprocessing.encoder import Encoder
from .._selection.copies import find_copies
from .._selection.dataset import Dataset
from .._selection.weights import meaning_of_weights
from .._utils import checks
from .inputs import accept_for_fitting
from .parameters import Parameters
from .structure import named_columns, structure_for


def read_data(estimator: Parameters, given: Mapping[str, Any], finds_copies: bool) -> tuple[Dataset, Encoder]:
    """`given` has the arguments of `fit` by name. Copies of rows matter where they are split or counted as evidence."""
    family = estimator._new_family()
    if given["y"] is None:
        raise ValueError(f"{type(estimator).__name__} requires y to be passed, but the target y is None")
    checks.require_array_like("y", given["y"])
    strata = given.get("strata")
    if family.is_survival:
        targets.refuse_partitioned_survival(given["X"])
    elif strata is not None:
        raise ValueError("strata is only for Cox regression")
    given = dict(zip(given, together(*given.values()), strict=True))
    X, y, offset = given["X"], given["y"], given.get("offset")

    base = index_base_of(X)
    encoder = Encoder(
        missing=checked_missing(estimator.missing),
        read_as=estimator.read_as,
        text=estimator.text,
        weighting=estimator.weighting,
        drop_first=estimator._has_intercept,
        keep=named_columns(estimator.penalty_weight, estimator.bounds),
        may_drop=not estimator._states_objective,
        index_base=None if base is None else base.first,
    )
    accepted, names = accept_for_fitting(estimator, X, encoder)
    for part, _, _ in spans_of(X) if isinstance(X, View) else ():
        if isinstance(part, Genotypes):
            require_same_rows("X and y", [part, y])
    encoded = encoder.fit_transform(accepted, y, given.get("sample_weight"), names)
    matrix, coding, keys = encoded.matrix, encoder.coding, encoded.keys

    weight = targets.row_weights(matrix, encoded.sample_weight)
    refuse_missing_targets(y, encoder.missing, weight)
    family, y, target_warnings = family.read_target(matrix, y, weight, strata)
    if family.is_multilabel and not estimator._has_intercept and constant_labels(matrix, y, weight):
        raise ValueError("y has a label that is in no row, or in all, which needs an intercept; drop that label")
    data = Dataset(
        matrix,
        y,
        weight,
        family,
        offset=None if offset is None else targets.offsets(matrix, offset, family.n_outputs),
        structure=structure_for(
            coding, keys, estimator.penalty_weight, estimator.positive, estimator.bounds, estimator.feature_groups
        ),
        has_intercept=estimator._has_intercept,
        standardize=estimator._checked_standardize(),
        weighting=estimator.weighting,
        class_weight=getattr(estimator, "class_weight", None),
        groups=given.get("groups"),
        categories={keys[place]: columns for place, columns in coding.categories.items()},
        has_alpha=estimator._has_alpha,
        states_objective=estimator._states_objective,
        has_bounds=estimator.bounds is not None,
        source=encoded.source if _can_pick_rows(encoded.source) else None,
        given=given,
        keys=keys,
        warnings=[*encoded.warnings, *target_warnings],
        unstored_warnings=encoded.unstored_warnings,
        warnings_if_selected=encoded.suspects,
    )
    data = replace(data, meaning=meaning_of_weights(data))
    copies = find_copies(data, encoded.main_text) if finds_copies and not data.has_frequency_weights else None
    data = replace(data, copies=copies)
    return replace(data, notes=_notes_on_evidence(data)), encoder


def _can_pick_rows(X: Stackable) -> bool:
    return not (is_partitioned(X) or isinstance(X, Matrix) or any(is_operator(part) for part, _, _ in spans_of(X)))


def _notes_on_evidence(data: Dataset) -> list[str]:
    notes = []
    if data.weighting == "auto" and data.meaning == "cases":
        notes.append("sample_weight is taken as the cases in each cell of a table of counts; `weighting` overrides")
    elif data.weighting == "auto" and data.meaning == "relative":
        notes.append("sample_weight is taken as relative importance, not as repeats; `weighting` overrides")
    elif data.weighting == "auto" and data.weight.max() > 1:
        notes.append("sample_weight is fitted as repeats, which are no further evidence; `weighting` overrides")
    if data.copies is not None and (count := len(data.copies.cases) - int(data.copies.cases.max()) - 1):
        notes.append(
            f"{checks.counted(count, 'repeated row')}: a copy is no further evidence; weighting='repeats' overrides"
        )
    return notes
