"""What users and their editors see of the package."""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys

import pytest

import sbml_pathint as spi
from tests.oracles import ROOT


def test_importing_the_package_loads_nothing_heavy_and_hides_its_parts():
    script = "import sys, sbml_pathint, sbml_pathint._cli; print({'numpy', 'libsbml', 'roadrunner'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
    assert all(getattr(spi, name).__doc__ for name in spi.__all__)
    assert set(dir(spi)) == {*spi.__all__, "__version__"}


USERS_SCRIPT = """
from pathlib import Path
import sbml_pathint as spi

model = spi.load(Path("model.xml")).with_parameters(k=1).with_initial({"M": [0.5, 0.5]})
mean: float = model.distribution("M", 1).mean
last: float = model.distribution("M", [1, 2], method="ladder").variance[-1]
spread: float = model.moments("M").sd
fit: spi.Fit = spi.fit(model, [1, 2], "M", ["k"], alleles=2, bounds={"k": (1, 2)})
best: str = spi.rank(spi.read_counts("counts.csv", genes="rows")["Actb"], restarts=0).best()
spi.lod("x")  # wrong
spi.load(3)  # wrong
spi.load("x", driver=["S"])  # wrong
model.distribution("M", method="ladders")  # wrong
model.distribution("M", 1).mean[0]  # wrong
model.joint(["M", "P"]).pfm  # wrong
spi.fit(model, [1], "M", "k", allele=2)  # wrong
spi.fit_genes(model, "counts.csv", "M", "k", restarts="2")  # wrong
spi.log_likelihood(model, [1], "M", methods="auto")  # wrong
spi.rank([1], sed=1)  # wrong
fit.parameters["k"].upper()  # wrong
"""


@pytest.mark.slow
def test_mypy_outside_the_checkout_sees_every_name_and_option(tmp_path):
    shutil.copytree(ROOT / "sbml_pathint", tmp_path / "site" / "sbml_pathint", ignore=shutil.ignore_patterns("*.nb?"))
    script = USERS_SCRIPT + "".join(f"spi.{name}\n" for name in spi.__all__)
    (tmp_path / "script.py").write_text(script)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}  # which mypy takes for installed packages
    command = [sys.executable, "-m", "mypy", "--strict", "script.py"]
    output = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout
    flagged = {int(line) for line in re.findall(r"^script.py:(\d+): error", output, re.MULTILINE)}
    assert flagged == {i for i, line in enumerate(script.splitlines(), 1) if line.endswith("# wrong")}, output


def public_members():
    """Yield the name and value of each public function, and of each method and property of a public class."""
    for name in spi.__all__:
        value = getattr(spi, name)
        if not inspect.isclass(value):
            yield name, value
            continue
        for key, member in inspect.getmembers(value):
            if not key.startswith("_") and getattr(function_of(member), "__module__", "").startswith("sbml_pathint"):
                yield f"{name}.{key}", member


def function_of(member):
    """Return the function behind a property, or the member itself."""
    return getattr(member, "fget", getattr(member, "func", member))


MEMBERS = dict(public_members())
CLASSES = [name for name in spi.__all__ if inspect.isclass(getattr(spi, name))]


def test_no_public_argument_or_result_is_untyped():
    functions = [function_of(member) for member in MEMBERS.values()]
    assert len(functions) > 50
    assert not [(f.__qualname__, name) for f in functions for name, kind in f.__annotations__.items() if kind == "Any"]


def has_example(value):
    return bool(doctest.DocTestParser().get_examples(inspect.getdoc(value) or ""))


def missing_from_docstring(function):
    """Return what a function's docstring lacks: entries under "Args:", a "Returns:" section, or an example."""
    text, signature = inspect.getdoc(function) or "", inspect.signature(function)
    section = "".join(re.findall(r"^Args:\n((?: .*\n|\n)*)", text + "\n", re.MULTILINE))
    entries = re.findall(r"^    ([\w*, ]+):", section, re.MULTILINE)
    documented = {"self", *re.findall(r"\w+", " ".join(entries))}
    missing = [name for name in signature.parameters if name not in documented]
    if signature.return_annotation not in (None, "None") and "\nReturns:\n" not in text:
        missing.append("Returns")
    if not has_example(function):
        missing.append("Examples")
    return missing


def test_a_gap_in_a_docstring_is_found():
    def scaled(x, factor, **options):
        """Multiply by a factor.

        Args:
            x: what the factor multiplies.
        """

    assert missing_from_docstring(scaled) == ["factor", "options", "Returns", "Examples"]


@pytest.mark.parametrize("name", MEMBERS)
def test_a_public_function_documents_its_arguments_and_result_and_has_an_example(name):
    member = MEMBERS[name]
    if function_of(member) is member:
        assert missing_from_docstring(member) == []
    else:
        assert inspect.getdoc(member), "a property needs a docstring, though no example"


@pytest.mark.parametrize("name", [n for n in CLASSES if not issubclass(getattr(spi, n), Exception)])
def test_a_public_class_has_an_example(name):
    assert has_example(getattr(spi, name))


def test_the_reference_holds_every_public_name_once():
    page = (ROOT / "docs" / "reference.rst").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\.\. auto\w+:: (\w+)$", page, re.MULTILINE)) == sorted(spi.__all__)
