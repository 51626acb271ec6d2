"""The docs run as written."""

import re
import shlex

import matplotlib.pyplot as plt
import pytest

from sbml_pathint._cli import main
from tests.oracles import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEED_THE_USERS_FILES = {"counts.md"}  # tests/counts/test_manual.py makes them


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if p.name not in NEED_THE_USERS_FILES], ids=lambda p: p.name)
@pytest.mark.slow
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
    if page.stem.startswith(("README", "tutorial")):
        assert {path.name for path in tmp_path.glob("*.png")} == set(
            re.findall(r"pictures/([\w.-]+)", page.read_text())
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    assert page.name in ("README.md", "index.md") or f"docs/{page.name}" in PAGES[0].read_text()
    for target in re.findall(r"\]\((?!https://)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
