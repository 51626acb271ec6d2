"""This module writes SBML: a loaded model with new numbers, or a network that was built in Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import libsbml
import numpy as np

from sbml_pathint._base import ArgumentError
from sbml_pathint._network import Network, Reaction
from sbml_pathint._sbml import building
from sbml_pathint._sbml.annotations import annotate
from sbml_pathint._sbml.document import parse
from sbml_pathint._sbml.mathml import tree


def write_sbml(
    network: Network,
    parameters: Mapping[str, float],
    counts: Mapping[str, Any],
    path: str | os.PathLike[str] | None = None,
) -> str:
    """Return the SBML text of a network with these parameter values and initial counts, and save it to any `path`.

    A loaded model keeps its own SBML, flattened. Fixed delays and chosen readings of net laws become annotations.
    """
    document = parse(network.source) if network.source is not None else _build_document(network)
    model = document.getModel()
    for name, value in {**dict.fromkeys(network.placeholder_volumes, 1.0), **parameters}.items():
        _set_value(model, network, name, value)
    for name, count in counts.items():
        if isinstance(count, np.ndarray):
            raise ArgumentError(f"SBML cannot hold a distribution as the start of {name!r}. Give it a count.")
        model.removeInitialAssignment(name)
        model.getSpecies(name).setInitialAmount(count / network.species[name].molecules_per_unit)
    for reaction in network.reactions:
        if reaction.is_delayed:
            annotate(model.getReaction(reaction.id), "delay", "fixed")
    for name, kind in network.chosen_readings.items():
        annotate(model.getReaction(name), "netLaw", kind)
    text = str(libsbml.writeSBMLToString(document))
    if path is not None:
        try:
            Path(path).write_text(text, encoding="utf-8")
        except OSError as error:
            raise ArgumentError(f"cannot write {path}: {error.strerror}. Choose another path.") from None
    return text


def _set_value(model: Any, network: Network, name: str, value: float) -> None:
    """Set a parameter, a volume, a stoichiometry or an unchanging species, in the model's units."""
    reaction, _, local = name.partition(".")
    if local:
        model.getReaction(reaction).getKineticLaw().getParameter(local).setValue(value)
        return
    model.removeInitialAssignment(name)
    if name in network.species:
        species = model.getSpecies(name)
        is_concentration = network.species[name].is_concentration
        set_start = species.setInitialConcentration if is_concentration else species.setInitialAmount
        set_start(value)
    elif model.getCompartment(name) is not None:
        model.getCompartment(name).setSize(value)
    elif model.getParameter(name) is not None:
        model.getParameter(name).setValue(value)
    else:
        model.getSpeciesReference(name).setStoichiometry(value)


def _build_document(network: Network) -> Any:
    """Return a new libsbml document for a network that was built in Python, whose initial values are plain numbers."""
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    model.setName(network.name)
    model.setSubstanceUnits("item")
    model.setExtentUnits("item")
    if network.notes:
        model.setNotes("".join(f'<p xmlns="http://www.w3.org/1999/xhtml">{note}</p>' for note in network.notes))
    for name in {species.compartment for species in network.species.values()}:
        building.add_compartment(model, name)
    for name in dict.fromkeys([*network.species, *network.initial]):
        value = network.initial[name].value
        if name in network.species:
            building.add_species(model, name, network.species[name].compartment, value).setSubstanceUnits("item")
        else:
            building.add_parameter(model, name, value)
    for reaction in network.reactions:
        _add_reaction(document, network, reaction)
    return document


def _add_reaction(document: Any, network: Network, reaction: Reaction) -> None:
    """Add one of a network's reactions to a document. A burst becomes a stoichiometry that a rule draws."""
    element = building.add_reaction(document.getModel(), reaction.id, tree(reaction.propensity))
    for name, change in reaction.changes.items():
        if change.args:
            building.enable_draws(document)
            building.add_variable_change(element, name, f"size_of_{reaction.id}", tree(change)).unsetStoichiometry()
        else:
            building.add_change(element, name, change.value)
    for name in sorted((reaction.propensity.symbols & network.species.keys()) - reaction.changes.keys()):
        element.createModifier().setSpecies(name)
