"""How long a user waits, from the start of a new process."""

import os
import subprocess
import sys
import tempfile

from benchmarks.timing import ROOT, TELEGRAPH, duration, seconds, table

COMMAND = [sys.executable, "-m", "sbml_pathint"]
EVERY_KERNEL = f"""import sbml_pathint as spi
model = spi.load({str(TELEGRAPH)!r})
for rate in (1, 1e7):
    for method in ("auto", "contour"):
        model.with_parameters(k_on=rate, k_off=rate).distribution("mRNA", [1, 1e9], method=method)
model.distribution("mRNA")"""


def row(label, arguments, target, cold=False):
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | ({"NUMBA_CACHE_DIR": empty} if cold else {})
        taken = seconds(
            lambda: subprocess.run(arguments, cwd=ROOT, env=environment, check=True, capture_output=True),
            0,
            warm=not cold,
        )
    return label, duration(taken), f"{target} s" + " (missed)" * (taken > target)


def main():
    solve = [*COMMAND, "solve", str(TELEGRAPH)]
    cases = [
        ("`import sbml_pathint`", [sys.executable, "-c", "import sbml_pathint"], 0.5),
        ("`--help`", [*COMMAND, "--help"], 0.5),
        ("`solve telegraph.xml`", solve, 3),
        ("`solve telegraph.xml --time 2`", [*solve, "--time", "2"], 3),
        ("the first `solve telegraph.xml`, which compiles", solve, 30, True),
        ("compiling every kernel", [sys.executable, "-c", EVERY_KERNEL], 30, True),
    ]
    table("Waiting", ("command", "time", "target"), (row(*case) for case in cases))
