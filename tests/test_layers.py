"""Imports point one way, between the packages and inside each, as docs/architecture.md says."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter

import pytest
from helpers import ROOT, SOURCES

MAY_IMPORT = {
    "configs": set(),
    "model": set(),
    "solvers": {"model"},
    "drivers": {"model", "configs"},
    "calibration": {"solvers", "model"},
    "controller": {"calibration", "solvers", "drivers", "model", "configs"},
    "testing": {"controller", "drivers", "model"},
}
# From the lowest up. A part imports only from itself and from those before it.
LAYERS = {
    "model": "errors units directions elements support hardware patterns arrays layouts goals "
    "peaks analysis formats plots",
    "calibration": "acquisition corrections data fitting prediction procedures loop plots",
    "controller": "storage inputs bench reports engine beams scans live commands cli",
}
MODULES = {".".join(path.with_suffix("").parts).removesuffix(".__init__"): path for path in SOURCES}
del MODULES["__init__"]


def statements(node):
    """Every import that runs, less those by which a core type's `plot` fetches its charts."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom):
            yield child
        elif isinstance(child, ast.FunctionDef) and child.name == "plot":
            yield from (one for one in statements(child) if "plots" not in ast.unparse(one))
        elif not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield from statements(child)


@cache
def imports(module):
    """The modules that one imports. beamloop's own are named from their top folder."""
    path = MODULES[module]
    found = set()
    for node in statements(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
            continue
        base = path.parts[: len(path.parts) - node.level] if node.level else ()
        source = [*base, *filter(None, [node.module])]
        for alias in node.names:
            whole = ".".join([*source, alias.name])
            found.add(whole if whole in MODULES else ".".join(source))
    return found - {module}


def test_imports_point_one_way_between_the_packages():
    for module in MODULES:
        package = module.split(".")[0]
        used = {name.split(".")[0] for name in imports(module)}
        assert used & {*MAY_IMPORT, "beamloop"} <= {package, *MAY_IMPORT[package]}, module
        assert "pickle" not in used, module
        instruments = used & {"adi", "iio", "pyvisa", "serial", "socket"}
        assert package == "drivers" or not instruments, module


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_one_way_inside(package):
    order = LAYERS[package].split()
    ranks = {
        module: order.index(module.split(".")[1])
        for module in MODULES
        if module.startswith(f"{package}.")
    }
    upwards = [
        (module, used)
        for module, rank in ranks.items()
        for used in imports(module)
        if ranks.get(used, 0) > rank
    ]
    assert upwards == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: imports(module) & MODULES.keys() for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_manual_lists_the_layers_in_their_order():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    for package, order in LAYERS.items():
        folders = [name for name in order.split() if (ROOT / package / name).is_dir()]
        assert re.findall(rf"^\| `{package}/(\w+)/` ", page, re.M) == folders
    for name in re.findall(r"`((?:\w+/)+[\w.]*)`", page):
        assert (ROOT / name).exists(), name


def test_only_the_emulators_read_the_truth():
    for path in SOURCES:
        if "emulators" not in path.parts:
            assert not re.search(r"truth", (ROOT / path).read_text(encoding="utf-8"), re.I), path
