"""Each species' role, and for those that cannot be solved, drivers that would help."""

import dataclasses
import itertools
import warnings
from typing import NamedTuple

from sbml_pathint._analysis.plan import Plan
from sbml_pathint._analysis.planner import planned
from sbml_pathint._analysis.scenario import Scenario
from sbml_pathint._analysis.time.switches import switch_times
from sbml_pathint._analysis.upstream import BadValue, NotFinite, upstream_of
from sbml_pathint._base import LimitError, ModelError, PathIntError, UnsupportedModelError, listed, warn
from sbml_pathint._network import Network, expr as ex
from sbml_pathint._solvers.problem import Problem

_MOST_DRIVERS = 12
_SWITCHES_SEEN = 20


class Role(NamedTuple):
    kind: str
    """"promoter", "stage", "constant", "rule", "driver" or "unsolvable"."""
    solved: tuple[Plan, Problem] | None = None
    error: PathIntError | None = None


def _solve(scenario: Scenario, name: str) -> tuple[Plan, Problem]:
    """The plan from the start until past the first switches, which may turn on reactions that matter."""
    network, present = scenario.network, scenario.phases[-1]
    targets, scenario = (network.species[name].count,), dataclasses.replace(scenario, drive=None)
    upstream = upstream_of(network, targets)
    formulas = [*(r.propensity for r in upstream.reactions), *(event.trigger for event in upstream.timed_events)]
    try:
        switches = switch_times(formulas, present, present.start, 1e12)
        times = [present.start, *itertools.islice(switches, _SWITCHES_SEEN)]
        return planned(scenario, targets, times)
    except LimitError:
        return planned(scenario, targets, [present.start])


def roles(scenario: Scenario) -> dict[str, Role]:
    network = scenario.network
    found: dict[str, Role] = {}
    symbols: dict[str, frozenset[str]] = {}
    for name, species in reversed(list(network.species.items())):
        if name in found:
            continue
        if not species.count.symbols & network.random:
            is_rule = name in network.rate_rules or name not in network.initial
            found[name] = Role("driver" if name in network.drivers else "rule" if is_rule else "constant")
            continue
        try:
            symbols[name] = upstream_of(network, [species.count]).symbols
            # Species that depend on each other share one verdict, which is costly to reach.
            same = (n for n in symbols if symbols[n] == symbols[name] and n in found and n in network.reacting)
            if name in network.reacting and (twin := next(same, None)) and found[twin].error:
                found[name] = found[twin]
                continue
            plan, _ = solved = _solve(scenario, name)
        except PathIntError as error:
            found[name] = Role("unsolvable", error=error)
            continue
        found[name] = Role("stage" if name in plan.partition.stages else "rule", solved)
        for member in (*plan.partition.enumerated, *(member for gene in plan.partition.genes for member in gene)):
            if member in network.species and (member in network.reacting or member == name):
                found[member] = Role("promoter", found.get(member, found[name]).solved)
    return {name: found[name] for name in network.species}


def solvable_stages(scenario: Scenario) -> list[str]:
    """The stages, or the promoter's species if there is no stage. Warns of those that cannot be solved."""
    found = roles(scenario)
    stages, promoter = ([name for name, role in found.items() if role.kind == kind] for kind in ("stage", "promoter"))
    errors = {name: role.error for name, role in found.items() if role.error is not None}
    if not stages and (errors or not promoter):
        raise next(iter(errors.values()), ModelError("no reaction changes any species, so there is nothing to solve."))
    if errors:
        warn(f"Left out {listed(list(errors))}, which cannot be solved. `sbml-pathint inspect` says why.")
    return stages or promoter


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


def suggest_drivers(scenario: Scenario, name: str) -> list[str]:
    """A small set of drivers that makes the species solvable, nearest to it first. Empty if none is found."""

    def attempt(drivers: list[str]) -> PathIntError | None:
        try:
            _solve(dataclasses.replace(scenario, network=_driven(scenario.network, drivers)), name)
        except PathIntError as error:
            return error
        return None

    drivers: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while (error := attempt(drivers)) is not None:
            choice = _next_driver(_driven(scenario.network, drivers), name, error)
            if choice is None or len(drivers) == _MOST_DRIVERS:
                return []
            drivers.append(choice)
        for driver in drivers[:-1]:
            fewer = [d for d in drivers if d != driver]
            drivers = drivers if attempt(fewer) else fewer
    return drivers


def _next_driver(network: Network, name: str, error: PathIntError) -> str | None:
    order = list(network.species[name].count.symbols & network.random)
    for variable in order:  # grows as it goes: breadth first
        formulas = [reaction.propensity for reaction in network.changed_by[variable]]
        formulas += [f for event in network.events if variable in event.assignments for f in event.formulas]
        formulas += [network.rate_rules[variable]] if variable in network.rate_rules else []
        order += sorted((ex.symbols_of(formulas) & network.random).difference(order))
    candidates = [variable for variable in order if variable != name and variable in network.species]
    if isinstance(error, NotFinite):
        blamed = [variable for variable in candidates if variable in error.culprits]
        return next(iter(blamed or candidates), None)
    is_structural = isinstance(error, UnsupportedModelError) or (isinstance(error, BadValue) and error.kind == "start")
    return next(iter(candidates), None) if is_structural else None
