"""The method that "auto" chooses, against each exact method by name, on the models of the tests and the benchmarks.

Times are CPU times on one thread. A method is stopped once it has taken longer than "auto" did, since it
cannot then be the best. `python -m benchmarks.choice WORD` runs only the models whose name holds the word.
"""

import json
import math
import os
import signal
import sys
import time
import warnings

import sbml_pathint as spi
from benchmarks import cores, growth, methods, speed, ssit
from benchmarks.timing import ROOT, WORKLOADS, duration, table

METHODS = ("ladder", "contour", "direct")
TARGET = 3
ENZYME = "S + E => ES; S*E; ES => S + E; ES; ES => E + P; 0.1*ES; E = 1000; ES = 0; P = 0; S = "
SHUTTING_OFF = "=> X; max(20 - 0.5*Y, 1); X => ; X; => Y; X; Y => ; 2*Y"
CONDITION = "=> X; piecewise(30, X < 10, 20); X => ; X; => M; 0.5*X; M => ; M"


def questions():
    """Yield each case's name, a function that makes its model anew, the species, the times and the options."""

    def loader(source):
        return lambda: spi.load(source)

    for group in ("regulated", "modes", "random", "reading"):
        for row in json.loads((ROOT / "tests" / "cases" / f"{group}.json").read_text(encoding="utf-8")):
            if not row.keys() & {"refused", "may_refuse", "fixed_delay"}:
                options = {name: row[name] for name in ("tolerance", "n_max") if name in row}
                yield f"{row['name']} at {row['time']}", loader(row["model"]), row["species"], row["time"], options
    for path in sorted((ROOT / "tests" / "reference").glob("*.json")):
        row = json.loads(path.read_text(encoding="utf-8"))
        for species in row["pmf"]:
            yield f"{path.stem}, {species}", loader(path.with_suffix(".xml")), species, row["times"], {}
    for name, (times, n_max, _, counts) in speed.CASES.items():
        for stage in (1, len(counts)):
            yield f"{name}, m{stage}", loader(WORKLOADS / f"{name}.xml"), f"m{stage}", times, {"n_max": n_max}
    for name in sorted(ssit.PUBLISHED.keys() - ssit.LONG):
        text, species, t = ssit.workload(name)
        yield name, loader(text), species, t, {"tolerance": ssit.TOLERANCE}
    for substrate in (10, 25, 100):
        yield f"enzyme with {substrate}", loader(f"{ENZYME}{substrate}"), "P", 70, {}
        yield f"enzyme with {substrate}, complex", loader(f"{ENZYME}{substrate}"), "ES", 70, {}
    yield "a law with a minus sign", loader(SHUTTING_OFF), "X", 5, {}
    yield "a law with a condition", loader(CONDITION), "M", 5, {}
    for stages in (1, 2, 4):
        yield f"chain of {stages}", lambda n=stages: methods.chain(n), f"m{stages}", 5, {"n_max": 30}
    for name, text in ("pulses", cores.PULSES), ("sinusoid", cores.WAVE), ("stable protein", cores.STABLE):
        yield name, loader(text), "M", 41, {}
    protein = loader(ROOT / "tests" / "reference" / "three_stage_protein.xml")
    for t in (5, math.inf):
        yield f"mRNA and protein at {t}", protein, ["M", "P"], t, {"n_max": 255}
    yield "10,000 proteins", loader(growth.GENE.replace("mean = 1", "mean = 1e4")), "P", 48, {}
    yield "3,002 states in a row", loader(growth.LATTICE), "m3", 10, {}


class TooLate(BaseException):
    """Raised inside a solve that has used up its time."""


def stop(*_):
    raise TooLate


def timed(make, species, t, options, limit=1e4):
    """The time of a first call on a new model and of a repeated one, infinite if stopped, and the solver."""
    model, times = make(), []
    solve = model.distribution if isinstance(species, str) else model.joint
    t = list(map(float, t)) if isinstance(t, list) else float(t)
    try:
        while len(times) < 2 or (sum(times) < 0.05 and len(times) < 6):
            signal.setitimer(signal.ITIMER_VIRTUAL, limit, 0.05)  # again and again, as a destructor swallows an error
            start = time.thread_time()
            solver = solve(species, t, **options).method
            times.append(time.thread_time() - start)
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            if times[0] > 2:
                return times[0], times[0], solver
    except (TooLate, SystemError, spi.PathIntError):  # numba turns the first into the second
        return math.inf, math.inf, ""
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return times[0], min(times[1:]), solver


def compared(name, make, species, t, options):
    """The name, the solver of "auto", its time, the best other method, and the ratios for first and later calls."""
    first, again, solver = timed(make, species, t, options)
    if first > 0.02:  # which may have been spent in compiling or importing
        first, again, solver = timed(make, species, t, options)
    others = {method: timed(make, species, t, options | {"method": method}, 1.2 * first + 0.01) for method in METHODS}
    best = min(others, key=lambda method: others[method][1])
    return name, solver, again, best, first / min(each[0] for each in others.values()), again / others[best][1]


def warm_up():
    """Compile every solver, so that none is stopped for that."""
    gene = spi.architecture("telegraph")
    for method in METHODS:
        for rate in (1, 1e7):
            gene.with_parameters(k_on=rate, k_off=rate).distribution("mRNA", [1, math.inf], method=method)
    for method in ("contour", "direct"):
        spi.load(cores.WAVE).distribution("M", 1, method=method)


def main(word=""):
    os.environ["SBML_PATHINT_THREADS"] = "1"
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGVTALRM, stop)
    warm_up()
    rows = [compared(*question) for question in questions() if word in question[0]]
    rows.sort(key=lambda row: -max(row[-2:]))
    columns = "model", "solver of auto", "its time", "best by name", "ratio, first call", "ratio, repeated"
    shown = ((*row[:2], duration(row[2]), row[3], f"{row[4]:.1f}", f"{row[5]:.1f}") for row in rows[:15])
    table("The models on which auto does worst", columns, shown)
    within = [sum(row[column] <= TARGET for row in rows) for column in (4, 5)]
    print(
        f"\nOf {len(rows)} questions, {within[0]} first calls and {within[1]} repeated ones are within {TARGET} times."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
