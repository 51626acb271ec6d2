"""What users and their editors see of the package."""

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


def public_callables():
    for name in spi.__all__:
        value = getattr(spi, name)
        members = inspect.getmembers(value) if inspect.isclass(value) else [(name, value)]
        for key, member in members:
            function = getattr(member, "fget", getattr(member, "func", member))
            if not key.startswith("_") and getattr(function, "__module__", "").startswith("sbml_pathint"):
                yield function


def test_no_public_argument_or_result_is_untyped():
    functions = list(public_callables())
    assert len(functions) > 50
    assert not [(f.__qualname__, name) for f in functions for name, kind in f.__annotations__.items() if kind == "Any"]
