"""A fitted model's features as a table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._table.coding import shown


@dataclass(frozen=True, repr=False)
class Summary:
    """`rows` has a dict for each coefficient: its "feature", "coefficient" and "effect", and its class or target.

    The effect is the coefficient times its column's standard deviation: how far a typical change of that feature moves
    the prediction. It is NaN for a model that was stored without the columns' deviations.
    """

    heading: list[str]
    rows: list[dict[str, Any]]
    intercepts: dict[Any, float]  # by class or target; None is the key if there is one output
    output_name: str
    footing: Sequence[str] = ()

    def __repr__(self) -> str:
        lines, has_shares = list(self.heading), any("frequency" in row for row in self.rows)
        width = max([len("(intercept)"), *(len(str(row["feature"])) for row in self.rows)])
        for output, intercept in self.intercepts.items():
            lines += ["", f"{self.output_name} {output}"] if output is not None else [""]
            lines.append(f"{'feature':{width}} {'effect':>10} {'coefficient':>12}" + f" {'frequency':>10}" * has_shares)
            for row in self.rows:
                if row.get(self.output_name) == output:
                    effect = "unknown" if math.isnan(row["effect"]) else f"{row['effect']:+.4g}"
                    share = f" {row['frequency']:10.0%}" if has_shares else ""
                    lines.append(f"{row['feature']!s:{width}} {effect:>10} {row['coefficient']:12.5g}{share}")
            if intercept:
                lines.append(f"{'(intercept)':{width}} {'':10} {intercept:12.5g}")
        return "\n".join([*lines, *([""] * bool(self.footing)), *self.footing])


def coefficient_names(model: Any, columns: Any) -> list[str]:
    """A model from a LIBSVM file goes by that file's indices."""
    if vars(model).get("_goes_by_index"):
        return [str(column + model.index_base_) for column in columns]
    return list(model._coded_names(np.asarray(columns, np.int64)))


def output_labels(model: Any) -> tuple[str, list[Any]]:
    count = model._sparse_coef().shape[0]
    if hasattr(model, "classes_"):
        return "class", [_plain(label) for label in model.classes_[-count:]]
    return "target", [None] if count == 1 else list(getattr(model, "target_names_", range(count)))


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.generic) and label.dtype.kind not in "mM" else label


def summarise(model: Any) -> Summary:
    coefficients, (output_name, outputs) = model._sparse_coef(), output_labels(model)
    spreads, shares, rows = vars(model).get("_spreads", {}), vars(model).get("_frequencies"), []
    for output, first, last in zip(outputs, coefficients.indptr, coefficients.indptr[1:], strict=False):
        columns, values = coefficients.indices[first:last].tolist(), coefficients.data[first:last].tolist()
        own: list[dict[str, Any]] = [
            ({} if output is None else {output_name: output})
            | {"feature": name, "effect": value * spreads.get(column, math.nan), "coefficient": value}
            | ({} if shares is None else {"frequency": shares.get(column, 0.0)})
            for column, name, value in zip(columns, coefficient_names(model, columns), values, strict=True)
        ]
        rows += sorted(own, key=lambda row: -abs(row["coefficient" if math.isnan(row["effect"]) else "effect"]))
    alphas, q = np.unique(model.alpha_), getattr(model, "q_", model.q)
    alpha = f"{alphas[0]:.4g}" + f" to {alphas[-1]:.4g}" * (len(alphas) > 1)
    size = f"{len(model.get_support(indices=True)):,} of {_checks.counted(model.n_features_in_, 'feature')}"
    heading = [f"{type(model).__name__}: {size}, q {q:.3g}, alpha {alpha}", *vars(model).get("_cv_summary", ())]
    if vars(model).get("_goes_by_index"):
        heading.append(f"features go by their indices in LIBSVM files, from {model.index_base_}")
    coding, support = model._coding, model.get_support(indices=True).tolist()
    references = [
        f"{model._names([each])[0]}={shown(coding.levels[each][0])}" for each in support if each in coding.levels
    ]
    if references and coding.has_references:
        heading.append(f"levels are compared with {', '.join(references)}")
    heading += [f"note: {note}" for note in vars(model).get("_notes", ())]
    intercepts = np.broadcast_to(model.intercept_, len(outputs)).tolist()
    footing = [
        f"{coefficient_names(model, [column])[0]} could be replaced by "
        + ", ".join(map(str, coefficient_names(model, others)))
        for column, others in (vars(model).get("_stand_ins") or {}).items()
    ]
    return Summary(heading, rows, dict(zip(outputs, intercepts, strict=True)), output_name, footing)
