"""Advice on which drivers would make a species solvable.

The search counts its work and does not time it, so the advice is the same on every machine.
"""

import dataclasses
import warnings

from sbml_pathint._base import PathIntError, UnsupportedModelError
from sbml_pathint._classify.cells import typical
from sbml_pathint._classify.graphs import nearest_first
from sbml_pathint._classify.refusals import BadValue, NonlinearCoreError
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._classify.upstream import influences
from sbml_pathint._network import Network
from sbml_pathint._solve.roles import plan_of

# These limits are judgements, which keep the report on a model quick.
_MOST_DRIVERS = 12
_MOST_STATES = 400
_WORK = 25_000  # an attempt costs the network's reactions, and as much as 100 more


class DriverSearch:
    """A driver search looks for drivers, within one budget of work for all the species that it is asked about."""

    def __init__(self, scenario: Scenario) -> None:
        """Prepare to advise on a cell that drew the median of every distribution."""
        self._scenario, self._work = typical(scenario), _WORK

    @property
    def is_spent(self) -> bool:
        """Whether the budget of work has been used up."""
        return self._work <= 0

    def drivers(self, name: str) -> list[str]:
        """Return a small set of drivers that makes a species solvable, nearest to it first, or else none.

        Drivers are added until the species can be solved, and then those that are not needed are taken out again.
        """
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
        """Return the error that planning for a species raises with these drivers, or None if it succeeds."""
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
    """Return the network in which the `drivers` are unknown functions of time."""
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
    """Return the nearest species upstream that could remove the error as a driver, or None if none could."""
    order = nearest_first(sorted(network.species[name].count.symbols & network.random), influences(network))
    candidates = [variable for variable in order if variable != name and variable in network.species]
    if isinstance(error, NonlinearCoreError):
        numerous = [variable for variable in candidates if variable in error.numerous]
        return next(iter(numerous or candidates), None)
    is_structural = isinstance(error, UnsupportedModelError) or (isinstance(error, BadValue) and error.kind == "start")
    return next(iter(candidates), None) if is_structural else None
