"""This module handles stoichiometries that were set on a RoadRunner. Each becomes a symbol of the network."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from sbml_pathint._base import remembered
from sbml_pathint._classify.scenario import Scenario
from sbml_pathint._network import Network, Reaction, expr as ex
from sbml_pathint._sbml.references import Reference


def host_stoichiometries(runner: Any, references: Iterable[Reference]) -> dict[Reference, float]:
    """Return the stoichiometry of each reference from the host's matrix, which its own integrators use."""
    model = runner.model
    fixed = set(runner.getAssignmentRuleIds())  # A species that a conservation law fixes has no row.
    rows = {name: i for i, name in enumerate(model.getFloatingSpeciesIds()) if name not in fixed}
    columns = {name: j for j, name in enumerate(model.getReactionIds())}
    return {
        each: each.sign * model.getStoichiometry(rows[each.species], columns[each.reaction])
        for each in references
        if each.species in rows and each.reaction in columns
    }


@remembered
def _variants(network: Network) -> dict[frozenset[tuple[tuple[str, float], ...]], Network]:
    """Return the cache of networks that `with_fixed_stoichiometries` has made from this one, by their settings."""
    return {}


@remembered
def _settable(network: Network) -> list[str]:
    """Return the symbols in stoichiometries that only the user can change."""
    changes = (c for reaction in network.reactions for c in reaction.changes.values() if not ex.draws_in([c]))
    return sorted(ex.symbols_of(changes) - network.random - network.varying)


def with_fixed_stoichiometries(scenario: Scenario) -> Scenario:
    """Return an equivalent scenario in which no stoichiometry changes during the run, as the solvers need.

    A reaction whose stoichiometry was set becomes one reaction for each value, which fires only while that value holds.
    """
    network = scenario.network
    names = [n for n in _settable(network) if len({repr(phase.values[n]) for phase in scenario.history}) > 1]
    if not names:
        return scenario
    settings = frozenset(tuple((n, phase.values[n]) for n in names) for phase in scenario.history)
    if settings not in _variants(network):
        reactions = (variant for reaction in network.reactions for variant in _copies_by_setting(reaction, settings))
        _variants(network)[settings] = dataclasses.replace(network, reactions=tuple(reactions), reading_inputs=None)
    return dataclasses.replace(scenario, network=_variants(network)[settings])


def _copies_by_setting(reaction: Reaction, settings: Iterable[tuple[tuple[str, float], ...]]) -> Iterable[Reaction]:
    """Yield a copy of the reaction for each setting of its stoichiometries, with a rate of zero under the others."""
    used = ex.symbols_of(reaction.changes.values())
    for setting in sorted({tuple((n, x) for n, x in setting if n in used) for setting in settings}):
        tests = (ex.apply("eq", ex.symbol(name), ex.const(value)) for name, value in setting)
        changes = {name: ex.bind(change, dict(setting)) for name, change in reaction.changes.items()}
        yield dataclasses.replace(reaction, propensity=ex.mul(reaction.propensity, *tests), changes=changes)
