"""How a table's columns become a matrix. It is learned from the training rows, and stored with the model."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import _checks
from .._threads.jobs import run_jobs
from .._types import Floats, Indices
from . import kinds
from .frames import Cells, Frame
from .spelling import level_key, matched

# Beyond this many indicators the coded table is sparse.
MOST_DENSE = 256
GAP = "(missing)"
LEAST_SHARED = 1 << 20


class Trend(NamedTuple):
    """A date, in days since an origin, or a duration, in days."""

    kind: str
    origin: int = 0  # in days since 1970
    day_first: bool | None = None

    @property
    def unit(self) -> str:
        return "days" if self.kind == "duration" else f"days since {np.datetime64(self.origin, 'D')}"


@dataclass
class Coding:
    """Each column gives one coded column, but a category one for each level. Indicators of gaps come last.

    All keys are positions in the table.
    """

    n_columns: int
    # None is the level of a gap. The first level is the commonest and, if `has_references`, has no indicator.
    levels: dict[int, list[Any]] = field(default_factory=dict)
    has_references: bool = True
    trends: dict[int, Trend] = field(default_factory=dict)
    gaps: list[int] = field(default_factory=list)  # the columns whose gaps have an indicator
    fills: dict[int, float] = field(default_factory=dict)
    ignored: list[int] = field(default_factory=list)

    def stored(self) -> dict[str, Any]:
        """In lists of numbers and text, for model files and pickles."""
        return {
            "levels": [[place, list(each)] for place, each in self.levels.items()],
            "has_references": bool(self.has_references),
            "trends": [[place, *each] for place, each in self.trends.items()],
            "gaps": self.gaps,
            "fills": [list(each) for each in self.fills.items()],
            "ignored": self.ignored,
        }

    @classmethod
    def restored(cls, n_columns: int, stored: dict[str, Any]) -> "Coding":
        """Earlier releases stored levels alone."""
        return cls(
            n_columns,
            {place: list(each) for place, each in stored["levels"]},
            bool(stored.get("has_references", True)),
            {place: Trend(*each) for place, *each in stored.get("trends", ())},
            list(stored.get("gaps", ())),
            dict(stored.get("fills", ())),
            list(stored.get("ignored", ())),
        )

    @property
    def is_plain(self) -> bool:
        """Whether the coded columns are the table's."""
        return not (self.levels or self.gaps)

    def indicated(self, place: int) -> list[Any]:
        return self.levels[place][self.has_references :] or self.levels[place]

    @cached_property
    def starts(self) -> Indices:
        """Each column's first coded column, and then that of the gaps' indicators."""
        widths = np.ones(self.n_columns, np.int64)
        widths[list(self.levels)] = [len(self.indicated(place)) for place in self.levels]
        return np.r_[0, np.cumsum(widths)]

    @property
    def width(self) -> int:
        return self.n_columns if self.is_plain else int(self.starts[-1]) + len(self.gaps)

    def sources(self, coded: Indices) -> Indices:
        """The table's column behind each of these."""
        if self.is_plain:
            return coded
        return np.r_[np.repeat(np.arange(self.n_columns), np.diff(self.starts)), self.gaps].astype(np.int64)[coded]

    def are_indicators(self, coded: Indices) -> Any:
        return np.isin(self.sources(coded), list(self.levels)) | (coded >= self.width - len(self.gaps))

    def names(self, coded: Indices, names: Any) -> list[str]:
        """`names` are those of the coded columns' sources."""

        def named(column: int, place: int, name: Any) -> str:
            if column >= self.width - len(self.gaps):
                return f"{name}={GAP}"
            if place in self.levels:
                return f"{name}={shown(self.indicated(place)[column - self.starts[place]])}"
            return f"{name} ({self.trends[place].unit})" if place in self.trends else name

        return [named(*each) for each in zip(coded.tolist(), self.sources(coded).tolist(), names, strict=True)]

    def encode(
        self, frame: Frame, places: Indices, fills_gaps: bool, cells: dict[int, Cells] | None = None
    ) -> tuple[Any, Indices, list[str]]:
        """The coded columns of some of the table's; their numbers; and what the user should be warned of."""
        coded, remarks = np.flatnonzero(np.isin(self.sources(np.arange(self.width)), places)), list[str]()
        is_special = ~frame.as_block(places) | np.isin(places, [*self.levels, *self.trends])
        numeric = places[~is_special]
        block = frame.numbers(numeric) if len(numeric) else np.empty((frame.n_rows, 0))
        holed = np.flatnonzero(np.isnan(block.sum(axis=0)))
        if len(numeric) == len(coded) and not len(holed):
            return block, coded, remarks
        measured = {int(numeric[each]): block[:, each] for each in holed}
        ones: list[tuple[Indices, Any]] = []
        for place in places[is_special].tolist():
            own = (cells or {}).get(place) or frame.cells(place)
            if place in self.levels:
                codes = (
                    self._codes(frame.names[place], own, self.levels[place], fills_gaps, remarks) - self.has_references
                )
                ones.append((np.flatnonzero(codes >= 0), self.starts[place] + codes[codes >= 0]))
            else:
                measured[place] = self._measured(frame.names[place], own, place)
        for place, values in measured.items():
            if np.isnan(values.sum()) and len(rows := np.flatnonzero(np.isnan(values))):
                if not fills_gaps or place not in self.fills:
                    raise _checks.bad_value("X", np.nan, (rows[0], place), frame.names)
                measured[place] = np.where(np.isnan(values), self.fills[place], values)
                if place in self.gaps:
                    ones.append((rows, np.full(len(rows), self.starts[-1] + self.gaps.index(place))))
                else:
                    remarks.append(f"column {frame.names[place]!r} has {_checks.counted(len(rows), 'gap')}, {FILLED}")
        return self._assembled(coded, numeric, block, measured, ones), coded, remarks

    def _assembled(
        self, coded: Indices, numeric: Indices, block: Any, measured: dict[int, Floats], ones: list[tuple[Indices, Any]]
    ) -> Any:
        plain = np.union1d(numeric, list(measured)).astype(np.int64)
        is_dense, where = (
            len(coded) - len(plain) <= max(MOST_DENSE, len(plain)),
            np.searchsorted(coded, self.starts[plain]),
        )
        table = np.zeros((len(block), len(coded) if is_dense else len(plain)), order="F")
        slots = where if is_dense else np.arange(len(plain))
        table[:, slots[np.searchsorted(plain, numeric)]] = block
        jobs = [
            partial(np.copyto, table[:, slots[np.searchsorted(plain, place)]], each) for place, each in measured.items()
        ]
        if is_dense:
            jobs += [partial(_mark, table, rows, coded, columns) for rows, columns in ones]
        # Most of the time goes into touching new memory, which threads can share.
        run_jobs(jobs, table.size > LEAST_SHARED)
        if is_dense:
            return table
        part, (rows, columns) = sp.coo_array(table), (np.concatenate(each) for each in zip(*ones, strict=True))
        positions = np.r_[part.row, rows], np.r_[where[part.col], np.searchsorted(coded, columns)]
        return sp.csc_array((np.r_[part.data, np.ones(len(rows))], positions), (len(block), len(coded)))

    def _codes(self, name: Any, cells: Cells, known: list[Any], fills_gaps: bool, remarks: list[str]) -> Indices:
        if cells.kind in ("number", "date", "duration"):
            distinct, places = np.unique(cells.values, return_inverse=True)
            cells = Cells("text", np.where(np.isnan(cells.values), -1, places), distinct[~np.isnan(distinct)].tolist())
        if not fills_gaps and (cells.values < 0).any():
            raise ValueError(
                f"X has a missing value in column {name!r} (row {int(np.argmax(cells.values < 0))}, counting from 0); "
                "drop those rows, or pass missing='fill' to make it a category"
            )
        labels = [*cells.labels, None]
        codes = np.array(matched(labels, known))[cells.values]
        if (codes < 0).any():
            unseen = ", ".join(repr(shown(labels[each])) for each in np.unique(cells.values[codes < 0])[:3])
            remarks.append(
                f"column {name!r} has a category that was not seen in fitting ({unseen}) in "
                f"{_checks.counted(int((codes < 0).sum()), 'row')}; it is treated as the most common one, "
                f"{shown(known[0])!r}"
            )
        return np.maximum(codes, 0)

    def _measured(self, name: Any, cells: Cells, place: int) -> Floats:
        trend = self.trends.get(place, Trend("number"))
        if place in self.ignored:
            return np.zeros(len(cells.values))
        if cells.kind in ("text", "category") and trend.kind == "number":
            values = kinds.as_numbers(cells.labels)
            cells, fault = cells.mapped("number", values), cells.labels[values.index(None)] if None in values else None
        elif cells.kind in ("text", "category"):
            try:
                cells, fault = kinds.as_times(cells, trend.kind, trend.day_first)
            except ValueError as error:
                raise ValueError(f"X's column {name!r}: {error}; convert it to dates first") from None
        else:
            is_empty = cells.kind == "number" and np.isnan(cells.values).all()
            fault = None if cells.kind == trend.kind or is_empty else f"a {cells.kind}"
        if fault is not None:
            raise TypeError(
                f"X's column {name!r} must hold a {trend.kind} in each row, as in fitting, but has {fault!r}"
            )
        return cells.values - trend.origin if trend.origin else cells.values


