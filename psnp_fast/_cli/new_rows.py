"""A file's rows to predict, in which a model's columns are found by name. The encoder then reads them."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._loss.families import Family
from .._loss.families.classes import ClassifierFamily
from .._preprocessing import identifiers
from .._preprocessing.convert import Column, convert
from .._preprocessing.names import Finder
from .._preprocessing.numbers import places_among
from .._preprocessing.reading import NUMBER, STATEMENTS, Reading
from .._preprocessing.roles import Roles
from .._preprocessing.table import Cells, Part, Table, cells_of_objects
from .._preprocessing.totals import find_totals
from .._utils.types import Floats, Indices, Label, Labels
from .label_lists import label_matrix
from .split_table import KINDS, as_events, as_vector, empty_rows, require_complete


def without_idle_rows(table: Table, is_all_text: bool, notes: list[str]) -> Table:
    """Drop empty rows and totals. If the table `is_all_text` for the model, an empty row is an empty text."""
    is_row = np.ones(table.n_rows, bool)
    if not is_all_text:
        is_row[empty_rows(table, np.arange(table.n_rows))] = False
    totals = find_totals(table, is_row)
    if len(totals):
        notes.append(f"{table.locate_rows(totals)}: totals of other rows, left out")
        is_row[totals] = False
    return Part(table, range(len(table.names)), table.names, None if is_row.all() else np.flatnonzero(is_row))


class NewRows:
    """A table to predict, with the readings that the user has `stated` for its columns, by their places."""

    def __init__(
        self,
        table: Table,
        feature_names: Sequence[str],
        roles: Roles,
        stated: Mapping[int, Reading],
        notes: list[str],
    ) -> None:
        self.feature_names, self.roles, self.stated, self.notes = feature_names, roles, stated, notes
        self.known_names = {*feature_names, *(name for names in roles.names.values() for name in names)}
        self.table, self.finder = table, Finder(table, self.known_names)

    def features(self, used: Indices) -> Table:
        """The table in the model's columns. Those that it does not use may be absent, and cannot be read."""
        places = [-1] * len(self.feature_names)
        for place in used.tolist():
            places[place] = self.finder.require(self.feature_names[place])
        return Part(self.table, places, self.feature_names)

    def stated_for_features(self) -> dict[int, Reading]:
        """The stated readings, by places among the model's columns."""
        found = {place: self.finder.find(name) for place, name in enumerate(self.feature_names) if self.stated}
        return {place: self.stated[own] for place, own in found.items() if own is not None and own in self.stated}

    def has(self, role: str) -> bool:
        names = self.roles.names.get(role, [])
        return bool(names) and all(self.finder.find(name) is not None for name in names)

    def _read(self, name: str, usual: Reading) -> Cells:
        place = self.finder.require(name)
        reading = self.stated.get(place) or self.roles.readings.get(name, usual)
        return convert(Column(self.table, place, reading, is_fitted=True, notes=self.notes))

    def vector(self, role: str) -> Labels:
        """The column that has this role. A weight that is missing is 0."""
        name = self.roles.names[role][0]
        cells = self._read(name, STATEMENTS[KINDS[role]])
        if role == "weight":
            return np.nan_to_num(cells.floats)
        require_complete(self.table, self.finder.require(name), cells, "impute them")
        return as_vector(cells)

    def target(self, family: Family) -> Floats:
        """y, with NaN where it is not known. A classifier's is each row's class number, or a matrix of labels."""
        names, event = self.roles.names["target"], self.roles.event
        if isinstance(family, ClassifierFamily) and not family.is_multilabel:
            return class_numbers(self._read(names[0], STATEMENTS["category"]), family.classes)
        if isinstance(family, ClassifierFamily) and len(names) == 1:
            return label_matrix(self._read(names[0], STATEMENTS["text"]), list(map(str, family.classes)))[1]
        if event is None:
            return np.column_stack([self._read(name, NUMBER).floats for name in names])
        events = as_events(self._read(names[-1], STATEMENTS["category"]).with_labels(), event)
        return np.column_stack([*(self._read(name, NUMBER).floats for name in names[:-1]), events.floats])

    def row_names(self) -> tuple[str, list[Label]] | None:
        """The first column that tells the rows apart and has no other use, with its name."""
        for place, name in enumerate(self.table.names):
            if name in self.known_names:
                continue
            cells = self.table.cells(place)
            is_candidate = cells.kind == "text" or identifiers.is_named_as_identifier(name)
            if is_candidate and identifiers.never_repeats(cells, self.table.n_rows):
                return str(name), self.table.labels_by_row(place)
        return None


def class_numbers(cells: Cells, classes: Labels) -> Floats:
    """Each row's place among the classes: -1 for another label, and NaN for a missing one."""
    cells, known = cells.with_labels(), cells_of_objects(classes).with_labels()
    levels = [known.labels[code] for code in known.values.tolist()]
    places = np.array(places_among(cells.labels, [*levels, None]), np.float64)
    return cells.by_label("number", np.where(places == len(classes), np.nan, places)).floats
