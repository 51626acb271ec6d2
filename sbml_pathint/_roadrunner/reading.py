"""This module reads a model's structure and present values from a RoadRunner object.

The runner's SBML gives the structure only, because `getSBML` ignores values that were set and `getCurrentSBML` rounds
them.
"""

import contextlib
import dataclasses
import math
import re
from collections.abc import Collection, Sequence
from typing import Any

from sbml_pathint._base import ModelError, listed, remembered, warn
from sbml_pathint._classify.initial import ScaledAmount
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._network import Network, Source, evaluate
from sbml_pathint._network.readings import NetLaws
from sbml_pathint._roadrunner.drawn import drawn_symbols, looks_set
from sbml_pathint._roadrunner.drivers import scenario_with_drivers
from sbml_pathint._roadrunner.keys import in_token_volume, runner_key, runner_unit
from sbml_pathint._roadrunner.stoichiometries import host_stoichiometries
from sbml_pathint._sbml.importer import read_network
from sbml_pathint._sbml.mass_action import Propensities
from sbml_pathint._sbml.references import Reference, references_of, with_ids
from sbml_pathint._sbml.source import read_source

_CLIPPED_INTEGER = re.compile(r'type="integer"[^>]*>\s*(2147483647|-2147483648)\s*<')


def is_runner(source: Any) -> bool:
    """Return whether `source` is a RoadRunner, without importing libRoadRunner."""
    return hasattr(type(source), "getCurrentSBML")


def read_runner(
    runner: Any,
    molecules_per_unit: float | None = None,
    drivers: Sequence[str] = (),
    net_laws: NetLaws = None,
    propensities: Propensities = None,
    named: Collection[Reference] = (),
) -> Scenario:
    """Return the model as the runner's SBML states it, without the values that were set.

    The options are those of `load`. Each stoichiometry that was set becomes a symbol, and so do those `named`.
    """
    if not runner.isModelLoaded():
        raise ModelError("the RoadRunner object has no model. Load one first.")
    text = runner.getSBML()
    if _CLIPPED_INTEGER.search(text):
        raise ModelError(
            "tellurium has clipped a whole number in this model to 2147483647. Write that number with an exponent, "
            "such as 6e9, or give the file itself to load."
        )
    source = read_source(text)._replace(label="the RoadRunner's model", is_from_runner=True)
    named = {*named, *_set_references(runner, references_of(source))}
    if named:
        source = with_ids(source, named)
    network = read_network(source, molecules_per_unit, drivers, net_laws, propensities)
    # The host has already fired the events that are due at the start, unless they wait for a delay.
    events = tuple(e if e.delay else dataclasses.replace(e, initially_true=True) for e in network.events)
    return scenario_with_drivers(dataclasses.replace(network, events=events))


@remembered
def _references(network: Network) -> list[Reference]:
    """Return the species references in the network's SBML, each of which has a stoichiometry."""
    assert isinstance(network.source, Source)
    return references_of(network.source)


def named_references(network: Network) -> list[Reference]:
    """Return the species references whose stoichiometry is a symbol of the network."""
    return [each for each in _references(network) if each.id in network.initial]


def _set_references(runner: Any, references: Sequence[Reference]) -> list[Reference]:
    """Return those `references` whose stoichiometry in the runner differs from that in the SBML."""
    return [each for each, number in host_stoichiometries(runner, references).items() if _differs(number, each.number)]


def has_new_stoichiometry(network: Network, runner: Any) -> bool:
    """Return whether a stoichiometry was set for which the network has no symbol yet."""
    return any(each.id not in network.initial for each in _set_references(runner, _references(network)))


def current_values(scenario: Scenario, runner: Any) -> dict[str, float]:
    """Return every symbol's value in the runner. Local parameters, which the host hides, keep the model's."""
    network, host = scenario.network, runner.model
    values = dict(scenario.phases[0].values)
    for name in network.initial:
        if name.isidentifier():
            # The host has no name for some stoichiometries, nor for molecules in transit.
            with contextlib.suppress(RuntimeError):
                values[name] = _current_value(network, runner, name, values[name])
        elif name.startswith("init("):  # A diluted species' symbol refers to the present volume.
            values[name] = host[name[5:-1]]
    if named := named_references(network):
        values |= {each.id: number for each, number in host_stoichiometries(runner, named).items()}
    return values


def _current_value(network: Network, runner: Any, name: str, stated: float) -> float:
    """Return one symbol's value in the runner, in the network's units.

    The network has 1 for a volume that the rate laws leave out. While that volume, or an initial amount in it, is as
    the file gives it, the result is the network's own value, `stated`.
    """
    value, unit = runner.model[runner_key(network, name)], runner_unit(network, runner, name)
    if value == network.placeholder_volumes.get(name):
        return stated
    if in_token_volume(network, name) and not _differs(runner.model[name] * unit, stated):  # It is an initial amount.
        return stated
    return value * unit


def _differs(a: float, b: float) -> bool:
    """Return whether two numbers differ by more than the rounding to 15 digits in SBML. NaN equals NaN here."""
    return not math.isclose(a, b, rel_tol=1e-14) and not (math.isnan(a) and math.isnan(b))


def at_current_values(scenario: Scenario, runner: Any) -> Scenario:
    """Return the model, started from the runner's present parameters and amounts. Only those that differ are set."""
    network = scenario.network
    wanted = current_values(scenario, runner)
    run = getattr(runner, "_pathint_run", None)
    if run is not None and run.has_history(runner):
        warn(
            "The RoadRunner's state is a distribution, of which load takes only the means. "
            "Use r.distribution to continue from it, or reset it first."
        )
    if run is None:
        free = _left_to_draw(network, runner)
    else:
        free = set(drawn_symbols(network)) - run.draws.set_by_user(runner, network)
    overrides: dict[str, float] = {}
    values = network.initial_values({})
    for name, formula in network.initial.items():
        values[name] = evaluate(formula, values)
        if name in free or name in network.reacting or name.startswith("init("):
            continue
        if _differs(values[name], wanted[name]) or name in drawn_symbols(network):
            values[name] = overrides[name] = wanted[name]
    counts = {n: ScaledAmount(wanted[n]) for n in network.reacting - free if _differs(values[n], wanted[n])}
    return dataclasses.replace(scenario, overrides=overrides, starts=((1.0, counts),))


def _left_to_draw(network: Network, runner: Any) -> set[str]:
    """Return the drawn symbols that do not look set, and warn of them, for a runner that was never attached."""
    names = [name for name in drawn_symbols(network) if name.isidentifier()]
    has_run = runner.model.getTime() > 0
    free = [
        name
        for name in names
        if not (has_run and name in network.reacting) and not looks_set(runner, network, name, runner.model[name])
    ]
    if free:
        warn(
            f"Each cell draws its own {listed(free)}, so the RoadRunner's present value is not used. "
            "To fix one, use with_parameters or with_initial."
        )
    return set(free)
