"""Run benchmark suites, and print their tables or write them into the docs."""

import argparse
import contextlib
import re
from pathlib import Path

from . import (
    ablation,
    accuracy,
    calls,
    choice,
    cliffs,
    cluster,
    conditions,
    constants,
    discoveries,
    genotypes,
    kernels,
    paper,
    peers,
    polygenic,
    proofs,
    resources,
    shipping,
    signals,
    tables,
    text,
)
from .data import Inputs
from .report import DOCS, hardware


def guide_pictures(inputs: Inputs) -> str:
    """The guide's examples save their own pictures."""
    inputs.figures.mkdir(exist_ok=True)
    with contextlib.chdir(inputs.figures):
        exec("".join(re.findall(r"```python\n(.*?)```", (DOCS / "guide.md").read_text("utf-8"), re.DOTALL)), {})
        Path("help.json").unlink()  # The model that the example on text saves.
    return f"The pictures are in {inputs.figures}."


SUITES = {
    "text": text.run,
    "shipping": shipping.run,
    "genotypes": genotypes.run,
    "polygenic": polygenic.run,
    "glmnet": choice.beside_glmnet,
    "tuned": choice.tuned,
    "families": choice.families,
    "classes": choice.many_classes,
    "discoveries": discoveries.run,
    "signals": signals.run,
    "conditions": conditions.run,
    "pictures": signals.growth,
    "peers": peers.run,
    "proofs": proofs.run,
    "calls": calls.run,
    "memory": resources.memory,
    "scaling": resources.scaling,
    "busy": resources.busy_core,
    "path": resources.path,
    "reader": resources.reader,
    "tables": tables.run,
    "tall": resources.tall,
    "kernels": kernels.run,
    "cliffs": cliffs.run,
    "ablation": ablation.run,
    "constants": constants.run,
    "table3": paper.table_3,
    "tables56": paper.tables_5_and_6,
    "figures": paper.figures,
    "accuracy": accuracy.run,
    "dask": cluster.run,
    "guide": guide_pictures,
}


def write_section(name: str, report: str) -> None:
    section = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    pages = [page for page in DOCS.glob("**/*.md") if section.search(page.read_text("utf-8"))]
    if name != "guide" and not pages:
        raise SystemExit(f"no page in {DOCS} has a place for the suite {name}")
    for page in pages:
        page.write_text(section.sub(lambda match: f"{match[1]}{report}\n{match[2]}", page.read_text("utf-8")), "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("suites", nargs="+", choices=[*SUITES, "all"])
    parser.add_argument(
        "--data", nargs="*", type=Path, default=[],
        help="LIBSVM files, .npz files with X and y, or the 20 Newsgroups posts as .jsonl[.xz]. "
        "The first sparse set is the text problem; without one it is synthetic",
    )  # fmt: skip
    parser.add_argument(
        "--tasks", nargs="*", default=[], metavar="[FAMILY:]PATH",
        help="prediction tasks as .npz files, or CSV files with no header; default: three sets from scikit-learn",
    )  # fmt: skip
    parser.add_argument(
        "--corpora", nargs="*", type=Path, default=[],
        help="labelled texts as .jsonl[.xz], with a label, a text and a split on each line",
    )  # fmt: skip
    parser.add_argument("--trials", type=int, default=5, help="draws of each random problem")
    parser.add_argument("--limit", type=float, default=30, help="seconds allowed to a peer")
    parser.add_argument("--write", action="store_true", help="update docs/ and not bench/output/")
    options = parser.parse_args()
    figures = DOCS / "figures" if options.write else Path(__file__).with_name("output")
    paths, tasks, corpora = tuple(options.data), tuple(options.tasks), tuple(options.corpora)
    inputs = Inputs(paths, tasks, corpora, options.trials, options.limit, figures)
    print(hardware())
    for name in SUITES if "all" in options.suites else options.suites:
        report = SUITES[name](inputs)
        print(f"\n## {name}\n\n{report}", flush=True)
        if options.write:
            write_section(name, report)
            write_section("hardware", hardware())


if __name__ == "__main__":
    main()
