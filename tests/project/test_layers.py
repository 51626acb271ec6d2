"""The layout of docs/development.md holds."""

import ast
import re

import pytest

from tests.oracles import ROOT

PACKAGE = ROOT / "sbml_pathint"
SOURCES = sorted(path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE)
LAYERS = re.findall(r"^\| `(_\w+)/`", (ROOT / "docs" / "development.md").read_text(encoding="utf-8"), re.MULTILINE)
OWNERS = {
    "libsbml": {"_sbml"},
    "antimony": {"_sbml"},
    "libsedml": {"_sedml"},
    "numba": {"_base", "_solvers"},
    "roadrunner": {"_roadrunner", "_tellurium"},
    "tellurium": {"_tellurium"},
}


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0]


def imports(path):
    """Every imported name in full, as a list of its parts."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((origin + alias.name).split(".") for alias in node.names)


def test_every_folder_is_a_private_layer_and_no_file_in_it_has_an_underscore():
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}
    assert {layer_of(path) for path in SOURCES} == set(LAYERS)
    assert not [path for path in SOURCES if path.name.startswith("_") and path.name != "__init__.py"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_only_to_earlier_layers(layer):
    allowed = {"_base", "_solvers"} if layer == "_solvers" else {*LAYERS[: LAYERS.index(layer) + 1], "__version__"}
    for path in (PACKAGE / layer).rglob("*.py"):
        for top, *below in imports(path):
            assert top != "sbml_pathint" or below[0] in allowed, (path, below)
            assert layer in OWNERS.get(top, {layer}), (path, top)


def test_tests_do_not_import_benchmarks():
    assert not [path for path in (ROOT / "tests").rglob("*.py") for top, *_ in imports(path) if top == "benchmarks"]
