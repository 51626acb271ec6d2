"""Structure and numbers from a RoadRunner object.

Its SBML gives the structure only: `getSBML` ignores values that were set, and `getCurrentSBML` rounds them.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import ModelError, remembered, warn
from sbml_pathint._network import Network, evaluate, expr as ex
from sbml_pathint._roadrunner.drivers import OdeDrivers
from sbml_pathint._roadrunner.keys import host_key
from sbml_pathint._sbml.importer import read_network
from sbml_pathint._sbml.source import read_source


def is_runner(source: Any) -> bool:
    return hasattr(type(source), "getCurrentSBML")


def read_runner(runner: Any, molecules_per_unit: float | None = None, drivers: Sequence[str] = ()) -> Scenario:
    if not runner.isModelLoaded():
        raise ModelError("the RoadRunner object has no model. Load one first.")
    source = read_source(runner.getSBML())._replace(label="the RoadRunner's model")
    network = read_network(source, molecules_per_unit, drivers)
    # The host has already fired the events that are due at the start.
    events = tuple(dataclasses.replace(event, initially_true=True) for event in network.events)
    return Scenario(dataclasses.replace(network, events=events), drive=OdeDrivers() if drivers else None)


@remembered
def drawn_symbols(network: Network) -> list[str]:
    """The symbols whose initial values rest on a random draw, each after those that it is computed from."""
    found: list[str] = []
    for name, formula in network.initial.items():
        if ex.draws_in([formula]) or not formula.symbols.isdisjoint(found):
            found.append(name)
    return found


def current_values(scenario: Scenario, runner: Any) -> dict[str, float]:
    """Every symbol's value. The host does not expose local parameters, which keep the model's."""
    network, host = scenario.network, runner.model
    values = dict(scenario.phases[0].values)
    for name in network.initial:
        if name.startswith("init("):  # the volume that a diluted species' symbol refers to is the present one
            values[name] = host[name[5:-1]]
        elif "." not in name:
            try:
                value = host[host_key(network, name)]
            except RuntimeError:  # a stoichiometry that the host has no name for
                continue
            values[name] = value * network.species[name].molecules_per_unit if name in network.reacting else value
    return values


def _differs(a: float, b: float) -> bool:
    return not math.isclose(a, b, rel_tol=1e-14) and not (math.isnan(a) and math.isnan(b))


def at_current_values(scenario: Scenario, runner: Any) -> Scenario:
    """The model, started from the runner's present parameters and amounts. Only those that differ are set."""
    network, wanted = scenario.network, current_values(scenario, runner)
    if getattr(runner, "_pathint_run", None) and runner._pathint_run.has_history(runner):
        warn(
            "The RoadRunner's state is a distribution, of which load takes only the means. "
            "Use r.distribution to continue from it, or reset it first."
        )
    overrides: dict[str, float] = {}
    values = network.initial_values({})
    for name, formula in network.initial.items():
        values[name] = evaluate(formula, values)
        if name not in network.reacting and not name.startswith("init(") and _differs(values[name], wanted[name]):
            values[name] = overrides[name] = wanted[name]
    counts = {name: wanted[name] for name in network.reacting if _differs(values[name], wanted[name])}
    return dataclasses.replace(scenario, overrides=overrides, starts=((1.0, counts),))
