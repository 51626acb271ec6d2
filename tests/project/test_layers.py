"""The layout of docs/development.md holds."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter

import pytest

from tests.oracles import ROOT

PACKAGE = ROOT / "sbml_pathint"
SOURCES = sorted(path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE)
LAYERS = re.findall(r"^\| `(_\w+)/`", (ROOT / "docs" / "development.md").read_text(encoding="utf-8"), re.MULTILINE)
OWNERS = {
    "libsbml": {"_sbml"},
    "antimony": {"_sbml"},
    "libsedml": {"_sedml"},
    "numba": {"_base", "_numerics", "_solvers"},
    "roadrunner": {"_roadrunner", "_tellurium"},
    "tellurium": {"_tellurium"},
}
# Solvers know nothing of models, and the classification calls no solver.
NARROWER = {
    "_numerics": {"_base"},
    "_problem": {"_base", "_numerics"},
    "_solvers": {"_base", "_numerics", "_problem"},
    "_reductions": {"_base", "_numerics", "_problem", "_solvers"},
    "_classify": {"_base", "_network", "_sbml", "_numerics", "_problem"},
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
    allowed = NARROWER.get(layer, set(LAYERS[: LAYERS.index(layer)])) | {layer, "__version__"}
    for path in (PACKAGE / layer).rglob("*.py"):
        for top, *below in imports(path):
            assert top != "sbml_pathint" or below[0] in allowed, (path, below)
            assert layer in OWNERS.get(top, {layer}), (path, top)


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions and for type checking count too."""
    modules = {path.relative_to(ROOT).with_suffix("").parts: path for path in SOURCES}
    modules = {name[:-1] if name[-1] == "__init__" else name: path for name, path in modules.items()}
    graph = {
        name: {tuple(parts) if tuple(parts) in modules else tuple(parts[:-1]) for parts in imports(path)} - {name}
        for name, path in modules.items()
    }
    assert sum(len(others & modules.keys()) for others in graph.values()) > len(modules)
    TopologicalSorter(graph).prepare()  # which raises an error that lists a circle


def test_no_class_name_is_used_twice():
    classes = [node for path in SOURCES for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    names = Counter(node.name.lstrip("_") for node in classes if isinstance(node, ast.ClassDef))
    assert [name for name, uses in names.items() if uses > 1] == []


def test_every_module_class_and_function_has_a_docstring():
    def undocumented(node):
        is_overload = any(getattr(each, "id", "") == "overload" for each in getattr(node, "decorator_list", ()))
        if not ast.get_docstring(node) and not is_overload:
            yield getattr(node, "name", "the module")
        for child in () if isinstance(node, ast.FunctionDef) else node.body:
            if isinstance(child, ast.FunctionDef | ast.ClassDef):
                yield from undocumented(child)

    found = {path: list(undocumented(ast.parse(path.read_text(encoding="utf-8")))) for path in SOURCES}
    assert {str(path.relative_to(PACKAGE)): names for path, names in found.items() if names} == {}


def test_tests_do_not_import_benchmarks():
    assert not [path for path in (ROOT / "tests").rglob("*.py") for top, *_ in imports(path) if top == "benchmarks"]
