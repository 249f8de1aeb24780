"""A fitted model's features as a table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._printable import printable
from .._table.coding import level_name
from .record import Record

Row = dict[str, Any]


@dataclass(frozen=True, repr=False)
class Summary:
    """`rows` has a dict for each coefficient: its "feature", "coefficient" and "effect", and its class or target.

    The effect is the coefficient times its column's standard deviation: how far a typical change of that feature moves
    the prediction. It is NaN for a model that was stored without the columns' deviations.
    """

    heading: list[str]
    rows: list[Row]
    intercepts: dict[object, float]  # by class or target; None is the key if there is one output
    output_name: str
    footing: Sequence[str] = ()

    def __repr__(self) -> str:
        width = max([len("(intercept)"), *(len(printable(row["feature"])) for row in self.rows)])
        lines = list(self.heading)
        for output, intercept in self.intercepts.items():
            lines.append("")
            if output is not None:
                lines.append(f"{self.output_name} {output}")
            lines += self._table([row for row in self.rows if row.get(self.output_name) == output], width)
            if intercept:
                lines.append(f"{'(intercept)':{width}} {'':10} {intercept:12.5g}")
        if self.footing:
            lines += ["", *self.footing]
        return "\n".join(map(printable, lines))

    def _table(self, rows: list[Row], width: int) -> list[str]:
        has_frequencies = bool(self.rows) and "frequency" in self.rows[0]
        lines = [f"{'feature':{width}} {'effect':>10} {'coefficient':>12}"]
        if has_frequencies:
            lines[0] += f" {'frequency':>10}"
        for row in rows:
            effect = "unknown" if math.isnan(row["effect"]) else f"{row['effect']:+.4g}"
            lines.append(f"{printable(row['feature']):{width}} {effect:>10} {row['coefficient']:12.5g}")
            if has_frequencies:
                lines[-1] += f" {row['frequency']:10.0%}"
        return lines


def summarise(record: Record, title: str) -> Summary:
    output_name, labels = record.family.output_labels()
    rows = []
    for output, label in enumerate(labels):
        prefix = {} if label is None else {output_name: label}
        rows += [prefix | row for row in _ranked_rows(record, output)]
    intercepts = dict(zip(labels, record.intercepts.tolist(), strict=True))
    footing = []
    for column, others in (record.stand_ins or {}).items():
        name, *other_names = record.columns.shown_names([column, *others])
        footing.append(f"{name} could be replaced by {', '.join(other_names)}")
    return Summary(_heading(record, title), rows, intercepts, output_name, footing)


def _ranked_rows(record: Record, output: int) -> list[Row]:
    columns, values = record.row(output)
    rows = []
    for column, name, value in zip(columns.tolist(), record.columns.shown_names(columns), values.tolist(), strict=True):
        row = {"feature": name, "effect": value * record.spreads.get(column, math.nan), "coefficient": value}
        if record.frequencies is not None:
            row["frequency"] = record.frequencies.get(column, 0.0)
        rows.append(row)
    return sorted(rows, key=lambda row: -abs(row["coefficient" if math.isnan(row["effect"]) else "effect"]))


def _heading(record: Record, title: str) -> list[str]:
    columns, coding, support = record.columns, record.columns.coding, record.support.tolist()
    alphas = np.unique(record.alpha)
    alpha = f"{alphas[0]:.4g}" if len(alphas) == 1 else f"{alphas[0]:.4g} to {alphas[-1]:.4g}"
    size = f"{len(support):,} of {_checks.counted(columns.count, 'feature')}"
    lines = [f"{title}: {size}, q {record.q:.3g}, alpha {alpha}", *record.validation]
    if columns.goes_by_index:
        lines.append(f"features go by their indices in LIBSVM files, from {columns.index_base}")
    names = dict(zip(support, columns.names_of(support), strict=True))
    references = [f"{names[each]}={level_name(coding.levels[each][0])}" for each in support if each in coding.levels]
    if references and coding.has_references:
        lines.append(f"levels are compared with {', '.join(references)}")
    return lines + [f"note: {note}" for note in record.notes]
