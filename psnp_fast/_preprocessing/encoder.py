"""The encoder, which turns X into a matrix of numbers: in fitting, and then for new rows.

It does the work of scikit-learn's OneHotEncoder, SimpleImputer(add_indicator=True) and TfidfVectorizer, with each
column's type inferred. A matrix of numbers passes through without a copy. Each part of an `hstack` is encoded as it
would be alone, and any other X is a single part.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._loss.targets import row_weights
from .._matrix.base import Matrix
from .._matrix.cluster import is_partitioned
from .._matrix.convert import as_matrix, is_operator, is_read_in_place
from .._matrix.genotypes import Genotypes
from .._matrix.joined import side_by_side
from .._matrix.missing import Missing, MissingValues, are_missing
from .._matrix.stack import Stack, Stackable, alleles_of, picked, spans_of
from .._matrix.tiles import is_on_disk
from .._matrix.view import Names, View
from .._utils import checks
from .._utils.status import warn_user
from .._utils.types import Floats, Indices
from .coding import Coding, term_name
from .encode import encode, learn_coding, refuse_infinity
from .frames import as_table
from .locate import EncodedRows, Location, Piece, locate_by_snps, locate_in_order
from .missing_codes import FEWEST_ROWS, N_COLUMNS, refuse_undeclared_code, suspect_columns
from .parse import ParsedTable, parse_as_fitted, parse_for_fitting
from .reading import NUMBER, Reading, Roles, stated, stated_by_place
from .table import ArrayTable, Part, Table, names_at
from .terms import DEFAULTS, LearnedText, TextSettings, as_mapping, learn_vocabulary, settings_by_place

Value = TypeVar("Value")


class Encoded(NamedTuple):
    """The training rows as a matrix, and what was found in encoding them."""

    matrix: Matrix
    source: Stackable  # the coded arrays that the matrix reads
    sample_weight: ArrayLike | None  # with 0 for the rows that are left out
    warnings: list[str]
    unstored_warnings: list[str]  # These quote cells, so no model may keep them.
    # Of the text column with the most terms: a fingerprint of each row's text, and the number of terms.
    main_text: tuple[Floats, int] | None


@dataclass(eq=False, kw_only=True)
class Encoder:
    """`missing`, `read_as`, `text` and `weighting` are the estimators' arguments of those names."""

    missing: Missing = "auto"
    read_as: Mapping[Any, str] | None = None
    text: object = None
    weighting: str = "auto"
    drop_first: bool = True  # whether a category's commonest level is the reference, and has no indicator
    keep: Collection[Hashable] | Literal["all"] = ()  # columns that are never left out
    may_drop: bool = True  # whether totals, prose and numbers that identify the rows are left out

    # What `fit_transform` learns.
    coding: Coding = field(default_factory=lambda: Coding(0))
    names: Names | None = None
    alleles: Names | None = None  # for a SNP the counted allele and the other, as in "A G"; None for any other column
    # These two serve only while fitting, and are not stored.
    keys: Sequence[Hashable] = ()  # what arguments and messages call the columns of X
    warnings_if_selected: dict[int, str] = field(default_factory=dict)  # by the column of X

    # What the caller knows of the file that X came from.
    index_base: int | None = None  # the first column's index in LIBSVM files
    goes_by_index: bool = False  # whether users know the columns by those indices
    roles: Roles = field(default_factory=Roles)  # of the columns that were not features

    def fit_transform(
        self, X: Stackable, y: ArrayLike, sample_weight: ArrayLike | None = None, names: Names | None = None
    ) -> Encoded:
        """Learn how to encode X, and do so. `names` are its `feature_names_in_`, and y helps to find rows of totals."""
        keys = _keys(X, names)
        spans = spans_of(X)
        has_tables = any(isinstance(part, Table) for part, _, _ in spans)
        weight = None
        if has_tables or (sample_weight is not None and not is_partitioned(X)):  # On a cluster nothing is imputed.
            weight = row_weights(as_matrix("X", np.zeros((X.shape[0], 1))), sample_weight)

        tables, settings = {}, dict[int, TextSettings]()
        if has_tables:
            assert weight is not None
            settings = settings_by_place(self.text, keys)
            tables = self._parse(spans, keys, settings, y, weight)
            for table in tables.values():
                weight = weight if table.is_row is None else np.where(table.is_row, weight, 0.0)
        else:
            _refuse_without_table(self.read_as, as_mapping(self.text))

        warnings = [each for table in tables.values() for each in table.warnings]
        sources, codings, matrices, texts = [], [], [], list[LearnedText]()
        for source, first, last in spans:
            coding, missing = Coding(last - first), MissingValues.of(self.missing, weight=weight)
            if first in tables:
                assert weight is not None
                table = tables[first]
                own_texts = {
                    place: learn_vocabulary(cells, settings.get(first + place, DEFAULTS), weight, self.weighting)
                    for place, cells in sorted(table.parsed.items())
                    if table.readings.get(place, NUMBER).kind == "text"
                }
                coding = learn_coding(table, own_texts, weight, self.drop_first, self.missing, warnings)
                source = encode(coding, table, np.arange(last - first), True, own_texts).matrix
                missing = coding.missing_in_fitting(self.missing, weight)
                texts += own_texts.values()
                if len(spans) > 1:
                    warnings += _warnings_on_code(table, missing.code)
            sources.append(source)
            codings.append(coding)
            matrices.append(self._checked_matrix(source, coding, keys[first:last], missing))

        self.coding = Coding.joined(codings)
        self.names = names
        self.alleles = alleles_of(X)
        self.keys = keys
        for first, table in tables.items():
            self.warnings_if_selected |= {first + place: each for place, each in table.suspects.items()}
        text = max(texts, key=lambda each: each.vocabulary.n_offered, default=None)
        return Encoded(
            matrix=_with_indicators_last(side_by_side("X", matrices), codings),
            source=sources[0] if len(sources) == 1 else Stack(sources),
            sample_weight=weight if has_tables else sample_weight,
            warnings=warnings,
            unstored_warnings=[each for table in tables.values() for each in table.unstored_warnings],
            main_text=None if text is None else (text.fingerprints, text.vocabulary.n_offered),
        )

    def transform(self, X: Stackable, coded: Indices, stds: Mapping[int, float] | None = None) -> EncodedRows:
        """These sorted coded columns of new rows. Of a table, a view or a file, no other column is read.

        With the columns' standard deviations in fitting, a few are checked for an undeclared code for missing values.
        """
        rows = EncodedRows(X.shape[0], len(coded))
        every = np.arange(len(coded))
        if isinstance(X, View) or is_on_disk(X):
            self._add_parts(rows, X, coded)
        elif isinstance(X, Table) or not self.coding.is_plain:
            self._add_table(rows, as_table(X), coded, every)
        elif not isinstance(self.missing, str) or (isinstance(X, np.ndarray) and is_read_in_place(X)):
            self._add_parts(rows, X, coded)
        else:  # Any other matrix is checked whole, as scikit-learn would check it.
            rows.pieces.append(Piece(as_matrix("X", X, checks.column_names(X)), coded, every))
        if stds is not None and self.missing != "error":
            for piece in rows.pieces:
                self._refuse_missing_code(piece, coded, stds)
        return rows

    def _parse(
        self,
        spans: Sequence[tuple[Stackable, int, int]],
        keys: Sequence[Hashable],
        texts: dict[int, TextSettings],
        y: ArrayLike,
        weight: Floats,
    ) -> dict[int, ParsedTable]:
        readings = stated_by_place(self.read_as, keys)
        for place in texts:
            if readings.setdefault(place, stated("text", "text")).kind != "text":
                raise ValueError(f"text and read_as say different things of the column {keys[place]!r}")
        is_counted = None if weight.all() else weight > 0
        tables = {}
        for part, first, last in spans:
            own = _between(readings, first, last)
            if isinstance(part, ParsedTable):  # The command line parses a file's features together with its target.
                tables[first] = part
            elif isinstance(part, Table):
                keep = {place for place, key in enumerate(keys[first:last]) if self.keep == "all" or key in self.keep}
                target = _numeric_target(y, part.n_rows)
                tables[first] = parse_for_fitting(part, own, keep, self.may_drop, is_counted, target)
            else:
                own_texts = _between(texts, first, last)
                _refuse_without_table(own.keys() - own_texts.keys(), own_texts)
        return tables

    def _checked_matrix(
        self, source: Stackable, coding: Coding, keys: Sequence[Hashable], missing: MissingValues
    ) -> Matrix:
        names = keys if coding.is_plain else coding.source_names(keys, np.arange(coding.width))
        matrix = as_matrix("X", source, names, missing)
        if self.missing != "error":
            columns = suspect_columns(source, matrix)
            refuse_undeclared_code(matrix, names, columns[coding.may_hold_missing_code(columns)])
        return matrix

    def _add_table(self, rows: EncodedRows, table: Table, coded: Indices, ranks: Indices) -> None:
        """Add the columns `coded[ranks]`, from a table that has the columns of X in their places."""
        refuse_infinity(table)
        if not len(ranks):
            return
        coding, own = self.coding, coded[ranks]
        places = np.unique(coding.sources(own))
        parsed = parse_as_fitted(table, coding.readings, places)
        is_array_of_numbers = isinstance(table, ArrayTable) and not coding.needs_table
        imputes = self.missing == "fill" or (self.missing != "error" and not is_array_of_numbers)
        source, columns, warnings, unseen = encode(coding, parsed, places, imputes)
        if parsed.unstored_warnings or warnings:
            warn_user("; ".join([*parsed.unstored_warnings, *warnings]))
        if len(columns) > len(own):
            source = source[:, np.searchsorted(columns, own)]
        missing = MissingValues() if isinstance(self.missing, str) else coding.missing_in_new_rows(own, self.missing)
        matrix = as_matrix("X", source, coding.source_names(table.names, own), missing)
        rows.pieces.append(Piece(matrix, np.arange(len(own)), ranks))
        rows.constants += [(is_unseen, coding.average_level(place, coded)) for place, is_unseen in unseen.items()]

    def _add_parts(self, rows: EncodedRows, X: Stackable, coded: Indices) -> None:
        """Add the coded columns from the parts of X that hold them. An absent SNP is imputed by its mean."""
        sources = self.coding.sources(coded)
        if self.goes_by_snps(X):
            assert self.names is not None and self.alleles is not None
            locations = locate_by_snps(X, np.unique(sources), self.names, self.alleles)
        else:
            locations = locate_in_order(X, np.unique(sources))
        is_absent = np.ones(len(coded), bool)
        for location in locations:
            ranks = np.flatnonzero(np.isin(sources, location.places))
            if len(ranks):
                self._add_part(rows, location, coded, ranks)
                is_absent[ranks] = False
        if is_absent.any():
            means = np.where(is_absent, self.coding.means_of(coded), 0.0)
            if np.isnan(means).any():
                raise ValueError("X lacks one of the model's SNPs, whose mean the model does not know")
            rows.constants.append((slice(None), means))

    def _add_part(self, rows: EncodedRows, location: Location, coded: Indices, ranks: Indices) -> None:
        part, places, columns, is_swapped = location
        if isinstance(part, Table) or not self.coding.are_plain_numbers(places):
            in_part = np.full(self.n_columns, -1)
            in_part[places] = columns
            names = range(self.n_columns) if self.names is None else self.names.tolist()
            self._add_table(rows, Part(as_table(part), in_part.tolist(), names), coded, ranks)
            return
        missing = self.coding.missing_in_new_rows(coded[ranks], self.missing, is_swapped)
        if is_operator(part):
            matrix: Matrix = as_matrix("X", part).take(columns)
        else:
            keys = places if self.names is None else self.names[places]
            matrix = as_matrix("X", picked(part, None, columns), keys.tolist(), missing)
        rows.pieces.append(Piece(matrix, np.arange(len(ranks)), ranks, -1.0 if is_swapped else 1.0))
        if is_swapped:  # There are two copies in all, less those of the other allele.
            rows.constants.append((slice(None), np.where(np.isin(coded, coded[ranks]), 2.0, 0.0)))

    def _refuse_missing_code(self, piece: Piece, coded: Indices, stds: Mapping[int, float]) -> None:
        if not piece.matrix.is_dense or piece.matrix.shape[0] <= FEWEST_ROWS:
            return
        checked = np.flatnonzero(self.coding.may_hold_missing_code(coded[piece.ranks]))[:N_COLUMNS]
        if len(checked):
            own = coded[piece.ranks[checked]]
            names = self.names_of(self.coding.sources(own)).tolist()
            # A few new rows may vary less than the training rows, which ranged over about four standard deviations.
            ranges = 4 * np.array([stds.get(column, 0.0) for column in own.tolist()])
            refuse_undeclared_code(piece.matrix.take(piece.columns[checked]), names, np.arange(len(own)), ranges)

    def goes_by_snps(self, X: object) -> bool:
        """Return whether the columns of X are matched by the names of its SNPs, and not by their order."""
        has_snps = isinstance(X, View) and any(isinstance(part, Genotypes) for part, _, _ in spans_of(X))
        return has_snps and self.alleles is not None and self.names is not None

    def with_readings(self, stated: Mapping[int, Reading]) -> "Encoder":
        """Return the encoder for new rows that are written otherwise than the training rows."""
        fitted = self.coding.readings
        readings = {place: fitted.get(place, NUMBER).overruled_by(own) for place, own in stated.items()}
        return replace(self, coding=replace(self.coding, readings=fitted | readings))

    def stated_readings(self) -> dict[str | int, str]:
        """Say how each column is read, in the words of `read_as`."""
        readings = self.coding.readings
        if self.names is None:
            return {place: str(reading) for place, reading in sorted(readings.items())}
        return {name: str(readings.get(place, NUMBER)) for place, name in enumerate(self.names)}

    @property
    def n_columns(self) -> int:
        """The number of columns of X."""
        return self.coding.n_columns

    def names_of(self, places: Indices | Sequence[int]) -> Names:
        return names_at(self.names, places)

    def coded_names(self, coded: Indices) -> list[str]:
        places = self.coding.sources(coded)
        return list(map(self.coding.name, coded.tolist(), places.tolist(), self.names_of(places)))

    def shown_names(self, coded: Indices | Sequence[int]) -> list[str]:
        """Return the names under which summaries and plots show these coded columns."""
        if self.goes_by_index:
            return [str(column + (self.index_base or 0)) for column in coded]
        return self.coded_names(np.asarray(coded, np.int64))

    def feature_names(self) -> Names | None:
        """Return the columns' names, with the terms of a text in place of its own."""
        if not self.coding.vocabularies:
            return self.names
        names: list[str] = []
        for place, name in enumerate(self.names_of(range(self.n_columns))):
            vocabulary = self.coding.vocabularies.get(place)
            names += [str(name)] if vocabulary is None else [term_name(name, term) for term in vocabulary.terms]
        return np.array(names, object)

    def stored(self, support: Set[int]) -> dict[str, object]:
        """Say what new rows need, as plain data, for a model that uses these columns of X."""
        return {
            "feature_names": self.names,
            "alleles": self.alleles,
            "index_base": self.index_base,
            "goes_by_index": self.goes_by_index,
            **self.coding.stored(support),
            **self.roles.stored(),
            "missing": self.missing,
        }

    @classmethod
    def restored(cls, content: Mapping[str, Any]) -> "Encoder":
        names, alleles = content["feature_names"], content.get("alleles")
        return cls(
            missing=content["missing"],
            coding=Coding.restored(content),
            names=None if names is None else np.array(names, object),
            alleles=None if alleles is None else np.array(alleles, object),
            index_base=content["index_base"],
            goes_by_index=bool(content["goes_by_index"]) and names is None,
            roles=Roles.restored(content),
        )


