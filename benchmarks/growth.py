"""Time and peak memory as one dimension grows tenfold, and the largest promoters."""

from benchmarks.timing import duration, in_new_process, table

SETUP = """
import numpy as np, sbml_pathint as spi
def ring(states=16, stages=3, rate=40):
    M = np.roll(np.eye(states), 1, axis=0) - np.eye(states)
    S = np.diag(np.ones(stages - 1), -1) - np.eye(stages)
    model = spi.from_matrices(M, rate * (1 + np.cos(np.arange(states))), S)
    model.distribution(f"m{stages}", 0)
    return model
for rate in (1, 1e4):
    ring(2, 2, rate).distribution("m2", 5)
"""
CASES = {
    "base: 16 states, 3 stages, 150 counts, 10 times": ("ring()", "m3", 10),
    "10 × the counts": ("ring(rate=600)", "m3", 10),
    "10 × the states": ("ring(states=160)", "m3", 10),
    "10 × the stages": ("ring(stages=30)", "m30", 10),
    "10 × the times": ("ring()", "m3", 100),
}
STIFF = """model = spi.paper_model(4, 3, 3)
model = model.with_parameters({k: v * 1e6 for k, v in model.parameters.items() if k.startswith(("alpha", "beta"))})"""


def growth():
    for label, (build, species, times) in CASES.items():
        setup = f"{SETUP}\nmodel, times = {build}, np.linspace(4, 40, {times})"
        call = f"model.distribution({species!r}, times)"
        taken, peak = in_new_process(setup, f"for _ in range(10): {call}")
        yield label, duration(taken / 10), f"{peak:.0f} MB"


def large():
    text = "import antimony, libsbml\ntext = spi.paper_model(6, 3, 3).to_sbml()"
    for label, setup, statement in (
        ("4,096 states: load from SBML, and solve m1 at t = 10", text, "spi.load(text).distribution('m1', 10)"),
        ("256 states with rates to 1e5 (stiff): m3 at t = 10", STIFF, "model.distribution('m3', 10)"),
    ):
        taken, peak = in_new_process(f"{SETUP}\n{setup}", statement)
        yield label, duration(taken), f"{peak:.0f} MB"


def main():
    table("Growth", ("case", "time", "peak memory of the process"), growth())
    table("Large promoters", ("case", "time", "peak memory of the process"), large())
