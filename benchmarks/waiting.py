"""How long a user waits, from the start of a new process."""

import os
import subprocess
import sys
import tempfile

from benchmarks.timing import ROOT, TELEGRAPH, duration, seconds, table

COMMAND = [sys.executable, "-m", "sbml_pathint"]
FIRST_CALL = f"import sbml_pathint as spi; spi.load({str(TELEGRAPH)!r}).distribution('mRNA', 2.0)"
EVERY_KERNEL = f"""import sbml_pathint as spi
model = spi.load({str(TELEGRAPH)!r})
for rate in (1, 1e7):
    for method in ("auto", "contour"):
        model.with_parameters(k_on=rate, k_off=rate).distribution("mRNA", [1, 1e9], method=method)
model.distribution("mRNA")"""


def row(label, arguments, cold=False):
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | ({"NUMBA_CACHE_DIR": empty} if cold else {})
        taken = seconds(
            lambda: subprocess.run(arguments, cwd=ROOT, env=environment, check=True, capture_output=True),
            0,
            warm=not cold,
        )
    return label, duration(taken)


def main():
    solve = [*COMMAND, "solve", str(TELEGRAPH)]
    cases = [
        ("`import sbml_pathint`", [sys.executable, "-c", "import sbml_pathint"]),
        ("`--help`", [*COMMAND, "--help"]),
        ("`solve telegraph.xml`", solve),
        ("`solve telegraph.xml --time 2`", [*solve, "--time", "2"]),
        ("`import tellurium`, for comparison", [sys.executable, "-c", "import tellurium"]),
        ("the first `solve telegraph.xml --time 2,inf`", [*solve, "--time", "2,inf"], True),
        ("the first `distribution` of a telegraph gene in Python", [sys.executable, "-c", FIRST_CALL], True),
        ("the first `solve self_repressor.xml`", [*COMMAND, "solve", str(TELEGRAPH.with_stem("self_repressor"))], True),
        ("compiling the solvers of a gene without feedback", [sys.executable, "-c", EVERY_KERNEL], True),
    ]
    table("Waiting", ("command", "time"), (row(*case) for case in cases))
