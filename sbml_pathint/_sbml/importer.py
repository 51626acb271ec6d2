"""SBML text to a reaction network: the steps in order, and the warnings about what was assumed."""

import dataclasses
from collections.abc import Sequence

from sbml_pathint._base import ModelError, warn
from sbml_pathint._network import Network, Source, readings
from sbml_pathint._network.delays import why_not_a_step
from sbml_pathint._network.readings import NetLaws
from sbml_pathint._sbml import remarks, units
from sbml_pathint._sbml.document import parse
from sbml_pathint._sbml.elements import Elements
from sbml_pathint._sbml.formulas import located


def read_network(
    source: Source, molecules_per_unit: float | None = None, drivers: Sequence[str] = (), net_laws: NetLaws = None
) -> Network:
    document = parse(source)  # keeps the model alive
    model = document.getModel()
    with located(source.label):
        network, about_units = units.in_molecules(Elements(model, drivers), molecules_per_unit)
        for name in (reaction.id for reaction in network.reactions if reaction.is_delayed):
            if fault := why_not_a_step(network, name):
                raise ModelError(f"reaction {name!r} is annotated with a fixed delay, but {fault}. Remove the mark.")
        cautions = [*remarks.cautions(model, network), *about_units]
        network = dataclasses.replace(network, notes=(*cautions, *remarks.notes(model, network)), source=source)
        network = readings.with_laws_read(readings.with_choices(network, net_laws), network.initial_values({}))
    for caution in (*cautions, *readings.doubts(network)):
        warn(caution)
    return network
