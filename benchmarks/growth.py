"""Time and peak memory as one dimension grows tenfold, the largest promoters, and the highest counts."""

import math

import numpy as np

import sbml_pathint as spi
from benchmarks.timing import WORKLOADS, duration, in_new_process, nudge, seconds, side_by_side, table

SETUP = """
import numpy as np, sbml_pathint as spi
def ring(states=16, stages=3, rate=40):
    M = np.roll(np.eye(states), 1, axis=0) - np.eye(states)
    S = np.diag(np.ones(stages - 1), -1) - np.eye(stages)
    model = spi.from_matrices(M, rate * (1 + np.cos(np.arange(states))), S)
    model.distribution(f"m{stages}", 0)
    return model
for rate in (1, 1e4):
    ring(2, 2, rate).distribution("m2", 5, method="ladder")
"""
CASES = {
    "base: 16 states, 3 stages, 150 counts, 10 times": ("ring()", "m3", 10),
    "10 × the counts": ("ring(rate=600)", "m3", 10),
    "10 × the states": ("ring(states=160)", "m3", 10),
    "10 × the stages": ("ring(stages=30)", "m30", 10),
    "10 × the times": ("ring()", "m3", 100),
}
GENE = """Off => On; k_on*Off; On => Off; 4*k_on*On; => M; 10*On; M => ; 0.08*M; => P; 0.0006*mean*M; P => ; 0.015*P
Off = 1; On = 0; M = 0; P = 0; k_on = 0.2; mean = 1"""
LATTICE = """Off => On; 0.5*Off*A/100; On => Off; On; => m1; 40*On; m1 => m3; m1; m3 => ; m3; Off = 1; On = 0
a => A; 1e5*a; A => a; 1e5*A; a = 1500; A = 0; m1 = 0; m3 = 0"""


def growth():
    for label, (build, species, times) in CASES.items():
        setup = f"{SETUP}\nmodel, times = {build}, np.linspace(4, 40, {times})"
        call = f"model.distribution({species!r}, times)"
        taken, peak = in_new_process(setup, f"for _ in range(10): {call}")
        yield label, duration(taken / 10), f"{peak:.0f} MB"


def large():
    text = "import antimony, libsbml\ntext = spi.paper_model(6, 3, 3).to_sbml()"
    taken, peak = in_new_process(f"{SETUP}\n{text}", "spi.load(text).distribution('m1', 10)")
    yield "4,096 states: load from SBML, and solve m1 at t = 10", duration(taken), f"{peak:.0f} MB"


def with_quick_sites(sites):
    model = spi.paper_model(sites, 3, 3)
    return model.with_parameters({k: v * 1e6 for k, v in model.parameters.items() if k.startswith(("alpha", "beta"))})


def once(model, method):
    """The seconds for m3 at t = 10, after the analysis, and its table."""
    results = []
    model.distribution("m3", 0)
    taken = seconds(lambda: results.append(model.distribution("m3", 10, method=method).pmf), 0, warm=False)
    return taken, results[0]


def stiff():
    with_quick_sites(1).distribution("m3", 10, method="contour")
    with_quick_sites(1).distribution("m3", 10, method="ladder")
    models = {"256 states, 4 sites": with_quick_sites(4), "1,024 states, 5 sites": with_quick_sites(5)}
    for label, model in (models | {"3,002 states in a row": spi.load(LATTICE)}).items():
        (chosen, pmf), (sparse, expected) = once(model, "auto"), once(model, "contour")
        yield label, duration(chosen), duration(sparse), f"{np.abs(pmf[:60] - expected[:60]).max():.0e}"


def high_counts():
    model = spi.load(WORKLOADS / "high_copy.xml")

    def solve(scale):
        return model.with_parameters(scale=scale * nudge()).distribution("m2", 25)

    for scale in (10, 100):
        high, low = side_by_side(lambda scale=scale: solve(scale), lambda: solve(1))
        yield f"{3000 * scale:,}", duration(low), duration(high), f"{high / low:.1f}×"


def proteins():
    for label, k_on, t in ("quick gene", 0.2, math.inf), ("slow gene", 0.01, math.inf), ("slow gene, t = 48", 0.02, 48):
        model, times = spi.load(GENE).with_parameters(k_on=k_on), []
        for mean in (1e4, 1e5, 1e6):
            times.append(seconds(lambda m=model, n=mean, t=t: m.with_parameters(mean=n * nudge()).distribution("P", t)))
        yield label, *map(duration, times), f"{times[-1] / times[0]:.1f}×"


def main():
    table("Growth", ("case", "time", "peak memory of the process"), growth())
    table("Large promoters", ("case", "time", "peak memory of the process"), large())
    table("Stiff promoters", ("promoter", "default", "contour", "largest difference"), stiff())
    table("High counts", ("counts", "3,000 counts", "these", "ratio"), high_counts())
    table("Mean number of proteins", ("case", "1e4", "1e5", "1e6", "1e6 over 1e4"), proteins())
