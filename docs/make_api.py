"""Writes api.md from the docstrings: python docs/make_api.py"""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numpydoc.docscrape import NumpyDocString

import psnp_fast as pf

OPENING = """# API reference

<!-- Written by make_api.py from the docstrings. -->

Everything is in `psnp_fast`. An argument that several names share is described at the first of them, and `help()`
gives each name's whole text. Bad input raises `ValueError` or `TypeError` with the argument's name. Inputs are never
modified."""
KINDS = ("", "Huber", "Poisson", "Tweedie", "Cox", "Logistic")
SINGLE = [*(f"Lq{kind}Regression" for kind in KINDS), "LqSVC"]
TOPICS = {
    "Estimators": " ".join(name + ending for ending in ("", "CV") for name in SINGLE),
    "Selection": "LqSelector stability_selection Stability significance Significance",
    "Solvers": "solve solve_auto solve_signal solve_k solve_path lambda_max certify prox_lq",
    "Results": "Result Recovery Path Certificate Status ConvergenceWarning",
    "Losses": "LeastSquares Logistic SquaredHinge Multinomial Poisson Tweedie Huber Cox PhaseRetrieval "
    "QuadraticSensing SmoothFunction",
    "Matrices and files": "hstack load_bed load_libsvm load_libsvm_partitioned save_model load_model",
    "Plots": "plot_path plot_cv plot_convergence plot_recovery",
}


def row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def methods(named: Any) -> Iterator[tuple[str, str, str]]:
    for name, member in inspect.getmembers(named, inspect.isfunction):
        if member.__module__.startswith("psnp_fast") and member.__doc__ and not name.startswith(("_", "get_metadata")):
            arguments = ", ".join(list(inspect.signature(member).parameters)[1:])
            yield f"{name}({arguments})", "", member.__doc__.splitlines()[0]


def described(name: str, seen: set[tuple[str, str, str]]) -> Iterator[str]:
    named = getattr(pf, name)
    text = NumpyDocString(inspect.getdoc(named))
    yield f"### `{name}`"
    if text["Parameters"]:
        yield f"`{name}{inspect.signature(named)}`"
    yield "\n".join([*text["Summary"], "", *text["Extended Summary"]]).strip()
    tables = {
        title: [(each.name or each.type, each.type * bool(each.name), " ".join(each.desc)) for each in text[section]]
        for title, section in (("Argument", "Parameters"), ("Attribute", "Attributes"), ("Returns", "Returns"))
    }
    for title, entries in (tables | {"Method": list(methods(named))}).items():
        if new := [entry for entry in entries if entry not in seen or title == "Returns"]:
            rows = (row(f"`{entry}`" + f": {kind}" * bool(kind), meaning) for entry, kind, meaning in new)
            yield "\n".join([row(title, "Meaning"), row("---", "---"), *rows])
        seen.update(entries if text["Parameters"] else ())
    if text["Examples"]:
        yield "\n".join(["```pycon", *text["Examples"], "```"])


def reference() -> str:
    parts, seen = [OPENING], set()
    for topic, names in TOPICS.items():
        parts += [f"## {topic}", *(part for name in names.split() for part in described(name, seen))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), "utf-8")
