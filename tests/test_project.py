"""The docs run as written, and imports go one way."""

import ast
import re
import shlex

import matplotlib.pyplot as plt
import pytest
from oracles import ROOT

from sbml_pathint._cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEED_THE_USERS_FILES = {"counts.md", "many-genes.md"}


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if p.name not in NEED_THE_USERS_FILES], ids=lambda p: p.name)
def test_the_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    (tmp_path / "models").symlink_to(ROOT / "models")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in re.findall(r"```(python|sh)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "python":
            exec(block, names)
        for line in block.replace("\\\n", "").splitlines() if language == "sh" else ():
            if line.startswith("sbml-pathint "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


LAYERS = [
    {"_errors", "_limits", "_names", "_arguments", "_tables", "_pools"},
    {"_network"},
    {"sbml"},
    {"solvers"},
    {"_classify"},
    {"_model", "_builders", "_catalogue", "_direct", "_goodness", "_plots", "_report", "_results", "_system"},
    {"host", "_load"},
    {"inference"},
    {"_cli", "__main__", "__init__"},
]
OWNERS = {"libsbml": "sbml", "antimony": "sbml", "roadrunner": "host", "tellurium": "host", "numba": "solvers"}


def test_imports_go_one_way():
    level = {name: i for i, names in enumerate(LAYERS) for name in names} | {"__version__": 0}
    package = ROOT / "sbml_pathint"
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            module = getattr(node, "module", None)
            for used in {name.split(".")[0] for name in ([module] if module else [a.name for a in node.names])}:
                if getattr(node, "level", 0) == len(parts):
                    assert level[used] <= level[parts[0]], (path, used)
                    assert parts[0] != "solvers" or used not in ("_network", "sbml"), path
                elif not getattr(node, "level", 0):
                    assert OWNERS.get(used, parts[0]) == parts[0], (path, used)