FILLED = "filled with its mean in the training rows"


def _mark(table: Floats, rows: Indices, coded: Indices, columns: Indices) -> None:
    """A category's indicators are side by side, in the table as among all coded columns."""
    if len(rows):
        table.ravel("F")[(columns + (np.searchsorted(coded, columns[0]) - columns[0])) * len(table) + rows] = 1


def shown(level: Any) -> Any:
    return GAP if level is None else level


def learned(frame: Frame, weight: Floats, has_references: bool, fills_gaps: bool) -> tuple[Coding, Any, list[str]]:
    """The coding of a table, the coded table, and a note on each thing that was done unasked."""
    coding, notes = Coding(len(frame.names), has_references=has_references), []
    in_block = frame.as_block(np.arange(coding.n_columns))
    special = np.flatnonzero(~in_block).tolist()
    cells = {place: kinds.interpreted(frame.names[place], frame.cells(place)) for place in special}
    counts: dict[int, int] = {}
    numeric = np.flatnonzero(in_block)
    block = frame.numbers(numeric) if len(numeric) else np.empty((0, 0))
    holed = np.flatnonzero(np.isnan(block.sum(axis=0)))
    for place, own in (cells | {int(numeric[each]): Cells("number", block[:, each]) for each in holed}).items():
        name = frame.names[place]
        if own.kind == "number" and np.isfinite(own.values.sum()):
            continue
        if own.kind == "other" or (own.kind == "text" and kinds.is_identifier(name, own)):
            coding.ignored.append(place)
            cause = (
                "lists or other objects" if own.kind == "other" else "a different text in every row, like row names,"
            )
            notes.append(f"column {name!r} holds {cause} and is left out")
            continue
        is_gap = own.values < 0 if own.kind in ("text", "category") else np.isnan(own.values)
        counts[place], known = int(np.count_nonzero(is_gap & (weight > 0))), np.where(is_gap, 0, weight)
        if own.kind in ("text", "category"):
            coding.levels[place] = _levels(own, weight)
            continue
        values = np.where(known > 0, own.values, 0)
        _checks.require_moderate(f"X's column {name!r}", values)
        origin = int(np.floor(values[known > 0].min())) if own.kind == "date" and known.any() else 0
        if own.kind != "number":
            coding.trends[place] = Trend(own.kind, origin, own.day_first)
        coding.fills[place] = float(known @ values / known.sum() - origin) if known.any() else 0.0
        coding.gaps += [place] * (counts[place] > 0)
    coding.gaps.sort()
    X = coding.encode(frame, np.arange(coding.n_columns), fills_gaps, cells)[0]
    if filled := [f"{frame.names[place]!r} ({count:,})" for place, count in sorted(counts.items()) if count]:
        listed = ", ".join(filled[:8]) + f" and {_checks.counted(len(filled) - 8, 'more column')}" * (len(filled) > 8)
        notes.append(f"gaps were filled in {listed}: a number by its column's mean, with {GAP!r} as a feature or level")
    return coding, X, notes


def _levels(cells: Cells, weight: Floats) -> list[Any]:
    """Spellings of one level are joined, and rows of weight 0 are not seen."""
    found: dict[Any, list[Any]] = {}
    for label, total in zip(
        [None, *cells.labels],
        np.bincount(cells.values.astype(np.int64) + 1, weight, len(cells.labels) + 1),
        strict=True,
    ):
        if total > 0:
            found.setdefault(None if label is None else level_key(label), [label, 0.0])[1] += total
    ranked = sorted(found.values(), key=lambda each: (each[0] is None, str(each[0])))
    # A gap is the reference only if there is nothing else.
    ranked.insert(0, ranked.pop(int(np.argmax([total * (label is not None) for label, total in ranked]))))
    return [label for label, _ in ranked]
