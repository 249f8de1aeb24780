"""X as numbers. Each part of an `hstack` is read as it would be alone, and any other X is a single part."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._loss import targets
from .._matrix.base import Matrix
from .._matrix.convert import as_matrix, is_partitioned
from .._matrix.joined import side_by_side
from .._matrix.missing import Missing, MissingValues, are_missing
from .._matrix.stack import Stack, Stackable, spans_of
from .._preprocessing.coding import Coding
from .._preprocessing.encode import TextWishes, learn_and_encode
from .._preprocessing.missing_codes import refuse_undeclared_code, suspect_columns
from .._preprocessing.parse import ParsedTable, Wishes, parse_for_fitting
from .._preprocessing.reading import Reading, stated, stated_by_place
from .._preprocessing.table import Table
from .._preprocessing.tokeniser import TextSettings, as_mapping, settings_by_place
from .._selection.copies import TextFingerprints
from .._selection.weights import plain_repeats
from .._utils import checks
from .._utils.types import Floats, Indices
from .task import Given

if TYPE_CHECKING:
    from .base import LqEstimator

Value = TypeVar("Value")


@dataclass(frozen=True)
class Design:
    matrix: Matrix
    source: Stackable  # what the matrix was made from
    coding: Coding
    sample_weight: ArrayLike | None  # with 0 for the rows that are left out
    warnings: Sequence[str]
    unstored_warnings: Sequence[str]
    suspects: Mapping[int, str]
    main_text: TextFingerprints | None  # the column of free text that has the most terms


@dataclass(frozen=True)
class ColumnWishes:
    """What the user has said of some columns, by their places."""

    readings: dict[int, Reading]
    texts: dict[int, TextSettings]
    named: dict[int, bool]  # those that have a price, or bounds by name

    def between(self, first: int, last: int) -> "ColumnWishes":
        def own(by_place: dict[int, Value]) -> dict[int, Value]:
            return {place - first: value for place, value in by_place.items() if first <= place < last}

        return ColumnWishes(own(self.readings), own(self.texts), own(self.named))


def design_of(
    estimator: "LqEstimator", X: Stackable, keys: Sequence[Hashable], given: Given, missing: Missing
) -> Design:
    """X has been accepted for fitting. `keys` are what arguments and messages call its columns."""
    spans = spans_of(X)
    parts, wishes = _read_tables(estimator, spans, keys, given)
    tables = [part for part in parts if isinstance(part, ParsedTable)]
    weight = _weight_in_memory(X, given.sample_weight) if tables or _may_need_weights(X, given) else None
    warnings, suspects = list[str](), dict[int, str]()
    for part, (_, first, _) in zip(parts, spans, strict=True):
        if isinstance(part, ParsedTable):
            warnings += part.notes
            suspects |= {first + place: text for place, text in part.suspects.items()}
            if part.is_row is not None and weight is not None:
                weight = part.is_row * weight

    sources, codings, matrices, all_texts = [], [], [], []
    for part, own_wishes, (_, first, last) in zip(parts, wishes, spans, strict=True):
        source, coding, gaps = part, Coding(last - first), MissingValues.of(missing, weight=weight)
        if isinstance(part, ParsedTable):
            assert weight is not None
            texts = TextWishes(own_wishes.texts, plain_repeats(weight, estimator.weighting))
            coding, source, notes, own = learn_and_encode(part, weight, estimator._has_intercept, missing, texts)
            all_texts += [TextFingerprints(text.fingerprints, text.vocabulary.n_offered) for text in own]
            gaps = coding.gaps_for_fitting(missing, weight)
            warnings += notes
            if len(parts) > 1:
                warnings += _notes_on_code(part.table, gaps.code)
        names = _coded_names(keys[first:last], coding)
        matrix = as_matrix("X", source, names, gaps)
        if missing != "error":
            columns = suspect_columns(source, matrix)
            refuse_undeclared_code(matrix, names, columns[coding.may_hold_missing_code(columns)])
        sources.append(source)
        codings.append(coding)
        matrices.append(matrix)
    return Design(
        matrix=_with_indicators_last(side_by_side("X", matrices), codings),
        source=sources[0] if len(sources) == 1 else Stack(sources),
        coding=Coding.joined(codings),
        sample_weight=weight if tables else given.sample_weight,
        warnings=warnings,
        unstored_warnings=[each for table in tables for each in table.unstored_warnings],
        suspects=suspects,
        main_text=max(all_texts, key=lambda text: text.n_terms, default=None),
    )


def _may_need_weights(X: Stackable, given: Given) -> bool:
    """For the means that gaps stand for. On a cluster no gaps are filled."""
    return given.sample_weight is not None and not is_partitioned(X)


def _weight_in_memory(X: Stackable, sample_weight: ArrayLike | None) -> Floats:
    return targets.row_weights(as_matrix("X", np.zeros((X.shape[0], 1))), sample_weight)


def _read_tables(
    estimator: "LqEstimator", spans: Sequence[tuple[Stackable, int, int]], keys: Sequence[Hashable], given: Given
) -> tuple[list[Stackable], list[ColumnWishes]]:
    """The parts, with each table read; and the wishes for each."""
    if not any(isinstance(part, Table | ParsedTable) for part, _, _ in spans):
        _refuse_wishes(estimator.read_as, as_mapping(estimator.text))
        return [part for part, _, _ in spans], [ColumnWishes({}, {}, {})] * len(spans)
    wishes = _wishes_of(estimator, keys)
    by_part = [wishes.between(first, last) for _, first, last in spans]
    parts = []
    for (part, _, _), own in zip(spans, by_part, strict=True):
        if isinstance(part, Table):
            weight = _weight_in_memory(part, given.sample_weight)
            stated_here = Wishes(own.readings, own.named, estimator._statement.states_objective)
            counts = None if weight.all() else weight > 0
            part = parse_for_fitting(part, stated_here, counts, _numeric_target(given.y, part.n_rows))
        elif not isinstance(part, ParsedTable):
            _refuse_wishes(own.readings.keys() - own.texts.keys(), own.texts)
        parts.append(part)
    return parts, by_part


def _refuse_wishes(read_as: object, text: object) -> None:
    for argument, columns in (("read_as", read_as), ("text", text)):
        if columns:
            raise ValueError(
                f"{argument} needs X to be a DataFrame or a dense array in memory, or an hstack with the named columns "
                "in such a part; for a frame whose columns are all sparse, pass X.sparse.to_dense()"
            )


def _wishes_of(estimator: "LqEstimator", keys: Sequence[Hashable]) -> ColumnWishes:
    texts = settings_by_place(estimator.text, keys)
    readings = stated_by_place(estimator.read_as, keys)
    for place in texts:
        if readings.setdefault(place, stated("text", "text")).kind != "text":
            raise ValueError(f"text and read_as say different things of the column {keys[place]!r}")
    return ColumnWishes(readings, texts, dict.fromkeys(_named_columns(estimator, keys), True))


def _named_columns(estimator: "LqEstimator", keys: Sequence[Hashable]) -> Iterable[int]:
    weights, bounds = estimator.penalty_weight, estimator.bounds
    if weights is not None and not isinstance(weights, Mapping):
        return range(len(keys))
    named = {*(weights or ()), *(bounds if isinstance(bounds, Mapping) else ())}
    return [place for place, key in enumerate(keys) if key in named] if named else []


def _numeric_target(y: ArrayLike, n_rows: int) -> Floats | None:
    if is_partitioned(y) or np.ndim(y) != 1:
        return None
    values = np.asarray(y)
    return values.astype(np.float64) if values.dtype.kind in "iuf" and len(values) == n_rows else None


def _coded_names(keys: Sequence[Hashable], coding: Coding) -> Sequence[Hashable]:
    return keys if coding.is_plain else coding.source_names(keys, np.arange(coding.width))


def _notes_on_code(table: Table, code: float | None) -> list[str]:
    """A code that was meant for one part, such as 3 among genotypes, may be a true value in another."""
    numeric = np.flatnonzero(table.is_numeric)
    if code is None or not len(numeric):
        return []
    names = [repr(table.names[place]) for place in numeric[are_missing(table.numbers(numeric), code).any(axis=0)]]
    return [f"missing={code:g} also marks gaps in {checks.first_few(names, 8)}"] if names else []


def _with_indicators_last(matrix: Matrix, codings: Sequence[Coding]) -> Matrix:
    """Each part ends with the indicators of its own gaps, but a coding has them all at the very end."""
    if not any(coding.gaps for coding in codings[:-1]):
        return matrix
    is_missing = np.concatenate([coding.are_gaps(np.arange(coding.width)) for coding in codings])
    order: Indices = np.argsort(is_missing, kind="stable")
    return matrix.reordered(order)
