"""From an estimator's arguments and those of `fit` to a task."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._families.labels import constant_labels
from .._iteration.settings import Settings
from .._loss import targets
from .._matrix.convert import as_matrix, is_partitioned
from .._model.record import Columns
from .._table.coding import Coding
from .._table.encode import TextWishes, learn_and_encode
from .._table.read import ReadTable, Wishes, read_for_fitting
from .._table.reading import stated, stated_by_place
from .._table.table import Table
from .._table.tokeniser import as_mapping, settings_by_place
from .._training.rows import Rows, pickable
from .._training.training import Rules
from .._training.weights import meaning_of_weights, plain_repeats
from .._types import Floats
from .inputs import accept_for_fitting
from .structure import structure_for
from .task import Given, Task

if TYPE_CHECKING:
    from .base import LqEstimator

MEANINGS = {"cases": "the cases in each cell of a table of counts", "relative": "relative importance, not as repeats"}


@dataclass(frozen=True)
class Design:
    """X as numbers."""

    X: Any
    coding: Coding
    sample_weight: ArrayLike | None  # with 0 for the rows that are left out
    warnings: Sequence[str] = ()
    suspects: Mapping[int, str] = field(default_factory=dict)


def read_task(estimator: "LqEstimator", given: Given) -> Task:
    family = estimator._new_family()
    if given.y is None:
        raise ValueError(f"{type(estimator).__name__} requires y to be passed, but the target y is None")
    if family.is_survival:
        targets.refuse_partitioned_survival(given.X)
    elif given.strata is not None:
        raise ValueError("strata is only for Cox regression")
    given = given.in_step()

    texts = list(as_mapping(estimator.text))
    X, names = accept_for_fitting(estimator, given.X, estimator.missing, bool(estimator.read_as), texts)
    labels = _checks.column_names(given.X) or (None if names is None else names.tolist())
    design = _design(estimator, X, given)
    coding = design.coding
    keys = labels or range(coding.n_columns)
    coded_labels = None if labels is None else coding.source_names(labels, np.arange(coding.width))
    matrix = as_matrix("X", design.X, coded_labels)

    weight = targets.row_weights(matrix, design.sample_weight)
    family, y, target_warnings = family.read_target(matrix, given.y, weight, given.strata)
    if family.is_multilabel and not estimator._has_intercept and constant_labels(matrix, y, weight):
        raise ValueError("y has a label that is in no row, or in all, which needs an intercept; drop that label")
    offset = None if given.offset is None else targets.offsets(matrix, given.offset, family.n_outputs)
    rows = Rows(matrix, pickable(design.X), y, weight, offset)
    rows = replace(rows, meaning=meaning_of_weights(rows, estimator.weighting, family.may_repeat(y)))
    notes = []
    if estimator.weighting == "auto" and rows.meaning in MEANINGS:
        notes.append(f"sample_weight is taken as {MEANINGS[rows.meaning]}; `weighting` overrides")

    settings = Settings.checked(search=estimator.search, tol=estimator.tol, max_iter=estimator.max_iter)
    structure = structure_for(estimator, coding, keys)
    return Task(
        family=family,
        rows=rows,
        groups=given.groups,
        columns=Columns(coding, names),
        keys=keys,
        rules=Rules(structure, estimator._checked_standardize(), settings, estimator.bounds is not None),
        statement=estimator._statement,
        has_intercept=estimator._has_intercept,
        weighting=estimator.weighting,
        class_weight=getattr(estimator, "class_weight", None),
        missing=estimator.missing,
        given=given,
        is_verbose=bool(estimator.verbose),
        earlier=estimator._model_to_start_from(),
        notes=notes,
        warnings=[*design.warnings, *target_warnings],
        suspects=design.suspects,
    )


def _design(estimator: "LqEstimator", X: Any, given: Given) -> Design:
    if not isinstance(X, Table | ReadTable):
        for argument, columns in (("read_as", estimator.read_as), ("text", as_mapping(estimator.text))):
            if columns:
                raise ValueError(f"{argument} needs X to be a DataFrame or a dense array, in memory")
        return Design(X, Coding(int(X.shape[1])), given.sample_weight)
    n_rows = X.n_rows if isinstance(X, Table) else X.shape[0]
    weight = targets.row_weights(as_matrix("X", np.zeros((n_rows, 1))), given.sample_weight)
    text_settings = settings_by_place(estimator.text, X.names if isinstance(X, Table) else X.table.names)
    read = X if isinstance(X, ReadTable) else _read(estimator, X, given.y, weight, text_settings)
    if read.is_row is not None:
        weight = weight * read.is_row
    texts = TextWishes(text_settings, plain_repeats(weight, estimator.weighting))
    fills_gaps = estimator.missing != "error"
    coding, matrix, notes = learn_and_encode(read, weight, estimator._has_intercept, fills_gaps, texts)
    return Design(matrix, coding, weight, [*read.notes, *notes], read.suspects)


def _read(estimator: "LqEstimator", table: Table, y: ArrayLike, weight: Floats, texts: Iterable[int]) -> ReadTable:
    readings = stated_by_place(estimator.read_as, table.names)
    for place in texts:
        if readings.setdefault(place, stated("text", "text")).kind != "text":
            raise ValueError(f"text and read_as say different things of the column {table.names[place]!r}")
    wishes = Wishes(
        stated=readings,
        named=_named_columns(estimator, table.names),
        states_objective=estimator._statement.states_objective,
    )
    counts = None if weight.all() else weight > 0
    return read_for_fitting(table, wishes, counts, _numeric_target(y, table.n_rows))


def _named_columns(estimator: "LqEstimator", names: Sequence[Hashable]) -> set[int]:
    """Those that the user has given a price, or bounds by name."""
    weights, bounds = estimator.penalty_weight, estimator.bounds
    if weights is not None and not isinstance(weights, Mapping):
        return set(range(len(names)))
    named = {*(weights or ()), *(bounds if isinstance(bounds, Mapping) else ())}
    return {place for place, name in enumerate(names) if name in named}


def _numeric_target(y: ArrayLike, n_rows: int) -> Floats | None:
    if is_partitioned(y) or np.ndim(y) != 1:
        return None
    values = np.asarray(y)
    return values.astype(np.float64) if values.dtype.kind in "iuf" and len(values) == n_rows else None
