"""Drivers that would make a species solvable, found with a counted amount of work."""

import dataclasses
import warnings

from sbml_pathint._analysis.cells import typical
from sbml_pathint._analysis.refusals import BadValue, NotFinite
from sbml_pathint._analysis.roles import influences, plan_of
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._base import PathIntError, UnsupportedModelError
from sbml_pathint._network import Network

_MOST_DRIVERS = 12
_MOST_STATES = 400
_WORK = 25_000  # an attempt costs the network's reactions, and as much as 100 more


class Adviser:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._work = typical(scenario), _WORK

    @property
    def is_spent(self) -> bool:
        return self._work <= 0

    def drivers(self, name: str) -> list[str]:
        """A small set, nearest to the species first. Empty if none is found."""
        drivers: list[str] = []
        while (error := self._attempt(name, drivers)) is not None:
            choice = _next_driver(_driven(self._scenario.network, drivers), name, error)
            if choice is None or len(drivers) == _MOST_DRIVERS:
                return []
            drivers.append(choice)
        for driver in drivers[:-1]:
            fewer = [other for other in drivers if other != driver]
            drivers = drivers if self._attempt(name, fewer) else fewer
        return drivers

    def _attempt(self, name: str, drivers: list[str]) -> PathIntError | None:
        network = _driven(self._scenario.network, drivers)
        self._work -= len(network.reactions) + 100
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                plan_of(dataclasses.replace(self._scenario, network=network), name, _MOST_STATES)
        except PathIntError as error:
            return error
        return None


def _driven(network: Network, drivers: list[str]) -> Network:
    """The network with `drivers` as unknown functions of time."""
    reactions = (
        dataclasses.replace(r, changes={name: c for name, c in r.changes.items() if name not in drivers})
        for r in network.reactions
    )
    events = (
        dataclasses.replace(e, assignments={name: x for name, x in e.assignments.items() if name not in drivers})
        for e in network.events
    )
    return dataclasses.replace(
        network,
        reacting=network.reacting - set(drivers),
        reactions=tuple(reactions),
        events=tuple(events),
        rate_rules={name: rule for name, rule in network.rate_rules.items() if name not in drivers},
        drivers=(*network.drivers, *drivers),
    )


def _next_driver(network: Network, name: str, error: PathIntError) -> str | None:
    order = sorted(network.species[name].count.symbols & network.random)
    for variable in order:  # grows as it goes: breadth first
        order += [other for other in influences(network)[variable] if other not in order]
    candidates = [variable for variable in order if variable != name and variable in network.species]
    if isinstance(error, NotFinite):
        blamed = [variable for variable in candidates if variable in error.culprits]
        return next(iter(blamed or candidates), None)
    is_structural = isinstance(error, UnsupportedModelError) or (isinstance(error, BadValue) and error.kind == "start")
    return next(iter(candidates), None) if is_structural else None
