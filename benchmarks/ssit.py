"""The benchmark models of SSIT (MunskyGroup/SSIT) at its tolerance, against its published times.

Those are for a first run on Apple laptops, so the ratios compare two machines. Each model is solved in a new process,
whose solvers are loaded first, and the time is process time. `python -m benchmarks.ssit NAME ...` runs some.
"""

import json
import subprocess
import sys

from benchmarks.timing import ROOT, WORKLOADS, duration, table

TOLERANCE = 1e-3
PUBLISHED = {
    "BirthDeath": None,
    "Pap": 1.3,
    "Pap100": None,
    "Toggle2": 1.9,
    "Phage": 4.9,
    "MAPK": 3.3,
    "Toggle": 15,
    "GeneExpression": 68,
    "MichaelisMenten": 5.1,
    "Goutsias100": 2.0,
    "Goutsias300": 32,
    "TripleRepressor": 598,
}
"""SSIT's seconds, where they are known."""
LONG = {"Goutsias300", "TripleRepressor"}
SCRIPT = """
import json, math, resource, sys, time, warnings
import sbml_pathint as spi
from benchmarks.ssit import TOLERANCE, workload
warnings.simplefilter("ignore")
for method in ("auto", "contour", "direct"):
    spi.architecture("telegraph").distribution("mRNA", [1, math.inf], method=method)
text, species, t = workload(sys.argv[1])
model, start = spi.load(text), time.process_time()
result = model.distribution(species, t, tolerance=TOLERANCE)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(json.dumps([time.process_time() - start, peak, result.method, result.lost_mass, result.lost_mass_is_estimate]))
"""


def workload(name):
    """The model's text, and the species and the time that its first line asks for."""
    text = (WORKLOADS / "ssit" / f"{name}.ant").read_text(encoding="utf-8")
    question = json.loads(text.splitlines()[0].removeprefix("#"))
    return text, question["species"], float(question["time"])


def row(name):
    output = subprocess.run([sys.executable, "-c", SCRIPT, name], cwd=ROOT, check=True, stdout=subprocess.PIPE)
    seconds, peak, method, lost, is_estimate = json.loads(output.stdout)
    theirs = PUBLISHED[name]
    against = (duration(theirs), f"{theirs / seconds:,.1f}×") if theirs else ("", "")
    loss = f"{lost:.0e}{', estimated' if is_estimate else ''}" if lost else "none"
    return name, against[0], duration(seconds), against[1], method, loss, f"{peak:.0f} MB"


def main(*names):
    columns = "model", "SSIT", "ours", "ratio", "solver", "lost mass", "peak memory"
    table("The models of SSIT", columns, map(row, names or PUBLISHED))


if __name__ == "__main__":
    main(*sys.argv[1:])
