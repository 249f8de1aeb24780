"""A fitted model's features as a printed table."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._loss.families import Family
from .._preprocessing.coding import level_name, term_name
from .._utils import checks
from .._utils.printable import printable
from .._utils.status import describe_gap
from .._utils.types import public
from .record import Record

Row = dict[str, Any]

# A model with more coefficients than this is shown in brief, with so many names on each side of each class.
LONGEST_TABLE = 60
STRONGEST = 8
LINE_WIDTH = 110
MOST_PROXIES = 10


@public
@dataclass(frozen=True, repr=False)
class Summary:
    """A model's summary. `rows` has a dict for each coefficient: "feature", "coefficient", "effect" and any class.

    The effect is the coefficient times its column's standard deviation: how far a typical change of that feature moves
    the prediction. It is NaN for a model that was stored without the columns' deviations. With genotypes each row also
    has the "allele" whose copies are counted, which is printed in brackets.
    """

    heading: list[str]
    rows: list[Row]
    intercepts: dict[object, float]  # by class or target; None is the key if there is one output
    output_name: str
    footing: Sequence[str] = ()
    # What the names of all terms start with, if there is one column of text. In brief they do without it.
    term_prefix: str = ""

    def __repr__(self) -> str:
        return self.table() if len(self.rows) <= LONGEST_TABLE else self._in_brief()

    def table(self) -> str:
        """Return a table of every coefficient, however many there are."""
        width = max([len("(intercept)"), *(len(_label(row)) for row in self.rows)])
        lines, by_output = list(self.heading), self._by_output()
        for output, intercept in self.intercepts.items():
            lines.append("")
            if output is not None:
                lines.append(f"{self.output_name} {output}")
            lines += self._table_lines(by_output[output], width)
            if intercept:
                lines.append(f"{'(intercept)':{width}} {'':10} {intercept:12.5g}")
        if self.footing:
            lines += ["", *self.footing]
        return "\n".join(map(printable, lines))

    def _by_output(self) -> dict[object, list[Row]]:
        by_output = defaultdict(list)
        for row in self.rows:
            by_output[row.get(self.output_name)].append(row)
        return by_output

    def _table_lines(self, rows: list[Row], width: int) -> list[str]:
        has_frequencies = bool(self.rows) and "frequency" in self.rows[0]
        lines = [f"{'feature':{width}} {'effect':>10} {'coefficient':>12}"]
        if has_frequencies:
            lines[0] += f" {'frequency':>10}"
        for row in rows:
            effect = "unknown" if math.isnan(row["effect"]) else f"{row['effect']:+.4g}"
            lines.append(f"{_label(row):{width}} {effect:>10} {row['coefficient']:12.5g}")
            if has_frequencies:
                lines[-1] += f" {row['frequency']:10.0%}"
        return lines

    def _in_brief(self) -> str:
        lines, by_output = [*self.heading, ""], self._by_output()
        for output in self.intercepts:
            rows = by_output[output]
            size = checks.counted(len(rows), "coefficient")
            lines.append(size if output is None else f"{self.output_name} {output}: {size}")
            lines += self._strongest("+", [row for row in rows if row["coefficient"] > 0])
            lines += self._strongest("-", [row for row in rows if row["coefficient"] < 0])
        rest = "all the figures, and proxies" if self.footing else "all the figures"
        lines += ["", "+ raises the score and - lowers it, strongest first"]
        lines.append(f"summary().table() or `show --all` has {rest}")
        return "\n".join(map(printable, lines))

    def _strongest(self, sign: str, rows: list[Row]) -> list[str]:
        names = [_label(row).removeprefix(self.term_prefix) for row in rows[:STRONGEST]]
        if len(rows) > STRONGEST:
            names.append(f"and {len(rows) - STRONGEST:,} more")
        lines = [f"  {sign} {name}" for name in names[:1]]
        for name in names[1:]:
            lines[-1] += ","
            if len(lines[-1]) + len(name) >= LINE_WIDTH:
                lines.append("   ")
            lines[-1] += f" {name}"
        return lines


def _label(row: Row) -> str:
    return printable(f"{row['feature']} ({row['allele']})" if row.get("allele") else row["feature"])


def estimator_name(family: Family) -> str:
    """Say what a family's model is called, where there is no estimator to ask."""
    return {"squared": "LqRegression", "svm": "LqSVC"}.get(family.name, f"Lq{family.name.title()}Regression")


