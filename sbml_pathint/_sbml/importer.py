"""This module takes the steps from SBML text to a reaction network, and warns of what was assumed on the way."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import libsbml

from sbml_pathint._base import ArgumentError, ModelError, listed, warn
from sbml_pathint._network import Network, Source, expr as ex, readings
from sbml_pathint._network.delays import why_not_a_step
from sbml_pathint._network.readings import NetLaws
from sbml_pathint._sbml import units
from sbml_pathint._sbml.bioscrape import BioscrapeReader
from sbml_pathint._sbml.document import parse
from sbml_pathint._sbml.elements import Elements, has_math
from sbml_pathint._sbml.formulas import located
from sbml_pathint._sbml.mass_action import Propensities, correct_rate_laws


def read_network(
    source: Source,
    molecules_per_unit: float | None = None,
    drivers: Sequence[str] = (),
    net_laws: NetLaws = None,
    propensities: Propensities = None,
) -> Network:
    """Return the reaction network of an SBML source, and warn of whatever had to be assumed.

    The options are those of `load`. If a rate law or a rule is read in another way than it is written, the network's
    source is the rewritten SBML. So `to_sbml`, Gillespie runs and drivers all follow the same reading.
    """
    if propensities not in (None, "as-written", "combinatorial"):
        raise ArgumentError(f'propensities is "as-written" or "combinatorial", not {propensities!r}.')
    annotations = BioscrapeReader(keeps_laws=propensities == "as-written", keeps_rules=source.is_from_runner)
    about_level: list[str] = []
    document = parse(source, annotations.apply, about_level)  # keeps the model alive
    model = document.getModel()
    with located(source.label):
        elements = Elements(model, drivers)
        network, about_units = units.in_molecules(elements, molecules_per_unit)
        is_corrected, about_mass_action = correct_rate_laws(elements, network, source.text, propensities)
        if is_corrected:
            network = units.translated_again(elements, network)
        if is_corrected or annotations.has_changed_model:
            source = source._replace(text=libsbml.writeSBMLToString(document))
        for name in (reaction.id for reaction in network.reactions if reaction.is_delayed):
            if fault := why_not_a_step(network, name):
                raise ModelError(f"reaction {name!r} is annotated with a fixed delay, but {fault}. Remove the mark.")
        assumptions = [*about_level, *_about_missing_parts(model, network), *about_units]
        assumptions += [*annotations.warnings(), *about_mass_action]
        network = dataclasses.replace(network, notes=(*assumptions, *_notes(model, network)), source=source)
        network = readings.with_laws_read(readings.with_choices(network, net_laws), network.initial_values({}))
    for sentence in (*assumptions, *readings.ambiguity_warnings(network)):
        warn(sentence)
    return network


def _about_missing_parts(model: Any, network: Network) -> list[str]:
    """Return a warning about the reactions without a rate law, and one about the compartments without a size."""
    used = ex.symbols_of([*network.initial.values(), *(reaction.propensity for reaction in network.reactions)])
    lawless = [r.getId() for r in model.getListOfReactions() if not has_math(r.getKineticLaw())]
    unsized = [c.getId() for c in model.getListOfCompartments() if not c.isSetSize() and not _is_computed(model, c)]
    return [
        *_listing("A reaction without a rate law never fires", lawless),
        *_listing("A compartment without a size is given size 1", [name for name in unsized if name in used]),
    ]


def _notes(model: Any, network: Network) -> list[str]:
    """Return the sentences that `inspect` shows about a model, but that call for no warning."""
    delayed = [reaction.id for reaction in network.reactions if reaction.is_delayed]
    unset = [s for s in model.getListOfSpecies() if not (s.isSetInitialAmount() or s.isSetInitialConcentration())]
    empty = [species.getId() for species in unset if not _is_computed(model, species)]
    return [
        *_listing("Steps that take exactly their mean time", delayed),
        *_listing("Species without an initial amount, taken as 0", empty),
    ]


def _listing(title: str, names: list[str]) -> list[str]:
    """Return a sentence that lists some names after a title, or no sentence if there are no names."""
    return [f"{title}: {listed(names)}."] if names else []


def _is_computed(model: Any, element: Any) -> bool:
    """Return whether an initial assignment or an assignment rule gives the value of an element."""
    name = element.getId()
    return model.getInitialAssignment(name) is not None or model.getAssignmentRule(name) is not None
