"""Imports run downward: through the layers of the package, and of the default method."""

import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import fiestas

PACKAGE = Path(fiestas.__file__).parent
LAYERS = [
    ["plot", "export", "bilby", "pymc", "cobaya"],
    ["_bilby", "_pymc", "_cobaya", "_integrator"],
    ["_api"],
    ["_driver"],
    ["_problem"],
    ["_evaluation"],
    ["_results"],
    ["_methods"],
    ["_interpolation"],
    ["_proposals"],
    ["_tessellation", "_weights", "_record"],
    ["_tree", "_sample", "_kernels"],
    ["_numbers", "_extras"],
]
HYBRID_LAYERS = [
    ["resuming"],
    ["run", "inheritance"],
    ["account"],
    ["diagnostics"],
    ["audit", "control", "product"],
    ["flaws", "rank_one"],
    ["search", "adaptation", "estimator", "schedule", "sampling", "fringe"],
    ["flows", "sheets"],
    ["records", "magnitude", "pipeline", "_control"],
    ["budget", "_columns", "_fringe", "_product", "_tally"],
    ["settings"],
]
DEPTHS = {
    package: {name: depth for depth, layer in enumerate(layers) for name in layer}
    for package, layers in (("fiestas", LAYERS), ("fiestas._methods.hybrid", HYBRID_LAYERS))
}
# A pattern rather than a parser, so that Cython is read too.
IMPORT = re.compile(
    r"^\s*(?:from (fiestas[\w.]*) c?import (\([^)]*\)|.*)|c?import (fiestas[\w.]*))", re.MULTILINE
)


def name_of(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


SOURCES = [path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".pyx", ".pxd")]
MODULES = {name_of(path) for path in SOURCES}


def imports(text):
    """The modules of the package that a source file imports, at its top or in a function."""
    found = set()
    for parent, names, plain in IMPORT.findall(text):
        children = {f"{parent}.{name}" for name in re.findall(r"\w+", names)}
        found |= {plain} if plain else (children & MODULES) or {parent}
    return found


def within(package, modules):
    """For each module that is in the package, its first name there; "" for the package itself."""
    inner = (f"{name}." for name in modules if f"{name}.".startswith(f"{package}."))
    return [name.removeprefix(f"{package}.").partition(".")[0] for name in inner]


def is_upward(module, imported):
    for package, depth in DEPTHS.items():
        both = [depth.get(name, -1) for name in within(package, [module, imported])]
        if len(both) == 2 and both[1] < both[0]:
            return True
    return False


@pytest.mark.parametrize("package", DEPTHS)
def test_every_module_has_a_layer(package):
    assert set(within(package, MODULES)) == {"", *DEPTHS[package]}


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_no_import_runs_upward(path):
    assert not [name for name in imports(path.read_text("utf-8")) if is_upward(name_of(path), name)]


def test_no_imports_form_a_cycle():
    graph = {name_of(p): imports(p.read_text("utf-8")) for p in SOURCES if p.suffix == ".py"}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail(" -> ".join(error.args[1]))


@pytest.mark.parametrize(
    "line",
    [
        "import fiestas",
        "from fiestas import _api",
        "    from fiestas._driver.loop import Loop",
        "from fiestas._results import (\n    result,\n)",
        "from fiestas._problem._stretch cimport Stretch",
        "from fiestas._methods.hybrid import run",
    ],
)
def test_an_upward_import_would_be_caught(line):
    (imported,) = imports(line)
    assert is_upward("fiestas._methods.hybrid.audit", imported)
