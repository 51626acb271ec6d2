"""SBML text to a reaction network: the steps in order, and the warnings about what was assumed."""

import dataclasses
from collections.abc import Sequence

import libsbml

from sbml_pathint._base import ArgumentError, ModelError, warn
from sbml_pathint._network import Network, Source, readings
from sbml_pathint._network.delays import why_not_a_step
from sbml_pathint._network.readings import NetLaws
from sbml_pathint._sbml import remarks, units
from sbml_pathint._sbml.bioscrape import BioscrapeReader
from sbml_pathint._sbml.document import parse
from sbml_pathint._sbml.elements import Elements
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
        cautions = [*about_level, *remarks.cautions(model, network), *about_units]
        cautions += [*annotations.warnings(), *about_mass_action]
        network = dataclasses.replace(network, notes=(*cautions, *remarks.notes(model, network)), source=source)
        network = readings.with_laws_read(readings.with_choices(network, net_laws), network.initial_values({}))
    for caution in (*cautions, *readings.doubts(network)):
        warn(caution)
    return network
