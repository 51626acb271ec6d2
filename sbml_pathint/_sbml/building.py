"""This module adds elements to a libsbml model, with all the attributes that SBML level 3 requires."""

from typing import Any

import libsbml


def add_compartment(model: Any, name: str) -> None:
    """Add a compartment of size 1."""
    compartment = model.createCompartment()
    compartment.initDefaults()
    compartment.setId(name)
    compartment.setSize(1.0)


def add_species(model: Any, name: str, compartment: str, amount: float = 0.0) -> Any:
    """Add a species whose id stands for its amount, and return it."""
    species = model.createSpecies()
    species.setId(name)
    species.setCompartment(compartment)
    species.setInitialAmount(amount)
    species.setHasOnlySubstanceUnits(True)
    species.setBoundaryCondition(False)
    species.setConstant(False)
    return species


def add_parameter(model: Any, name: str, value: float, *, is_constant: bool = True) -> None:
    """Add a global parameter."""
    parameter = model.createParameter()
    parameter.setId(name)
    parameter.setConstant(is_constant)
    parameter.setValue(value)


def add_rule(model: Any, name: str, math: Any) -> None:
    """Add an assignment rule for `name`, with a copy of the math tree."""
    rule = model.createAssignmentRule()
    rule.setVariable(name)
    rule.setMath(math)


def add_reaction(model: Any, name: str, rate_law: Any) -> Any:
    """Add an irreversible reaction with a copy of the math tree `rate_law`, and return it. It has no species yet."""
    reaction = model.createReaction()
    reaction.setId(name)
    reaction.setReversible(False)
    reaction.setFast(False)
    reaction.createKineticLaw().setMath(rate_law)
    return reaction


def add_change(reaction: Any, species: str, change: float) -> Any:
    """Add a product to a reaction, or a reactant if `change` is negative, and return that species reference."""
    reference = reaction.createReactant() if change < 0 else reaction.createProduct()
    reference.setSpecies(species)
    reference.setStoichiometry(abs(change))
    reference.setConstant(True)
    return reference


def add_variable_change(reaction: Any, species: str, name: str, math: Any) -> Any:
    """Add a product whose stoichiometry has the id `name` and follows a new rule, and return that species reference."""
    reference = add_change(reaction, species, 1.0)
    reference.setId(name)
    reference.setConstant(False)
    add_rule(reaction.getModel(), name, math)
    return reference


def enable_draws(document: Any) -> None:
    """Declare the distrib package, so that formulas may hold random draws."""
    document.enablePackage(libsbml.DistribExtension.getXmlnsL3V1V1(), "distrib", True)
    document.setPackageRequired("distrib", True)
