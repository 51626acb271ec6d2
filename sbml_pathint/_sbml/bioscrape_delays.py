"""bioscrape's delays, written out as reactions.

It leaves a reaction's delayed products out of the reaction, and names them in an annotation:
<DelayType> type=fixed reactants= products=X,Y delay=tau</DelayType>. Here the reaction makes a molecule in
transit instead, which a first-order step turns into those products. A gamma delay of whole shape k is exactly k
such steps in a row.
"""

import math
from typing import Any

from sbml_pathint._base import ModelError
from sbml_pathint._network import expr as ex
from sbml_pathint._network.expr import Expr
from sbml_pathint._sbml.annotations import annotate
from sbml_pathint._sbml.bioscrape import annotation_fields, remove_annotation
from sbml_pathint._sbml.mathml import tree

_LONGEST_CHAIN = 100


def write_out_delays(model: Any) -> None:
    for reaction in list(model.getListOfReactions()):
        fields = annotation_fields(reaction, "DelayType")
        if fields.get("type", "").lower() != "none" and (fields.get("reactants") or fields.get("products")):
            _write_out(model, reaction, fields)
            remove_annotation(reaction, "DelayType")


def _write_out(model: Any, reaction: Any, fields: dict[str, str]) -> None:
    reactants, products = (_species(model, reaction, fields.get(side, "")) for side in ("reactants", "products"))
    law, n_steps, mean_time = fields.get("type") or "unnamed", 1, ex.ONE
    if reactants:
        law = "reactant-consuming"
    elif law == "fixed":
        mean_time = _number(model, reaction, fields, "delay")
    elif law == "gamma":
        shape = _number(model, reaction, fields, "k")
        value = shape.value if shape.op == "const" else model.getParameter(shape.value).getValue()
        if value in range(1, _LONGEST_CHAIN + 1):
            holds = ex.apply("eq", shape, ex.const(value))
            law, n_steps, mean_time = (
                "",
                int(value),
                ex.choose(holds, _number(model, reaction, fields, "theta"), ex.NAN),
            )
    compartment = model.getSpecies([*products, *reactants][0]).getCompartment()
    previous = reaction
    for i in range(1, n_steps + 1):
        suffix = f"_{i}" if n_steps > 1 else ""
        transit = _new_species(model, f"{reaction.getId()}_in_transit{suffix}", compartment)
        _refer(previous.createProduct(), transit)
        previous = model.createReaction()
        previous.setId(_unused(model, f"{reaction.getId()}_delay{suffix}"))
        previous.setReversible(False)
        previous.setFast(False)
        _refer(previous.createReactant(), transit)
        previous.createKineticLaw().setMath(tree(ex.div(ex.symbol(transit), mean_time)))
    for name in reactants:
        _refer(previous.createReactant(), name)
    for name in products:
        _refer(previous.createProduct(), name)
    if law:
        annotate(previous, "delay", law)


def _species(model: Any, reaction: Any, listing: str) -> list[str]:
    names = list(filter(None, listing.split(",")))
    for name in names:
        if model.getSpecies(name) is None:
            raise ModelError(
                f"the delay of reaction {reaction.getId()!r} names the species {name!r}, which is not defined. "
                "Define it, or correct its name."
            )
    return names


def _number(model: Any, reaction: Any, fields: dict[str, str], key: str) -> Expr:
    """A parameter or a number. A local parameter becomes a global one, which the new steps can see."""
    text, law = fields.get(key, ""), reaction.getKineticLaw()
    if law is not None and law.getParameter(text) is not None:
        local = law.removeLocalParameter(text) if law.getLevel() > 2 else law.removeParameter(text)
        parameter = model.createParameter()
        parameter.setId(_unused(model, f"{reaction.getId()}_{text}"))
        parameter.setConstant(True)
        parameter.setValue(local.getValue())
        law.renameSIdRefs(text, parameter.getId())
        return ex.symbol(parameter.getId())
    if model.getParameter(text) is not None:
        return ex.symbol(text)
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise ModelError(
            f"the delay of reaction {reaction.getId()!r} has {key}={text[:40]}. Give a parameter or a positive number."
        )
    return ex.const(value)


def _unused(model: Any, name: str) -> str:
    while model.getElementBySId(name) is not None:
        name += "_"
    return name


def _new_species(model: Any, name: str, compartment: str) -> str:
    species = model.createSpecies()
    species.setId(_unused(model, name))
    species.setCompartment(compartment)
    species.setInitialAmount(0.0)
    species.setHasOnlySubstanceUnits(True)
    species.setBoundaryCondition(False)
    species.setConstant(False)
    return str(species.getId())


def _refer(reference: Any, name: str) -> None:
    reference.setSpecies(name)
    reference.setStoichiometry(1.0)
    reference.setConstant(True)
