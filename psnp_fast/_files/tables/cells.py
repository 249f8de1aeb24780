"""A file's text columns as numbers, dates or categories; and text that is safe to write to a CSV."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._table import dates, kinds
from ..._table.frames import Cells, PandasFrame
from ..._table.spelling import MISSING_NUMBER, PLAIN_FORMS, are_codes, is_gap, number, tidy

# So few distinct values, with a word among them, are options such as 4, 6, 8 and "rotary".
FEW_OPTIONS = 12


def ambiguous(where: str, cell: str) -> ValueError:
    values = " or ".join(f"{number(tidy(cell), mark):g}" for mark in ".,")
    return ValueError(f"{where}: {cell!r} could mean {values}; give --decimal . or --decimal ,")


@dataclass(frozen=True)
class Spelling:
    """How one file writes its values."""

    table: str
    decimal: str  # "" if it is not known
    day_first: bool | None

    def typed(self, column: Any, must_be: str | None = None) -> tuple[Any, bool | None]:
        """The column as "number", "date", "duration" or "category", or as what it spells; and the order of its dates.

        "text" is a category in which no spelling is taken for a gap.
        """
        import pandas as pd

        if column.dtype.kind in "biufmM":
            return column.astype("category") if must_be in ("category", "text") else column, None
        cells = PandasFrame(column.to_frame()).cells(0)
        if cells.kind not in ("text", "category") or must_be == "text":
            return column, None
        if must_be != "category" and (found := self._measured(column, cells, must_be)) is not None:
            if found.kind == "number":
                return pd.Series(found.values, column.index), None
            ticks = np.where(np.isnan(found.values), np.iinfo(np.int64).min, np.round(found.values * 864e5))
            return pd.Series(
                ticks.astype(np.int64).view("M8[ms]" if found.kind == "date" else "m8[ms]"), column.index
            ), found.day_first
        gaps = [each for each in cells.labels if is_gap(each)]
        # Among other short codes in capitals, NA is North America or Namibia.
        others = [str(each) for each in cells.labels[:300] if each not in gaps]
        if others and all(re.fullmatch("[A-Z]{2,5}", each) for each in others) and 2 in map(len, others):
            gaps = [each for each in gaps if each != "NA"]
        column = column.astype("category")
        return column.cat.remove_categories(gaps) if gaps else column, None

    def _measured(self, column: Any, cells: Cells, must_be: str | None) -> Cells | None:
        def where(cell: Any = None) -> str:
            line = "" if cell is None else f"{column.index.name or 'line'} {(column == cell).idxmax()}, "
            return f"{self.table}, {line}column {column.name!r}"

        labels, remedy = (
            cells.labels,
            "" if must_be else f", or give --categorical {column.name!r} if these are categories",
        )
        known = [each for each in labels[:1000] if not is_gap(each, MISSING_NUMBER)]
        kind = must_be or dates.kind_of(known) or "number"
        if kind != "number":
            try:
                times, fault = kinds.as_times(cells, kind, self.day_first)
            except ValueError as error:
                flags = "; give --dates day-first or --dates month-first" * isinstance(error, dates.Ambiguous)
                raise ValueError(f"{where()}: {error}{flags}") from None
            if fault is not None:
                raise ValueError(f"{where(fault)}: {fault!r} is not a {kind}; correct it{remedy}")
            return times
        has_fractions = all(re.match(r"[-+<>~]? ?\d*[.,]\d", str(each)) for each in known)
        if not must_be and not has_fractions:
            n_words = min(kinds.as_numbers(known, mark).count(None) for mark in self.decimal or ".,")
            if are_codes(labels) or 2 * n_words >= len(known):
                return None
        readings = [kinds.as_numbers(labels, mark) for mark in self.decimal or ".,"]
        values = min(readings, key=lambda each: each.count(None))
        if None in values:
            word = labels[values.index(None)]
            if not must_be and not has_fractions and len(labels) <= FEW_OPTIONS < len(column) / 2:
                warnings.warn(
                    f"{where(word)}: {word!r} is not a number, so the column is taken as categories", stacklevel=2
                )
                return None
            mark = (
                f" with the decimal mark {self.decimal!r}" if self.decimal and re.search(r"\d[.,]\d", str(word)) else ""
            )
            raise ValueError(f"{where(word)}: {word!r} is not a number{mark}; correct it{remedy}")
        for other in (each for each in readings if None not in each):
            if len(differing := np.flatnonzero(np.nan_to_num(np.array(other)) != np.nan_to_num(np.array(values)))):
                raise ambiguous(where(labels[differing[0]]), labels[differing[0]])
        return cells.mapped("number", values)


def as_csv_cell(value: Any) -> Any:
    """Spreadsheets run text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    if not isinstance(value, str):
        return str(value)
    # Where semicolons or tabs separate, each starts a new cell.
    text = re.sub(r"([;\t\r\n])(?=\s*[=+@])", r"\1'", value)
    is_formula = text.translate(PLAIN_FORMS).lstrip().startswith(tuple("=+-@")) or text.startswith(("\t", "\r"))
    return "'" + text if is_formula and not re.fullmatch(r"[-+][\d.]+([eE][-+]?\d+)?", text) else text
