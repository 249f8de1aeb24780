"""Each layer imports only from those below it, in the order of the map in docs/development.md."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import psnp_fast as pf

ROOT = Path(__file__).parent.parent
PACKAGE = Path(pf.__file__).parent


def depths():
    """By folder or file, its row in the map."""
    table = (ROOT / "docs" / "development.md").read_text("utf-8").split("| Layer | Where | Job |")[1].split("\n\n")[0]
    places = [row.split("|")[2] for row in table.strip().splitlines()]
    return {name: depth for depth, place in enumerate(places) for name in re.findall(r"`(_\w+)", place)}


def imports_in(node, package):
    """The modules that run-time imports name, also inside functions."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from (f"{module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports_in(child, package)


def edges():
    """Pairs of a file and a part of the package that it imports."""
    for path in sorted(PACKAGE.rglob("*.py")):
        file = path.relative_to(PACKAGE)
        for name in imports_in(ast.parse(path.read_text("utf-8")), ".".join(["psnp_fast", *file.parts[:-1]])):
            if name.startswith("psnp_fast."):
                yield file, name.split(".")[1]


def test_no_layer_imports_from_one_above_it():
    depth = depths()
    between = [(file, layer) for file, layer in edges() if {Path(file.parts[0]).stem, layer} <= depth.keys()]
    assert len(between) > 100
    assert [(file, layer) for file, layer in between if depth[layer] < depth[Path(file.parts[0]).stem]] == []


def test_the_map_has_every_folder():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders - depths().keys() == set()
