"""Timing and table printing."""

import itertools
import statistics
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WORKLOADS = ROOT / "benchmarks" / "workloads"
TELEGRAPH = ROOT / "models" / "sbml" / "telegraph.xml"
SHARED = ROOT.parent / "shared"
_calls = itertools.count()


def nudge():
    """A factor near 1 that is never the same twice, so that no answer can be reused."""
    return 1 + 1e-7 * next(_calls)


def seconds(function, budget=1.0, warm=True):
    """The median time of a call, over about `budget` seconds and at least three calls."""
    if warm:
        function()
    samples, end = [], time.perf_counter() + budget
    while len(samples) < (3 if warm else 1) or time.perf_counter() < end:
        start = time.perf_counter()
        function()
        samples.append(time.perf_counter() - start)
    return statistics.median(samples)


def side_by_side(slow, fast, rounds=5):
    """The median times of two calls, taken in turns so that both see the same load on the machine."""
    fast()
    pairs = [(seconds(slow, 0.2, warm=False), seconds(fast, 0.2, warm=False)) for _ in range(rounds)]
    return tuple(statistics.median(times) for times in zip(*pairs, strict=True))


def in_new_process(setup, statement):
    """The seconds that `statement` takes in a fresh interpreter, and the process's peak memory in MB."""
    script = (
        f"import time\n{setup}\nstart = time.perf_counter()\n{statement}\nseconds = time.perf_counter() - start\n"
        "status = dict(line.split(':') for line in open('/proc/self/status'))\n"
        "print(seconds, int(status['VmHWM'].split()[0]) / 1024)"
    )
    output = subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True)
    return tuple(map(float, output.stdout.split()[-2:]))


def duration(value):
    unit, scale = ("s", 1) if value >= 1 else ("ms", 1e3) if value >= 1e-3 else ("µs", 1e6)
    return f"{float(f'{value * scale:.3g}'):g} {unit}"


def table(title, columns, rows):
    """Print Markdown, row by row as they are measured."""
    print(f"\n## {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
