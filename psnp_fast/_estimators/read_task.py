"""From an estimator's arguments and those of `fit` to a task."""

from dataclasses import replace
from typing import TYPE_CHECKING

from .._io.libsvm.reader import index_base_of
from .._loss import targets
from .._loss.families.labels import constant_labels
from .._matrix.genotypes import Genotypes
from .._matrix.missing import checked_missing, refuse_missing_targets
from .._matrix.stack import require_same_rows, spans_of
from .._matrix.view import View
from .._preprocessing.encoder import Encoder
from .._selection.copies import TextFingerprints, find_copies
from .._selection.rows import Rows, pickable
from .._selection.training import Rules
from .._selection.weights import has_frequency_weights, meaning_of_weights
from .._solver.settings import Settings
from .._utils import checks
from .inputs import accept_for_fitting
from .structure import named_columns, structure_for
from .task import Given, Task

if TYPE_CHECKING:
    from .base import LqEstimator


def read_task(estimator: "LqEstimator", given: Given, weighs_evidence: bool) -> Task:
    """`weighs_evidence` says that the rows will decide the model's size, or be split into folds or halves."""
    family = estimator._new_family()
    if given.y is None:
        raise ValueError(f"{type(estimator).__name__} requires y to be passed, but the target y is None")
    checks.require_array_like("y", given.y)
    if family.is_survival:
        targets.refuse_partitioned_survival(given.X)
    elif given.strata is not None:
        raise ValueError("strata is only for Cox regression")
    given = given.in_step()

    missing, base = checked_missing(estimator.missing), index_base_of(given.X)
    encoder = Encoder(
        missing=missing,
        read_as=estimator.read_as,
        text=estimator.text,
        weighting=estimator.weighting,
        drop_first=estimator._has_intercept,
        keep=named_columns(estimator.penalty_weight, estimator.bounds),
        may_drop=not estimator._statement.states_objective,
        index_base=None if base is None else base.first,
    )
    X, names = accept_for_fitting(estimator, given.X, encoder)
    if isinstance(given.X, View):
        for part, _, _ in spans_of(given.X):
            if isinstance(part, Genotypes):
                require_same_rows("X and y", [part, given.y])
    encoded = encoder.fit_transform(X, given.y, given.sample_weight, names)
    keys, matrix = encoded.keys, encoded.matrix

    weight = targets.row_weights(matrix, encoded.sample_weight)
    refuse_missing_targets(given.y, missing, weight)
    family, y, target_warnings = family.read_target(matrix, given.y, weight, given.strata)
    if family.is_multilabel and not estimator._has_intercept and constant_labels(matrix, y, weight):
        raise ValueError("y has a label that is in no row, or in all, which needs an intercept; drop that label")
    offset = None if given.offset is None else targets.offsets(matrix, given.offset, family.n_outputs)
    rows = Rows(matrix, pickable(encoded.source), y, weight, offset)
    rows = replace(rows, meaning=meaning_of_weights(rows, estimator.weighting, family.may_repeat(y)))
    counts_repeats = has_frequency_weights(rows, estimator.weighting)
    if weighs_evidence and not counts_repeats:
        rows = replace(rows, copies=find_copies(rows, encoded.main_text and TextFingerprints(*encoded.main_text)))

    settings = Settings.checked(
        estimator._may_prove, estimator.verbose, search=estimator.search, tol=estimator.tol, max_iter=estimator.max_iter
    )
    structure = structure_for(
        encoder.coding, keys, estimator.penalty_weight, estimator.positive, estimator.bounds, estimator.feature_groups
    )
    return Task(
        family=family,
        rows=rows,
        groups=given.groups,
        columns=encoder,
        keys=keys,
        rules=Rules(
            structure, estimator._checked_standardize(), settings, estimator.bounds is not None, counts_repeats
        ),
        statement=estimator._statement,
        has_intercept=estimator._has_intercept,
        weighting=estimator.weighting,
        class_weight=getattr(estimator, "class_weight", None),
        missing=missing,
        given=given,
        is_verbose=bool(estimator.verbose),
        earlier=estimator._model_to_start_from(),
        notes=_notes_on_evidence(rows, estimator.weighting),
        warnings=[*encoded.warnings, *target_warnings],
        unstored_warnings=encoded.unstored_warnings,
        suspects=encoded.suspects,
    )


def _notes_on_evidence(rows: Rows, weighting: str) -> list[str]:
    notes = []
    if weighting == "auto" and rows.meaning == "cases":
        notes.append("sample_weight is taken as the cases in each cell of a table of counts; `weighting` overrides")
    elif weighting == "auto" and rows.meaning == "relative":
        notes.append("sample_weight is taken as relative importance, not as repeats; `weighting` overrides")
    elif weighting == "auto" and rows.weight.max() > 1:
        notes.append("sample_weight is fitted as repeats, which are no further evidence; `weighting` overrides")
    if rows.copies is not None and (count := len(rows.copies.cases) - int(rows.copies.cases.max()) - 1):
        notes.append(
            f"{checks.counted(count, 'repeated row')}: a copy is no further evidence; weighting='repeats' overrides"
        )
    return notes