def summarise(record: Record, title: str) -> Summary:
    output_name, labels = record.family.output_labels()
    rows = []
    for output, label in enumerate(labels):
        prefix = {} if label is None else {output_name: label}
        rows += [prefix | row for row in _ranked_rows(record, output)]
    intercepts = dict(zip(labels, record.intercepts.tolist(), strict=True))
    return Summary(_heading(record, title), rows, intercepts, output_name, _footing(record), _term_prefix(record))


def _footing(record: Record) -> list[str]:
    encoder = record.encoder
    named = [(encoder.names_of([place])[0], others) for place, others in record.category_proxies.items()]
    named += [(encoder.shown_names([column])[0], others) for column, others in (record.proxies or {}).items()]
    lines = []
    for name, others in named:
        names = [_proxy_name(record, column) for column in others[:MOST_PROXIES]]
        lines.append(f"{name} could be replaced by {', '.join(names)}")
        if len(others) > MOST_PROXIES:
            lines[-1] += f" and {len(others) - MOST_PROXIES:,} more"
    return lines


def _proxy_name(record: Record, column: int) -> str:
    encoder, coding = record.encoder, record.encoder.coding
    place = int(coding.sources(np.array(column)))
    # A stored model has neither the levels nor the first date of a column that it does not use.
    if place in coding.places_of("category", "date") and not coding.are_missing_indicators(np.array(column)):
        return str(encoder.names_of([place])[0])
    return encoder.shown_names([column])[0]


def _term_prefix(record: Record) -> str:
    """Say what a brief summary may drop from each term's name. Beside other columns, a bare word could pass for one."""
    encoder, support = record.encoder, record.support
    if len(support) != 1 or support[0] not in encoder.coding.vocabularies:
        return ""
    return term_name(encoder.names_of(support)[0], "")


def _ranked_rows(record: Record, output: int) -> list[Row]:
    columns, values = record.row(output)
    rows, alleles = [], record.encoder.alleles
    for column, name, value in zip(columns.tolist(), record.encoder.shown_names(columns), values.tolist(), strict=True):
        row = {"feature": name, "effect": value * record.stds.get(column, math.nan), "coefficient": value}
        if alleles is not None:
            pair = alleles[record.encoder.coding.sources(np.array([column]))[0]]
            row["allele"] = pair.split()[0] if pair else ""
        if record.frequencies is not None:
            row["frequency"] = record.frequencies.get(column, 0.0)
        rows.append(row)
    return sorted(rows, key=lambda row: -abs(row["coefficient" if math.isnan(row["effect"]) else "effect"]))


def _heading(record: Record, title: str) -> list[str]:
    encoder, coding, support = record.encoder, record.encoder.coding, record.support.tolist()
    alphas = np.unique(record.alpha)
    alpha = f"{alphas[0]:.4g}" if len(alphas) == 1 else f"{alphas[0]:.4g} to {alphas[-1]:.4g}"
    n_offered = encoder.n_columns + sum(vocabulary.n_offered - 1 for vocabulary in coding.vocabularies.values())
    size = f"{len(record.selected_features):,} of {checks.counted(n_offered, 'feature')}"
    lines = [f"{title}: {size}, q {record.q:.3g}, alpha {alpha}", *record.validation]
    if record.gap is not None:
        lines.append(f"the minimum is {describe_gap(record.gap)}")
    if encoder.goes_by_index:
        lines.append(f"features go by their indices in LIBSVM files, from {encoder.index_base}")
    names = dict(zip(support, encoder.names_of(support), strict=True))
    references = [f"{names[each]}={level_name(coding.levels[each][0])}" for each in support if each in coding.levels]
    if references and coding.has_references:
        lines.append(f"levels are compared with {', '.join(references)}")
    return lines + [f"note: {note}" for note in record.notes]
