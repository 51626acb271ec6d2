"""Writing SBML: a loaded model with new numbers, or a network that was built in Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import libsbml
import numpy as np

from sbml_pathint._base import ArgumentError
from sbml_pathint._network import Expr, Network
from sbml_pathint._sbml.annotations import annotate
from sbml_pathint._sbml.document import parse
from sbml_pathint._sbml.mathml import tree


def write_sbml(
    network: Network,
    parameters: Mapping[str, float],
    counts: Mapping[str, Any],
    path: str | os.PathLike[str] | None = None,
) -> str:
    document = parse(network.source) if network.source is not None else _build(network)
    model = document.getModel()
    for name, value in {**dict.fromkeys(network.token_volumes, 1.0), **parameters}.items():
        set_value(model, network, name, value)
    for name, count in counts.items():
        if isinstance(count, np.ndarray):
            raise ArgumentError(f"SBML cannot hold a distribution as the start of {name!r}. Give it a count.")
        set_amount(model, name, count / network.species[name].molecules_per_unit)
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


def set_amount(model: Any, name: str, amount: float) -> None:
    model.removeInitialAssignment(name)
    model.getSpecies(name).setInitialAmount(amount)


def set_value(model: Any, network: Network, name: str, value: float) -> None:
    """Set a parameter, a volume, a stoichiometry or an unchanging species, in the model's units."""
    reaction, _, local = name.partition(".")
    if local:
        model.getReaction(reaction).getKineticLaw().getParameter(local).setValue(value)
        return
    model.removeInitialAssignment(name)
    if name in network.species:
        species = model.getSpecies(name)
        (species.setInitialConcentration if network.species[name].is_concentration else species.setInitialAmount)(value)
    elif model.getCompartment(name) is not None:
        model.getCompartment(name).setSize(value)
    elif model.getParameter(name) is not None:
        model.getParameter(name).setValue(value)
    else:
        model.getSpeciesReference(name).setStoichiometry(value)


def _set_by_a_draw(document: Any, reference: Any, name: str, size: Expr) -> None:
    document.enablePackage(libsbml.DistribExtension.getXmlnsL3V1V1(), "distrib", True)
    document.setPackageRequired("distrib", True)
    reference.setId(name)
    rule = document.getModel().createAssignmentRule()
    rule.setVariable(name)
    rule.setMath(tree(size))


def _build(network: Network) -> Any:
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    model.setName(network.name)
    model.setSubstanceUnits("item")
    model.setExtentUnits("item")
    if network.notes:
        model.setNotes("".join(f'<p xmlns="http://www.w3.org/1999/xhtml">{note}</p>' for note in network.notes))
    for name in {species.compartment for species in network.species.values()}:
        compartment = model.createCompartment()
        compartment.initDefaults()
        compartment.setId(name)
        compartment.setSize(1.0)
    for name in dict.fromkeys([*network.species, *network.initial]):
        if name in network.species:
            species = model.createSpecies()
            species.initDefaults()
            species.setId(name)
            species.setCompartment(network.species[name].compartment)
            species.setHasOnlySubstanceUnits(True)
            species.setSubstanceUnits("item")
            species.setInitialAmount(network.initial[name].value)
        else:
            parameter = model.createParameter()
            parameter.setId(name)
            parameter.setConstant(True)
            parameter.setValue(network.initial[name].value)
    for source in network.reactions:
        reaction = model.createReaction()
        reaction.setId(source.id)
        reaction.setReversible(False)
        for name, change in source.changes.items():
            reference = reaction.createProduct() if change.args or change.value > 0 else reaction.createReactant()
            reference.setSpecies(name)
            reference.setConstant(not change.args)
            if change.args:
                _set_by_a_draw(document, reference, f"size_of_{source.id}", change)
            else:
                reference.setStoichiometry(abs(change.value))
        for name in sorted((source.propensity.symbols & network.species.keys()) - source.changes.keys()):
            reaction.createModifier().setSpecies(name)
        reaction.createKineticLaw().setMath(tree(source.propensity))
    return document
