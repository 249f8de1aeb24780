"""The package's imports follow the table of layers in docs/development.md, and never run in a circle."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import psnp_fast as pf

ROOT = Path(__file__).parent.parent
PACKAGE = Path(pf.__file__).parent
TREES = {path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8")) for path in sorted(PACKAGE.rglob("*.py"))}


def name_of(file):
    return ".".join(["psnp_fast", *file.with_suffix("").parts]).removesuffix(".__init__")


def imports_of(file):
    """Also those inside functions, and those for annotations."""
    for node in ast.walk(TREES[file]):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(["psnp_fast", *file.parts[:-1]]))
            for alias in node.names:
                yield f"{module}.{alias.name}" if f"{module}.{alias.name}" in map(name_of, TREES) else module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


IMPORTS = {name_of(file): set(imports_of(file)) for file in TREES}


def layer_of(module):
    return module.split(".")[1] if module.startswith("psnp_fast.") else None


def depths():
    table = (ROOT / "docs" / "development.md").read_text("utf-8").split("| Layer | Where | Job |")[1].split("\n\n")[0]
    return {name: depth for depth, name in enumerate(re.findall(r"^\| [\w ]+ \| `(_\w+)", table, re.MULTILINE))}


def test_the_table_has_every_layer():
    assert set(map(layer_of, IMPORTS)) - {None, "__main__"} == depths().keys()


def test_no_layer_imports_from_one_above_it():
    depth = depths()
    edges = [(module, other) for module in IMPORTS for other in IMPORTS[module] if layer_of(other)]
    edges = [(module, other) for module, other in edges if layer_of(module) in depth]
    assert len(edges) > 500
    assert [(module, other) for module, other in edges if depth[layer_of(other)] < depth[layer_of(module)]] == []


def test_no_import_runs_in_a_circle():
    order = list(TopologicalSorter(IMPORTS).static_order())  # It raises CycleError, which lists the circle.
    assert order.index("psnp_fast._solver.psnp") < order.index("psnp_fast._estimators.base")


def importers_of(package):
    return {
        module for module, others in IMPORTS.items() if any(f"{each}.".startswith(f"{package}.") for each in others)
    }


def test_only_the_dask_package_imports_dask():
    assert {layer_of(module) for module in importers_of("dask") | importers_of("distributed")} == {"_dask"}


def test_nothing_below_the_estimators_knows_the_encoder():
    assert {layer_of(module) for module in importers_of("psnp_fast._preprocessing.encoder")} <= {
        "_estimators",
        "_cli",
        "_inference",
    }


def test_no_two_classes_share_a_name():
    names = Counter(node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    for stub in PACKAGE.glob("_kernels/*.pyi"):
        names.update(re.findall(r"^class (\w+)", stub.read_text("utf-8"), re.MULTILINE))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