def _keys(X: Stackable, names: Names | None) -> Sequence[Hashable]:
    """Say what arguments and messages call the columns. A DataFrame's labels need not be text."""
    if names is not None:
        return names.tolist()
    return X.names if isinstance(X, Table) else checks.column_names(X) or range(int(X.shape[1]))


def _between(by_place: Mapping[int, Value], first: int, last: int) -> dict[int, Value]:
    """Return the entries for one part of X, by their places in that part."""
    return {place - first: value for place, value in by_place.items() if first <= place < last}


def _refuse_without_table(read_as: object, text: object) -> None:
    for argument, columns in (("read_as", read_as), ("text", text)):
        if columns:
            raise ValueError(
                f"{argument} applies only to columns of a DataFrame or of a dense array in memory; "
                "for a frame whose columns are all sparse, pass X.sparse.to_dense()"
            )


def _numeric_target(y: ArrayLike, n_rows: int) -> Floats | None:
    if is_partitioned(y) or np.ndim(y) != 1:
        return None
    values = np.asarray(y)
    return values.astype(np.float64) if values.dtype.kind in "iuf" and len(values) == n_rows else None


def _warnings_on_code(table: Table, code: float | None) -> list[str]:
    """A code that was meant for one part, such as 3 among genotypes, may be a true value in another."""
    numeric = np.flatnonzero(table.is_numeric)
    if code is None or not len(numeric):
        return []
    names = [repr(table.names[place]) for place in numeric[are_missing(table.numbers(numeric), code).any(axis=0)]]
    return [f"missing={code:g} also marks missing values in {checks.first_few(names, 8)}"] if names else []


def _with_indicators_last(matrix: Matrix, codings: Sequence[Coding]) -> Matrix:
    """Each part ends with its own missing indicators, but the joined coding has them all at the very end."""
    if not any(coding.missing_indicators for coding in codings[:-1]):
        return matrix
    is_indicator = np.concatenate([coding.are_missing_indicators(np.arange(coding.width)) for coding in codings])
    return matrix.reordered(np.argsort(is_indicator, kind="stable"))
