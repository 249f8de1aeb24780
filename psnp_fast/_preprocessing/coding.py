"""Which columns of the matrix stand for each column of X. The encoder learns it, and it is stored with the model."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._matrix.missing import Missing, MissingValues
from .._utils.types import Floats, Indices, Label, Mask
from .reading import Reading
from .table import Name
from .terms import Vocabulary

MISSING_LEVEL = "(missing)"
# A damaged file must not be able to ask for all the memory.
MOST_UNNAMED_LEVELS = 50_000_000
NOT_NUMBERS = ("category", "date", "duration", "text")


@dataclass(frozen=True)
class Coding:
    """Each column gives one *coded* column, but a category one for each level, and free text one for each term.

    The missing indicators come last. A *feature* is what a model selects: a term, or any other whole column.
    All keys are places in X.
    """

    n_columns: int
    readings: dict[int, Reading] = field(default_factory=dict)  # of the columns that are not plain numbers
    # None is the level of missing values. The first is the commonest and, if `has_references`, has no indicator.
    levels: dict[int, list[Label | None]] = field(default_factory=dict)
    has_references: bool = True
    origins: dict[int, int] = field(default_factory=dict)  # the day that a date counts from, in days since 1970
    missing_indicators: list[int] = field(default_factory=list)  # the columns that have one
    means: dict[int, float] = field(default_factory=dict)  # in the training rows, to impute with
    vocabularies: dict[int, Vocabulary] = field(default_factory=dict)
    # Whether a level that was not seen counts as the average one. Models from before version 5 take the commonest.
    averages_unseen: bool = True

    def stored(self, support: Set[int]) -> dict[str, object]:
        """Return the coding as lists of numbers and text, for model files and pickles.

        Levels, first dates and means show the training rows' cells, so only those of the selected columns are kept.
        Any other category keeps the number of its levels, and so its columns in `coef_`.
        """
        no_years = partial(replace, middle_year=None, earliest_year=None, latest_year=None)
        return {
            "n_features": self.n_columns,
            "readings": [
                [place, (own if place in support else no_years(own)).stored()] for place, own in self.readings.items()
            ],
            "levels": [[place, own if place in support else len(own)] for place, own in self.levels.items()],
            "has_references": self.has_references,
            "averages_unseen": self.averages_unseen,
            "origins": [[place, day] for place, day in self.origins.items() if place in support],
            "gaps": self.missing_indicators,
            "fills": [[place, mean] for place, mean in self.means.items() if place in support],
            "vocabularies": [[place, vocabulary.stored()] for place, vocabulary in self.vocabularies.items()],
        }

    @classmethod
    def restored(cls, content: Mapping[str, Any]) -> "Coding":
        return cls(
            n_columns=content["n_features"],
            readings={place: Reading(**choices) for place, choices in content["readings"]},
            levels={place: _restored_levels(levels) for place, levels in content["levels"]},
            has_references=bool(content["has_references"]),
            averages_unseen=bool(content.get("averages_unseen")),
            origins=dict(content["origins"]),
            missing_indicators=list(content["gaps"]),
            means=dict(content["fills"]),
            vocabularies={place: Vocabulary.restored(own) for place, own in content.get("vocabularies", ())},
        )

    @classmethod
    def joined(cls, codings: Sequence["Coding"]) -> "Coding":
        """Return the coding of tables side by side. All their missing indicators come last."""
        if len(codings) == 1:
            return codings[0]
        firsts = np.cumsum([0, *(coding.n_columns for coding in codings)]).tolist()
        whole = cls(firsts[-1], has_references=all(coding.has_references for coding in codings))
        for first, coding in zip(firsts, codings, strict=False):
            whole.missing_indicators.extend(first + place for place in coding.missing_indicators)
            for name in ("readings", "levels", "origins", "means", "vocabularies"):
                getattr(whole, name).update({first + place: each for place, each in getattr(coding, name).items()})
        return whole

    @property
    def is_plain(self) -> bool:
        """Whether the coded columns are those of X."""
        return not (self.levels or self.missing_indicators or self.vocabularies)

    @property
    def needs_table(self) -> bool:
        """Whether some columns are more than numbers."""
        return bool(self.places_of(*NOT_NUMBERS))

    def are_plain_numbers(self, places: Indices) -> bool:
        """Return whether each of these columns is its own coded column, as it stands."""
        return not np.isin(places, [*self.places_of(*NOT_NUMBERS), *self.missing_indicators]).any()

    def may_hold_missing_code(self, coded: Indices) -> Mask:
        """Return whether each is a numeric column that is not declared in `read_as`."""
        settled = [place for place, reading in self.readings.items() if reading.kind != "number" or reading.is_stated]
        may_hold = ~self.are_missing_indicators(coded)
        return may_hold & ~np.isin(self.sources(coded), settled) if settled else may_hold

    def means_of(self, coded: Indices) -> Floats:
        """Return the means of these columns in the training rows, with NaN where one is not known."""
        return np.array([self.means.get(place, np.nan) for place in self.sources(coded).tolist()])

    def missing_in_fitting(self, missing: Missing, weight: Floats) -> MissingValues:
        """Say how to impute a declared code in the coded matrix, whose NaN have been imputed already."""
        if isinstance(missing, str):
            return MissingValues()
        unknown_means = np.full(self.width, np.nan)
        return MissingValues(missing, self._values_for_code(np.arange(self.width), missing, unknown_means), weight)

    def missing_in_new_rows(self, coded: Indices, missing: Missing, is_swapped: bool = False) -> MissingValues:
        """Say how to impute in a matrix of these columns. If `is_swapped`, it counts the other allele of each SNP."""
        means = 2 - self.means_of(coded) if is_swapped else self.means_of(coded)
        values = means if isinstance(missing, str) else self._values_for_code(coded, missing, means)
        imputation = MissingValues.of(missing, values)
        if np.isnan(values).any():
            return imputation._replace(refusal="the model has no means to impute, as it would under missing='fill'")
        return imputation

    def _values_for_code(self, coded: Indices, code: float, means: Floats) -> Floats:
        """In an indicator, a term or a date the code is a value like any other, and so stands for itself."""
        is_dated = np.isin(self.sources(coded), self.places_of("date", "duration"))
        return np.where(self.are_indicators(coded) | self.are_terms(coded) | is_dated, code, means)

    def places_of(self, *kinds: str) -> list[int]:
        return [place for place, reading in self.readings.items() if reading.kind in kinds]

    def indicated(self, place: int) -> list[Label | None]:
        """Return the levels that have an indicator. A lone level keeps its own, so that each column has one."""
        levels = self.levels[place]
        return levels[1:] if self.has_references and len(levels) > 1 else levels

    def average_level(self, place: int, coded: Indices) -> Floats:
        """Return these coded columns for the mean of a category's levels, among which a missing value is none."""
        known = [level is not None for level in self.indicated(place)]
        own = self.starts[place] + np.flatnonzero(known)
        return np.isin(coded, own) / max(sum(level is not None for level in self.levels[place]), 1)

    @cached_property
    def categories(self) -> dict[int, Indices]:
        """The coded columns of each category that has several."""
        columns = {place: np.arange(*self.starts[place : place + 2]) for place in self.levels}
        return {place: own for place, own in columns.items() if len(own) > 1}

    @cached_property
    def starts(self) -> Indices:
        """Each column's first coded column, and then the first missing indicator."""
        widths = np.diff(self.feature_starts)
        widths[list(self.levels)] = [len(self.indicated(place)) for place in self.levels]
        return np.r_[0, np.cumsum(widths)]

    @cached_property
    def feature_starts(self) -> Indices:
        """Each column's first feature, and then the number of features."""
        widths = np.ones(self.n_columns, np.int64)
        widths[list(self.vocabularies)] = [len(vocabulary.terms) for vocabulary in self.vocabularies.values()]
        return np.r_[0, np.cumsum(widths)]

    @property
    def n_features(self) -> int:
        return int(self.feature_starts[-1]) if self.vocabularies else self.n_columns

    def features_of(self, coded: Indices) -> Indices:
        places = self.sources(coded)
        if not self.vocabularies:
            return places
        return self.feature_starts[places] + np.where(self.are_terms(coded), coded - self.starts[places], 0)

    def columns_of_features(self, features: Indices) -> Indices:
        """Return all the coded columns of these features, sorted."""
        if self.is_plain:
            return np.sort(features)
        return np.flatnonzero(np.isin(self.features_of(np.arange(self.width)), features))

    def are_terms(self, coded: Indices) -> Mask:
        return np.isin(self.sources(coded), list(self.vocabularies))

    def with_terms_among(self, coded: Indices) -> "Coding":
        """Return the coding without the terms that are not among these sorted coded columns."""
        places = self.sources(coded)
        vocabularies = {}
        for place, old in self.vocabularies.items():
            kept = coded[places == place] - self.starts[place]
            vocabularies[place] = replace(old, terms=[old.terms[each] for each in kept.tolist()], idf=old.idf[kept])
        return replace(self, vocabularies=vocabularies)

    def places_from(self, other: "Coding", coded: Indices) -> Indices:
        """Say where these columns of a coding that differs only in its terms are here; -1 for a term that is not."""
        if not self.vocabularies:
            return coded
        # The missing indicators are like one more column.
        sources = np.where(other.are_missing_indicators(coded), self.n_columns, other.sources(coded))
        offsets = coded - other.starts[sources]
        for place, vocabulary in self.vocabularies.items():
            terms, is_own = other.vocabularies[place].terms, sources == place
            offsets[is_own] = [vocabulary.places.get(terms[each], -1) for each in offsets[is_own].tolist()]
        return np.where(offsets < 0, -1, self.starts[sources] + offsets)

    @property
    def width(self) -> int:
        return self.n_columns if self.is_plain else int(self.starts[-1]) + len(self.missing_indicators)

    @cached_property
    def _sources(self) -> Indices:
        own = np.repeat(np.arange(self.n_columns), np.diff(self.starts))
        return np.r_[own, self.missing_indicators].astype(np.int64)

    def sources(self, coded: Indices) -> Indices:
        """Return the column of X behind each of these."""
        return coded if self.is_plain else self._sources[coded]

    def source_names(self, names: Sequence[Name], coded: Indices) -> list[Name]:
        return np.fromiter(names, object, len(names))[self.sources(coded)].tolist()

    def are_missing_indicators(self, coded: Indices) -> Mask:
        return coded >= self.width - len(self.missing_indicators)

    def are_indicators(self, coded: Indices) -> Mask:
        return np.isin(self.sources(coded), list(self.levels)) | self.are_missing_indicators(coded)

    def name(self, coded: int, place: int, name: Name) -> str:
        if self.missing_indicators and coded >= self.starts[-1]:
            return f"{name}={MISSING_LEVEL}"
        if place in self.levels:
            return f"{name}={level_name(self.indicated(place)[coded - self.starts[place]])}"
        if place in self.vocabularies:
            return term_name(name, self.vocabularies[place].terms[coded - self.starts[place]])
        if place in self.origins:
            return f"{name} (days since {np.datetime64(self.origins[place], 'D')})"
        if place in self.readings and self.readings[place].kind == "duration":
            return f"{name} (days)"
        return str(name)


def _restored_levels(stored: list[Label | None] | int) -> list[Label | None]:
    if not isinstance(stored, int):
        return list(stored)
    if stored > MOST_UNNAMED_LEVELS:
        raise ValueError("a category has too many levels")
    return [f"(level {number})" for number in range(stored)]


def term_name(column: Name, term: str) -> str:
    return f"{column}: {term}"


def level_name(level: Label | None) -> Label:
    return MISSING_LEVEL if level is None else level
