"""The path integral against the direct master equation, and the contour's own workloads."""

import math
import tracemalloc

import numpy as np

import sbml_pathint as spi
from benchmarks.timing import ROOT, SHARED, duration, nudge, seconds, table


def chain(stages):
    steps = "; ".join(f"m{j} => m{j + 1}; m{j}" for j in range(1, stages))
    return spi.load(f"=> G; 1 - G; G => ; G; => m1; k*G; {steps}; m{stages} => ; m{stages}; k = 4".replace("; ;", ";"))


def peak_memory(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 2**20:.3g} MB"


def against_direct(stages):
    model, results, cells = chain(stages), {}, []
    for method in ("auto", "direct"):

        def solve(method=method, factor=None):
            changed = model.with_parameters(k=4 * (factor or nudge()))
            results[method] = changed.distribution(f"m{stages}", 5, n_max=30, method=method).pmf

        cells += [seconds(solve, 0.5, warm=stages < 4 or method == "auto"), peak_memory(lambda f=solve: f(factor=1))]
    gap = np.abs(results["auto"] - results["direct"]).max()
    return (
        stages,
        duration(cells[0]),
        cells[1],
        duration(cells[2]),
        cells[3],
        f"{cells[2] / cells[0]:,.0f}×",
        f"{gap:.0e}",
    )


def contour_rows():
    def row(label, model, parameter, question):
        value = model.parameters[parameter]
        taken = seconds(lambda: question(model.with_parameters({parameter: value * nudge()})))
        return label, " × ".join(map(str, question(model).pmf.shape)), duration(taken)

    spliced = spi.architecture("telegraph", splicing=True).with_parameters(k_tx=170, k_splice=1)
    protein = spi.load(ROOT / "tests" / "reference" / "three_stage_protein.xml").with_parameters(r=300, s=0.55)
    for t in (5, math.inf):
        yield row(
            f"unspliced and spliced, t = {t}",
            spliced,
            "k_tx",
            lambda m, t=t: m.joint(["pre_mRNA", "mRNA"], t, n_max=255),
        )
        yield row(f"mRNA and protein, t = {t}", protein, "r", lambda m, t=t: m.joint(["M", "P"], t, n_max=255))
    path = SHARED / "sbml" / "copasi_dacheaux2017.xml"
    for t in (100, 1000, math.inf) if path.exists() else ():
        yield row(f"protein of {path.name}, t = {t}", spi.load(path), "beta", lambda m, t=t: m.distribution("P", t))


def main():
    columns = "stages", "path integral", "its memory", "direct", "its memory", "ratio", "largest difference"
    table("Against the direct master equation", columns, map(against_direct, range(1, 5)))
    table("Joint distributions and protein", ("case", "table", "time"), contour_rows())
