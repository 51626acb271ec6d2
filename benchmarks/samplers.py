"""The paper's workload against two Gillespie simulators, and method="sample" against a loop in tellurium."""

import os
import sys
import time
from pathlib import Path

import numpy as np
import tellurium as te

import sbml_pathint as spi
from benchmarks.speed import CASES, solver
from benchmarks.timing import TELEGRAPH, WORKLOADS, duration, seconds, table

RUNS, PATH, STAGES = 100_000, WORKLOADS / "paper.xml", ["m1", "m2", "m3"]
OUTPUT_TIMES = (2, 11, 101, 1001)
SAMPLED = {  # the model, a species, the last time and the runs
    "telegraph, short runs": (TELEGRAPH.read_text(), "mRNA", 1, 3000),
    "telegraph, long runs": (TELEGRAPH.read_text(), "mRNA", 100, 500),
    "dimers that repress": ("=> M; 20/(1 + D/9); M => ; M; 2 M => D; 0.01*M*(M - 1); D => ; D", "M", 20, 1000),
    "a count that triggers an event": ("=> M; k; M => ; M; k = 20; at M >= 15: k = 2", "M", 20, 1000),
}


def host():
    check = spi.crosscheck(PATH, STAGES, CASES["paper"][0], runs=RUNS, seed=1, workers=1, progress=False)
    return check.seconds["gillespie"], check.to_dataframe().sample_mean.iloc[-1]


def gillespy():
    import gillespy2
    import libsbml

    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)  # for its build tool
    document, model = libsbml.readSBMLFromFile(str(PATH)), gillespy2.Model(name="paper")
    for species in document.getModel().getListOfSpecies():
        count = round(species.getInitialConcentration())
        model.add_species(gillespy2.Species(species.getId(), count, mode="discrete"))
    for i, reaction in enumerate(document.getModel().getListOfReactions()):
        sides = ({r.getSpecies(): 1 for r in x} for x in (reaction.getListOfReactants(), reaction.getListOfProducts()))
        law = libsbml.formulaToL3String(reaction.getKineticLaw().getMath()).replace("scale * ", "")
        model.add_reaction(gillespy2.Reaction(f"r{i}", *sides, propensity_function=law))
    model.timespan(np.linspace(0, 10, 21))
    compiled = gillespy2.SSACSolver(model=model)
    start = time.perf_counter()
    results = compiled.run(number_of_trajectories=RUNS, seed=1)
    return time.perf_counter() - start, np.mean([result["m3"][-1] for result in results])


def processor_seconds(function, *arguments, **options):
    start = time.process_time()
    function(*arguments, **options)
    return time.process_time() - start


def loop(runner, end, points, runs):
    for _ in range(runs):
        runner.reset()
        runner.simulate(0, end, points)


def against_a_loop(text, species, end, runs):
    """Yield for each number of output times the time of method="sample" over that of a loop, the least of three."""
    model = spi.load(text)
    runner = te.loadSBMLModel(model.to_sbml())
    runner.setIntegrator("gillespie")
    runner.selections = [species]
    for points in OUTPUT_TIMES:
        times, options = np.linspace(0, end, points), {"method": "sample", "runs": runs, "seed": 1, "workers": 1}
        pairs = [
            (
                processor_seconds(model.distribution, species, times, **options),
                processor_seconds(loop, runner, end, points, runs),
            )
            for _ in range(3)
        ]
        ours, theirs = np.min(pairs, axis=0)
        yield f"{ours / theirs:.1f}×"


def sampling():
    columns = ("model", *(f"{points:,} times" for points in OUTPUT_TIMES))
    rows = ((name, *against_a_loop(*case)) for name, case in SAMPLED.items())
    table("The time of sampling over that of a loop in tellurium (target: at most 2×)", columns, rows)


def main():
    model, solve = solver("paper")

    def rows():
        for name, sampler in (("libRoadRunner", host), ("GillesPy2, C++", gillespy)):
            (slow, mean), fast = sampler(), seconds(solve, 3)
            gap = abs(mean - model.moments("m3", 10).mean)
            yield name, duration(slow), duration(fast), f"{slow / fast:,.0f}×", f"{gap:.3f}"

    table("Against sampling", ("sampler", "100,000 runs", "ours", "ratio", "its error in a mean"), rows())
    sampling()
