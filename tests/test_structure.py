"""The direction of imports, the size of folders, and the reference of the public names."""

import ast
import inspect
import re
from graphlib import TopologicalSorter

import pytest

import leeward as lw
from support import ROOT

SOURCE = ROOT / "src" / "leeward"

# A package imports only from the layers after its own.
LAYERS = [
    ["cli"],
    ["studies", "verification"],
    ["runs"],
    ["case"],
    ["steady", "transient"],
    ["adapting"],
    ["mixture"],
    ["solution", "bounds", "notes"],
    ["nonlinear"],
    ["discrete"],
    ["methods", "results", "output"],
    ["stabilisation", "system"],
    ["problem"],
    ["flows", "drawing"],
    ["coefficients", "data", "linear"],
    ["meshing"],
    ["expressions"],
    ["runtime"],
]
DEPTH = {package: depth for depth, layer in enumerate(LAYERS) for package in layer}
MODULES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts): path
    for path in SOURCE.rglob("*.py")
    if not path.name.startswith("__")
}


def reference():
    """Each name in the API page, with the options below it."""
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    return dict(re.findall(r"^::: leeward\.(\w+)\n((?: .*\n)*)", page, re.MULTILINE))


def imports(path):
    """The modules of Leeward that a file imports, inside functions and for annotations too."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    # The top level loads its names late, which would hide a circle.
    assert not names & {f"leeward.{name}" for name in lw.__all__ if name not in MODULES}, path
    return {name.removeprefix("leeward.") for name in names if name.startswith("leeward.")} & MODULES.keys()


GRAPH = {name: imports(path) for name, path in MODULES.items()}


def test_imports_run_down_the_layers():
    package = {name: name.split(".")[0] for name in MODULES}
    assert set(package.values()) == set(DEPTH)
    crossings = [(one, other) for one in GRAPH for other in GRAPH[one] if package[one] != package[other]]
    assert crossings
    assert [pair for pair in crossings if DEPTH[package[pair[0]]] >= DEPTH[package[pair[1]]]] == []


def test_no_import_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(MODULES)


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in MODULES.values()]
    names = [
        node.name.lstrip("_") for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)
    ]
    assert names and {name for name in names if names.count(name) > 1} == set()


def test_folders_are_small():
    folders = {path.parent for root in (SOURCE, ROOT / "tests") for path in root.rglob("*.py")}
    sizes = {folder: len([*folder.glob("[!_]*.py"), *folder.glob("*.c")]) for folder in folders}
    assert {folder: size for folder, size in sizes.items() if size > 12} == {}


def test_the_reference_shows_every_public_name():
    assert set(reference()) == set(lw.__all__)
    inner = [getattr(module, name) for module in (lw.cell, lw.exact) for name in module.__all__]
    assert [each for each in [*(getattr(lw, name) for name in lw.__all__), *inner] if not each.__doc__] == []


@pytest.mark.parametrize("name", ["Domain", "Evolution", "Method", "Problem", "Solution"])
def test_the_members_in_the_reference_are_described(name):
    cls = getattr(lw, name)
    if listed := re.search(r"members: \[(.*)\]", reference()[name]):
        members = listed[1].split(", ")
    else:
        members = [
            key
            for key, value in vars(cls).items()
            if not key.startswith("_") and (inspect.isfunction(value) or isinstance(value, property))
        ]
    assert members
    assert all(getattr(cls, member).__doc__ for member in members)
