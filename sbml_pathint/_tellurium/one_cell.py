"""One cell drawn from the state, for the host's Gillespie integrator to go on with."""

import math
from typing import Any

import numpy as np

from sbml_pathint._base import PathIntError
from sbml_pathint._network import expr as ex
from sbml_pathint._roadrunner.keys import runner_key, runner_unit
from sbml_pathint._roadrunner.sampling import simulate
from sbml_pathint._tellurium.means import in_setting_order
from sbml_pathint._tellurium.run import Run
from sbml_pathint._tellurium.selections import RunError


def draw_cell(runner: Any, run: Run, random: np.random.Generator) -> None:
    """One Gillespie run through the whole history is an exact draw of every count, with their correlations."""
    now = runner.model.getTime()
    scenario = run.scenario_from(runner, now)
    network, values = scenario.network, scenario.phases[-1].values
    differing = network.random.union(name for name, value in values.items() if math.isnan(value))
    names = sorted(differing.intersection(runner.model.keys()))
    if not names:
        return
    try:
        counts = simulate(scenario, list(map(ex.symbol, names)), [now], 1, int(random.integers(2**63)), 1).counts
    except PathIntError as error:
        raise RunError(f"gillespie needs one cell of the distribution, but {error} Or reset the model first.") from None
    cell = dict(zip(names, counts[0, 0].tolist(), strict=True))
    for name in in_setting_order(runner, network, cell):
        runner.model[runner_key(network, name)] = cell[name] / runner_unit(network, runner, name)
    run.draws.renew(runner, differing - network.random)
