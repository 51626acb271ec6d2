"""The paper's workload against 100,000 runs of two Gillespie simulators, each on one core."""

import os
import sys
import time
from pathlib import Path

import libsbml
import numpy as np

import sbml_pathint as spi
from benchmarks.speed import CASES, solver
from benchmarks.timing import WORKLOADS, duration, seconds, table

RUNS, PATH, STAGES = 100_000, WORKLOADS / "paper.xml", ["m1", "m2", "m3"]


def host():
    check = spi.crosscheck(PATH, STAGES, CASES["paper"][0], runs=RUNS, seed=1, workers=1, progress=False)
    return check.seconds["gillespie"], check.to_dataframe().sample_mean.iloc[-1]


def gillespy():
    import gillespy2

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


def main():
    model, solve = solver("paper")

    def rows():
        for name, sampler in (("libRoadRunner", host), ("GillesPy2, C++", gillespy)):
            (slow, mean), fast = sampler(), seconds(solve, 3)
            gap = abs(mean - model.moments("m3", 10).mean)
            yield name, duration(slow), duration(fast), f"{slow / fast:,.0f}×", f"{gap:.3f}"

    table("Against sampling", ("sampler", "100,000 runs", "ours", "ratio", "its error in a mean"), rows())
