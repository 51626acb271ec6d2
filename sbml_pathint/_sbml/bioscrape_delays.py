"""This module writes out the delays in bioscrape's annotations as reactions.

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
from sbml_pathint._sbml.bioscrape import annotation_fields, as_number, remove_annotation
from sbml_pathint._sbml.building import add_change, add_parameter, add_reaction, add_species
from sbml_pathint._sbml.mathml import tree

_LONGEST_CHAIN = 100  # steps for one gamma delay; a judgement that bounds the size of the model


def write_out_delays(model: Any) -> None:
    """Replace each delay annotation in a libsbml model by species in transit and the steps that release them."""
    for reaction in list(model.getListOfReactions()):
        fields = annotation_fields(reaction, "DelayType")
        if fields.get("type", "").lower() != "none" and (fields.get("reactants") or fields.get("products")):
            _add_delay_steps(model, reaction, fields)
            remove_annotation(reaction, "DelayType")


def _add_delay_steps(model: Any, reaction: Any, fields: dict[str, str]) -> None:
    """Add the steps that stand for one reaction's delay, given the fields of its annotation."""
    reactants, products = (_named_species(model, reaction, fields.get(side, "")) for side in ("reactants", "products"))
    kind = "reactant-consuming" if reactants else fields.get("type") or "unnamed"
    n_steps, mean_time = 1, ex.ONE
    is_exact_chain = False
    if kind == "fixed":
        mean_time = _delay_parameter(model, reaction, fields, "delay")
    elif kind == "gamma":
        shape = _delay_parameter(model, reaction, fields, "k")
        value = shape.value if shape.op == "const" else model.getParameter(shape.value).getValue()
        is_exact_chain = value in range(1, _LONGEST_CHAIN + 1)
        if is_exact_chain:
            n_steps = int(value)
            is_unchanged = ex.apply("eq", shape, ex.const(value))  # another shape would need another chain
            mean_time = ex.choose(is_unchanged, _delay_parameter(model, reaction, fields, "theta"), ex.NAN)
    compartment = model.getSpecies([*products, *reactants][0]).getCompartment()
    previous = reaction
    for i in range(1, n_steps + 1):
        suffix = f"_{i}" if n_steps > 1 else ""
        transit = _unused_id(model, f"{reaction.getId()}_in_transit{suffix}")
        add_species(model, transit, compartment)
        add_change(previous, transit, 1.0)
        step = _unused_id(model, f"{reaction.getId()}_delay{suffix}")
        previous = add_reaction(model, step, tree(ex.div(ex.symbol(transit), mean_time)))
        add_change(previous, transit, -1.0)
    for name in reactants:
        add_change(previous, name, -1.0)
    for name in products:
        add_change(previous, name, 1.0)
    if not is_exact_chain:  # any kind but "fixed" is then refused by name, where it matters
        annotate(previous, "delay", kind)


def _named_species(model: Any, reaction: Any, listing: str) -> list[str]:
    """Return the ids in a list with commas, or raise an error if one is not a species."""
    names = list(filter(None, listing.split(",")))
    for name in names:
        if model.getSpecies(name) is None:
            raise ModelError(
                f"the delay of reaction {reaction.getId()!r} names the species {name!r}, which is not defined. "
                "Define it, or correct its name."
            )
    return names


def _delay_parameter(model: Any, reaction: Any, fields: dict[str, str], key: str) -> Expr:
    """Return the field `key` of a delay, which is a parameter or a positive number.

    A local parameter becomes a global one, which the new steps can see.
    """
    text, kinetic_law = fields.get(key, ""), reaction.getKineticLaw()
    if kinetic_law is not None and kinetic_law.getParameter(text) is not None:
        remove = kinetic_law.removeLocalParameter if kinetic_law.getLevel() > 2 else kinetic_law.removeParameter
        name = _unused_id(model, f"{reaction.getId()}_{text}")
        add_parameter(model, name, remove(text).getValue())
        kinetic_law.renameSIdRefs(text, name)
        return ex.symbol(name)
    if model.getParameter(text) is not None:
        return ex.symbol(text)
    value = as_number(text)
    if not 0 < value < math.inf:
        raise ModelError(
            f"the delay of reaction {reaction.getId()!r} has {key}={text[:40]}. Give a parameter or a positive number."
        )
    return ex.const(value)


def _unused_id(model: Any, name: str) -> str:
    """Return `name`, with as many underscores after it as make it a new id."""
    while model.getElementBySId(name) is not None:
        name += "_"
    return name
